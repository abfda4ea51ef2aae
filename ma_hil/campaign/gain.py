"""The verified levels of a search, and its gain: from the fresh measurements after the search."""

import math
from typing import Any

import numpy as np

from ma_hil.campaign.rates import Rows
from ma_hil.campaign.record import Record
from ma_hil.channel.levels.intervals import CONFIDENCE, Estimate
from ma_hil.channel.levels.pose import Gain, Level
from ma_hil.procedures.verification import verified_level


def level_at(campaign: Record, rows: Rows, confidence: float = CONFIDENCE) -> Level:
    """The levels of the pose that these good rows repeat."""
    repeats = [campaign.observation(row) for row in np.flatnonzero(rows).tolist()]
    return verified_level(repeats, campaign.metadata["phase_reference"], confidence)


def gain_of(campaign: Record, confidence: float = CONFIDENCE) -> Gain | None:
    """The final pose against the start. None unless both have a good fresh measurement."""
    start = campaign.good & (campaign.purpose == "start")
    final = campaign.good & (campaign.purpose == "final")
    if not (start.any() and final.any()):
        return None
    return Gain(level_at(campaign, start, confidence), level_at(campaign, final, confidence))


def verified_gain(campaign: Record) -> dict[str, Any] | None:
    """The gain in JSON values, as docs/gain.md lists them."""
    gain = gain_of(campaign)
    if gain is None:
        return None
    significant = gain.sum_rate.excludes_zero
    return {
        "start": _level_as_json(gain.start),
        "final": _level_as_json(gain.final),
        "objective": "band" if campaign.over_band else "carrier",
        **_power_and_rate(gain),
        "significant": significant,
        "repeats_needed": None if significant else gain.repeats_needed,
    }


def interval_as_json(estimate: Estimate) -> list[float | None] | None:
    """JSON has no infinity, so an open end is null. So is the interval of an unknown error."""
    if estimate.error is None:
        return None
    return [end if math.isfinite(end) else None for end in (estimate.low, estimate.high)]


def _level_as_json(level: Level) -> dict[str, Any]:
    return {
        "measurements": level.measurements,
        "detected": level.detected,
        "may_include_noise": level.may_include_noise,
        **_power_and_rate(level),
        "sinr_db": [user.value for user in level.sinr_db],
        "sinr_error_db": [user.error for user in level.sinr_db],
        "sinr_interval_db": [interval_as_json(user) for user in level.sinr_db],
    }


def _power_and_rate(found: Level | Gain) -> dict[str, Any]:
    return {
        "power_db": found.power_db.value,
        "power_error_db": found.power_db.error,
        "power_interval_db": interval_as_json(found.power_db),
        "sum_rate": found.sum_rate.value,
        "sum_rate_error": found.sum_rate.error,
        "sum_rate_interval": interval_as_json(found.sum_rate),
    }
