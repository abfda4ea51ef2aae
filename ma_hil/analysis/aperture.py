"""Where the samples lie, and what that lets them tell of directions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.spatial import KDTree

from ma_hil.geometry import Complexes, Floats

REACH = 2.05  # the direction cosines that are searched; beyond 1 lies what no far source gives
MOST_AREA = 200**2  # in square wavelengths, or wavelengths of a line; the FFT grows with it
_PITCH = 1 / 6  # of the grid that samples are spread on, in wavelengths
_THIN = 0.15  # a strip narrower than this many wavelengths tells no direction across it
_NEIGHBOURS = 8
_MOST_ALIASES = 200


@dataclass(frozen=True)
class Frame:
    """Coordinates in wavelengths from the samples' middle: two for a plane, one for a line."""

    middle_mm: Floats
    axes: Floats  # (D, 2)
    wavelength_mm: float

    @classmethod
    def of(cls, points_mm: Floats, wavelength_mm: float) -> Self:
        middle = points_mm.mean(axis=0)
        spreads, axes = np.linalg.eigh((points_mm - middle).T @ (points_mm - middle))
        width, length = np.sqrt(12 * spreads.clip(0) / len(points_mm))
        if width >= min(_THIN * wavelength_mm, length / 10):
            return cls(middle, np.eye(2), wavelength_mm)
        along = axes[:, 1] * np.sign(axes[np.abs(axes[:, 1]).argmax(), 1])
        return cls(middle, along[None] + 0.0, wavelength_mm)

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    def __call__(self, points_mm: Floats) -> Floats:
        return (points_mm - self.middle_mm) @ self.axes.T / self.wavelength_mm


def phasors(directions: Floats, points: Floats) -> NDArray[np.complex64]:
    """(directions, points) of exp(-2 pi j k.p). Single precision is several times quicker."""
    turns = directions @ points.T
    turns -= np.rint(turns)
    angle = turns.astype(np.float32) * np.float32(-2 * np.pi)
    found = np.empty(angle.shape, np.complex64)
    found.real, found.imag = np.cos(angle), np.sin(angle)
    return found


def neighbours(points: Floats, of: NDArray[np.intp]) -> tuple[Floats, NDArray[np.intp]]:
    """The distances and indices of some points' nearest others."""
    ranks = range(2, min(_NEIGHBOURS + 1, len(points)) + 1)
    distances, indices = KDTree(points).query(points[of], list(ranks))
    return distances, indices


class Aperture:
    """Points (N, D) of a frame. Directions are then (P, D) too."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.count, self.dimensions = points.shape
        spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True)))
        # An even spread over a length L has the variance L^2 / 12, and cells of 1 / L.
        self.to_cells: Floats = axes * np.sqrt(12 * spreads.clip(1e-9)) @ axes.T

    def cells(self, offsets: Floats) -> Floats:
        """The lengths of differences in direction, in resolution cells."""
        return np.asarray(np.linalg.norm(offsets @ self.to_cells, axis=-1))

    @cached_property
    def threshold(self) -> float:
        """The ratio to the noise that its own highest peak passes in one map of a thousand."""
        looks = np.prod(1 + 2 * np.linalg.eigvalsh(self.to_cells)) * 1e3
        return float(math.log(looks) + self.dimensions / 2 * math.log(math.log(looks)))

    @cached_property
    def beamformer(self) -> "Beamformer":
        return Beamformer(self.points, REACH, 0.1)

    @cached_property
    def aliases(self) -> tuple[Floats, Floats]:
        """Shifts of direction that the samples can hardly see, nearest first; and their likeness.

        That is 1 for the grating lobes of a regular grid.
        """
        return self._grating_lobes(self.beamformer)

    @cached_property
    def far_aliases(self) -> tuple[Floats, Floats]:
        """The same, as far as a shift that takes any searched direction into the unit disc."""
        return self._grating_lobes(Beamformer(self.points, REACH + 1, 0.1))

    def _grating_lobes(self, beamformer: "Beamformer") -> tuple[Floats, Floats]:
        shifts, powers = beamformer.peaks(np.ones(self.count, complex), 0.4, 100_000)
        shifts = shifts[(powers > 0.4) & (self.cells(shifts) > 1)]
        shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))[:_MOST_ALIASES]]
        centred = self.points - self.points.mean(axis=0)
        for _ in range(3):  # what is left of the shift shows as a slope of the phase
            waves = phasors(shifts, centred)
            angles = (waves * waves.mean(axis=1, keepdims=True).conj()).imag
            shifts = shifts + angles @ np.linalg.pinv(centred).T / (2 * np.pi)
        likeness = np.abs(phasors(shifts, centred).mean(axis=1)).astype(float)
        return shifts[likeness > 0.8], likeness[likeness > 0.8]


class Beamformer:
    """The mean of the samples, turned back as for each direction of a grid, as a power.

    The samples are spread on a fine grid with cubic splines, so that an FFT serves any positions.
    """

    def __init__(self, points: Floats, reach: float, most_step: float) -> None:
        count = len(points)
        index, weight = np.zeros((count, 1), np.intp), np.full((count, 1), 1 / count)
        self._shape: list[int] = []
        self._bins: list[NDArray[np.intp]] = []
        self.cosines: list[Floats] = []  # along each axis
        self._droop: Any = np.ones(())
        for along in points.T:
            size = fft.next_fast_len(math.ceil(max(2.5 * np.ptp(along), 1 / most_step) / _PITCH))
            nodes = np.floor(along / _PITCH).astype(np.intp)[:, None] + np.arange(-1, 3)
            away = np.abs(along[:, None] / _PITCH - nodes)
            spline = ((2 - away) ** 3 - 4 * (1 - away).clip(0) ** 3) / 6
            index = (index[:, :, None] * size + nodes[:, None] % size).reshape(count, -1)
            weight = (weight[:, :, None] * spline[:, None]).reshape(count, -1)
            last = math.ceil(reach * size * _PITCH)
            self._shape.append(size)
            self._bins.append(bins := np.arange(-last, last + 1))
            self.cosines.append(bins / (size * _PITCH))
            self._droop = np.multiply.outer(self._droop, np.sinc(bins / size) ** 8)
        starts = np.arange(count + 1) * index.shape[1]
        self._spread = sparse.csc_array(
            (weight.ravel().astype(np.float32), index.ravel(), starts),
            (math.prod(self._shape), count),
        )

    def __call__(self, values: Complexes) -> Floats:
        grid = (self._spread @ values.astype(np.complex64)).reshape(self._shape)
        for axis, bins in enumerate(self._bins):
            grid = fft.ifft(grid, axis=axis, norm="forward", overwrite_x=True).take(bins, axis)
        return np.asarray((grid.real**2 + grid.imag**2) / self._droop)

    def peaks(self, values: Complexes, share: float, most: int) -> tuple[Floats, Floats]:
        """The directions and powers of the local maxima above a share of the highest, best first.

        Those outside the unit disc count for less, so that they lose to their aliases inside.
        """
        power = self(values) + 1e-300
        inner = power[(slice(1, -1),) * power.ndim]
        at = np.argwhere(inner >= share * inner.max() / 2) + 1
        here = power[tuple(at.T)]
        highest, directions = np.ones(len(at), bool), np.empty(at.shape)
        for axis, (step, cosines) in enumerate(
            zip(np.eye(power.ndim, dtype=int), self.cosines, strict=True)
        ):
            before, after = (np.log(power[tuple((at + s).T)] / here) for s in (-step, step))
            highest &= (before < 0) & (after <= 0)
            between = (before - after) / np.minimum(2 * (before + after), -1e-12)
            directions[:, axis] = cosines[at[:, axis]] + between * (cosines[1] - cosines[0])
        directions, here = directions[highest], here[highest]
        outside = np.linalg.norm(directions, axis=1) > 1.02
        order = np.argsort(-np.where(outside, here / 2, here))[:most]
        return directions[order], here[order]
