"""The waves of one user's field, with outliers set aside, and how well they predict."""

from dataclasses import dataclass, replace

import numpy as np

from ma_hil.analysis.aperture import Aperture, phasors
from ma_hil.analysis.held_out import HeldOut, folds, patches_of
from ma_hil.analysis.samples import Indices, Mask, spikes
from ma_hil.analysis.search import find_waves, price
from ma_hil.analysis.waves import Waves
from ma_hil.geometry import Complexes, Floats

FEWEST = 6
_SLOW = 2000  # from this many, a fit starts where the one before it ended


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
    points: Floats, values: Complexes, weights: Floats, antenna: Indices, leak: bool
) -> tuple[Fit, HeldOut | None]:
    """The fit to all samples, and the share that fits to some of them predict of the others.

    Held-out samples have no say in the fit that they score: not in its directions, its number of
    waves, its outliers or its leak.
    """
    patch = patches_of(points)
    errors = np.full((3, len(values)), np.nan)
    whole = None
    score = None
    for test, train in folds(points, patch):
        if train.sum() < FEWEST:
            continue
        part = _fit(points[train], values[train], antenna[train], antenna.max() + 1, None)
        if whole is None:
            start = part.waves.paths if len(values) > _SLOW else None
            whole = _fit(points, values, antenna, antenna.max() + 1, start)
        part = _with_verdict(part, leak)
        found = values[test] / part.factors[antenna[test]]
        mean = np.average(part.waves.values, weights=weights[train][part.kept])
        predictions = part.predict(points[test]), part.waves.constant, mean * part.waves.leak
        errors[:, test] = [weights[test] * np.abs(found - each) ** 2 for each in predictions]
        scored = whole.kept & ~np.isnan(errors[0])
        missed, about_leak, about_mean = errors[:, scored]
        # A false leak, which waves then cancel, would count as explained. The mean cannot do that.
        score = HeldOut.of(missed, min(about_leak, about_mean, key=np.sum), patch[scored])
        if score and score.is_precise:
            break
    whole = whole or _fit(points, values, antenna, antenna.max() + 1, None)
    return _with_verdict(whole, leak), score


def _with_verdict(fit: Fit, leak: bool) -> Fit:
    """A leak is everywhere. A constant that most samples stay far below is the core of a beam."""
    waves = fit.waves
    if leak and np.median(np.abs(waves.values) ** 2) >= 0.5 * abs(waves.constant) ** 2:
        return fit
    return replace(fit, waves=replace(waves, leak=False))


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
