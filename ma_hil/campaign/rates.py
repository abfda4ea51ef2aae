"""The powers and rates of a campaign's rows, and the gain that a search has verified."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import over_band
from ma_hil.channel import objectives
from ma_hil.geometry import Floats

Rows = NDArray[np.bool_]


def sinr(campaign: Record, rows: Rows) -> Floats | None:
    """Each user's linear SINR, (rows, K), or None where the rig's phase cannot give it."""
    _, antennas, users = campaign.power.shape
    channel = campaign.channel[rows]
    phase = campaign.metadata["phase_reference"]
    if np.isnan(channel).any():
        phase = "none"
    if not objectives.has_rates(phase, antennas, users):
        return None
    if phase == "none" or users == 1:
        channel = np.sqrt(np.maximum(campaign.power[rows], 0)).astype(complex)
    return objectives.sinr(channel, campaign.noise_power[rows])


def decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


def objective(campaign: Record) -> tuple[str, Floats]:
    """A name, and per measurement the sum rate or, with one user, the power. NaN if flagged."""
    values, good = np.full(len(campaign), np.nan), campaign.good
    if campaign.over_band:
        values[good] = over_band(campaign, good)[1]
        return "mean rate over the band (bit/s/Hz)", values
    ratios = sinr(campaign, good) if campaign.power.shape[2] > 1 else None
    if ratios is None:
        values[good] = decibels(campaign.power[good].sum(axis=(1, 2)))
        return f"total power ({campaign.metadata['power_unit']})", values
    values[good] = np.log2(1 + ratios).sum(axis=1)
    return "sum rate (bit/s/Hz)", values


def verified_gain(campaign: Record) -> dict[str, Any] | None:
    """The final pose against the start, from the fresh measurements. Errors are standard errors."""
    start, final = (campaign.good & (campaign.purpose == which) for which in ("start", "final"))
    if not (start.any() and final.any()):
        return None
    before, after = at_pose(campaign, start), at_pose(campaign, final)
    gain: dict[str, Any] = {"start": before, "final": after}
    gain["objective"] = "band" if campaign.over_band else "carrier"
    for key, error in ("power_db", "power_error_db"), ("sum_rate", "sum_rate_error"):
        gain[key] = after[key] - before[key]
        known = before[error] is not None and after[error] is not None
        gain[error] = math.hypot(before[error], after[error]) if known else None
    return gain


def at_pose(campaign: Record, rows: Rows) -> dict[str, Any]:
    if campaign.over_band:
        power, rate, ratios = over_band(campaign, rows)
    else:
        found = sinr(campaign, rows)
        assert found is not None  # a search is refused on a rig that has no rates
        ratios, power = found, campaign.power[rows].sum(axis=(1, 2))
        rate = np.log2(1 + ratios).sum(axis=1)
    # The square of a noisy estimate is too large by the estimate's variance.
    if np.allclose(campaign.power[rows], np.abs(campaign.channel[rows]) ** 2, rtol=1e-9, atol=0):
        unbiased = power - campaign.estimate_variance[rows] * campaign.power[0].size
        power = unbiased if unbiased.mean() > 0 else power
    mean = max(power.mean(), 1e-300)
    return {
        "measurements": len(power),
        "power_db": 10 * math.log10(mean),
        "power_error_db": _standard_error(power / mean * 10 / math.log(10)),
        "sum_rate": float(rate.mean()),
        "sum_rate_error": _standard_error(rate),
        "sinr_db": decibels(ratios.mean(axis=0)).tolist(),
        "sinr_error_db": [
            _standard_error(each / max(each.mean(), 1e-300) * 10 / math.log(10))
            for each in ratios.T
        ],
    }


def _standard_error(values: Floats) -> float | None:
    return float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None
