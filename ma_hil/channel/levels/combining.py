"""Combine repeated measurements of one pose, as far as their phase reference allows.

The model is y_i = h + e_i for repeat i = 1..n, where each of the M entries of e_i is circular
Gaussian with variance v. An unbiased estimate of a user's power P = |h|^2 is

    coherent (the phases of the repeats agree):  |mean(y_i)|^2 - M v / n
    non-coherent (they do not, or are unknown):  mean(|y_i|^2) - M v

Its variance is 2 P v / n + L M (v / n)^2, with L = 1 if coherent and L = n if not.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats

# The stated variance is replaced by the measured one if their chi-squared test fails at this
# level. It is strict, because the measured variance has few degrees of freedom.
_VARIANCE_TEST_LEVEL = 0.001
# Above this SNR per entry, a coherent mean lowers the variance of the power by less than 2%. The
# non-coherent mean is then safer, since a drifting phase does not reduce it.
STRONG_SNR = 30.0


@dataclass(frozen=True)
class Repeats:
    """n measurements of one pose, at F frequencies, for M antennas and K users."""

    power: Floats  # (n, F, M, K), linear
    channel: Complexes | None  # (n, F, M, K); None if the rig gives no phase
    noise_power: Floats  # (n,), per symbol
    estimate_variance: Floats  # (n,), as the rig states it
    coherent: bool  # whether the phases of different repeats can be compared


@dataclass(frozen=True)
class ChannelEstimate:
    """Each user's channel as a direction and a power. Leading axes are rows or frequencies."""

    direction: Complexes  # (..., M, K), with columns of length 1
    power: Floats  # (..., K), summed over the antennas; unbiased, so it can be negative
    variance: Floats  # (..., K): v / n
    noncoherent_count: Floats  # (..., K): L
    noise_power: Floats  # (...), per symbol


def single_rows(
    power: Floats, channel: Complexes | None, noise_power: Floats, variance: Floats
) -> ChannelEstimate:
    """Treat each measurement (..., M, K) by itself.

    `noise_power` must broadcast to (...), and `variance` to (..., K).
    """
    total = power.sum(axis=-2)
    variances = np.broadcast_to(variance, total.shape)
    if includes_noise(power, channel):
        total = total - power.shape[-2] * variances
    vectors = _amplitudes(power) if channel is None else channel
    noise = np.broadcast_to(noise_power, total.shape[:-1])
    return ChannelEstimate(_normalised(vectors), total, variances, np.ones(total.shape), noise)


def combine(repeats: Repeats) -> tuple[ChannelEstimate, Floats, float]:
    """Combine the repeats into one estimate for each frequency.

    Also returns the variance v that was used for each user, and its degrees of freedom. These are
    infinite if the rig's stated variance was used for all users.
    """
    count, frequencies, antennas, users = repeats.power.shape
    variance = np.full(users, repeats.estimate_variance.mean())
    freedom = math.inf
    noisy = includes_noise(repeats.power, repeats.channel)
    power = repeats.power.mean(axis=0).sum(axis=-2) - noisy * antennas * variance
    coherent = np.zeros(users, dtype=bool)
    if repeats.channel is None:
        vectors = _amplitudes(repeats.power.mean(axis=0))
    else:
        vectors = _principal_directions(repeats.channel)
        if repeats.coherent and noisy and count > 1:
            coherent = ~_is_strong(repeats.power, variance)
            scatter = repeats.channel.var(axis=0, ddof=1).mean(axis=(0, 1))
            scatter_freedom = 2 * frequencies * antennas * (count - 1)
            misstated = coherent & _contradicts(scatter, variance, scatter_freedom)
            variance = np.where(misstated, scatter, variance)
            if misstated.any():
                freedom = scatter_freedom
            mean = repeats.channel.mean(axis=0)
            coherent_power = (np.abs(mean) ** 2).sum(axis=-2) - antennas * variance / count
            power = np.where(coherent, coherent_power, power)
            vectors = np.where(coherent, mean, vectors)
    estimate = ChannelEstimate(
        direction=_normalised(vectors),
        power=power,
        variance=np.broadcast_to(variance / count, power.shape),
        noncoherent_count=np.broadcast_to(np.where(coherent, 1.0, count), power.shape),
        noise_power=np.full(frequencies, repeats.noise_power.mean()),
    )
    return estimate, variance, freedom


def includes_noise(power: Floats, channel: Complexes | None) -> bool:
    """Whether the power is the square of a noisy estimate.

    A rig that has subtracted the noise itself gives a power that differs from the square of its
    channel, or that is negative.
    """
    if channel is None:
        return bool((power >= 0).all())
    return bool(np.allclose(power, np.abs(channel) ** 2, rtol=1e-6, atol=0))


def _is_strong(power: Floats, stated_variance: Floats) -> NDArray[np.bool_]:
    # Half of the noise changes the amplitude of a strong signal; the other half turns its phase.
    scatter = 2 * np.sqrt(power).var(axis=0, ddof=1).mean(axis=(0, 1))
    noise = np.maximum(scatter, stated_variance)
    return np.asarray(power.mean(axis=(0, 1, 2)) > STRONG_SNR * noise)


def _contradicts(scatter: Floats, stated: Floats, freedom: int) -> NDArray[np.bool_]:
    from scipy.special import chdtri  # slow to import

    lowest = stated * chdtri(freedom, 1 - _VARIANCE_TEST_LEVEL) / freedom
    highest = stated * chdtri(freedom, _VARIANCE_TEST_LEVEL) / freedom
    return np.asarray((scatter < lowest) | (scatter > highest))


def _principal_directions(channel: Complexes) -> Complexes:
    """Each user's leading eigenvector of sum(y_i y_i^H), in which the unknown phases cancel."""
    products = np.einsum("nfak,nfbk->fkab", channel, channel.conj())
    _, eigenvectors = np.linalg.eigh(products)
    return np.asarray(eigenvectors[..., -1].swapaxes(-1, -2))


def _amplitudes(power: Floats) -> Complexes:
    """With one antenna or one user, the magnitudes give the same SINR as the complex channel."""
    return np.sqrt(np.maximum(power, 0)).astype(complex)


def _normalised(vectors: Complexes) -> Complexes:
    """Scale the columns to length 1. A column of zeros gets an arbitrary direction."""
    is_zero = ~vectors.any(axis=-2, keepdims=True)
    vectors = np.where(is_zero, 1.0, vectors)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-2, keepdims=True))
