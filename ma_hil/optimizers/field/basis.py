"""Plane waves on a lattice of directions. A band-limited field needs few, however many paths."""

from functools import cache

import numpy as np

from ma_hil.geometry import Complexes, Floats, Geometry
from ma_hil.optimizers.placement import Grid, spans

_MARGIN = 2.0  # wavelengths over which a field loses its correlation
_GUARD = 1.3  # lattice steps past the band, for paths that fall between steps


class Lattice:
    """Spatial frequencies, in cycles per wavelength, that can describe a field over the regions.

    A complex field holds frequencies up to 1, and its magnitude mostly up to 1.7.
    """

    def __init__(self, geometry: Geometry, magnitudes: bool) -> None:
        self.magnitudes = magnitudes
        self._knots = [_packed(geometry, axis) for axis in (0, 1)]
        # The waves repeat after a period; the margin keeps opposite edges unrelated.
        self._periods = [packed[-1] + _MARGIN for _, packed in self._knots]
        self._band = 1.7 if magnitudes else 1.0
        self._reach = [
            int(self._band * period + _GUARD) if packed[-1] else 0
            for period, (_, packed) in zip(self._periods, self._knots, strict=True)
        ]

    @property
    def size(self) -> float:
        """About how many waves there are."""
        return float(np.prod([2 * n + 1 for n in self._reach]) * (0.8 if all(self._reach) else 1))

    def steps(self, axis: int) -> Floats:
        return np.arange(-self._reach[axis], self._reach[axis] + 1.0)

    def waves(self, axis: int, position_mm: Floats) -> Complexes:
        turns = np.interp(position_mm, *self._knots[axis]) / self._periods[axis]
        return np.asarray(np.exp(2j * np.pi * turns[..., None] * self.steps(axis)))

    def inside_band(self) -> np.typing.NDArray[np.bool_]:
        x, y = (np.maximum(abs(self.steps(a)) - _GUARD / 2, 0) / self._periods[a] for a in (0, 1))
        return np.asarray(np.hypot(x, y[:, None]) <= self._band + 0.5 / max(self._periods))

    def spectrum(self, directions: Floats) -> Floats:
        """Power arriving from (N, 2) directions, shared out over the nearest lattice points."""
        shares = []
        for axis in 0, 1:
            offset = directions[:, axis, None] * self._periods[axis] - self.steps(axis)
            weight = np.exp(-0.5 * (offset / 0.45) ** 2) + 1e-12
            shares.append(weight / weight.sum(axis=1, keepdims=True))
        return np.asarray(shares[1].T @ shares[0])


class Basis:
    """The D waves of a lattice, with the shapes that a spectrum over them is expected to mix."""

    def __init__(self, lattice: Lattice, grid: Grid) -> None:
        self.lattice, self.grid = lattice, grid
        inside = lattice.inside_band()
        self._shape = inside.shape
        self._rows, self._columns = np.nonzero(inside)
        self.size = len(self._rows)
        # Single precision is ample on the grid, where most of the time goes.
        self._across = lattice.waves(0, grid.x_mm).T.astype(np.complex64)
        self._up = lattice.waves(1, grid.y_mm).astype(np.complex64)
        steps = lattice.steps(0)[self._columns] + 1j * lattice.steps(1)[self._rows]
        spread = [lattice.spectrum(d)[inside] for d in _directions(lattice.magnitudes)]
        # The last shape is the constant term.
        self.shapes: Floats = np.array([shape / shape.sum() for shape in (*spread, steps == 0)])
        self.neighbours: Floats = np.exp(-0.5 * (abs(steps[:, None] - steps) / 0.7) ** 2)

    def at(self, points_mm: Floats) -> Complexes:
        """The waves (..., D) at points (..., 2)."""
        across, up = (self.lattice.waves(axis, points_mm[..., axis]) for axis in (0, 1))
        return across[..., self._columns] * up[..., self._rows]

    def on_grid(self, weights: Complexes) -> Complexes:
        """Fields (N, G) from their weights (N, D), one axis at a time."""
        square = np.zeros((len(weights), *self._shape), dtype=np.complex64)
        square[:, self._rows, self._columns] = weights
        rows = (self._up @ square).reshape(-1, self._shape[1])
        return np.asarray((rows @ self._across).reshape(len(weights), -1))


def _packed(geometry: Geometry, axis: int) -> tuple[Floats, Floats]:
    """Knots from mm to wavelengths, with wide gaps between regions closed up to the margin."""
    edges = np.ravel(spans(geometry, axis))
    lengths = np.diff(edges) / geometry.wavelength_mm
    lengths[1::2] = np.minimum(lengths[1::2], _MARGIN)
    return edges, np.append(0, np.cumsum(lengths))


@cache
def _directions(magnitudes: bool) -> list[Floats]:
    """Arrivals from all round, from two kinds of horizon, and in a beam onto the plane."""
    rng = np.random.default_rng(0)
    turn, height = rng.uniform(-1, 1, (2, 4000))
    rim = np.column_stack([np.cos(np.pi * turn), np.sin(np.pi * turn)])
    sphere = rim * np.sqrt(1 - height**2)[:, None]
    elevation = np.pi / 2 * height  # as the paper draws them
    upright = np.column_stack([np.cos(elevation) * rim[:, 0], np.sin(elevation)])
    kinds = [sphere, rim, upright, rng.normal(scale=0.25, size=rim.shape)]
    if magnitudes:  # a magnitude varies as two paths beat
        kinds = [0.9 * (kind - np.roll(kind, 1, axis=0)) for kind in kinds]
        kinds = [np.vstack([kind, -kind]) for kind in kinds]
    return kinds
