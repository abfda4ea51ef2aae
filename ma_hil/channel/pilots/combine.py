"""Get rid of the unknown phase that each user has in each capture."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.pilots.estimate import Estimate, Part
from ma_hil.channel.pilots.steadiness import TOLERANCE, levelled, scatter
from ma_hil.geometry import Complexes, Floats


def average(estimates: Sequence[Estimate | Part]) -> tuple[Complexes, Floats]:
    """The channel (C, K) that several captures at one pose agree on, and its variance (C,)."""
    count = len(estimates)
    variance = np.mean([estimate.variance for estimate in estimates], axis=0)
    if count == 1:
        return estimates[0].channel, variance
    channels = np.array([estimate.channel for estimate in estimates])
    # The unknown phase drops out of h h^H. Noise adds to its diagonal; leave there only as much
    # as one capture of the whole length would have.
    products = np.einsum("nak,nbk->kab", channels, channels.conj()) / count
    values, vectors = np.linalg.eigh(products - np.diag(variance * (1 - 1 / count)))
    power = np.maximum(values[:, -1], 0.01 * variance.min() / count)
    return vectors[:, :, -1].T * np.sqrt(power), variance / count


def agreement(
    estimates: Sequence[Estimate | Part], sway: Floats | float = 0.0
) -> tuple[Complexes, Floats, bool]:
    """Like `average`, but the variance counts how the captures differ. False if they do widely.

    `sway` (C, K) is how far motion may change the amplitudes from the first to the last.
    """
    channel, variance = average(estimates)
    if len(estimates) == 1:
        return channel, variance, True
    sizes = np.abs([estimate.channel for estimate in estimates]).reshape(len(estimates), -1).T
    power, each = np.abs(channel.ravel()) ** 2, variance.repeat(channel.shape[1])
    strays = levelled(sizes - sizes.mean(axis=1, keepdims=True), np.ravel(sway))
    raised, broken = scatter(strays, each, 2 * TOLERANCE * power, real=True)
    # Powers are averaged, which gains less than adding in phase once they near the noise.
    count = len(estimates)
    raised *= 1 + each * (count - 1) / (2 * power + 2 * each * np.sqrt(count))
    return channel, raised.reshape(channel.shape).max(axis=1), not broken


def against_reference(channel: Complexes, variance: Floats) -> tuple[Complexes, float, Floats]:
    """Refer the phases to the last input, which is a fixed antenna.

    Returns the other inputs' channel, its mean variance, and each user's phase variance in rad^2.
    Only the reference's phase is used: dividing by it would let its fades into the powers.
    """
    moving, reference = channel[:-1], channel[-1]
    phase_variance = variance[-1] / (2 * np.abs(reference) ** 2 + variance[-1] + 1e-300)
    error = variance[:-1, None] + np.abs(moving) ** 2 * phase_variance
    return moving * np.exp(-1j * np.angle(reference)), float(error.mean()), phase_variance
