"""One user's field at many frequencies. The same paths make them all, so they share a spectrum
over directions, and with it one covariance: a further frequency costs only another mean."""

import numpy as np
from scipy.linalg import lapack

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.basis import Basis
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.spectrum import Spectrum

_LEAST_NOISE = 1e-3  # of the power: the lattice of waves describes no field better than this
_STATED_WEIGHT = 3  # samples' worth of belief in the stated noise


class Tones:
    """A Gaussian belief about B fields, each a sum of the basis's D waves."""

    def __init__(self, basis: Basis, count: int) -> None:
        self._basis, self._spectrum = basis, Spectrum(basis)
        self._gram = np.zeros((basis.size, basis.size), dtype=complex)
        self._evidence = np.zeros((basis.size, count), dtype=complex)
        self._energy, self._samples = 0.0, 0
        self.noise = 0.0  # all that the waves leave unexplained

    @property
    def power(self) -> float:
        return max(self._energy / self._samples, 1e-12)

    def add(self, waves: Complexes, values: Complexes) -> None:
        """`values` (N, B) were measured where the waves are (N, D)."""
        self._gram += waves.conj().T @ waves
        self._evidence += waves.conj().T @ values
        self._energy += float(squared(values).mean(axis=1).sum())
        self._samples += len(values)

    def learn(self, stated_noise: float) -> None:
        """One round of fitting the spectrum and the noise, then the fields on the grid."""
        least = max(stated_noise, _LEAST_NOISE * self.power)
        if not self.noise:
            self.noise = least
            self._spectrum.start(max(self.power - least, 0.3 * least))
        self._solve()
        doubt, weights = squared(self._root).sum(axis=1), self._weights
        explained = np.vdot(weights, 2 * self._evidence - self._gram @ weights).real
        misfit = self._energy - explained / weights.shape[1]
        spare = max(self._samples - (1 - doubt / self._spectrum.powers).sum(), 0)
        self.noise = max((misfit + _STATED_WEIGHT * least) / (spare + _STATED_WEIGHT), least)
        self._spectrum.learn(np.sqrt(squared(weights).mean(axis=1)) + 0j, doubt, self.noise)
        self._solve()
        self.mean = self._basis.on_grid(self._weights.T)  # (B, G)
        self.variance: Floats = squared(self._basis.on_grid(self._root.T)).sum(axis=0)

    def at(self, waves: Complexes) -> Complexes:
        """The means (..., B) where the waves are (..., D)."""
        return np.asarray(waves @ self._weights)

    def deviation(self, waves: Complexes) -> Floats:
        """Of each of those means."""
        return np.asarray(np.sqrt(squared(waves @ self._root).sum(axis=-1)))

    def covariance(self, cell: int) -> Complexes:
        """Of the field on the grid with that at one cell."""
        waves = self._basis.at(self._basis.grid.points_mm[[cell]])
        return np.asarray(self._basis.on_grid((waves @ self._root).conj() @ self._root.T)[0])

    def _solve(self) -> None:
        deviation = np.sqrt(self._spectrum.powers)
        precision = deviation[:, None] * self._gram * deviation / self.noise
        factor = lapack.zpotrf(precision + np.eye(len(deviation)))[0]
        self._root = deviation[:, None] * lapack.ztrtri(factor)[0]  # covariance: root root^H
        self._weights = self._root @ (self._root.conj().T @ self._evidence) / self.noise
