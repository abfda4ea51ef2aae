"""Confidence intervals of levels, and of their sums and differences."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.levels.sinr import TINY, Linear
from ma_hil.geometry import Floats

CONFIDENCE = 0.95
_DB_PER_NEPER = 10 / math.log(10)  # of a power
# Above this non-centrality the chi-squared distribution is so nearly normal that the score
# interval is used. The exact inversion is slow there.
_NEARLY_NORMAL = 1000.0
# An estimate is taken to be at most this many standard errors below 0. Otherwise unlucky noise
# would give an upper limit that is far lower than the measurement can resolve.
_LOWEST_DEVIATIONS = 0.75
_ROUNDING = 1e-9  # a smaller difference, in dB or bit/s/Hz, is none
SMALLEST_POWER = 1e-30  # gives a finite number of decibels for no power at all


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and its confidence interval.

    If nothing is known about the error, it is None and the interval is the value alone. In
    decibels, an interval that includes zero power begins at minus infinity.
    """

    value: float
    error: float | None
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        """For a difference: whether it is significant."""
        return self.error is not None and (self.low > _ROUNDING or self.high < -_ROUNDING)


def quantile(confidence: float, freedom: float = math.inf) -> float:
    """Student's factor from a standard error to half the width of the interval."""
    from scipy.special import ndtri, stdtrit  # slow to import

    probability = (1 + confidence) / 2
    return float(ndtri(probability) if math.isinf(freedom) else stdtrit(freedom, probability))


def power_interval(value: float, slope: float, floor: float, factor: float) -> Estimate:
    """The interval of a power X >= 0, whose estimate has the variance slope * X + floor.

    The estimate is distributed as s (chi2(nu, X / s) - nu), with a non-central chi-squared
    variable, s = slope / 4 and nu = floor / (2 s^2). The interval inverts that distribution
    (Neyman's construction), with the tail probability of `factor` standard deviations.
    """
    from scipy.special import chdtr, chndtrinc, ndtr  # slow to import

    clipped = max(value, 0.0)
    error = math.sqrt(slope * clipped + floor)
    value = max(value, -_LOWEST_DEVIATIONS * error)
    scale = slope / 4
    if floor > 0 and clipped * slope + floor < _NEARLY_NORMAL * scale * slope:
        freedom = floor / (2 * scale**2)
        statistic = value / scale + freedom
        tail = float(ndtr(-factor))
        chance = float(chdtr(freedom, statistic))  # of an estimate this low, with no signal
        low = scale * float(chndtrinc(statistic, freedom, 1 - tail)) if chance > 1 - tail else 0.0
        high = scale * float(chndtrinc(statistic, freedom, tail)) if chance > tail else 0.0
    else:
        # Wilson's score interval: the roots of (value - X)^2 = factor^2 (slope X + floor).
        shift = factor**2 * slope / 2
        half_width = math.hypot(factor * error, shift)
        low = max(value + shift - half_width, 0.0)
        high = value + shift + half_width
    return Estimate(clipped, error, low, max(high, error))


def is_detected(power: Linear) -> NDArray[np.bool_]:
    """Whether the 95% interval of each of many powers excludes 0."""
    from scipy.special import chdtri  # slow to import

    scale = power.slope / 4 + TINY
    freedom = np.maximum(power.floor / scale / (2 * scale), 1.0)
    threshold = scale * (chdtri(freedom, (1 - CONFIDENCE) / 2) - freedom)
    return np.asarray(power.value > threshold)


def sum_rate_interval(sinr: Linear, covariance: Floats, factor: float) -> tuple[float, float]:
    """Map each user's SINR interval to a rate interval, and add those.

    They are added by the method of variance estimates recovery (MOVER). The distance from the sum
    to an end of its interval is sqrt(d^T R d), where d holds the users' distances to that end and
    R is the correlation matrix of their errors.
    """
    users = [
        power_interval(value, slope, floor, factor)
        for value, slope, floor in zip(sinr.value, sinr.slope, sinr.floor, strict=True)
    ]
    rates = np.log2([1 + user.value for user in users])
    below = rates - np.log2([1 + user.low for user in users])
    above = np.log2([1 + user.high for user in users]) - rates
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / (np.outer(deviations, deviations) + TINY)
    low = rates.sum() - math.sqrt(max(below @ correlation @ below, 0.0))
    high = rates.sum() + math.sqrt(max(above @ correlation @ above, 0.0))
    if not any(user.low for user in users):
        low = 0.0
    return max(float(low), 0.0), float(high)


def in_decibels(linear: Estimate) -> Estimate:
    """Convert a power. An estimate below its own standard error is raised to that error."""
    value = max(linear.value, linear.error or 0.0, SMALLEST_POWER)
    error = None if linear.error is None else _DB_PER_NEPER * linear.error / value
    low = 10 * math.log10(linear.low) if linear.low > 0 else -math.inf
    return Estimate(10 * math.log10(value), error, low, 10 * math.log10(max(linear.high, value)))


def difference(after: Estimate, before: Estimate) -> Estimate:
    """`after` minus `before`, for independent estimates. The interval is by MOVER, as above."""
    value = after.value - before.value
    if after.error is None or before.error is None:
        return Estimate(value, None, value, value)
    below = np.hypot(after.value - after.low, before.high - before.value)
    above = np.hypot(after.high - after.value, before.value - before.low)
    error = math.hypot(after.error, before.error)
    return Estimate(value, error, value - float(below), value + float(above))
