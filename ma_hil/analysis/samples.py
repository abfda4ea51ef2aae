"""Each user's samples at one frequency, and an account of those that were left out."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ma_hil.analysis.aperture import neighbours
from ma_hil.campaign.changes import changes
from ma_hil.campaign.map_samples import Indices as Indices
from ma_hil.campaign.map_samples import (
    MapSamples,
    distinct_points,
    group_means,
    map_rows,
    require_static,
    samples_at,
)
from ma_hil.campaign.map_samples import Mask as Mask
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import drifts
from ma_hil.files.units import format_duration, format_frequency
from ma_hil.geometry import Complexes, Floats


@dataclass(frozen=True)
class Samples:
    """N distinct places of one user. The repeats at each are averaged."""

    points_mm: Floats
    power: Floats
    channel: Complexes  # NaN where there is no phase to compare
    antenna: Indices
    place: Indices  # (rows, antennas) of the campaign: each reading's place, or -1
    zeros: int  # readings that were left out as dropouts

    def __len__(self) -> int:
        return len(self.power)

    def only(self, kept: Mask) -> Self:
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        parts = "points_mm", "power", "channel", "antenna"
        return replace(
            self, place=numbers[self.place], **{part: getattr(self, part)[kept] for part in parts}
        )


@dataclass(frozen=True)
class Selection:
    """The rows of a campaign that are analysed."""

    measured: MapSamples
    coherent: Mask  # the rows whose phases compare
    no_phase: str | None  # why there are none
    left_out: dict[str, int]  # rows, by reason
    notes: list[str]

    def samples_of(self, user: int) -> Samples:
        measured = self.measured
        taken = np.flatnonzero(measured.present[:, user])
        lost = dropouts(np.sqrt(np.abs(measured.power[taken, user])))
        taken = taken[~lost]
        points = measured.points_mm[taken]
        row = measured.row[taken]
        antenna = measured.antenna[taken]
        first, position = distinct_points(points, antenna)
        place = np.full(measured.campaign.power.shape[:2], -1)
        place[row, antenna] = position
        channel = np.where(self.coherent[row], measured.channel[taken, user], np.nan)
        return Samples(
            points_mm=points[first],
            power=group_means(position, measured.power[taken, user], len(first)).clip(0),
            channel=group_means(position, channel, len(first)),
            antenna=antenna[first],
            place=place,
            zeros=int(lost.sum()),
        )


def select(campaign: Record, frequency_hz: float | None) -> Selection:
    require_static(campaign.label, campaign.is_track, "Scan the room, and analyse that")
    # If only its checks are good, they still tell the level.
    usable = map_rows(campaign) if map_rows(campaign).any() else campaign.good
    present = np.unique(campaign.frequency_hz[usable])
    measured = samples_at(campaign, frequency_hz, usable)
    campaign = measured.campaign
    rows = measured.rows
    notes = []
    if len(present) > 1 and not frequency_hz:
        notes.append(
            f"of its {len(present)} frequencies, {format_frequency(present[0])} to "
            f"{format_frequency(present[-1])}, {format_frequency(measured.frequency_hz)} is "
            "analysed; --frequency-hz picks another"
        )
    here = campaign.frequency_hz == measured.frequency_hz
    left_out = Counter(
        f"flagged {' and '.join(campaign.flags[row])}"
        for row in np.flatnonzero(here & ~campaign.good)
    )
    for purpose in campaign.purpose[here & campaign.good & ~usable]:
        left_out[f"a check ({purpose}), which repeats a position"] += 1
    if others := int((~here).sum()):
        left_out["at another frequency"] = others
    if campaign.status != "complete":
        notes.append(f"the campaign {campaign.status_in_words}; this is what it has so far")
    if (campaign.purpose[rows] != "scan").any():
        notes.append(
            "an optimizer chose these positions, so they favour strong places: the levels, the "
            "correlation and the gain may not be those of the region. Scan it for these"
        )
    no_phase = _why_no_phase(campaign, rows)
    coherent = rows & (no_phase is None)
    if coherent.any():
        coherent = measured.largest_segment.rows
        if others := int((rows & ~coherent).sum()):
            left_out["in a smaller phase segment (their levels are used)"] = others
    return Selection(measured, coherent, no_phase, dict(left_out), notes)


def unsteadiness(campaign: Record) -> list[str]:
    """Warnings, if the room did not keep still while it was measured."""
    found = []
    if times_s := [each["rig_time_s"] for each in changes(campaign)]:
        found.append(f"changed {len(times_s)} time(s), first at {format_duration(times_s[0])},")
    if any(change.moved for _, change in drifts(campaign)):
        found.append("drifted at the reference position")
    return [
        f"the room {what} while it was measured. It is analysed as one room, so the figures mix "
        "its states, and some paths may be false"
        for what in found
    ]


def _why_no_phase(campaign: Record, rows: Mask) -> str | None:
    reference = campaign.metadata["phase_reference"]
    if reference == "none" or np.isnan(campaign.channel[rows]).all():
        return "there are only magnitudes, and directions need the phase"
    if reference == "per_capture":
        return (
            "each capture has a phase of its own, so positions do not compare. Directions need a "
            "fixed reference antenna, or an analyser"
        )
    return None


def dropouts(sizes: Floats) -> Mask:
    """Exact zeros among magnitudes. They are real where all are zero, and where values come in
    steps, so that the first step above zero is small and about as common."""
    zero: Mask = sizes == 0
    if zero.any() and not zero.all():
        least = sizes[~zero].min()
        alike = np.isclose(sizes, least, rtol=1e-6, atol=0).sum()
        if alike < max(3, zero.sum() / 3) or least > 0.5 * sizes[~zero].mean():
            return zero
    return np.zeros_like(zero)


def spikes(points: Floats, power: Floats, within: float = np.inf) -> Mask:
    """Values too high for any fading, which their neighbours `within` a distance do not share."""
    found = np.zeros(len(power), bool)
    if len(power) < 40:  # too few to know what is usual
        return found
    # Of Rayleigh fading, one map in a thousand has a sample this far above its median.
    high = np.flatnonzero(power > (np.log(len(power)) + 7) * np.median(power) / np.log(2))
    if len(high):
        distances, near = neighbours(points, high)
        around = np.sort(power[near], axis=1)[:, -3]  # two of them may be spikes as well
        found[high] = (power[high] > 10 * around) & (distances[:, 1] < within)
    return found
