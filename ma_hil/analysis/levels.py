"""How the level is distributed, and what moving within a region can gain."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize_scalar
from scipy.special import chndtr, i0e

from ma_hil.analysis.aperture import neighbours
from ma_hil.geometry import Floats

_CDF_POINTS = 400
_MOST_K = 1e5
_MOST_CELLS = 250_000
_SIZES = 16


def decibels(power: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


@dataclass(frozen=True)
class Levels:
    min_db: float  # of those above zero
    median_db: float
    mean_db: float
    max_db: float
    rician_k: float  # steady power over scattered power; 0 is Rayleigh fading
    misfit: float  # the largest gap between the measured and the Rician CDF
    peaked: bool  # as a beam is, and fading is not
    level_db: Floats
    probability: Floats
    rician: Floats


def levels_of(power: Floats) -> Levels:
    """Some power must be above zero."""
    mean, count = power.mean(), len(power)
    ordered = np.sort(power).clip(power[power > 0].min()) / mean
    some = ordered[np.linspace(0, count - 1, min(count, 20_000)).astype(int)]

    def unlikeliness(log_k: float) -> float:
        k = np.expm1(log_k)
        bessel = 2 * np.sqrt(k * (k + 1) * some)
        return float(-np.mean(log_k - k - (k + 1) * some + bessel + np.log(i0e(bessel))))

    best = minimize_scalar(unlikeliness, bounds=(0, np.log1p(_MOST_K)), method="bounded")
    k = float(np.expm1(best.x)) if best.fun < unlikeliness(0) - 1e-9 else 0.0
    # Evenly, and also by ratio, for the deep fades that a logarithmic axis shows.
    spread = np.r_[np.linspace(1, count, _CDF_POINTS), np.geomspace(1, count, _CDF_POINTS // 8)]
    ranks = np.unique(spread.round().astype(int))
    shown = ordered[ranks - 1]
    rician = chndtr(2 * (k + 1) * shown, 2, 2 * k)
    low, median, high = decibels(mean * np.array([ordered[0], np.median(ordered), ordered[-1]]))
    return Levels(
        *(float(low), float(median), float(decibels(mean)), float(high), k),
        float(np.abs(rician - (ranks - 0.5) / count).max() + 0.5 / count),
        # Rayleigh fading has a third of its power in the strongest tenth.
        bool(count >= 50 and ordered[-(count // 10) :].sum() > 0.6 * count),
        *(decibels(mean * shown), ranks / count, rician),
    )


@dataclass(frozen=True)
class Gains:
    """The best level in a region over the map's mean, for regions all over the map."""

    side_wl: Floats  # of a square, which the map's shorter side cuts off; or of a stretch of line
    mean_db: Floats
    low_db: Floats  # a tenth of the regions give less
    high_db: Floats  # and a tenth more
    rayleigh_db: Floats
    fitted_db: Floats | None  # of the fitted paths at the same places, which hold less noise


def gains_of(points: Floats, power: Floats, fitted: Floats | None) -> Gains | None:
    """`points` are (N, 1) or (N, 2), in wavelengths."""
    extent, places = np.ptp(points, axis=0), np.unique(points.round(6), axis=0)
    if len(places) < 3:
        return None
    some = np.arange(0, len(places), len(places) // 2000 + 1)
    step = np.median(neighbours(places, some)[0][:, 0])
    step = max(step, extent.max() / _MOST_CELLS ** (1 / len(extent)))
    cells = np.rint((points - points.min(axis=0)) / step).astype(int)
    shape = cells.max(axis=0) + 1
    # A region smaller than the samples' spacing, as between swept rows, would hold too few.
    least = max((np.prod(shape) / len(places)) ** (1 / len(shape)), 1)
    sizes = np.unique(np.geomspace(min(least, shape.max() - 1), shape.max() - 1, _SIZES).round())
    windows = [np.minimum(int(size) + 1, shape) for size in sizes]

    def best_in_each(values: Floats) -> list[Floats]:
        grid, found = np.full(shape, -1.0), [values / values.mean()]
        np.maximum.at(grid, tuple(cells.T), found[0])
        for window in windows:
            whole = (slice(w // 2, n - (w - 1) // 2) for w, n in zip(window, shape, strict=True))
            best = maximum_filter(grid, tuple(window))[tuple(whole)]
            found.append(best[best >= 0])
        return found

    measured = best_in_each(power)
    low, high = decibels(np.array([np.quantile(each, (0.1, 0.9)) for each in measured]).T)
    return Gains(
        np.r_[0, sizes * step],
        decibels(np.array([each.mean() for each in measured])),
        low,
        high,
        decibels(np.array([1, *(rayleigh_best((window - 1) * step) for window in windows)])),
        None if fitted is None else decibels(np.array([e.mean() for e in best_in_each(fitted)])),
    )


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
