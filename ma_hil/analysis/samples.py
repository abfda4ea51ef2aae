"""Each user's samples at one frequency, and an account of those that were left out."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ma_hil.analysis.aperture import neighbours
from ma_hil.campaign.changes import changes
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import drifts
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.files.units import format_duration, format_frequency
from ma_hil.geometry import Complexes, Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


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

    campaign: Record
    frequency_hz: float
    rows: Mask
    coherent: Mask  # those of them whose phases compare
    no_phase: str | None  # why there are none
    left_out: dict[str, int]  # rows, by reason
    notes: list[str]

    def samples_of(self, user: int) -> Samples:
        campaign = self.campaign
        power, channel = campaign.power[:, :, user], campaign.channel[:, :, user]
        taken = self.rows[:, None] & np.isfinite(power)
        taken &= np.isfinite(campaign.positions_mm).all(axis=2)
        lost = dropouts(np.sqrt(np.abs(power[taken])))
        taken[taken] = ~lost
        points, antenna = campaign.positions_mm[taken], np.nonzero(taken)[1]
        key = np.column_stack([points.round(4) + 0.0, antenna])
        _, first, which = np.unique(key, axis=0, return_index=True, return_inverse=True)
        place = np.full(taken.shape, -1)
        place[taken] = which = which.ravel()
        phased = (self.coherent[:, None] & np.isfinite(channel))[taken]
        total = np.zeros(len(first), complex)
        np.add.at(total, which[phased], channel[taken][phased])
        with np.errstate(invalid="ignore"):
            mean = total / np.bincount(which[phased], minlength=len(first))
        level = np.bincount(which, power[taken]) / np.bincount(which)
        found = points[first], level.clip(0), mean.astype(complex), antenna[first]
        return Samples(*found, place, int(lost.sum()))


def select(campaign: Record, frequency_hz: float | None) -> Selection:
    if campaign.is_track:
        raise InputError(
            f"{campaign.label} is a track: its rows are of a room that may have changed or drifted "
            "all the while, and nearly all from its best places. Scan the room, and analyse that"
        )
    if not campaign.good.any():
        raise InputError(f"{campaign.label} holds no good measurement")
    planned = campaign.planned if (campaign.good & campaign.planned).any() else campaign.good
    present = np.unique(campaign.frequency_hz[campaign.good & planned])
    wanted_hz, notes = frequency_hz or campaign.geometry.frequency_hz, []
    hertz = float(present[np.abs(present - wanted_hz).argmin()])
    if frequency_hz and not np.isclose(hertz, frequency_hz, rtol=1e-6):
        campaign, hertz = tuned_to(campaign, frequency_hz)
    elif len(present) > 1 and not frequency_hz:
        notes.append(
            f"of its {len(present)} frequencies, {format_frequency(present[0])} to "
            f"{format_frequency(present[-1])}, {format_frequency(hertz)} is analysed; "
            "--frequency-hz picks another"
        )
    here = campaign.frequency_hz == hertz
    rows = campaign.good & planned & here
    left_out = Counter(
        f"flagged {' and '.join(campaign.flags[row])}"
        for row in np.flatnonzero(here & ~campaign.good)
    )
    for purpose in campaign.purpose[here & campaign.good & ~planned]:
        left_out[f"a check ({purpose}), which repeats a position"] += 1
    if others := int((~here).sum()):
        left_out["at another frequency"] = others
    if campaign.status != "complete":
        notes.append(f"the campaign {campaign.status_in_words}; this is what it has so far")
    if (campaign.purpose[rows] != "scan").any():
        notes.append(
            "an optimizer chose these positions, so they favour strong places: the levels, the "
            "correlation and the gain are not those of the region. Scan it for these"
        )
    no_phase = _why_no_phase(campaign, rows)
    coherent = rows & (no_phase is None)
    if coherent.any():
        coherent &= campaign.phase_segment == np.bincount(campaign.phase_segment[rows]).argmax()
        if others := int((rows & ~coherent).sum()):
            left_out["in a smaller phase segment (their levels are used)"] = others
    return Selection(campaign, hertz, rows, coherent, no_phase, dict(left_out), notes)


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
