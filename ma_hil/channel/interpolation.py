"""Band-limited interpolation of samples at any points in the plane, with its standard error.

A field holds no spatial frequency above one cycle per wavelength, and its power none above two.
It is fitted as a Gaussian process with such a spectrum, one tile at a time, so that the time grows
only in proportion to the samples and the area. Each tile finds its own signal and noise levels.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ma_hil.geometry import Floats

# Lengths here are in shortest periods: a wavelength, or half of one for powers.
_TILE, _WINDOW = 3.0, 5.5  # a tile is fitted to the samples in the window around it
_REACH = 0.36  # from the nearest sample: the middle of a square that is just fine enough
_CLEAN = 1e3  # a ratio of signal to noise at which only the samples' places matter
_MOST_OPEN = 0.1  # of the variance, which such samples may leave open at a point
_EDGE = 3.0
_RATIOS = np.logspace(-2, 7, 46)  # of signal to noise, to choose from
_CHUNK = 2048
_KEPT_BYTES = 100 << 20


class Estimate(NamedTuple):
    """All are (points, columns), and NaN where the samples are too far apart."""

    values: NDArray[Any]
    std: Floats  # of the band-limited field
    scatter: Floats  # of one sample about that field: noise, and whatever else is outside the band


class _Fit(NamedTuple):
    """Of one tile: D modes that its samples tell independently, and C columns."""

    modes: NDArray[np.float32]  # (D, D)
    seen: Floats  # (D,): how much of each mode the samples hold
    weights: NDArray[Any]  # (D, C), of the basis
    offset: Floats  # (C,), like the rest
    ratio: Floats
    noise: Floats
    signal: Floats  # its variance
    growth: Floats  # the share of the noise that grows with the level
    level: Floats


class Interpolator:
    """`values` (N, C) at `points_mm` (N, 2), all finite: complex fields, or real `powers`."""

    def __init__(
        self, points_mm: Floats, values: NDArray[Any], wavelength_mm: float, powers: bool = False
    ) -> None:
        self._powers, self._period_mm = powers, wavelength_mm / (2 if powers else 1)
        self._values = np.asarray(values, float if powers else complex)
        self._tree = KDTree(points_mm / self._period_mm)
        low, high = self._tree.mins, self._tree.maxes
        self._tiles = np.ceil(np.maximum(high - low + 2 * _REACH - _WINDOW, 0) / _TILE) + 1
        self._first = (low + high) / 2 - (self._tiles - 1) * _TILE / 2  # that tile's middle
        size = _basis(powers)[1].shape[1]
        kept = _KEPT_BYTES // (size * (4 * size + 16 * self._values.shape[1]))
        self._fit = lru_cache(max(kept, 1))(self._fitted)

    def __call__(self, points_mm: Floats) -> Estimate:
        points, shape = points_mm / self._period_mm, (len(points_mm), self._values.shape[1])
        values = np.full(shape, np.nan if self._powers else complex(np.nan, np.nan))
        found = Estimate(values, np.full(shape, np.nan), np.full(shape, np.nan))
        for middle, rows in self._by_tile(points):
            fit, basis = self._fit(*middle), self._basis_at(points[rows] - middle)
            shares = np.square(basis.astype(np.float32) @ fit.modes, dtype=float)
            close = shares @ (1 / (1 + _CLEAN * fit.seen)) < _MOST_OPEN
            estimate = self._estimate(fit, basis[close], shares[close])
            for whole, part in zip(found, estimate, strict=True):
                whole[rows[close]] = part
        return found

    def _by_tile(self, points: Floats) -> Iterator[tuple[Floats, NDArray[np.intp]]]:
        """The points that have a sample within reach, in chunks, with the middle of their tile."""
        near = np.flatnonzero(np.isfinite(points).all(axis=1))
        near = near[self._tree.query(points[near], distance_upper_bound=_REACH)[0] < np.inf]
        tiles = np.rint((points[near] - self._first) / _TILE).clip(0, self._tiles - 1)
        order = np.lexsort(tiles.T)
        for group in np.split(order, np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1)) + 1):
            for at in range(0, len(group), _CHUNK):
                yield self._first + tiles[group[0]] * _TILE, near[group[at : at + _CHUNK]]

    def _estimate(self, fit: _Fit, basis: Floats, shares: Floats) -> Estimate:
        values, gain = _product(basis, fit.weights) + fit.offset, fit.seen[:, None] * fit.ratio
        noise = fit.noise * (1 + fit.growth * (self._level(values) / fit.level - 1))
        unseen, noisy = (shares @ (part / (1 + gain) ** 2) for part in (1, gain))
        variance = fit.ratio * (unseen * np.maximum(noise, fit.noise) + noisy * noise)
        # What falls between the samples lies at the band's edge, where a room may well hold more
        # than the spectrum assumed here.
        between = shares @ (1 + fit.seen[:, None] * np.maximum(fit.ratio, _CLEAN)) ** -2
        return Estimate(values, np.sqrt(variance + _EDGE * fit.signal * between), np.sqrt(noise))

    def _fitted(self, x: float, y: float) -> _Fit:
        rows = np.sort(self._tree.query_ball_point((x, y), _WINDOW / 2 + 1e-6, p=np.inf))
        # Every so-manieth row, so that each chunk is a fair sample of the window.
        count = len(rows) // _CHUNK + 1
        chunks = [rows[first::count] for first in range(count)]
        offset = np.zeros(self._values.shape[1])
        if self._powers:
            offset = sum(self._values[chunk].sum(axis=0) for chunk in chunks) / len(rows) + offset
        sums: Any = 0, 0, 0
        for chunk in chunks:
            basis = self._basis_at(self._tree.data[chunk] - (x, y))
            values = self._values[chunk] - offset
            parts = basis.T @ basis, _product(basis.T, values), (abs(values) ** 2).sum(axis=0)
            sums = [total + part for total, part in zip(sums, parts, strict=True)]
        seen, modes = np.linalg.eigh(sums[0])
        seen, told = seen.clip(0), _product(modes.T, sums[1])
        ratio, noise = _likeliest(seen, told, sums[2], len(rows))
        weights = _product(modes, told * ratio / (1 + seen[:, None] * ratio))
        fitted = _product(basis, weights)
        growth = _growth(abs(values - fitted) ** 2, self._level(fitted + offset))
        signal = (abs(fitted) ** 2).mean(axis=0)
        return _Fit(modes.astype(np.float32), seen, weights, offset, ratio, noise, signal, *growth)

    def _level(self, values: NDArray[Any]) -> Floats:
        return np.asarray(values.clip(0) if self._powers else abs(values) ** 2)

    def _basis_at(self, points: Floats) -> Floats:
        knots, mixing = _basis(self._powers)
        return _correlation(cdist(points, knots), self._powers) @ mixing


class GroupedInterpolator:
    """For columns that each have their own points (N, 2) and values (N,), as users with gaps do.

    Columns with the same points are fitted together, which costs no more than fitting one.
    A column with no samples is NaN everywhere.
    """

    def __init__(
        self, columns: list[tuple[Floats, NDArray[Any]]], wavelength_mm: float, powers: bool = False
    ) -> None:
        self._count = len(columns)
        self._missing = np.nan if powers else complex(np.nan, np.nan)
        groups: dict[bytes, list[int]] = {}
        for number, (points_mm, _) in enumerate(columns):
            if len(points_mm):
                groups.setdefault(points_mm.tobytes(), []).append(number)
        self._parts = []
        for numbers in groups.values():
            values = np.column_stack([columns[number][1] for number in numbers])
            fit = Interpolator(columns[numbers[0]][0], values, wavelength_mm, powers)
            self._parts.append((numbers, fit))

    def __call__(self, points_mm: Floats) -> Estimate:
        shape = len(points_mm), self._count
        values = np.full(shape, self._missing)
        found = Estimate(values, np.full(shape, np.nan), np.full(shape, np.nan))
        for numbers, fit in self._parts:
            for whole, part in zip(found, fit(points_mm), strict=True):
                whole[:, numbers] = part
        return found


def _correlation(distance: Floats, powers: bool) -> Floats:
    """Of paths from all round. Their power is smoother than its band, unless waves stand."""
    angle = np.pi * distance + 1e-20
    half = np.sin(angle) / angle
    whole = half * np.cos(angle)
    return np.asarray(0.7 * half**2 + 0.3 * whole if powers else whole)


@cache
def _basis(powers: bool) -> tuple[Floats, Floats]:
    """Knots, and how to mix their correlations into functions with independent weights."""
    side = np.linspace(-_WINDOW / 2, _WINDOW / 2, 16)
    knots = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    strengths, shapes = np.linalg.eigh(_correlation(cdist(knots, knots), powers))
    kept = strengths > 1e-7
    return knots, shapes[:, kept] / np.sqrt(strengths[kept])


def _likeliest(
    seen: Floats, told: NDArray[Any], energy: Floats, count: int
) -> tuple[Floats, Floats]:
    """Each column's ratio of signal to noise, and its noise variance, by the evidence."""
    gain = _RATIOS[:, None] * seen
    left = energy - (_RATIOS[:, None] / (1 + gain)) @ abs(told) ** 2
    left = np.maximum(left, 1e-14 * energy + 1e-300)
    best = (count * np.log(left) + np.log1p(gain).sum(axis=1, keepdims=True)).argmin(axis=0)
    return _RATIOS[best], left[best, np.arange(len(best))] / count


def _growth(misfit: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The share of the squared misfit that is in proportion to the level, and the mean level."""
    mean = level.mean(axis=0) + 1e-300
    relative, misfit = level / mean - 1, misfit / (misfit.mean(axis=0) + 1e-300)
    slope = (relative * misfit).mean(axis=0) / ((relative**2).mean(axis=0) + 0.01)
    return slope.clip(0, 0.9), mean


def _product(real: Floats, other: NDArray[Any]) -> NDArray[Any]:
    """`real @ other`, without making a complex copy of the first."""
    return np.asarray(real @ np.ascontiguousarray(other).view(float)).view(other.dtype)
