"""What a few milliseconds of samples hold: bursts, narrow lines and noise."""

from functools import lru_cache

import numpy as np
import scipy  # loads scipy.fft only when it is used
from numpy.typing import ArrayLike, NDArray

from ma_hil.channel.pilots.fit import Fit
from ma_hil.geometry import Complexes, Floats

# Noise alone exceeds x times its mean in a bin with probability exp(-x).
FOLLOW, ACQUIRE = 13.0, 25.0
APART = 2.5  # bins; closer lines are not told apart
_ROUNDING = 1e-13  # of the whole power, in one bin
_CROWDED = 1.5
_SKIRT = 0.03  # phase noise may reach this share of a line's amplitude, over the distance in bins


def limit(terms: ArrayLike, rarity: float) -> Floats:
    """What a sum of exponential terms of mean 1 exceeds with a probability near exp(-rarity)."""
    return np.asarray((np.sqrt(rarity) + np.sqrt(terms) - 1) ** 2)


class Survey:
    """Of `samples` (C, segments, L). `quiet` lists the bins that tell the noise.

    Its spectra are scaled so that a tone peaks at its power.
    """

    def __init__(self, samples: Complexes, quiet: NDArray[np.intp], most_lines: int) -> None:
        self.samples, count = samples, samples[0].size
        # Spectra are in single precision, for speed, and so of samples scaled to a power of 1.
        self._scale = np.sqrt(np.vdot(samples, samples).real / samples.size) or 1.0
        self.weights = _weights(self._single(samples), samples.shape[1])
        gate = self.weights.astype(np.float32).repeat(samples.shape[2])
        taper, leaks, gated = _hann(count), _hann_leaks(count), self.weights.min() < 1
        if gated:  # over the samples that count, wherever they lie
            taper = np.sin(np.pi * gate.cumsum() / gate.sum()) ** 2
            leaks = _leaks(taper * gate)
        window = taper * gate

        self.fit = Fit(samples, self.weights, np.zeros(0))
        for turn in range(4):  # a strong line can hide weak ones until it is taken away
            residual = self._single(self.fit.residual())
            self.left = self._spectrum(residual, window)
            self.floor = self._noise(self.left.take(quiet, axis=1))
            if not turn:
                self.spectrum = self.left
            sizes = np.abs(self.fit.amplitudes[:, :-1]).max(axis=0)
            known = dict(zip(self.fit.bins.tolist(), sizes.tolist(), strict=True))
            found = peaks(self.left, self.floor, 1, leaks, known)[: most_lines - len(known)]
            if not found or turn == 3:
                break
            fit = Fit(samples, self.weights, np.append(self.fit.bins, found))
            fit = (fit.centred() if gated else fit).refined()
            # Lines that crowd each other can mimic anything, such as a tone that was not steady.
            while (crowded := np.flatnonzero(fit.crowding[:-1] > _CROWDED)).size:
                fit = Fit(samples, self.weights, np.delete(fit.bins, crowded[-1])).refined()
            self.fit = fit
        self.noise_power: Floats = self.floor * float(window.sum() ** 2 / (taper @ window))
        # With no taper, as in the fit: a burst counts at either end as much as in the middle.
        self._plain = self._spectrum(residual, gate)
        self.variance = self._noise(self._plain.take(quiet, axis=1))

    def variance_at(self, at: float) -> Floats:
        """Raised where the fit leaves more than noise, as around a line that is no steady tone."""
        middle = round(at) + self._plain.shape[1] // 2
        around = self._plain[:, max(middle - 6, 0) : middle + 7].mean(axis=1)
        return np.asarray(np.where(around > 2.5 * self.variance, 2 * around, self.variance))

    def _single(self, samples: Complexes) -> NDArray[np.complex64]:
        single = np.empty((len(samples), samples[0].size), np.complex64)
        return np.multiply(samples.reshape(single.shape), 1 / self._scale, out=single)

    def _spectrum(self, single: NDArray[np.complex64], window: NDArray[np.float32]) -> Floats:
        sizes = np.fft.fftshift(np.abs(scipy.fft.fft(single * window, overwrite_x=True)), axes=1)
        spectrum = sizes * (self._scale / np.float64(window.sum()))
        return np.asarray(np.square(spectrum, out=spectrum))

    def _noise(self, spectrum: Floats) -> Floats:
        """The mean of exponentially distributed bins, leaving out tones, images and spurs."""
        cut, middle = 7.0, spectrum.shape[1] // 8
        kept = spectrum <= cut / np.log(2) * np.partition(spectrum[:, ::4], middle)[:, middle, None]
        mean = np.vecdot(spectrum, kept) / kept.sum(axis=1) / (1 - cut / np.expm1(cut))
        return np.asarray(np.maximum(mean, _ROUNDING * self._scale**2))


def peaks(
    spectrum: Floats,
    floor: Floats,
    averaged: int,
    leaks: Floats | None = None,
    known: dict[float, float] | None = None,
) -> list[float]:
    """The bins of narrow lines that neither noise nor a stronger line made, strongest first.

    `known` holds the bins and amplitudes of lines that were taken out of the spectrum.
    """
    count, threshold = spectrum.shape[1], limit(averaged, FOLLOW) / averaged
    leaks = _hann_leaks(count) if leaks is None else leaks
    level = (spectrum / floor[:, None]).max(axis=0)
    tops = np.flatnonzero(level[1:-1] > threshold) + 1
    tops = tops[(level[tops] >= level[tops - 1]) & (level[tops] > level[tops + 1])]
    taken = {0.0: 0.0} | (known or {})
    found: dict[float, float] = {}
    for top in tops[np.argsort(-level[tops])][:100]:
        at, size = top - count // 2, np.sqrt(spectrum[:, top].max())
        others = (taken | found).items()
        if any(abs(at - old) < APART or size * abs(at - old) < _SKIRT * a for old, a in others):
            continue
        if size < 2 * sum(a * leaks[round(at - old)] for old, a in found.items()):
            continue
        # Against its surroundings too: a burst of Wi-Fi or the skirt of another tone is no line.
        around = np.arange(max(top - 32, 0), min(top + 33, count))
        rest = np.sort(level[around] - level[top] * leaks[around - top] ** 2)
        if level[top] > threshold * rest[len(rest) // 2]:
            below, middle, above = np.sqrt(np.maximum(level[top - 1 : top + 2] - 1, 0))
            found[at + 2 * (above - below) / (below + 2 * middle + above)] = size
    return list(found)


def _weights(single: NDArray[np.complex64], segments: int) -> Floats:
    """1 for a quiet segment, and the inverse of its noise for one with a burst."""
    length = single.shape[1] // segments

    def spectra(samples: NDArray[np.complex64]) -> NDArray[np.float32]:
        frames = samples.reshape(len(samples), -1, length) * _hann(length)
        return np.asarray(np.abs(scipy.fft.fft(frames, overwrite_x=True)) ** 2)

    # A frame on each segment and one on each joint, without the bins that steady tones fill.
    frames = spectra(single), spectra(single[:, length // 2 : length // 2 - length])
    lasting = np.sort(frames[0].swapaxes(1, 2))[..., segments // 20]
    tones = lasting > 4 * np.sort(lasting)[:, length // 2, None]
    free = ~(tones | np.roll(tones, 1, axis=1) | np.roll(tones, -1, axis=1))
    least = _ROUNDING * length**3
    levels, joints = (np.vecdot(each, free[:, None].astype(np.float32)) + least for each in frames)
    for side in levels[:, :-1], levels[:, 1:]:
        np.maximum(side, joints, out=side)
    excess = (levels / np.sort(levels)[:, segments // 20, None]).max(axis=0)
    return np.where(excess > 1 + 24 / np.sqrt(length), 1 / excess.astype(float), 1.0)


def _leaks(window: NDArray[np.float32]) -> Floats:
    """The most that a line shows of its amplitude at each distance in bins, or further away."""
    response = np.abs(np.fft.rfft(window)) / window.sum()
    away = np.abs(np.fft.fftfreq(len(window), 1 / len(window))).astype(int)
    return np.asarray(np.maximum.accumulate(response[::-1])[::-1][np.maximum(away - 1, 0)])


@lru_cache(8)
def _hann(count: int) -> NDArray[np.float32]:
    return np.asarray(np.sin(np.pi * np.arange(count) / count) ** 2, dtype=np.float32)


@lru_cache(8)
def _hann_leaks(count: int) -> Floats:
    away = np.maximum(np.abs(np.fft.fftfreq(count, 1 / count)) - 0.5, 1.2)
    return np.asarray(1.2 / (np.pi * away * (away**2 - 1)))
