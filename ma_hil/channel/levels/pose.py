"""The power, SINR and rate of one pose from its repeats, and the gain between two poses."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ma_hil.channel.levels.combining import (
    STRONG_SNR,
    ChannelEstimate,
    Repeats,
    combine,
    single_rows,
)
from ma_hil.channel.levels.errors import ErrorModel, Scatter, symmetric
from ma_hil.channel.levels.intervals import (
    CONFIDENCE,
    Estimate,
    difference,
    in_decibels,
    quantile,
    sum_rate_interval,
)
from ma_hil.channel.levels.series import series_rates
from ma_hil.channel.levels.sinr import Linear, total_power, user_sinr

_DETECTION_PROBABILITY = 0.8  # the usual statistical power for planning a sample size


@dataclass(frozen=True)
class Level:
    """What was measured at one pose. Over a band, each quantity is its mean over the band."""

    measurements: int
    power_db: Estimate  # of all users at all antennas
    sum_rate: Estimate  # in bit/s/Hz
    sinr_db: list[Estimate]  # for each user
    may_include_noise: bool  # the repeats show more noise than could be subtracted

    @property
    def detected(self) -> bool:
        """Whether the power can be told from noise."""
        return math.isfinite(self.power_db.low)


@dataclass(frozen=True)
class Gain:
    start: Level
    final: Level

    @cached_property
    def power_db(self) -> Estimate:
        return difference(self.final.power_db, self.start.power_db)

    @cached_property
    def sum_rate(self) -> Estimate:
        return difference(self.final.sum_rate, self.start.sum_rate)

    @property
    def repeats_needed(self) -> int | None:
        """How many repeats at each pose would probably show a rate gain of the measured size.

        It is n ((z_0.975 + z_0.8) error / gain)^2. None if the gain is 0 or has no error.
        """
        gain = self.sum_rate
        if not gain.error or abs(gain.value) < 1e-6 * gain.error:
            return None
        repeats = min(self.start.measurements, self.final.measurements)
        factor = quantile(CONFIDENCE) + quantile(2 * _DETECTION_PROBABILITY - 1)
        return max(math.ceil(repeats * (factor * gain.error / gain.value) ** 2), repeats + 1)


def level_of(repeats: Repeats, confidence: float = CONFIDENCE) -> Level:
    """Estimate the levels of one pose, with intervals at this confidence."""
    estimate, variance, freedom = combine(repeats)
    rows = single_rows(repeats.power, repeats.channel, repeats.noise_power[:, None], variance)
    errors = ErrorModel(confidence, freedom)

    power_scatter = _scatter(total_power(rows))
    power = errors.of_power(total_power(estimate).mean(), power_scatter)
    ratios, sum_rate = _sinr_and_rate(estimate, rows, errors)
    if power.low == 0:
        sum_rate = replace(sum_rate, low=0.0)

    # A coherent mean needs no stated variance, since the scatter of the repeats measures it.
    noncoherent = bool((estimate.noncoherent_count > 1).any())
    near_noise = bool(repeats.power.mean() < STRONG_SNR * repeats.noise_power.mean())
    unstated = power_scatter.suggests_unstated_noise(entries=repeats.power[0].size)
    return Level(
        measurements=len(repeats.power),
        power_db=in_decibels(power),
        sum_rate=sum_rate,
        sinr_db=[in_decibels(ratio) for ratio in ratios],
        may_include_noise=noncoherent and near_noise and unstated,
    )


def _scatter(rows: Linear) -> Scatter:
    """From the estimates (n, F) of each repeat and frequency."""
    frequencies = rows.value.shape[1]
    return Scatter(rows.value.mean(axis=1), float(rows.variance.mean()) / frequencies)


def _sinr_and_rate(
    estimate: ChannelEstimate, rows: ChannelEstimate, errors: ErrorModel
) -> tuple[list[Estimate], Estimate]:
    """Each user's linear SINR, and the sum rate."""
    count, frequencies, users = rows.power.shape
    sinr, covariance = user_sinr(estimate)
    row_sinr, row_covariance = user_sinr(rows)
    ratios = [
        errors.of_power(sinr.user(user).mean(), _scatter(row_sinr.user(user)))
        for user in range(users)
    ]
    rates = np.log2(1 + np.maximum(sinr.value, 0)) if frequencies == 1 else series_rates(sinr)
    rate = max(float(rates.sum(axis=1).mean()), 0.0)
    # The delta method, with the derivative (F, K) of the mean rate with respect to each SINR.
    gradient = 2.0 ** -np.maximum(rates, 0) / math.log(2) / frequencies
    variance = float(np.einsum("fk,fkl,fl->", gradient, covariance, gradient))
    if frequencies == 1 and users == 1:
        (ratio,) = ratios
        error = None if ratio.error is None else ratio.error * float(gradient[0, 0])
        return ratios, Estimate(rate, error, math.log2(1 + ratio.low), math.log2(1 + ratio.high))

    scatter = Scatter(
        np.einsum("fk,nfk->n", gradient, row_sinr.value),
        float(np.einsum("fk,nfkl,fl->", gradient, row_covariance, gradient)) / count,
    )
    if found := errors.without_model(rate, variance, scatter):
        return ratios, found
    if frequencies > 1:
        return ratios, symmetric(rate, math.sqrt(variance), errors.factor)
    low, high = sum_rate_interval(sinr.mean(), covariance[0], errors.factor)
    return ratios, Estimate(rate, math.sqrt(variance), low, high)
