"""What has been measured, pooled over the antennas and grouped by place."""

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.basis import Basis

Indices = NDArray[np.intp]


class Places:
    """The N samples so far, and the C distinct places where they were taken."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._known: dict[tuple[int, ...], int] = {}
        self._waves = np.empty((64, basis.size), dtype=complex)
        self.points_mm: Floats = np.empty((0, 2))  # of each place
        self.place: Indices = np.empty(0, np.intp)  # of each sample, like the next two
        self.antenna: Indices = np.empty(0, np.intp)
        self.capture: Indices = np.empty(0, np.intp)
        self.at_cell: Indices = np.full(len(basis.grid.points_mm), -1)  # the place there, or -1

    def __len__(self) -> int:
        return len(self._known)

    @property
    def waves(self) -> Complexes:
        return self._waves[: len(self)]

    def add(self, points_mm: Floats, antennas: Indices) -> Indices:
        """Note the samples of one capture, and return their places."""
        grid = self._basis.grid
        close_mm = grid.geometry.wavelength_mm / 50
        places = []
        for point, cell in zip(points_mm, grid.nearest(points_mm).tolist(), strict=True):
            on_grid = abs(grid.points_mm[cell] - point).max() < close_mm
            key = (cell,) if on_grid else tuple(np.round(point / close_mm).astype(int).tolist())
            if key not in self._known:
                if len(self) == len(self._waves):
                    self._waves = np.vstack([self._waves, self._waves])
                self._waves[len(self)] = self._basis.at(point)
                self._known[key] = len(self)
                self.points_mm = np.vstack([self.points_mm, point])
            places.append(self._known[key])
            if on_grid:
                self.at_cell[cell] = places[-1]
        capture = self.capture[-1] + 1 if len(self.capture) else 0
        self.place = np.append(self.place, places)
        self.antenna = np.append(self.antenna, antennas)
        self.capture = np.append(self.capture, [capture] * len(places))
        return np.array(places)

    def repeats(self, samples: Indices) -> list[Indices]:
        """Groups of samples by one antenna at one place that hold any of the given ones."""
        keys = self.place * (self.antenna.max() + 1) + self.antenna
        wanted = np.unique(keys[samples])
        return [np.flatnonzero(keys == key) for key in wanted[np.bincount(keys)[wanted] > 1]]

    def total(self, values: Complexes | Floats) -> Complexes:
        """Sum a value of each sample by place."""
        real, imaginary = (
            np.bincount(self.place, v, len(self)) for v in (values.real, values.imag)
        )
        return real + 1j * imaginary
