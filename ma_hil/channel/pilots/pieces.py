"""A capture as pieces so short that no oscillator drifts far within one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.pilots.estimate import Part
from ma_hil.channel.pilots.fit import Fit
from ma_hil.channel.pilots.lines import Line
from ma_hil.channel.pilots.steadiness import examine
from ma_hil.channel.pilots.survey import ACQUIRE, APART, FOLLOW, Survey, limit, peaks
from ma_hil.geometry import Complexes, Floats

_PIECE_S = 0.0065  # a piece lasts up to twice as long
_CREEP = 3.0  # bins that a tone may move from one group of pieces to the next


def layout(samples: int, rate_hz: float) -> tuple[int, int, int]:
    """How many pieces, segments in a piece, and samples in a segment."""
    pieces = 2 ** int(np.log2(max(samples / max(_PIECE_S * rate_hz, 4096), 1)))
    segments = min(max(samples // pieces // 64, 1), 64)
    return pieces, segments, samples // pieces // segments


class Pieces:
    def __init__(
        self, samples: Complexes, shape: tuple[int, int, int], quiet: NDArray[np.intp], users: int
    ) -> None:
        cut = samples[:, : np.prod(shape)].reshape(len(samples), *shape).swapaxes(0, 1)
        self._surveys = [Survey(piece, quiet, 24 + 2 * users) for piece in cut]

    def lines(self) -> list[Line]:
        """Those at the start of the capture, and those that only the whole of it shows."""
        first = next((s for s in self._surveys[:8] if s.weights.min() == 1), self._surveys[0])
        lines = [line for line in _lines(first) if line.snr > FOLLOW]
        if (count := len(self._surveys)) == 1:
            return lines
        lines = [line for line in lines if line.snr > 2 * ACQUIRE]
        spectrum, floor = _mean(self._surveys)
        for at in peaks(spectrum, floor, count):
            level = spectrum[:, round(at) + spectrum.shape[1] // 2]
            faint = (level / floor).max() < 4 * ACQUIRE
            if faint and all(abs(at - line.at) > APART for line in lines):
                # The SNR at which one piece would be as convincing.
                snr = (np.sqrt((level / floor).max() * count) - np.sqrt(count) + 1) ** 2
                size = np.sqrt(np.maximum(level - floor, 0))
                lines.append(Line(at, size, 0.15 * size + 3 * np.sqrt(floor / count**0.5), snr))
        return lines

    def follow(self, at: float, line: Line | None) -> Floats:
        """A tone's frequency in each piece. With no `line` it is held."""
        path = np.full(len(self._surveys), at)
        if line is None or len(path) == 1:
            return path
        # As many pieces at a time as it takes to see the tone clearly.
        snr = float((line.size**2 / _mean(self._surveys[:1])[1]).max())
        groups = int(np.clip(len(path) * snr**2 / (60 * (snr + 1)), 1, len(path)))
        for group in np.array_split(np.arange(len(path)), groups):
            surveys = self._surveys[group[0] : group[-1] + 1]
            seen = surveys[0].fit.bins if len(group) == 1 else peaks(*_mean(surveys), len(group))
            nearest = min(seen, key=lambda other: abs(other - at), default=at)
            path[group] = at = nearest if abs(nearest - at) < _CREEP else at
        return path

    def measure(self, paths: Floats, hidden: list[float], sway: Floats) -> list[Part]:
        """Each piece's channel at these frequencies (pieces, K).

        Other lines are fitted too and, in a piece with bursts, the tones that may be `hidden`.
        """
        parts = []
        for survey, bins in zip(self._surveys, paths, strict=True):
            fit, more = survey.fit, hidden if survey.weights.min() < 1 else []
            if more or not set(bins) <= set(fit.bins):
                columns = list(bins)
                for at in [*fit.bins, *more]:
                    columns += [at] * all(abs(at - other) > 1.5 for other in columns)
                fit = Fit(survey.samples, survey.weights, np.array(columns))
            tones = np.abs(fit.bins - bins[:, None]).argmin(axis=1)
            users = [
                examine(fit, tone, survey.weights, survey.variance, most / len(paths))
                for tone, most in zip(tones, sway.T, strict=True)
            ]
            channel, variances, broken = map(np.array, zip(*users, strict=True))
            parts.append(Part(channel.T, survey.noise_power, variances.max(axis=0), any(broken)))
        return parts

    def unseen(self, at: float, within: float) -> Floats:
        """A variance (C,) that covers a pilot that has moved this far and is too faint to find."""
        spectrum = np.mean([survey.left for survey in self._surveys], axis=0)
        floor, count = _mean(self._surveys)[1], len(self._surveys)
        near = np.abs(np.arange(spectrum.shape[1]) - spectrum.shape[1] // 2 - at) <= within
        top = spectrum[:, near].max(axis=1, initial=0)
        return np.asarray((np.minimum(top, limit(count, ACQUIRE) / count * floor) - floor) / 8)


def _lines(survey: Survey) -> Iterator[Line]:
    fit, shares = survey.fit, survey.weights / survey.weights.sum()
    along = (fit.strays * np.exp(-1j * np.angle(fit.amplitudes))[:, None]).real
    # A tone that was on for only a part of the time has no level to speak of.
    along *= np.sqrt(shares)[:, None]
    noise = (np.diff(along, axis=1) ** 2).sum(axis=1) / 2
    unsteady = np.maximum((along**2).sum(axis=1) - 1.5 * noise, 0)
    for index, at in enumerate(fit.bins):
        size = np.abs(fit.amplitudes[:, index])
        variance = survey.variance_at(at) * fit.crowding[index]
        error = 3 * np.sqrt(variance + unsteady[:, index])
        # Two tones on one line beat, so its level says little of either.
        error = np.where(np.sqrt(unsteady[:, index]) > 0.05 * size, 3 * error, error)
        yield Line(at, size, error, (size**2 / variance).max())


def _mean(surveys: list[Survey]) -> tuple[Floats, Floats]:
    """Their spectrum and its floor. A piece counts for less the noisier it is."""
    weights = np.array([survey.floor.max() for survey in surveys])
    weights = (weights.min() / weights) ** 2
    spectrum = np.average([survey.spectrum for survey in surveys], axis=0, weights=weights)
    return spectrum, np.average([survey.floor for survey in surveys], axis=0, weights=weights)
