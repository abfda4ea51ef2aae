"""The paper's field-response channel: each user's field is a sum of plane waves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats


@dataclass(frozen=True)
class PlaneWaves:
    """All arrays are (users, paths). `along_x` and `along_y` are direction cosines."""

    along_x: Floats
    along_y: Floats
    gain: Complexes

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
        return np.asarray((waves * self.gain).sum(axis=-1))

    def on_grid(self, x_mm: Floats, y_mm: Floats, frequency_hz: float) -> Complexes:
        """The channel (G, K) on a grid with x running fastest; far quicker than point by point."""
        across = wave(self.along_x[:, :, None] * x_mm, frequency_hz)
        up = wave(y_mm[:, None] * self.along_y[:, None, :], frequency_hz) * self.gain[:, None, :]
        return np.asarray((up @ across).reshape(self.users, -1).T)


def wave(distance_mm: Floats, frequency_hz: float) -> Complexes:
    """The phase factor of a path that is longer by a distance."""
    return np.asarray(np.exp(distance_mm * (-2j * np.pi * frequency_hz / LIGHT_MM_S)))
