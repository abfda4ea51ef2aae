"""What moving within a region can gain."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from ma_hil.analysis.aperture import neighbours
from ma_hil.analysis.density import Density
from ma_hil.analysis.filling import Filled
from ma_hil.analysis.levels import decibels
from ma_hil.analysis.samples import Indices
from ma_hil.geometry import Floats

USUAL_SIDES_WL = 0.5, 1, 2
_MOST_CELLS = 250_000
_SIZES = 16


@dataclass(frozen=True)
class Gains:
    """The best level in a region over the map's mean, for regions all over the map."""

    of: str  # "paths" or "interpolation", on a fine grid; or only the "samples"
    spacing_wl: float  # the step of a square raster that leaves gaps as wide as the samples do
    side_wl: Floats  # of a square, which the map's shorter side cuts off; or of a stretch of line
    mean_db: Floats
    low_db: Floats  # a tenth of the regions give less
    high_db: Floats  # and a tenth more
    samples_db: Floats  # of the best sample: noise raises it, and a coarse step lowers it
    rayleigh_db: Floats


def gains_of(points: Floats, power: Floats, density: Density, fine: Filled | None) -> Gains | None:
    """`points` are (N, 1) or (N, 2), in wavelengths."""
    extent, places = np.ptp(points, axis=0), np.unique(points.round(6), axis=0)
    if len(places) < 3:
        return None
    some = np.arange(0, len(places), len(places) // 2000 + 1)
    nearest = np.median(neighbours(places, some)[0][:, 0])
    spacing = max((np.prod(extent + nearest) / len(places)) ** (1 / len(extent)), nearest)
    if len(extent) == 2:  # scan lines and clusters leave wider gaps than their count suggests
        spacing = max(spacing, density.step_wl)
    relative = power / np.average(power, weights=density.weights)
    step = fine.step_wl if fine else max(nearest, extent.max() / _MOST_CELLS ** (1 / len(extent)))
    shape = np.rint(extent / step).astype(int) + 1
    cells = np.rint((points - points.min(axis=0)) / step).astype(int)
    sampled, most = np.full(shape, np.nan), shape.max() - 1
    np.fmax.at(sampled, tuple(cells.T), relative)
    # A region smaller than the samples' spacing, as between swept rows, would hold too few.
    least = 1 if fine else np.clip(spacing / step, 1, most)
    usual = np.clip(np.divide(USUAL_SIDES_WL, step), least, most)
    sizes = np.unique(np.r_[np.geomspace(least, most, _SIZES), usual].round())
    windows = [np.minimum(int(size) + 1, shape) for size in sizes]
    best = of_samples = [relative, *(_best(sampled, each) for each in windows)]
    if fine:
        grid = fine.power / np.nanmean(fine.power)
        best = [grid[~np.isnan(grid)], *(_best(grid, each, 0.9) for each in windows)]
    low, high = decibels(np.array([np.quantile(each, (0.1, 0.9)) for each in best]).T)
    return Gains(
        of=fine.of if fine else "samples",
        spacing_wl=float(spacing),
        side_wl=np.r_[0, sizes * step],
        mean_db=decibels(np.array([1, *(each.mean() for each in best[1:])])),
        low_db=low,
        high_db=high,
        samples_db=decibels(np.array([1, *(each.mean() for each in of_samples[1:])])),
        rayleigh_db=decibels(np.array([1, *(rayleigh_best((w - 1) * step) for w in windows)])),
    )


def _best(grid: Floats, window: Indices, full: float = 0.0) -> Floats:
    """In each window that knows something, and at least `full` of what the fullest knows."""
    whole = tuple(slice(w // 2, n - (w - 1) // 2) for w, n in zip(window, grid.shape, strict=True))
    best = maximum_filter(np.nan_to_num(grid, nan=-1.0), tuple(window))[whole]
    if full and np.isnan(grid).any():
        known = uniform_filter(1.0 - np.isnan(grid), tuple(window))[whole]
        best = best[known >= full * known.max()]
    return np.asarray(best[best >= 0])


def rayleigh_best(sides_wl: Floats) -> float:
    """The mean of the highest power in a rectangle or on a line, with paths from all round.

    The expected Euler characteristic of the places above a level counts the peaks that pass it
    (Rice's formula, and its kin for an area). These are taken to come independently.
    """
    level = (np.arange(1000) + 0.5) * 0.03
    bending = (2 * np.pi) ** 2 / 3  # of the correlation sin(kd) / kd at 0
    area = np.prod(sides_wl) if len(sides_wl) == 2 else 0.0
    edges = sides_wl.sum() * np.sqrt(bending * level / np.pi)
    peaks = (edges + area * bending * (2 * level - 1).clip(0) / (2 * np.pi)) * np.exp(-level)
    at_one_place = -np.expm1(-level)
    below = at_one_place * np.exp(-peaks / at_one_place)
    return float((1 - np.minimum.accumulate(below[::-1])).sum() * (level[1] - level[0]))
