"""Which straight ways, from each antenna to each point of a grid, would need a detour."""

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats, Pose


class Ways:
    """The guard moves antennas in turn when their ways come within the spacing of each other."""

    def __init__(self, here: Pose, points_mm: Floats, spacing_mm: float) -> None:
        self._starts, self._ends = _complex(here), _complex(points_mm)
        self._ways = self._ends - self._starts[:, None]
        self._lengths: Floats = np.asarray(abs(self._ways))
        self._backs = self._ways.conj() / (self._lengths + 1e-6)  # each turns its way onto x
        self._room = (0.999 * spacing_mm) ** 2  # antennas may stand at exactly the spacing
        self._sides = []  # per antenna: on which side of every way it stands
        self.blocked: NDArray[np.bool_] = np.zeros(self._ways.shape, bool)  # (M, G)
        for antenna, start in enumerate(self._starts):
            seen = self._seen(start)
            passing = self._near(seen, self._lengths)
            passing[antenna] = False
            self.blocked |= passing
            self._sides.append(seen.imag > 0)

    def take(self, antenna: int, cell: int) -> None:
        """One antenna will go there, and so blocks the ways that come near its own."""
        back, length = self._backs[antenna, cell], self._lengths[antenna, cell]
        if not length:
            return
        starts, ends = (self._starts - self._starts[antenna]) * back, self._ways[antenna] * back
        goal = self._seen(self._ends[cell])
        crossing = (starts.imag[:, None] > 0) != (ends.imag > 0)
        crossing &= self._sides[antenna] != (goal.imag > 0)
        self.blocked |= crossing | self._near(goal, self._lengths)
        self.blocked |= self._near(starts, length)[:, None] | self._near(ends, length)

    def _seen(self, point: complex) -> Complexes:
        """A point as seen from every way: along it, and across."""
        return (point - self._starts)[:, None] * self._backs

    def _near(self, seen: Complexes, length: Floats) -> NDArray[np.bool_]:
        beyond = np.maximum(np.maximum(-seen.real, seen.real - length), 0)
        return np.asarray((beyond**2 + seen.imag**2 < self._room) & (length > 0))


def _complex(points_mm: Floats) -> Complexes:
    return np.asarray(points_mm @ np.array([1, 1j]), np.complex64)
