"""The power between the samples, on a fine grid. Peaks lie there, and the samples miss them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ma_hil.analysis.aperture import Frame, neighbours
from ma_hil.analysis.paths import Field
from ma_hil.analysis.samples import Samples
from ma_hil.channel.interpolation import Interpolator
from ma_hil.geometry import Complexes, Floats

_STEP, _FEWEST_STEPS = 0.1, 20  # in wavelengths, which takes under 0.1 dB off a peak
_MOST_CELLS = 300_000
_SURE, _FAIR = 0.95, 0.6  # held-out shares at which the paths need no rival, and can be one
_COVERED = 0.8  # of the map, where the interpolation must be known
_MOST_ERROR, _MOST_SCATTER = 0.25, 0.45  # variances, against the mean square level


class Filled(NamedTuple):
    of: str  # "paths" or "interpolation"
    step_wl: float
    power: Floats  # a grid from the samples' low corner, with NaN off the map
    channel: Complexes | None  # the same for the field without its leak, if that is known


class _Estimate(NamedTuple):
    """At the grid's points, on any scale."""

    of: str
    power: Floats
    channel: Complexes | None = None
    noise: float = 0.0  # of one sample


def filled(samples: Samples, frame: Frame, fit: Field | None) -> Filled | None:
    """None if no fit can be trusted between these samples, or the map is too large."""
    points = frame(samples.points_mm)
    places, extent = np.unique(points.round(6), axis=0), np.ptp(points, axis=0)
    if len(places) < 5 or (fit and fit.spills):
        return None
    step = _STEP / math.ceil(_FEWEST_STEPS * _STEP / extent.max())
    if np.prod(counts := np.rint(extent / step) + 1) > _MOST_CELLS:
        return None
    shape = tuple(counts.astype(int))
    grid = points.min(axis=0) + step * np.indices(shape).reshape(len(shape), -1).T
    around = neighbours(places, np.arange(0, len(places), len(places) // 2000 + 1))[0][:, 3]
    reach = max(1.25 * np.median(around), 0.36)  # a gap that is wider is no part of the map
    mapped = KDTree(places).query(grid, distance_upper_bound=reach)[0] < np.inf
    if not (found := _best_fit(samples, frame, fit, grid[mapped])):
        return None

    def on_grid(values: NDArray[Any]) -> NDArray[Any]:
        whole = np.full(len(grid), np.nan, values.dtype)
        whole[mapped] = values
        return whole.reshape(shape)

    channel = None if found.channel is None else on_grid(found.channel)
    return Filled(found.of, float(step), on_grid(found.power), channel)


def _best_fit(samples: Samples, frame: Frame, fit: Field | None, grid: Floats) -> _Estimate | None:
    # Aliases agree at the samples, held out or not, and differ between them.
    unique = fit and fit.paths and not any(wave.aliases for wave in fit.waves)
    share = (fit.held_out_share or 0) if fit and unique else 0
    points, between = frame(samples.points_mm), None
    leak = fit.leak.gain if fit and fit.leak else 0j
    if fit and share < _SURE:
        aligned = samples.channel / fit.factor_of(samples.antenna)
        between = _interpolated(points, aligned, grid, leak)
    if fit and share >= _FAIR:
        # Weak paths are not listed. If the fit leaves no more than the noise, there are none.
        left = fit.residual_power / (1 - 2 * len(fit.paths) / fit.used.sum())
        if between is None or left < 1.25 * between.noise:
            channel = fit.at(frame.middle_mm + grid @ frame.axes * frame.wavelength_mm)
            return _Estimate("paths", np.abs(channel) ** 2, channel - leak)
    return between or _interpolated(points, samples.power, grid)


def _interpolated(
    points: Floats, values: NDArray[Any], grid: Floats, leak: complex = 0j
) -> _Estimate | None:
    """From a complex field or from powers. None if too little of the grid is known."""
    rng, powers = np.random.default_rng(0), not np.iscomplexobj(values)
    known = rng.permutation(np.flatnonzero(np.isfinite(values)))[: max(len(grid), 10_000)]
    points, grid = (np.pad(each, ((0, 0), (0, 2 - each.shape[1]))) for each in (points, grid))
    values = values[known]
    scale = values.mean() if powers else np.sqrt(np.mean(np.abs(values) ** 2))
    steady = 0 if powers else values.mean()  # a leak would pass for a strong field all round
    between = Interpolator(points[known], (values[:, None] - steady) / scale, 1.0, powers)
    # Ask at a few places first, since most of the time goes into the grid.
    for where, least in (grid[rng.integers(len(grid), size=30)], _COVERED / 2), (grid, _COVERED):
        found, std, scatter = (part[:, 0] for part in between(where))
        if np.isfinite(std).mean() < least:
            return None
    if np.nanmean(std**2) > _MOST_ERROR or (noise := np.nanmean(scatter**2)) > _MOST_SCATTER:
        return None
    if powers:
        return _Estimate("interpolation", found.clip(0))
    channel = found + steady / scale
    return _Estimate(
        "interpolation", np.abs(channel) ** 2, channel - leak / scale, noise * scale**2
    )
