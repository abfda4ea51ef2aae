"""Turn a campaign into the samples of a map.

Analysis, reports, grids and replay all take their samples from here. They therefore agree on which
rows count, which frequency is meant, which values are missing and which positions are repeats.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_POSITION_DECIMALS = 4  # of a millimetre: positions that agree to 0.1 micrometre are repeats


@dataclass(frozen=True, eq=False)
class MapSamples:
    """Some rows of a campaign at one frequency, as S samples of K users.

    Each antenna of each row is one sample. Repeats of a position are still separate samples.
    """

    campaign: Record
    frequency_hz: float
    rows: Mask  # of the campaign

    def only(self, rows: Mask) -> Self:
        return replace(self, rows=self.rows & rows)

    @property
    def wavelength_mm(self) -> float:
        return LIGHT_MM_S / self.frequency_hz

    @property
    def in_motion(self) -> bool:
        return bool(self.campaign.sweep[self.rows].any())

    @cached_property
    def coherent(self) -> bool:
        """Whether the phases of all samples can be compared."""
        return self.campaign.coherent(self.rows)

    @cached_property
    def largest_segment(self) -> Self:
        """The samples of the phase segment that has the most rows."""
        segments = self.campaign.phase_segment
        return self.only(segments == np.bincount(segments[self.rows]).argmax())

    @cached_property
    def row(self) -> Indices:
        """(S,): the row of the campaign that each sample is from."""
        return np.repeat(np.flatnonzero(self.rows), self.campaign.power.shape[1])

    @cached_property
    def antenna(self) -> Indices:
        """(S,), counted from 0."""
        return np.tile(np.arange(self.campaign.power.shape[1]), np.count_nonzero(self.rows))

    @cached_property
    def points_mm(self) -> Floats:
        """(S, 2), as the stages reported them."""
        return self.campaign.positions_mm[self.row, self.antenna]

    @cached_property
    def present(self) -> Mask:
        """(S, K): which values exist. An import may lack some users at some positions."""
        has_position = np.isfinite(self.points_mm).all(axis=1, keepdims=True)
        return np.isfinite(self.campaign.power[self.row, self.antenna]) & has_position

    @cached_property
    def power(self) -> Floats:
        """(S, K), linear, and NaN where it is not present."""
        return np.where(self.present, self.campaign.power[self.row, self.antenna], np.nan)

    @cached_property
    def channel(self) -> Complexes:
        """(S, K), and NaN where it is not present or has no phase."""
        return np.where(self.present, self.campaign.channel[self.row, self.antenna], np.nan)

    @property
    def values(self) -> Complexes | Floats:
        """(S, K): the channel if all phases can be compared, and otherwise the power."""
        return self.channel if self.coherent else self.power


def map_rows(campaign: Record) -> Mask:
    """The rows that a map is made of: those with no flag, without the checks around the job."""
    return campaign.good & campaign.planned


def map_frequencies(campaign: Record) -> Floats:
    """The frequencies of those rows, in rising order."""
    return np.unique(campaign.frequency_hz[map_rows(campaign)])


def samples_at(
    campaign: Record, frequency_hz: float | None = None, rows: Mask | None = None
) -> MapSamples:
    """The samples at a measured frequency, or else at the nearest point of the traces.

    The defaults are the measured frequency that is nearest to the carrier, and `map_rows`.
    """
    if rows is None:
        rows = map_rows(campaign)
    tuned, hertz = tuned_to(campaign, frequency_hz, rows)
    return MapSamples(tuned, hertz, rows & (tuned.frequency_hz == hertz))


def samples_by_frequency(campaign: Record) -> list[MapSamples]:
    """The samples at each of the `map_frequencies`. A campaign with no good row is refused."""
    frequencies = map_frequencies(campaign).tolist() or [campaign.geometry.frequency_hz]
    return [samples_at(campaign, hertz) for hertz in frequencies]


def require_static(label: str, is_track: bool, remedy: str) -> None:
    """Refuse to take a track for one map of a channel that does not change."""
    if is_track:
        raise InputError(
            f"{label} is a track: the channel may have changed all the while, and nearly all its "
            f"rows are from the best positions, so they make no map. {remedy}"
        )


def distinct_points(points_mm: Floats, antenna: Indices | None = None) -> tuple[Indices, Indices]:
    """The first sample of each distinct position, and the number of each sample's position.

    If `antenna` is given, the samples of different antennas are not repeats of each other.
    """
    # A complex key sorts by x and then by y, many times faster than rows of two numbers.
    rounded = points_mm.round(_POSITION_DECIMALS)
    key = np.unique(rounded[:, 0] + 1j * rounded[:, 1], return_inverse=True)[1]
    if antenna is not None:
        key = key * (antenna.max(initial=0) + 1) + antenna
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return first, position


def group_means(group: Indices, values: NDArray[Any], groups: int) -> NDArray[Any]:
    """The mean of `values` (S, ...) in each group, without NaNs. A group with no value has NaN."""
    known = ~np.isnan(values)
    sums = np.zeros((groups, *values.shape[1:]), values.dtype)
    counts = np.zeros(sums.shape)
    np.add.at(sums, group, np.where(known, values, 0))
    np.add.at(counts, group, known.astype(float))
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / counts)


def average_repeats(points_mm: Floats, values: NDArray[Any]) -> tuple[Floats, NDArray[Any]]:
    """The distinct points that have a value, and the mean channel or linear power at each."""
    known = ~np.isnan(values)
    first, position = distinct_points(points_mm[known])
    return points_mm[known][first], group_means(position, values[known], len(first))
