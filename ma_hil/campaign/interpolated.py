"""A campaign's field between its rows, as those taken in motion lie on no grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.map_samples import MapSamples, samples_by_frequency
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.procedures.thinking import thinking

MOST_CELLS, _MOST_VALUES = 1_000_000, 20_000_000
_MOST_SEGMENTS = 8


class Between(NamedTuple):
    """All are (points, users), and NaN where the rows are too far apart."""

    power: Floats
    power_std: Floats
    channel: Complexes | None = None  # only where phase can be compared across positions
    channel_std: Floats | None = None


class InterpolatedGrid(NamedTuple):
    """Arrays are (frequency, user, y, x)."""

    frequency_hz: Floats
    y_mm: Floats
    x_mm: Floats
    power: Floats
    power_std: Floats
    channel: Complexes | None
    channel_std: Floats | None
    samples: NDArray[np.intp]  # how many were taken nearer to this point than to any other


def interpolated_grid(campaign: Record, step_mm: float | None) -> InterpolatedGrid:
    each = samples_by_frequency(campaign)
    frequencies = np.array([samples.frequency_hz for samples in each])
    users = campaign.power.shape[2]
    most = min(MOST_CELLS, _MOST_VALUES // (users * len(frequencies)))
    x, y = grid_axes(campaign, frequencies[-1], step_mm, most)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    arrays = [
        None
        if any(part is None for part in parts)
        else np.array([part.T for part in parts]).reshape(-1, users, len(y), len(x))
        for parts in zip(*(between(samples, points) for samples in each), strict=True)
    ]
    counts = np.array([_nearest_counts(samples, x, y) for samples in each])
    return InterpolatedGrid(frequencies, y, x, *arrays, counts)  # type: ignore[arg-type, call-arg]


def _nearest_counts(samples: MapSamples, x_mm: Floats, y_mm: Floats) -> NDArray[np.intp]:
    """(user, y, x): how many samples are nearer to each grid point than to any other."""
    column, row = (
        np.searchsorted((axis[1:] + axis[:-1]) / 2, along)
        for axis, along in zip((x_mm, y_mm), samples.points_mm.T, strict=True)
    )
    cell = row * len(x_mm) + column
    counts = [np.bincount(cell[own], minlength=x_mm.size * y_mm.size) for own in samples.present.T]
    return np.reshape(counts, (-1, len(y_mm), len(x_mm)))


def grid_axes(campaign: Record, hertz: float, step_mm: float | None, most: int) -> list[Floats]:
    """Over what was to be measured, from its low corner. A line along an axis stays a line."""
    usual_mm = min(LIGHT_MM_S / hertz, campaign.geometry.wavelength_mm) / 10
    points = campaign.commanded_mm[campaign.planned].reshape(-1, 2)
    if campaign.metadata.get("in_motion") and "plan_spans_mm" in campaign.arrays:
        rows = SweptPlan.from_arrays(campaign.arrays).rows
        points = np.vstack([rows.pose(int(row), at) for row, *span in rows.spans_mm for at in span])
        usual_mm = min(usual_mm, rows.step_mm)
    elif campaign.metadata["kind"] == "run":
        points = np.vstack([campaign.geometry.low_mm, campaign.geometry.high_mm])
    low, size = points.min(axis=0), np.ptp(points, axis=0)

    def counts(step_mm: float) -> Floats:
        return np.asarray(np.floor(size / step_mm + 1e-9) + 1)

    if step_mm is None:
        step_mm = usual_mm
        while math.prod(counts(step_mm).tolist()) > most:
            step_mm *= 2
    elif not step_mm > 0:
        raise InputError(f"the step is {step_mm:g} mm; it must be above 0")
    elif (cells := math.prod(counts(step_mm).tolist())) > most:
        raise InputError(
            f"a step of {step_mm:g} mm gives {cells:,.0f} grid points, and the limit is {most:,}"
        )
    return [at + step_mm * np.arange(count) for at, count in zip(low, counts(step_mm), strict=True)]


def between(samples: MapSamples, points_mm: Floats, users: list[int] | None = None) -> Between:
    """The field at some points, for some users or all."""
    campaign = samples.campaign
    points_mm = np.where(campaign.geometry.kept_out(points_mm)[:, None], np.nan, points_mm)
    with thinking:
        found = _from(samples, points_mm, users)
        if found.channel is not None or campaign.metadata["phase_reference"] != "absolute":
            return found
        # Within a segment there is phase, which allows rows twice as far apart.
        segments, sizes = np.unique(campaign.phase_segment[samples.rows], return_counts=True)
        for segment in segments[np.argsort(-sizes)[:_MOST_SEGMENTS]]:
            own = _from(samples.only(campaign.phase_segment == segment), points_mm, users)
            better = np.isnan(found.power) | (own.power_std < found.power_std)
            found.power[better], found.power_std[better] = own.power[better], own.power_std[better]
    return found


def _from(samples: MapSamples, points_mm: Floats, users: list[int] | None) -> Between:
    from ma_hil.channel.interpolation import GroupedInterpolator  # scipy is slow to import

    coherent = samples.coherent
    measured = samples.values[:, users or slice(None)]
    known = ~np.isnan(measured)
    columns = [
        (samples.points_mm[own], column[own])
        for own, column in zip(known.T, measured.T, strict=True)
    ]
    values, std, _ = GroupedInterpolator(columns, samples.wavelength_mm, not coherent)(points_mm)
    total = np.nansum(abs(measured) ** 2 if coherent else measured, axis=0).clip(0)
    mean = total / known.sum(axis=0).clip(1)
    shared = mean * _shared_error(samples.campaign, samples.rows, 2 * np.pi / samples.wavelength_mm)
    if not coherent:
        std = np.sqrt(std**2 + 2 * values.clip(0) * shared)
        return Between(np.maximum(values, std / 4), std)  # a fit can dip below 0, and no power can
    power, variance = abs(values) ** 2, std**2 + shared
    return Between(power, np.sqrt(variance * (2 * power + variance)), values, np.sqrt(variance))


def _shared_error(campaign: Record, rows: NDArray[np.bool_], radians_per_mm: float) -> float:
    """Of the mean power: what neighbouring rows get wrong alike, so that no fit can see it."""
    astray = (np.nan_to_num(campaign.position_std_mm[rows]) ** 2).sum(axis=2).mean()
    speeds = (np.nan_to_num(campaign.velocity_mm_s[rows]) ** 2).sum(axis=2).mean()
    smear = speeds * campaign.metadata["motion"]["capture_s"] ** 2
    # The means of a direction cosine's square and fourth power, for paths along the plane.
    return float(radians_per_mm**2 * astray / 2 + (radians_per_mm**2 * smear / 24) ** 2 * 3 / 8)
