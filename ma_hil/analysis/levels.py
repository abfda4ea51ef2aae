"""How the level is distributed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chndtr, i0e

from ma_hil.analysis.density import effective_count, independent_count
from ma_hil.analysis.samples import Indices
from ma_hil.geometry import Floats

_CDF_POINTS = 400
_MOST_K = 1e5
_HALF_CHI_SQUARED = 1.92  # the loss of log-likelihood at the ends of a 95% interval


def decibels(power: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


@dataclass(frozen=True)
class Levels:
    min_db: float  # of those above zero
    median_db: float
    mean_db: float
    max_db: float
    rician_k: float  # steady power over scattered power; 0 is Rayleigh fading
    rician_k_interval: tuple[float, float]  # 95%
    misfit: float  # the largest gap between the measured and the Rician CDF
    peaked: bool  # as a beam is, and fading is not
    level_db: Floats
    probability: Floats
    rician: Floats


def levels_of(
    points: Floats, power: Floats, weights: Floats, readings: Floats, place: Indices
) -> Levels:
    """From each place's mean `power`, some of it above zero, and the `readings` it is the mean of.

    The distribution is that of single readings. A mean of repeats would turn noise into a steady
    floor, so that the Rician K would grow with the number of repeats.
    """
    mean = np.average(power, weights=weights)
    count = len(readings)
    order = np.argsort(readings)
    # Systematic resampling gives as many readings again, now of equal weight.
    cumulative = np.cumsum((weights / np.bincount(place))[place][order])
    drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
    ordered = readings[order][drawn].clip(readings[readings > 0].min()) / mean
    some = ordered[np.linspace(0, count - 1, min(count, 20_000)).astype(int)]

    def unlikeliness(log_k: float) -> float:
        k = np.expm1(log_k)
        bessel = 2 * np.sqrt(k * (k + 1) * some)
        return float(-np.mean(log_k - k - (k + 1) * some + bessel + np.log(i0e(bessel))))

    best = minimize_scalar(unlikeliness, bounds=(0, np.log1p(_MOST_K)), method="bounded")
    k = float(np.expm1(best.x)) if best.fun < unlikeliness(0) - 1e-9 else 0.0
    loss = _HALF_CHI_SQUARED / independent_count(points, weights)
    interval = _likelihood_interval(unlikeliness, float(np.log1p(k)), loss)
    # Evenly, and also by ratio, for the deep fades that a logarithmic axis shows.
    spread = np.r_[np.linspace(1, count, _CDF_POINTS), np.geomspace(1, count, _CDF_POINTS // 8)]
    ranks = np.unique(spread.round().astype(int))
    shown = ordered[ranks - 1]
    rician = chndtr(2 * (k + 1) * shown, 2, 2 * k)
    low, median, high = decibels(
        np.array([power[power > 0].min(), mean * np.median(ordered), power.max()])
    )
    return Levels(
        *(float(low), float(median), float(decibels(mean)), float(high), k, interval),
        float(np.abs(rician - (ranks - 0.5) / count).max() + 0.5 / count),
        # Rayleigh fading has a third of its power in the strongest tenth.
        bool(effective_count(weights) >= 50 and ordered[-(count // 10) :].sum() > 0.52 * count),
        *(decibels(mean * shown), ranks / count, rician),
    )


def _likelihood_interval(
    unlikeliness: Callable[[float], float], best: float, loss: float
) -> tuple[float, float]:
    """The K at which a function of log(1 + K) has risen by `loss`, on each side of its minimum."""
    limit = unlikeliness(best) + loss

    def end(bound: float) -> float:
        if unlikeliness(bound) > limit:
            bound = brentq(lambda log_k: unlikeliness(log_k) - limit, best, bound, xtol=1e-3)
        return float(np.expm1(bound))

    return end(0.0), end(float(np.log1p(_MOST_K)))
