"""How the level is distributed."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chndtr, i0e

from ma_hil.geometry import Floats

_CDF_POINTS = 400
_MOST_K = 1e5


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
        bool(count >= 50 and ordered[-(count // 10) :].sum() > 0.52 * count),
        *(decibels(mean * shown), ranks / count, rician),
    )
