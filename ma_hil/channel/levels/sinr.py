"""Linear power and SINR with the estimation noise removed, and the variances of both.

Behind the MMSE combiner, user k has

    SINR_k = h_k^H C_k^-1 h_k,    C_k = noise_power I + sum over j != k of h_j h_j^H.

An error of variance s in each entry of h_k adds s tr(C_k^-1) to this on average, and that term is
subtracted. Variances follow from the first-order expansion in the errors of all users (the delta
method), plus the second-order term in the user's own error, which dominates at a low SNR.
"""

from dataclasses import dataclass

import numpy as np

from ma_hil.channel.levels.combining import ChannelEstimate
from ma_hil.geometry import Floats

# The noise is taken to be at least this share of the power, so that C_k can be inverted.
_SMALLEST_NOISE_SHARE = 1e-13
TINY = 1e-300  # keeps a division finite


@dataclass(frozen=True)
class Linear:
    """Unbiased estimates of a non-negative quantity X, whose variance is slope * X + floor."""

    value: Floats
    slope: Floats
    floor: Floats

    @property
    def variance(self) -> Floats:
        return self.slope * np.maximum(self.value, 0) + self.floor

    def user(self, index: int) -> "Linear":
        """Select along the last axis."""
        return Linear(self.value[..., index], self.slope[..., index], self.floor[..., index])

    def mean(self) -> "Linear":
        """Average independent estimates along the first axis."""
        count = len(self.value)
        slope = _weighted_slope(self, axis=0)
        return Linear(self.value.mean(axis=0), slope / count, self.floor.mean(axis=0) / count)


def total_power(estimate: ChannelEstimate) -> Linear:
    """The power of all users at all antennas, with shape (...)."""
    antennas = estimate.direction.shape[-2]
    floor = estimate.noncoherent_count * antennas * estimate.variance**2
    users = Linear(estimate.power, 2 * estimate.variance, floor)
    return Linear(users.value.sum(axis=-1), _weighted_slope(users, axis=-1), floor.sum(axis=-1))


def user_sinr(estimate: ChannelEstimate) -> tuple[Linear, Floats]:
    """Each user's SINR (..., K), and the covariance of their errors (..., K, K)."""
    antennas, users = estimate.direction.shape[-2:]
    # Work in units of the noise per symbol.
    smallest = _SMALLEST_NOISE_SHARE * np.abs(estimate.power).sum(axis=-1)
    noise = np.maximum(estimate.noise_power, smallest)[..., None] + TINY
    power = estimate.power / noise
    variance = estimate.variance / noise
    if users == 1:  # C is the identity
        floor = estimate.noncoherent_count * antennas * variance**2
        sinr = Linear(power, 2 * variance, floor)
        return sinr, sinr.variance[..., None]

    directions = estimate.direction.swapaxes(-1, -2)  # (..., K, M)
    amplitudes = np.sqrt(np.maximum(power, 0))
    channels = directions * amplitudes[..., None]
    others = 1 - np.eye(users)
    products = channels[..., :, None] * channels[..., None, :].conj()
    interference = np.einsum("kj,...jab->...kab", others, products)
    inverse = np.linalg.inv(interference + np.eye(antennas))  # (..., K, M, M)
    combiners = (inverse @ directions[..., None])[..., 0]
    array_gain = (directions.conj() * combiners).sum(axis=-1).real
    trace = np.trace(inverse, axis1=-2, axis2=-1).real
    value = (power + antennas * variance) * array_gain - variance * trace
    floor = estimate.noncoherent_count * variance**2 * (np.abs(inverse) ** 2).sum(axis=(-2, -1))

    # With w_k = C_k^-1 h_k, an error d_j in h_j changes SINR_k by 2 Re(c_kj w_k^H d_j), where
    # c_kk = 1 and c_kj = -h_j^H w_k. Here w_k is per unit amplitude of user k.
    leakage = combiners @ channels.conj().swapaxes(-1, -2)
    factors = np.eye(users) - others * leakage * amplitudes[..., None]
    shared = (factors * variance[..., None, :]) @ factors.conj().swapaxes(-1, -2)
    overlap = combiners.conj() @ combiners.swapaxes(-1, -2)
    per_amplitude = 2 * (shared * overlap).real
    slope = per_amplitude.diagonal(axis1=-2, axis2=-1) / np.maximum(array_gain, TINY)
    sinr = Linear(value, slope, floor)
    covariance = others * per_amplitude * amplitudes[..., :, None] * amplitudes[..., None, :]
    return sinr, covariance + np.eye(users) * sinr.variance[..., None]


def _weighted_slope(parts: Linear, axis: int) -> Floats:
    """The slope of a sum: that of its parts, weighted by their shares."""
    weights = np.maximum(parts.value, 0) + np.sqrt(parts.floor) + TINY
    shares = weights / weights.sum(axis=axis, keepdims=True)
    return np.asarray((shares * parts.slope).sum(axis=axis))
