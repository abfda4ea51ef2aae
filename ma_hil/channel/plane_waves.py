"""The paper's field-response channel: each user's field is a sum of plane waves."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats


@dataclass(frozen=True)
class PlaneWaves:
    """All arrays are (users, paths). `along_x` and `along_y` are direction cosines.

    `gain` holds at `carrier_hz`. At another frequency, a path's `delay_s` turns it.
    """

    along_x: Floats
    along_y: Floats
    gain: Complexes
    delay_s: Floats | None = None
    carrier_hz: float = 0.0

    @classmethod
    def from_angles(cls, elevation_rad: Floats, azimuth_rad: Floats, gain: Complexes) -> Self:
        return cls(np.cos(elevation_rad) * np.sin(azimuth_rad), np.sin(elevation_rad), gain)

    @property
    def users(self) -> int:
        return len(self.gain)

    def __call__(self, points_mm: Floats, frequency_hz: float) -> Complexes:
        """The channel (..., K) at points (..., 2)."""
        x, y = points_mm[..., 0, None, None], points_mm[..., 1, None, None]
        waves = wave(x * self.along_x + y * self.along_y, frequency_hz)
        return np.asarray((waves * self._gain_at(frequency_hz)).sum(axis=-1))

    def over(self, points_mm: Floats, frequencies_hz: Floats) -> Complexes:
        """The channel (F, ..., K) at points (..., 2), for frequencies (F,)."""
        count, first = len(frequencies_hz), float(frequencies_hz[0])
        step = (frequencies_hz[-1] - first) / max(count - 1, 1)
        # On an even band, each frequency is a coarse one plus a fine offset. A path's phase
        # factor is then the product of two from short tables, and the sum a matrix product.
        even = np.abs(first + step * np.arange(count) - frequencies_hz).max() < 1e-3
        fine = step * np.arange(math.isqrt(count) if even else 1)
        coarse = frequencies_hz[:: len(fine)] - first
        points, gain = points_mm.reshape(-1, 2), self._gain_at(first)
        found = np.empty((count, len(points), self.users), dtype=complex)
        for place, user in np.ndindex(found.shape[1:]):
            way_mm = points[place] @ [self.along_x[user], self.along_y[user]]
            late_s = way_mm / LIGHT_MM_S + (0 if self.delay_s is None else self.delay_s[user])
            turn = -2j * np.pi * late_s
            offsets = (gain[user] * wave(way_mm, first))[:, None] * np.exp(np.outer(turn, fine))
            pieces = np.array_split(coarse, len(coarse) * len(turn) // 1_000_000 + 1)
            sums = [np.exp(np.outer(piece, turn)) @ offsets for piece in pieces]
            found[:, place, user] = np.concatenate(sums).ravel()[:count]
        return found.reshape(count, *points_mm.shape[:-1], self.users)

    def _gain_at(self, frequency_hz: float) -> Complexes:
        if self.delay_s is None:
            return self.gain
        return self.gain * wave(self.delay_s * LIGHT_MM_S, frequency_hz - self.carrier_hz)

    def on_grid(self, x_mm: Floats, y_mm: Floats, frequency_hz: float) -> Complexes:
        """The channel (G, K) on a grid with x running fastest; far quicker than point by point."""
        across = wave(self.along_x[:, :, None] * x_mm, frequency_hz)
        gain = self._gain_at(frequency_hz)[:, None, :]
        up = wave(y_mm[:, None] * self.along_y[:, None, :], frequency_hz) * gain
        return np.asarray((up @ across).reshape(self.users, -1).T)


def wave(distance_mm: Floats, frequency_hz: float) -> Complexes:
    """The phase factor of a path that is longer by a distance."""
    return np.asarray(np.exp(distance_mm * (-2j * np.pi * frequency_hz / LIGHT_MM_S)))
