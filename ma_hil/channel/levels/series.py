"""The rates of a series of noisy SINR estimates: the rows of a track, or the points of a band.

At a low SNR the logarithm of a single estimate is biased, and a mean over many rows keeps that
bias. So each estimate x, with variance s^2, is first shrunk towards its neighbours by a local
Wiener filter. In a block of neighbours with mean m, whose true values have the variance t^2,

    z = m + (x - m) t^2 / (t^2 + s^2),
    rate = (ln(1 + z) - c / (2 (1 + m)^2)) / ln 2.

The last term is the second-order term of the logarithm: c is the variance of the true values less
that of z. At a high SNR, z is x and the rate is log2(1 + x).
"""

import math

import numpy as np

from ma_hil.channel.levels.sinr import TINY, Linear
from ma_hil.geometry import Floats

# With this many rows, the mean of the noisiest usual ones (one pilot, four antennas) has a
# standard error of 0.25 in SINR. The second-order term describes that well.
_BLOCK_ROWS = 64
_LOWEST_SINR = -0.5  # the expansion of the logarithm fails near -1
_PLAUSIBLE_DEVIATIONS = 4.0  # a true value is taken to lie this near to its estimate


def unpooled_rates(sinr: Linear) -> Floats:
    """Convert each SINR estimate by itself, with the second-order term of the logarithm.

    That is nearly unbiased if the standard error is at most about 0.5 where there is no signal.
    """
    second_order = sinr.variance / (2 * (1 + np.maximum(sinr.value, 0)) ** 2)
    return np.asarray((np.log1p(np.maximum(sinr.value, _LOWEST_SINR)) + second_order) / math.log(2))


def series_rates(sinr: Linear) -> Floats:
    """Convert SINR estimates of similar quality, in a series along axis 0, to bit/s/Hz.

    Where there is no signal, the rates scatter around 0. Average them before clipping at 0.
    """
    rows = len(sinr.value)
    edges = np.linspace(0, rows, max(rows // _BLOCK_ROWS, 1) + 1).astype(int)
    sizes = np.diff(edges)
    count = np.repeat(sizes, sizes).reshape(rows, *[1] * (sinr.value.ndim - 1))

    def block_mean(values: Floats) -> Floats:
        return np.asarray(np.repeat(np.add.reduceat(values, edges[:-1]), sizes, axis=0) / count)

    mean = block_mean(sinr.value)
    noise = block_mean(sinr.slope) * np.maximum(mean, 0) + block_mean(sinr.floor)
    scatter = block_mean((sinr.value - mean) ** 2)
    # This is not clipped at 0, so that it is unbiased when the true values do not vary.
    true_variance = scatter - noise * (count - 1) / count
    # A deep fade among strong rows is known far more exactly than they are.
    highest = np.maximum(sinr.value, 0) + _PLAUSIBLE_DEVIATIONS * np.sqrt(sinr.variance)
    row_noise = np.minimum(noise, sinr.slope * highest + sinr.floor)
    weight = 1 - row_noise / (np.maximum(true_variance, 0) + row_noise + TINY)
    offset = weight * (sinr.value - mean)
    shrunk = np.maximum(mean + offset, _LOWEST_SINR)
    missing_variance = true_variance - block_mean(offset**2) - noise / count
    second_order = missing_variance / (2 * (1 + np.maximum(mean, 0)) ** 2)
    return np.asarray((np.log1p(shrunk) - second_order) / math.log(2))
