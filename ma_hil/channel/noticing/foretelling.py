"""How well earlier samples nearby foretell a sample, if the room stood still and if it did not.

Each sample is kriged from its nearest earlier ones. They are taken newest first, so that one
Cholesky factor gives the prediction for every time at which the room may have changed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats

Indices: TypeAlias = NDArray[np.intp]
NEIGHBOURS = 12
_OLD = 4  # of them are from the earlier half, or a search that lingers would hide a slow drift
_DETOUR = 0.4  # wavelengths; unless those are so much farther away
_KEPT = 0.4, 0.85  # correlations of the field across a large change and a slight one
_SURE = 4  # samples' worth of trust in the overall scale, against that of the neighbours
_WILD = 0.02  # the share of samples that may be outliers
_GRAIN = 0.08  # wavelengths over which roughness is alike
_ROUNDED = 0.7  # of the median magnitude, to take the kinks out
_FINEST, _NOISES, _ROUGH = 0.01, (0.006, 0.9), (0.003, 0.9)


@dataclass(frozen=True)
class Samples:
    """One user's, in the order of time. `values` are complex, or real if they are magnitudes."""

    points: Complexes  # x + iy, in wavelengths
    values: NDArray[Any]
    antenna: Indices
    row: Indices  # rising, from 0
    antennas: int

    def __len__(self) -> int:
        return len(self.row)

    @property
    def kinked(self) -> bool:
        """A magnitude has a kink at each null. Along one antenna's way it looks like a change."""
        return self.antennas == 1 and not np.iscomplexobj(self.values)

    def __getitem__(self, which: Any) -> "Samples":
        columns = self.points[which], self.values[which], self.antenna[which], self.row[which]
        return Samples(*columns, self.antennas)


@dataclass(frozen=True)
class Fit:
    noise: float  # its share of the variance
    rough: float = 0.01  # the share of the rest that a place does not have in common with others
    length: float = 1.0  # of the field's detail, as a multiple of multipath's
    gains: Complexes | None = None  # of the receivers, if they differ


class Split(NamedTuple):
    """A change just before a row."""

    slight: bool
    row: int


class Foretelling:
    """Of the samples from the row `first` on: from all earlier ones, or only those before that."""

    def __init__(self, samples: Samples, first: int = 0, only_before: bool = False) -> None:
        rows = np.minimum(samples.row, first) if only_before else samples.row
        earlier = np.searchsorted(samples.row, rows)
        self.samples = samples
        self.tested = np.flatnonzero((samples.row >= first) & (earlier >= NEIGHBOURS))
        near = _neighbours(samples.points, self.tested, earlier[self.tested])
        self.groups = np.column_stack([near, self.tested])
        points, antenna = samples.points[self.groups], samples.antenna[self.groups]
        points = (points - points[:, -1:]).astype(np.complex64)
        self._apart = abs(points[:, :, None] - points[:, None])
        self._grain = np.exp(self._apart / -_GRAIN) * (antenna[:, :, None] == antenna[:, None])

    def density(self, fit: Fit, split: Split | None = None, part: slice = slice(None)) -> Floats:
        """The logarithm, for each tested sample. With no split, the room is still."""
        rows = self.samples.row[self.groups[part]]
        newer = np.full(len(rows), NEIGHBOURS)
        if split:
            newer = np.where(
                rows[:, -1] < split.row, newer, (rows[:, :-1] >= split.row).sum(axis=1)
            )
        kept = _KEPT[bool(split and split.slight)]
        return np.asarray(np.logaddexp(*self._densities(fit, kept, newer[:, None], part))[:, 0])

    def evidence(self, fit: Fit, rows: int) -> Floats:
        """(2, rows): the log-likelihood ratio of a large or slight change just before each row."""
        each_count = np.arange(NEIGHBOURS + 1)[None]
        density = np.logaddexp(*self._densities(fit, np.array(_KEPT)[:, None, None], each_count))
        gain = density - density[..., -1:]
        # As the time of the change passes a neighbour's row, one fewer is on the sample's side.
        steps = np.concatenate([-np.diff(gain), -gain[..., :1]], axis=-1)
        at = self.samples.row[self.groups]
        at, steps = at.ravel() + 1, steps.reshape(2, -1)
        return np.array([np.bincount(at, each, rows + 1)[:rows].cumsum() for each in steps], float)

    def without_outliers(self, fit: Fit, split: Split) -> Samples:
        """Those that are more likely to be outliers than not, even with that change."""
        wild = self._densities(fit, 0.0, np.zeros((1, 1), np.intp))[1][:, 0]
        outliers = self.tested[wild > self.density(fit, split) - math.log(2)]
        return self.samples[np.delete(np.arange(len(self.samples)), outliers)]

    def fitted(self, fit: Fit, split: Split | None = None) -> Fit:
        """The one that explains the samples best, found by climbing from this one."""
        some, seen = slice(None, None, len(self.tested) // 100 + 1), dict[object, float]()

        def worth(fit: Fit) -> float:
            key = round(fit.noise, 4), round(fit.rough, 4), round(fit.length, 4), fit.gains is None
            if key not in seen:
                seen[key] = float(self.density(fit, split, some).sum())
            return seen[key]

        if self.samples.antennas > 1 and len(self.tested):
            fit = max(replace(fit, gains=None), replace(fit, gains=self._gains()), key=worth)
        while better := next((new for new in _around(fit) if worth(new) > worth(fit) + 0.5), None):
            fit = better
        return fit

    def _densities(
        self, fit: Fit, kept: Floats | float, newer: Indices, part: slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """Of a sample that is sound, if so many neighbours are on its side of a change that kept
        this correlation; and of one that is an outlier.
        """
        real = not np.iscomplexobj(self.samples.values)
        values = _centred(self.samples, fit)[self.groups[part]]
        smooth = np.sinc(self._apart[part] * np.float32(2 / fit.length)) ** (1 + real)
        kernel = (1 - fit.noise) * ((1 - fit.rough) * smooth + fit.rough * self._grain[part])
        factor = np.linalg.cholesky(kernel + fit.noise * np.eye(NEIGHBOURS + 1))
        white, own = np.zeros_like(values), values[:, -1:]
        for j in range(NEIGHBOURS):  # the first column stays empty, for no neighbour at all
            known = np.einsum("ij,ij->i", factor[:, j, :j], white[:, 1 : j + 1])
            white[:, j + 1] = (values[:, j] - known) / factor[:, j, j]
        weights = np.hstack([np.zeros(own.shape), factor[:, -1, :-1]])
        means, variances = np.cumsum(weights * white, axis=1), 1 - np.cumsum(weights**2, axis=1)
        mean, variance = (each[np.arange(len(own))[:, None], newer] for each in (means, variances))
        mean = mean + kept * (means[:, -1:] - mean)
        variance = variance + kept**2 * (variances[:, -1:] - variance)
        # The neighbours tell the scale, which in a beam differs from place to place. It is the
        # same with and without a change, or a mere edge of the beam would pass for one.
        scale = np.maximum(0.4 * np.mean(abs(values) ** 2, axis=1, keepdims=True), 1.0)
        squares = _SURE * scale + np.sum(abs(white) ** 2, axis=1, keepdims=True)
        sound = _student(own - mean, variance * squares, _SURE + NEIGHBOURS, real)
        return sound, math.log(_WILD) + _student(own, 2 * scale, 1, real)

    def _gains(self) -> Complexes:
        """From what different antennas measured close to each other."""
        samples, count = self.samples, self.samples.antennas
        own, other = self.groups[:, -1:], self.groups[:, :-1]
        weight = np.exp(-((self._apart[:, -1, :-1] / 0.2) ** 2))
        values = samples.values / (abs(samples.values).mean() or 1.0)
        values = values / np.maximum(abs(values) / 3, 1)
        pairs = samples.antenna[own], samples.antenna[other]
        products, levels = np.zeros((count, count), complex), np.zeros((count, count))
        np.add.at(products, pairs, weight * values[own] * values[other].conj())
        np.add.at(levels, pairs, weight * abs(values[own]))
        np.add.at(levels.T, pairs, weight * abs(values[other]))
        np.fill_diagonal(products, 0)
        turns = np.angle(np.linalg.eigh(products + products.conj().T)[1][:, -1])
        shared, ratios = np.minimum(levels, levels.T), np.log((levels + 1e-9) / (levels.T + 1e-9))
        normal = np.diag(shared.sum(axis=1) + 0.5) - shared
        sizes = np.linalg.solve(normal, (shared * ratios).sum(axis=1))
        return np.asarray(np.exp(sizes + 1j * turns))


def first_fit(samples: Samples, variance: float) -> Fit:
    """From the noise that the rig states, before any is seen."""
    real = not np.iscomplexobj(samples.values)
    spread = _spread(samples.values - real * samples.values.mean(), samples.values)
    return Fit(float(np.clip(variance / (1 + real) / spread, 0.02, _NOISES[1])))


def _around(fit: Fit) -> Iterator[Fit]:
    for factor in 2.5, 0.4:
        odds = factor * fit.noise / (1 - fit.noise)
        yield replace(fit, noise=float(np.clip(odds / (1 + odds), *_NOISES)))
        yield replace(fit, rough=float(np.clip(fit.rough * factor**1.5, *_ROUGH)))
        yield replace(fit, length=max(fit.length * factor**0.6, _FINEST))


def _centred(samples: Samples, fit: Fit) -> NDArray[Any]:
    """With no mean and a variance of about 1."""
    values, real = samples.values, not np.iscomplexobj(samples.values)
    if fit.gains is not None:
        values = values / (abs(fit.gains) if real else fit.gains)[samples.antenna]
    if samples.kinked:
        values = np.hypot(values, _ROUNDED * np.median(values))
    centred = values - np.median(values) if real else values
    return np.asarray(centred / _spread(centred, values) ** 0.5)


def _spread(centred: NDArray[Any], values: NDArray[Any]) -> float:
    """The variance without spikes. In a field that hardly varies, a trifle is still no change."""
    squares = abs(centred) ** 2
    tame = np.minimum(squares, 3 * np.sort(squares)[int(0.9 * len(squares))]).mean()
    return max(float(tame), 0.1 * float(np.median(abs(values))) ** 2, 1e-12 * squares.max(), 1e-300)


def _student(missed: NDArray[Any], squares: Floats, count: int, real: bool) -> Floats:
    """The log-density of a normal error whose variance is known only from a sum of squares."""
    half = 0.5 if real else 1.0
    norm = math.lgamma(half * count + half) - math.lgamma(half * count)
    tail = half * (count + 1) * np.log1p(abs(missed) ** 2 / squares)
    return np.asarray(norm - half * np.log(np.pi * squares) - tail)


def _neighbours(points: Complexes, tested: Indices, earlier: Indices) -> Indices:
    """For each, among so many of the first points; the newest first."""
    found = np.empty((len(tested), NEIGHBOURS), np.intp)
    x, y = ((part - part[0]).astype(np.float32) for part in (points.real, points.imag))
    for first in range(0, len(tested), 128):
        own, count = tested[first : first + 128, None], earlier[first : first + 128, None]
        order = np.arange(count.max())
        apart = (x[own] - x[order]) ** 2 + (y[own] - y[order]) ** 2
        apart += (1e-9 * order[::-1]).astype(np.float32)  # of repeats, the latest
        apart[order >= count] = np.inf
        nearest = apart.argpartition(NEIGHBOURS - _OLD - 1, axis=1)[:, : NEIGHBOURS - _OLD]
        np.put_along_axis(apart, nearest, np.inf, axis=1)
        apart[order >= count // 2] += np.float32(_DETOUR**2)
        old = apart.argpartition(_OLD - 1, axis=1)[:, :_OLD]
        found[first : first + 128] = np.sort(np.hstack([nearest, old]), axis=1)[:, ::-1]
    return found
