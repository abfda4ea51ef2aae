"""A Gaussian belief about one user's field.

    sample = smooth field + roughness of the place + noise

The smooth field is a sum of the basis's waves. Roughness is what a place gives again and again but
its neighbours do not share. The spectrum, the roughness and the noise are all learned.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from ma_hil.channel.objectives import complex_normal
from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.basis import Basis
from ma_hil.optimizers.field.places import Indices, Places
from ma_hil.optimizers.field.spectrum import Spectrum

_OUTLIER = 14.0  # squared deviations
_DOUBTED = 1e-9  # the trust in an outlier
_BEAM = 50.0  # a peak this many times the median power is no fading
_ROUGHNESS = 0.004  # share of the power that is assumed until the samples tell
_CREST = 8.0  # a Gaussian field seldom has more than this times its mean power


def squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


class Belief:
    def __init__(self, basis: Basis, places: Places) -> None:
        self._basis, self._places = basis, places
        self.spectrum = Spectrum(basis)
        self.values: Complexes = np.empty(0, dtype=complex)  # per sample
        self.trust: Floats = np.empty(0)  # per sample: 1, or less for an outlier
        self.noise = self.roughness = self.power = 0.0
        self._beam = False
        self._root = np.empty((0, 0), dtype=complex)  # the weights' covariance is root root^H
        self._weight: Floats = np.empty(0)  # per place: the precision it has for the smooth field

    def add(self, values: Complexes, places: Indices, trusting: bool = False) -> None:
        """Take in samples with a low-rank update. The first needs `learn` afterwards."""
        self.values = np.append(self.values, values)
        self.trust = np.append(self.trust, np.ones(len(values)))
        if not self._root.size:
            return
        if not trusting:
            mean, variance = self.expect(places)
            self._doubt(np.arange(-len(values), 0) + len(self.values), values - mean, variance)
        before = np.pad(self._weight, (0, len(self._places) - len(self._weight)))
        self._pool()
        places = np.unique(places)
        if (self._weight < 0.999 * before).any():  # an earlier sample lost its trust
            self._factor()
            self.conclude()
            return
        added = np.maximum(self._weight - before, 0)[places]
        rows = np.sqrt(added)[:, None] * self._places.waves[places] @ self._root
        factor = np.linalg.cholesky(rows @ rows.conj().T + np.eye(len(rows)))
        gain = self._root @ np.linalg.solve(factor, rows).conj().T
        self._root -= gain @ np.linalg.solve(factor + np.eye(len(rows)), rows)
        self._smooth_variance -= squared(self._basis.on_grid(gain.T)).sum(axis=0)
        self._solve()
        self._spread()

    def learn(self, stated_noise: float, confidence: float) -> None:
        """One round of fitting everything. `confidence` is the stated noise's worth in samples."""
        if self._root.size:
            self._learn_from_residuals()  # first, while the posterior matches the noise
            self._learn_noise(stated_noise, confidence)
            self.spectrum.learn(self._mean, squared(self._root).sum(axis=1), self.noise)
        else:
            self._doubt(np.arange(len(self.values)), self.values, np.full(len(self.values), np.inf))
            self._learn_noise(stated_noise, confidence)
            signal = max(self.power - self.noise, 0.3 * self.noise)
            self.spectrum.start(signal)
            self.roughness = _ROUGHNESS * signal
        self._pool()
        self.spectrum.at_least(self._peak() / _CREST)
        self._factor()

    def conclude(self) -> None:
        """After learning: bring the belief on the grid up to date."""
        self._smooth_variance = sum(
            squared(self._basis.on_grid(part)).sum(axis=0)
            for part in np.array_split(self._root.T, self._basis.size // 64 + 1)
        )
        self._spread()

    @property
    def posterior(self) -> tuple[Complexes, Complexes]:
        """The weights' mean, and the root of their covariance."""
        return self._mean, self._root

    def adopt(self, mean: Complexes, root: Complexes) -> None:
        """Take a posterior that has moved on from the samples. None can be added afterwards."""
        self._mean, self._root, self._own = mean, root, np.zeros(len(self._places))
        self.conclude()

    @property
    def outgrown(self) -> bool:
        """Whether a place is far stronger than the spectrum allows, as at the edge of a beam."""
        return bool(self._peak() > 2 * _CREST * self.spectrum.powers.sum())

    def _envelope(self) -> Floats | float:
        """How far the field may stray at each cell, as a multiple of what the spectrum says.

        Multipath is alike everywhere, but a beam is bright in one part and dark in the rest.
        """
        power, grid = squared(self._average), self._basis.grid
        self._beam |= len(power) >= 16 and bool(self._peak() > _BEAM * np.median(power))
        if not self._beam:
            return 1.0
        known = np.flatnonzero(self._precision * self.noise > 0.5)[:400]
        apart = cdist(grid.points_mm, self._places.points_mm[known]) / grid.geometry.wavelength_mm
        near = 1 / (apart**2 + 1) ** 2
        return np.asarray(
            np.sqrt(near @ power[known] / near.sum(axis=1) / self.spectrum.powers.sum())
        )

    def _peak(self) -> float:
        return float((squared(self._average) - _OUTLIER / self._precision).max())

    def _factor(self) -> None:
        """The posterior, from all samples as they now are."""
        deviation = np.sqrt(self.spectrum.powers)
        rows = np.sqrt(self._weight)[:, None] * self._places.waves * deviation
        precision = blas.zherk(1.0, rows, trans=2) + np.eye(len(deviation))
        factor = lapack.zpotrf(precision, overwrite_a=True)[0]
        self._root = np.ascontiguousarray(deviation[:, None] * lapack.ztrtri(factor)[0])
        self._solve()

    def realign(self) -> None:
        """Update the mean after the samples were turned or scaled."""
        self._pool()
        self._solve()

    def expect(self, places: Indices) -> tuple[Complexes, Floats]:
        """Mean and variance of the field at places, roughness included."""
        waves = self._places.waves[places]
        extra = len(self._places) - len(self._own)
        own, average = (np.pad(a, (0, extra))[places] for a in (self._own, self._average))
        variance = (1 - own) ** 2 * squared(waves @ self._root).sum(axis=1)
        return (1 - own) * (waves @ self._mean) + own * average, variance + (
            1 - own
        ) * self.roughness

    def smooth_mean(self, waves: Complexes) -> Complexes:
        return waves @ self._mean

    def smooth(self, waves: Complexes) -> tuple[Complexes, Floats]:
        """Mean and variance where nothing was measured."""
        return waves @ self._mean, squared(waves @ self._root).sum(axis=-1) + self.roughness

    def draw(self, rng: np.random.Generator, count: int, boldness: float) -> Complexes:
        """Fields (count, G) that the samples leave possible."""
        smooth = self._basis.on_grid(complex_normal(rng, (count, self._basis.size)) @ self._root.T)
        deviation = self._shared * smooth
        # Slices of one random strip: far quicker than a new number for every cell of every field.
        cells = len(self.mean)
        rough = sliding_window_view(complex_normal(rng, (2 * cells,)), cells)
        rough = rough[rng.integers(cells, size=count)]
        deviation += np.sqrt(self._shared * self.roughness) * rough
        deviation *= self._envelope()
        if self._basis.lattice.magnitudes:
            return np.asarray(np.maximum((self.mean + boldness * 2**0.5 * deviation).real, 0) + 0j)
        return self.mean + boldness * deviation

    def covariance(self, cells: Indices, waves: Complexes) -> Complexes:
        """Of the field on the grid with that at some cells, whose waves are given: (cells, G)."""
        smooth = self._basis.on_grid((waves @ self._root).conj() @ self._root.T)
        smooth *= self._shared[cells, None] * self._shared
        smooth[np.arange(len(cells)), cells] += self._shared[cells] * self.roughness
        return smooth

    def misfit(self, groups: Indices) -> Complexes:
        """Q, such that a^H Q a is minus the log-likelihood if each group's samples are times a."""
        weighted = self.trust / self.noise * self.values
        sums = np.zeros((len(self._places), groups.max() + 1), dtype=complex)
        np.add.at(sums, (self._places.place, groups), weighted)
        smooth = (self._places.waves @ self._root).conj().T @ ((1 - self._own)[:, None] * sums)
        rough = np.sqrt(self._own / self._precision)[:, None] * sums
        alone = np.diag(np.bincount(groups, (weighted * self.values.conj()).real))
        return np.asarray(alone - rough.conj().T @ rough - smooth.conj().T @ smooth)

    def _pool(self) -> None:
        self._precision = np.bincount(self._places.place, self.trust) / self.noise
        self._average = self._places.total(self.trust * self.values) / (
            self._precision * self.noise
        )
        self._weight = 1 / (self.roughness + 1 / self._precision)
        self._own = self.roughness * self._weight  # how far a place's own samples overrule the rest

    def _solve(self) -> None:
        evidence = (self._weight * self._average).conj() @ self._places.waves
        self._mean = self._root @ (evidence @ self._root).conj()

    def _spread(self) -> None:
        """The belief on the grid."""
        place = self._places.at_cell
        own = np.where(place < 0, 0.0, self._own[place])
        self._shared = (1 - own).astype(np.float32)
        self.mean: Complexes = (1 - own) * self._basis.on_grid(self._mean[None])[0]
        self.mean += own * self._average[place]
        smooth = self._shared * np.maximum(self._smooth_variance, 0)
        self.variance: Floats = self._shared * (smooth + self.roughness)

    def _learn_noise(self, stated: float, confidence: float) -> None:
        """From the scatter of repeats at one place."""
        trusted = self.trust == 1
        self.power = float(squared(self.values[trusted]).mean()) if trusted.any() else self.power
        self.power = max(self.power, 1e-12)
        counts = np.bincount(self._places.place, trusted)
        average = self._places.total(trusted * self.values) / np.maximum(counts, 1)
        stated = min(stated, self.power * (0.1 if confidence <= 1 else np.inf))
        repeated = trusted & (counts[self._places.place] > 1)
        scatter = squared(self.values - average[self._places.place])[repeated]
        most = 12 * np.median(np.append(scatter, [stated] * 3))  # an outlier is not noise
        repeats = np.maximum(counts - 1, 0).sum()
        noise = (np.minimum(scatter, most).sum() + confidence * stated) / (repeats + confidence)
        self.noise = max(float(noise), 3e-4 * self.power)

    def _learn_from_residuals(self) -> None:
        """Roughness and outliers, from how well the rest foretells each place and sample."""
        waves = self._places.waves
        smooth, variance = waves @ self._mean, squared(waves @ self._root).sum(axis=1)
        # MacKay's update, as for the spectrum; one wild place must not pass for roughness.
        expected = self._own * np.maximum(1 - self._weight * variance, 0)
        found = np.minimum(self._own * self._weight * squared(self._average - smooth), 8 * expected)
        signal = max(self.power - self.noise, 0.1 * self.power)
        roughness = (self.roughness * found.sum() + 0.5 * _ROUGHNESS * signal) / (
            expected.sum() + 0.5
        )
        own, place = self._own, self._places.place
        mean = ((1 - own) * smooth + own * self._average)[place]
        variance = ((1 - own) * ((1 - own) * variance + self.roughness))[place]
        rest = np.maximum(1 - self.trust / self.noise * variance, 1e-9)
        self._doubt(np.arange(len(place)), (self.values - mean) / rest, variance / rest)
        self.roughness = min(float(roughness), 0.5 * signal)

    def _doubt(self, samples: Indices, missed: Complexes, variance: Floats) -> None:
        """Give little weight to samples far from what was expected, unless a repeat agrees."""
        count, typical = len(self.values), float(np.median(squared(self.values)))
        # While there are few samples, it is the belief that is more likely to be wrong.
        spread = variance + self.noise + 5 * self.power / count
        # Outliers that were believed widen the belief, but not the median.
        limit = (
            typical * (1.5 + 8 / count) + self.noise + 0.1 * squared(self.values[samples] - missed)
        )
        surprise = squared(missed) / (np.minimum(spread, limit) + 1e-300)
        bar = max(_OUTLIER, np.quantile(surprise, 0.85)) if len(samples) == count else _OUTLIER
        self.trust[samples] = np.where(surprise > bar, _DOUBTED, 1)
        for repeats in self._places.repeats(samples):
            values = self.values[repeats]
            # Repeats side with their median; between two, with the weaker.
            middle = (
                values[abs(values).argmin()]
                if len(values) == 2
                else np.median(values.real) + 1j * np.median(values.imag)
            )
            agree = (
                squared(values - middle) < 20 * self.noise + 0.3 * typical + 0.05 * abs(middle) ** 2
            )
            self.trust[repeats[~agree]] = _DOUBTED
            if agree.sum() > 1:
                self.trust[repeats[agree]] = 1
