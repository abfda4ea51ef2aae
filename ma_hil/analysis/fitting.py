"""The waves of one user's field, with outliers set aside, and how well they predict."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ma_hil.analysis.aperture import Aperture, phasors
from ma_hil.analysis.samples import Indices, Mask, spikes
from ma_hil.analysis.search import find_waves, price
from ma_hil.analysis.waves import Waves
from ma_hil.geometry import Complexes, Floats

FEWEST = 6
_FOLDS = 5
_ENOUGH = 300  # with so many samples, one fold is enough to score; fewer get more folds
_SLOW = 2000  # from this many, a fit starts where the one before it ended
_PATCH = 0.5  # the side of a held-out patch, in wavelengths; a fifth of it is kept clear around


@dataclass(frozen=True)
class Fit:
    waves: Waves  # of the values divided by their antennas' factors
    factors: Complexes  # by antenna: its chain's gain, against the first
    kept: Mask

    @property
    def inside(self) -> Mask:
        return np.asarray(np.linalg.norm(self.waves.directions, axis=1) <= 1 + 1e-9)

    def predict(self, points: Floats) -> Complexes:
        """With the leak, and without waves that no path can be."""
        waves = self.waves
        return np.asarray(waves.gains[self.inside] @ phasors(waves.directions[self.inside], points))


def fit_and_score(
    points: Floats, values: Complexes, antenna: Indices, leak: bool
) -> tuple[Fit, float | None, int]:
    """The fit to all samples; the share that fits to some explain of the others; and their count.

    Held-out samples have no say in the fit that they score: not in its directions, its number of
    waves, its outliers or its leak.
    """
    errors, start = np.full((2, len(values)), np.nan), None
    for test, train in _folds(points):
        part = _fit(points[train], values[train], antenna[train], antenna.max() + 1, None)
        start = part.waves.paths if len(values) > _SLOW else None
        part = _with_verdict(part, leak)
        found = values[test] / part.factors[antenna[test]]
        misses = found - part.predict(points[test]), found - part.waves.constant
        errors[:, test] = np.abs(misses) ** 2
    whole = _with_verdict(_fit(points, values, antenna, antenna.max() + 1, start), leak)
    scored = whole.kept & ~np.isnan(errors[0])
    missed, total = errors[:, scored].sum(axis=1)
    return whole, float(1 - missed / total) if total > 0 else None, int(scored.sum())


def _with_verdict(fit: Fit, leak: bool) -> Fit:
    """A leak is everywhere. A constant that most samples stay far below is the core of a beam."""
    waves = fit.waves
    if leak and np.median(np.abs(waves.values) ** 2) >= 0.5 * abs(waves.constant) ** 2:
        return fit
    return replace(fit, waves=replace(waves, leak=False))


def _folds(points: Floats) -> list[tuple[Mask, Mask]]:
    """Whole patches are held out, since a sample next to a fitted one is no test."""
    side = min(_PATCH, np.ptp(points, axis=0).max() / (5 if points.shape[1] == 2 else 15))
    patches = np.floor((points - points.min(axis=0)) / side + 1e-6)
    patch = np.unique(patches, axis=0, return_inverse=True)[1].ravel()
    fold = np.random.default_rng(0).permutation(patch.max() + 1)[patch] % _FOLDS
    found = []
    for number in range(np.clip(_ENOUGH // len(points), 1, _FOLDS)):
        if (test := fold == number).any():
            clear = KDTree(points[test]).query(points, distance_upper_bound=side / 5)[0] == np.inf
            found += [(test, clear)] * int(clear.sum() >= FEWEST)
    return found


def _fit(
    points: Floats, values: Complexes, antenna: Indices, antennas: int, start: Floats | None
) -> Fit:
    kept = np.ones(len(values), bool)
    for last in False, False, True:
        waves = find_waves(Aperture(points[kept]), values[kept], start)
        factors = np.ones(antennas, complex)
        if antennas > 1:
            waves, factors = _aligned(waves, antenna[kept], factors)
        misfit = np.abs(waves.residual) ** 2
        odd = spikes(points[kept], misfit) & (misfit > 0.01 * waves.variation / len(misfit))
        if last or not odd.any():
            break
        kept[np.flatnonzero(kept)[odd]] = False
        start = waves.paths if len(values) > _SLOW else None
    return Fit(waves, factors, kept)


def _aligned(alike: Waves, antenna: Indices, ones: Complexes) -> tuple[Waves, Complexes]:
    """Each antenna's cable and receiver may scale and turn its samples. Find out if they do."""
    aperture, values = alike.aperture, alike.values
    own = antenna == np.bincount(antenna).argmax()
    if own.sum() < FEWEST or own.all():
        return alike, ones
    waves, factors = find_waves(Aperture(aperture.points[own]), values[own]), ones
    if not waves.count:
        return alike, ones
    for turn in range(12):
        field = waves.gains @ phasors(waves.directions, aperture.points)
        match = np.zeros(len(ones), complex)
        np.add.at(match, antenna, values * field.conj())
        energy = np.bincount(antenna, np.abs(field) ** 2, len(ones))
        factors = np.divide(match, energy, out=ones.copy(), where=np.abs(match) > 0)
        factors /= factors[antenna.min()]
        waves = replace(waves, aperture=aperture, values=values / factors[antenna])
        waves = waves.refined(2)
        if turn % 4 == 3:
            waves = find_waves(aperture, waves.values, waves.paths)
    if price(waves) + aperture.threshold * (len(ones) - 1) < price(alike):
        return waves, factors
    return alike, ones
