"""Choose between the error that the noise predicts and the one that the repeats show.

The noise model gives the narrower interval, because its variance is known. But a real rig also has
errors that it does not state, such as a fluctuating gain. So the scatter of the repeats is tested
against the model with a chi-squared test. If it fails, the error is scaled to that scatter, and
the interval is Student's.
"""

import math
from dataclasses import dataclass

from ma_hil.channel.levels.intervals import Estimate, power_interval, quantile
from ma_hil.channel.levels.sinr import TINY, Linear
from ma_hil.geometry import Floats

# The test for too much scatter is lenient, since five repeats would otherwise hide a lot of it.
_EXCESS_LEVEL = 0.1
# If noise alone moves one repeat by more than this share, a fluctuating gain adds little. The test
# is then stricter, because Student's wide interval would hide a weak signal for no good reason.
_NOISY_SHARE = 0.25
_NOISY_EXCESS_LEVEL = 0.01
_CLEAR_LEVEL = 0.001  # for too little scatter, and for a remark on too much
_NOTABLE_SHARE = 0.05  # of the power; noise that may be more is mentioned


@dataclass(frozen=True)
class Scatter:
    """A quantity as estimated from each repeat alone, and the variance that the model gives it."""

    values: Floats  # (n,)
    model_variance: float

    @property
    def variance(self) -> float:
        return float(self.values.var(ddof=1))

    @property
    def probability(self) -> float:
        """The probability of at least this much scatter, if the model holds."""
        from scipy.special import chdtrc  # slow to import

        freedom = len(self.values) - 1
        return float(chdtrc(freedom, freedom * self.variance / max(self.model_variance, TINY)))

    def standard_error(self, model_variance: float) -> float | None:
        """The error of the combined estimate, or None if its `model_variance` is to be used."""
        if len(self.values) < 2:
            return None
        if self.model_variance == 0 or model_variance == 0:
            return math.sqrt(self.variance / len(self.values))
        noisy = self.model_variance > (_NOISY_SHARE * self.values.mean()) ** 2
        level = _NOISY_EXCESS_LEVEL if noisy else _EXCESS_LEVEL
        if level < self.probability < 1 - _CLEAR_LEVEL:
            return None
        return math.sqrt(model_variance * self.variance / self.model_variance)

    def suggests_unstated_noise(self, entries: int) -> bool:
        """For a power that is the sum of so many entries: whether a notable share may be noise.

        If a share q of a power P is noise, the variance of one repeat is about 2 q P^2 / entries.
        """
        mean = float(self.values.mean())
        if len(self.values) < 2 or mean <= 0 or self.probability > _CLEAR_LEVEL:
            return False
        return (self.variance - self.model_variance) * entries > 2 * _NOTABLE_SHARE * mean**2


@dataclass(frozen=True)
class ErrorModel:
    confidence: float
    freedom: float  # the degrees of freedom of the noise variance

    @property
    def factor(self) -> float:
        return quantile(self.confidence, self.freedom)

    def of_power(self, estimate: Linear, scatter: Scatter) -> Estimate:
        """The interval of a linear power or SINR."""
        value = float(estimate.value)
        if found := self.without_model(max(value, 0.0), float(estimate.variance), scatter):
            return found
        return power_interval(value, float(estimate.slope), float(estimate.floor), self.factor)

    def without_model(self, value: float, variance: float, scatter: Scatter) -> Estimate | None:
        """The estimate if the model's `variance` is contradicted or missing, and else None."""
        error = scatter.standard_error(variance)
        if error is not None:
            return symmetric(value, error, quantile(self.confidence, len(scatter.values) - 1))
        if variance == 0:
            return Estimate(value, None, value, value)
        return None


def symmetric(value: float, error: float, factor: float) -> Estimate:
    return Estimate(value, error, max(value - factor * error, 0.0), value + factor * error)
