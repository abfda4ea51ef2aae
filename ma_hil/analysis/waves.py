"""Fit given plane waves to samples: gains by least squares, directions by Levenberg-Marquardt."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import cherk

from ma_hil.analysis.aperture import Aperture, phasors
from ma_hil.geometry import Complexes, Floats

_NEAREST = 0.25  # of a resolution cell


def gram(rows: NDArray[np.complex64]) -> Complexes:
    if not len(rows):
        return np.zeros((0, 0), complex)
    upper = cherk(1.0, rows.T, trans=2).astype(complex)
    return np.asarray(upper + np.triu(upper, 1).conj().T)


@dataclass(frozen=True, eq=False)
class Waves:
    """Directions (P, D) with the gains that fit `values` best. A `leak` is the first, at 0."""

    aperture: Aperture
    values: Complexes  # of a mean power near 1
    directions: Floats
    leak: bool
    anchored: bool = False  # whether the first after any leak keeps its direction
    tight: bool = False  # whether they may come close however poor the fit
    ridge: float = 1e-4  # keeps crowded waves from cancelling each other with huge gains

    def having(self, directions: Floats, leak: bool | None = None) -> "Waves":
        return replace(self, directions=directions, leak=self.leak if leak is None else leak)

    def without(self, index: Any) -> "Waves":
        return self.having(np.delete(self.directions, index, axis=0))

    @property
    def count(self) -> int:
        return len(self.directions) - self.leak

    @property
    def paths(self) -> Floats:
        """The directions, without the leak's."""
        return self.directions[int(self.leak) :]

    @property
    def constant(self) -> complex:
        return complex(self.gains[0]) if self.leak else 0j

    @cached_property
    def variation(self) -> float:
        """The energy of the values about their mean, which a leak does not change."""
        return float(self.aperture.count * np.var(self.values)) + 1e-300

    @cached_property
    def _solved(self) -> tuple[Complexes, Complexes, Complexes]:
        rows = phasors(self.directions, self.aperture.points)
        ridge = self.ridge * self.aperture.count * (np.arange(len(rows)) >= self.leak)
        inverse = np.linalg.inv(gram(rows) + np.diag(ridge))
        gains, left = np.zeros(len(rows), complex), self.values
        for _ in range(2):  # the second pass makes up for single precision
            change = inverse @ ((rows @ left.conj().astype(np.complex64)).conj() - ridge * gains)
            gains, left = gains + change, left - change.astype(np.complex64) @ rows
        return gains, left, inverse

    @property
    def gains(self) -> Complexes:
        return self._solved[0]

    @property
    def residual(self) -> Complexes:
        return self._solved[1]

    @property
    def inverse(self) -> Complexes:
        """Of the waves' Gram matrix."""
        return self._solved[2]

    @cached_property
    def error(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    @property
    def noise(self) -> float:
        """The variance of a sample about the fit."""
        return self.error / max(self.aperture.count - 2 * len(self.directions), 1)

    @property
    def _apart(self) -> float:
        """The least distance between waves, in cells. The worse the fit, the less it can tell two
        close waves from one that is not quite plane."""
        wanted = 0 if self.tight else 3 * np.sqrt(self.error / self.variation)
        return float(np.clip(wanted, _NEAREST, 0.95))

    @property
    def pressed(self) -> bool:
        """Whether any waves are kept further apart than they would be in a better fit."""
        return self._apart > _NEAREST and len(self._crowding(1.05 * self._apart)[0]) > 0

    def normal_equations(self) -> tuple[Floats, Floats]:
        """For all real parts of the gains, all imaginary parts, and then each direction cosine."""
        points, size = self.aperture.points, len(self.directions)
        rows = phasors(self.directions, points)
        basis = np.vstack([rows, *(rows * along.astype(np.float32) for along in points.T)])
        which = np.r_[:size, : len(basis)]
        turned = np.tile(-2j * np.pi * self.gains, points.shape[1])
        factor = np.r_[np.ones(size), np.full(size, 1j), turned]
        matrix = (factor.conj()[:, None] * gram(basis)[np.ix_(which, which)] * factor).real
        slope = (factor * (basis @ self.residual.conj().astype(np.complex64))[which]).real
        ridge = self.ridge * len(points) * np.tile(np.arange(size) >= self.leak, 2)
        matrix[np.diag_indices(2 * size)] += ridge
        slope[: 2 * size] -= ridge * np.r_[self.gains.real, self.gains.imag]
        return matrix, slope

    def _free(self) -> NDArray[np.bool_]:
        free = np.ones((2 + self.aperture.dimensions, len(self.directions)), bool)
        free[2:, : self.leak + self.anchored] = False
        return free.ravel()

    def variances(self) -> Floats:
        """(2 + D, P): of each gain's two parts and of each direction cosine, for white noise."""
        matrix, free = self.normal_equations()[0], self._free()
        matrix, found = matrix[np.ix_(free, free)], np.zeros(len(free))
        steady = matrix + np.diag(1e-6 * matrix.diagonal() + 1e-12)
        found[free] = np.abs(np.linalg.inv(steady).diagonal()) * self.noise / 2
        return found.reshape(2 + self.aperture.dimensions, -1)

    def refined(self, steps: int, rim: NDArray[np.bool_] | None = None) -> "Waves":
        """With better directions. Those marked in `rim` stay on the unit circle."""
        if not self.count:
            return self
        apart = self._apart
        best, free, damping = self.having(_onto_rim(self.directions, rim)), self._free(), 1e-3
        size, cost = len(self.directions), best._cost(apart)
        for _ in range(steps):
            matrix, slope = best.normal_equations()
            scale = np.diag(matrix.diagonal()[free] + 1e-9)
            lack, rows = best._crowding(apart)
            matrix[2 * size :, 2 * size :] += rows.T @ rows
            slope[2 * size :] += lack @ rows
            for wave in () if rim is None else np.flatnonzero(rim):
                own, outward = np.arange(2 * size + wave, len(free), size), best.directions[wave]
                stiff = 1e4 * matrix[own, own].max()
                matrix[np.ix_(own, own)] += stiff * np.outer(outward, outward)
            # Among many waves, the last thousandth takes long and is only a rearrangement.
            enough = 1e-3 * best.error if size > 12 else 0.05 * best.noise
            enough += 1e-10 * self.variation
            matrix, slope, step = matrix[free][:, free], slope[free], np.zeros(len(free))
            while True:
                step[free] = np.linalg.solve(matrix + damping * scale, slope)
                if not step[free] @ slope > enough:  # what the step could gain
                    return best
                moved = best.directions + step[2 * size :].reshape(-1, size).T
                tried = best.having(_onto_rim(moved, rim))
                if (gained := cost - tried._cost(apart)) > 0:
                    break
                damping *= 10
            best, cost, damping = tried, cost - gained, max(damping / 5, 1e-6)
            if gained < enough:
                break
        return best

    def _cost(self, apart: float) -> float:
        lack, gains = self._crowding(apart)[0], self.gains[int(self.leak) :]
        ridge = self.ridge * self.aperture.count * np.vdot(gains, gains).real
        return float(self.error + lack @ lack + ridge)

    def _crowding(self, apart: float) -> tuple[Floats, Floats]:
        """Springs between waves that are too close: how far each is pressed, and its slopes."""
        to_cells, size = self.aperture.to_cells, len(self.directions)
        offsets = (self.directions[:, None] - self.directions) @ to_cells
        cells = np.linalg.norm(offsets, axis=-1)
        one, other = np.nonzero(cells < apart)
        one, other = one[one < other], other[one < other]
        if not len(one):
            return np.zeros(0), np.zeros((0, len(to_cells) * size))
        rows = np.zeros((len(one), len(to_cells), size))
        away = offsets[one, other] / (cells[one, other, None] + 1e-12) @ to_cells
        rows[np.arange(len(one)), :, one], rows[np.arange(len(one)), :, other] = away, -away
        stiffness = np.sqrt(3 * self.variation)
        slopes = rows.reshape(len(one), len(to_cells) * size)
        return stiffness * (apart - cells[one, other]), stiffness * slopes


def _onto_rim(directions: Floats, rim: NDArray[np.bool_] | None) -> Floats:
    if rim is None:
        return directions
    return directions / np.where(rim, np.linalg.norm(directions, axis=1), 1)[:, None]
