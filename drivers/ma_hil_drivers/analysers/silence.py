"""Traces that are all noise. At one position, a dark place and a dead source look the same."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import DeviceError
from ma_hil.geometry import Complexes, Floats, Pose

REMEDY = "check the cables, the antennas and `parameters`, and that the source is on"
_CLEAR = 20.0  # times the noise: a power that no noise reaches
_MISSES = 5  # silences where it was clear before, that end a job
_KEPT = 1000  # places where it was clear
# Of the squared differences between two sweeps, 0.1% exceed ten times their median if the noise
# is Gaussian. If the analyser divides noise by noise, 6% do.
_OUTLIER = 10.0
_HEAVY_TAIL = 0.015


class Hearing:
    """Judges each S-parameter over the whole band, since any one frequency may be in a fade."""

    def __init__(self, opening: Complexes) -> None:
        """From a few sweeps at one place, (N, F, P)."""
        points = opening.shape[1]
        squares = abs(np.diff(opening, axis=0)) ** 2
        typical = np.median(squares, axis=(0, 1))
        self._noise = typical / 2
        self._heavy_tailed = (squares > _OUTLIER * typical).mean(axis=(0, 1)) > _HEAVY_TAIL
        self._margin, self._by_chance = 1.5 + 8 / math.sqrt(points), 3.5 / math.sqrt(points)
        # With its source off, an analyser may divide noise by noise, which is loud. That shows
        # only where a signal would be smooth.
        self._smooth = (_likeness(opening[-1]) > 0.9) & (self._by_chance < 0.5)

    def __call__(
        self, trace: Complexes, index: int, averages: int = 1
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which parameters of (F, P) are silent, and which clear. `index` is the rig's point."""
        powers, noise = abs(trace) ** 2, self._noise / averages
        level = np.median(powers, axis=0)
        # One loud point is a narrow signal only if the noise has no loud points of its own.
        with_neighbours = powers[max(index - 1, 0) : index + 2].min(axis=0)
        loud_point = np.where(self._heavy_tailed, with_neighbours, powers[index]) > _CLEAR * noise
        faint = (level <= self._margin * noise) & ~loud_point
        # Two outliers that happen to be neighbours would look like a signal.
        judged = np.where(self._heavy_tailed | self._smooth, _without_outliers(trace), trace)
        silent = (faint | self._smooth) & (_likeness(judged) <= self._by_chance)
        return silent, ~silent & ((level > _CLEAR * noise) | loud_point)


class Silence:
    """Follows one S-parameter. A map may be dark over any stretch, so once it has been heard,
    only silence where it was clear ends a job. The loop's looks go to such places."""

    def __init__(self, name: str, wavelength_mm: float, lost_after: int) -> None:
        self._name, self._wavelength_mm, self._lost_after = name, wavelength_mm, lost_after
        self._clear: deque[Pose] = deque(maxlen=_KEPT)
        self._place: Pose | None = None
        self._heard, self._places, self._misses = False, 0, 0

    def note(self, silent: bool, clear: bool, pose: Pose, at_rest: bool) -> None:
        if not silent:
            self._heard, self._misses = True, 0
            if clear:
                self._clear.append(pose)
        elif not self._heard:
            if self._place is None or abs(pose - self._place).max() >= self._wavelength_mm / 4:
                self._place, self._places = pose, self._places + 1
            if self._places >= self._lost_after:
                raise DeviceError(
                    f"{self._name} has been nothing but noise at all {self._places} places so "
                    f"far; {REMEDY}. If the map does begin that dark, raise lost_after in "
                    "[analyser], and resume"
                )
        elif at_rest and self._clear:
            nearest_mm = abs(np.array(self._clear) - pose).max(axis=(1, 2)).min()
            self._misses += bool(nearest_mm < self._wavelength_mm / 8)
            if self._misses >= _MISSES:
                raise DeviceError(
                    f"{self._name} is nothing but noise, also where it was clear before; {REMEDY}"
                )


def _without_outliers(trace: Complexes) -> Complexes:
    """The trace with each power limited to `_OUTLIER` times the median."""
    powers = abs(trace) ** 2 + 1e-300
    limited = np.minimum(powers, _OUTLIER * np.median(powers, axis=0))
    return np.asarray(trace * np.sqrt(limited / powers))


def _likeness(trace: Complexes) -> Floats:
    """Of neighbouring points, from 0 to 1. It shows a signal that lies well under the noise."""
    together = abs((trace[1:] * trace[:-1].conj()).sum(axis=0))
    return np.asarray(together / ((abs(trace) ** 2).sum(axis=0) + 1e-300))
