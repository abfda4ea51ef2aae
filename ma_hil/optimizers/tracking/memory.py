"""One user's field as a Kalman filter, which takes over from `field`'s belief and can forget.

The state is the weights of the basis's waves, the roughness of each antenna's present place, and
the error of each receiver's gain. Its size is fixed, so a day costs no more than a minute.
"""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.basis import Basis
from ma_hil.optimizers.field.belief import Belief, squared
from ma_hil.optimizers.tracking.samples import Samples

KEPT = np.array([0.95, 0.85, 0.7, 0.5, 0.3, 0.0])  # how much of a field a change may leave
_TOLERATED = 0.004  # of the power: what a rig may be off by, with the room as it was
_LEVEL_SAMPLES = 300
_OUTLIER = 10.0  # squared deviations


class Memory:
    def __init__(self, belief: Belief, basis: Basis, user: int, antennas: int) -> None:
        self._belief, self._basis, self._user = belief, basis, user
        self._real = basis.lattice.magnitudes
        self.gains: Complexes = np.ones(antennas, complex)  # beyond those that the survey found
        self._of_field = np.arange(basis.size + 2 * antennas) < basis.size + antennas
        mean, root = belief.posterior
        rest = np.repeat([belief.roughness, 0.0], antennas)
        self._mean: Complexes = np.append(mean, 0 * rest)
        self._covariance = block_diag(root @ root.conj().T, np.diag(rest))
        constant, powers = np.append(basis.shapes[-1] > 0.5, rest < 0), belief.spectrum.powers
        if self._real:  # a magnitude is forgotten towards its average, not towards nothing
            powers = np.where(constant[: basis.size], 0.01, 1) * powers
        else:  # the fit puts a room that drifted under it down as too strong
            powers = powers * np.clip((belief.power - belief.noise) / powers.sum(), 0.5, 1.5)
        self._lasting, self._prior = self._mean * constant * self._real, np.append(powers, rest)
        self._heard = self.usual

    @property
    def level(self) -> complex:
        """The mean of the field where nothing is known of it."""
        return complex(self._lasting.sum())

    @property
    def power(self) -> float:
        """Its variance there."""
        return float(self._prior[: self._basis.size].sum())

    @property
    def usual(self) -> float:
        """The mean power of the room."""
        return self.power + abs(self.level) ** 2

    def copy(self) -> Self:
        """No method changes an array in place."""
        return copy(self)

    def forget(self, kept: float) -> None:
        self._mean = self._lasting + kept * (self._mean - self._lasting)
        self._scale_covariance(kept)
        self._covariance.flat[:: len(self._mean) + 1] += (1 - kept**2) * self._prior

    def doubt_gains(self, variance: float) -> None:
        self._covariance = self._covariance + np.diag(variance * ~self._of_field)

    def scale(self, factor: complex) -> None:
        """The whole field is now so many times what it was."""
        self._mean, self._lasting = factor * self._mean, factor * self._lasting
        self._scale_covariance(factor)
        self._prior, self._heard = abs(factor) ** 2 * self._prior, abs(factor) ** 2 * self._heard

    def leave(self, moved: NDArray[np.bool_]) -> None:
        """These antennas are at new places, whose roughness is unknown."""
        own = self._basis.size + np.flatnonzero(moved)
        self._mean, self._covariance = self._mean.copy(), self._covariance.copy()
        self._mean[own] = self._covariance[own] = self._covariance[:, own] = 0
        self._covariance[own, own] = self._prior[own]

    def expect(self, samples: Samples) -> tuple[Complexes, Floats]:
        """The mean and variance of each, its noise included."""
        (rows, _, noise), gains = self._read(samples), self.gains[samples.antenna]
        variance = ((rows @ self._covariance) * rows.conj()).real.sum(axis=1)
        return gains * (rows @ self._mean), squared(gains) * (variance + noise)

    def evidence(self, samples: Samples) -> Floats:
        """For each of `KEPT`: the log of how much likelier that change makes them than none."""
        rows, values, noise = self._read(samples)
        mean, known = rows @ self._mean, rows @ self._covariance @ rows.conj().T
        fresh, found = (rows * self._prior) @ rows.conj().T, []
        allowed = np.diag(noise + _TOLERATED * (self.power + squared(mean)))
        for kept in 1.0, *KEPT:
            root = np.linalg.cholesky(kept**2 * known + (1 - kept**2) * fresh + allowed)
            missed = values - kept * mean - (1 - kept) * self.level
            missed = solve_triangular(root, missed, lower=True, check_finite=False)
            found.append(-squared(missed).sum() - 2 * np.log(root.diagonal().real).sum())
        return np.asarray(np.subtract(found[1:], found[0]) / (2 if self._real else 1))

    def learn(self, samples: Samples) -> None:
        rows, values, noise = self._read(samples)
        shared, missed = rows @ self._covariance, values - rows @ self._mean
        spread = shared @ rows.conj().T
        # How well the rest foretells each sample in motion; an outlier is given little weight.
        inverse = np.linalg.inv(spread + np.diag(noise))
        surprise = squared(inverse @ missed) / inverse.diagonal().real
        weighed = noise * np.where(~samples.still & (surprise > _OUTLIER), surprise**2, 1)
        gain = cho_solve(cho_factor(spread + np.diag(weighed)), shared).conj().T
        mean, covariance = self._mean + gain @ missed, self._covariance - gain @ shared
        self._mean, self._covariance = mean * self._of_field, (covariance + covariance.conj().T) / 2
        self.gains = self.gains * np.exp(mean[~self._of_field])
        if not samples.still.all():
            self._follow_level((squared(values) - noise)[~samples.still])

    def publish(self) -> None:
        """Make it the belief's, which tells the field on the grid and off it."""
        size = self._basis.size
        covariance = self._covariance[:size, :size] + 1e-9 * self.power * np.eye(size)
        self._belief.adopt(self._mean[:size], np.linalg.cholesky(covariance))

    def _scale_covariance(self, factor: complex) -> None:
        factors = np.where(self._of_field, factor, 1)
        self._covariance = self._covariance * np.outer(factors, factors.conj())

    def _follow_level(self, power: Floats) -> None:
        """Antennas in motion sample the room's mean power, which a door can change for good."""
        weight = len(power) / (len(power) + _LEVEL_SAMPLES)
        self._heard += weight * (max(float(power.mean()), 0.0) - self._heard)
        # They keep near the peaks, so twice the mean is no sign of a change.
        if not 0.5 < (ratio := max(self._heard / self.usual, 0.1)) < 4:
            ratio /= 1.5
            self._prior, self._lasting = ratio * self._prior, ratio**0.5 * self._lasting
            self._heard = self.usual

    def _read(self, samples: Samples) -> tuple[Complexes, Complexes, Floats]:
        """How each depends on the state; and its value and noise, without the receiver's gain."""
        whose, gains = np.eye(len(self.gains))[samples.antenna], self.gains[samples.antenna]
        rows = np.hstack([self._basis.at(samples.points_mm), whose * samples.still[:, None]])
        rows = np.hstack([rows, whose * (rows @ self._mean[self._of_field])[:, None]])
        noise = samples.noise[:, self._user] / squared(gains) + 1e-5 * self.power
        rough = ~samples.still * self._prior[self._basis.size]
        return rows, samples.values[:, self._user] / gains, noise + rough
