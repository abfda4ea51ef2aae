"""One user's magnitude as a landscape that owes nothing to the wavelength.

It is a Gaussian process on a scale that is linear for weak values and logarithmic for strong
ones. Where the scale bends, how far the correlation reaches and how rough the landscape is are
all chosen by their evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import gammaln

from ma_hil.geometry import Floats, Geometry

_LENGTHS = np.geomspace(1, 1 / 40, 8)  # of the regions' longest side
_USUAL_LENGTH = 0.2  # likewise; it is assumed to within a factor of e
_ROUGHNESS = np.array([0.001, 0.03, 0.3])  # of the variance
_BENDS = np.array([0.01, 0.1, 0.5])  # of the strongest magnitude
_WEIGHT = 3  # samples' worth of belief in the usual variance


@dataclass(frozen=True)
class Shape:
    length_mm: float
    roughness: float
    bend: float


def _correlation(lengths: Floats) -> Floats:
    """Matérn's, of order 3/2."""
    return np.asarray((1 + 3**0.5 * lengths) * np.exp(-(3**0.5) * lengths))


def _usual_variance(bend: float) -> float:
    return float(0.3 * np.arcsinh(1 / bend)) ** 2


def longest_side_mm(geometry: Geometry) -> float:
    return float((geometry.high_mm.max(axis=0) - geometry.low_mm.min(axis=0)).max()) or 1.0


def likeliest(geometry: Geometry, points_mm: Floats, levels: Floats) -> tuple[Shape, float]:
    """The best shape, and the log-density over all shapes of the levels, given the first."""
    count, top, side_mm = len(levels), float(levels.max()) or 1.0, longest_side_mm(geometry)
    heights = np.arcsinh(levels[:, None] / top / _BENDS)
    stretch = -np.log(np.hypot(levels[1:, None], top * _BENDS)).sum(axis=0)
    smooth = _correlation(cdist(points_mm, points_mm) / (side_mm * _LENGTHS[:, None, None]))
    columns = np.column_stack([np.ones(count), heights])
    usual = _WEIGHT * np.array([_usual_variance(bend) for bend in _BENDS])
    freedom = _WEIGHT + count - 1
    factors = np.linalg.cholesky(smooth[:, None] + _ROUGHNESS[:, None, None] * np.eye(count))
    white = np.array([[lapack.dtrtrs(f, columns, lower=True)[0] for f in row] for row in factors])
    # The mean and the variance are integrated out.
    ones, rest = white[..., :1], white[..., 1:]
    known = (ones**2).sum(axis=2)
    misfit = (rest**2).sum(axis=2) - (ones * rest).sum(axis=2) ** 2 / known
    volume = np.log(factors.diagonal(axis1=2, axis2=3)).sum(axis=2, keepdims=True)
    evidence = -freedom / 2 * np.log(usual + misfit) - volume - np.log(known) / 2
    evidence += stretch + _WEIGHT / 2 * np.log(usual) - (count - 1) / 2 * np.log(np.pi)
    evidence += gammaln(freedom / 2) - gammaln(_WEIGHT / 2)
    prior = -0.5 * np.log(_LENGTHS / _USUAL_LENGTH) ** 2
    evidence += (prior - np.logaddexp.reduce(prior))[:, None, None] - np.log(evidence[0].size)
    length, rough, bend = np.unravel_index(evidence.argmax(), evidence.shape)
    shape = Shape(side_mm * float(_LENGTHS[length]), _ROUGHNESS[rough], _BENDS[bend])
    return shape, float(np.logaddexp.reduce(evidence.ravel()))


class Relief:
    """The landscape of a given shape through some levels, whose noise variances are given."""

    def __init__(self, shape: Shape, points_mm: Floats, levels: Floats, noise: Floats) -> None:
        self._shape, self._points_mm = shape, points_mm
        self._bend = shape.bend * (float(levels.max()) or 1.0)
        heights, usual = np.arcsinh(levels / self._bend), _usual_variance(shape.bend)
        blur = noise / (levels**2 + self._bend**2) / ((heights.var() + usual) / 2)
        covariance = _correlation(cdist(points_mm, points_mm) / shape.length_mm)
        self._factor = np.linalg.cholesky(covariance + np.diag(shape.roughness + blur))
        inverse = cho_solve((self._factor, True), np.eye(len(levels)), check_finite=False)
        self._mean = (inverse @ heights).sum() / inverse.sum()
        self._weights = inverse @ (heights - self._mean)
        misfit = self._weights @ (heights - self._mean)
        self._variance = (_WEIGHT * usual + misfit) / (_WEIGHT + len(levels) - 1)
        # At the places themselves only the noise is in doubt, as roughness repeats.
        self.own_heights: Floats = heights - blur * self._weights
        left = np.maximum(blur - blur**2 * inverse.diagonal(), 0)
        self.own_deviations: Floats = np.sqrt(self._variance * left)
        # By how many deviations each level exceeds what the others foretell.
        self.surprise: Floats = self._weights / np.sqrt(self._variance * inverse.diagonal())

    def heights(self, points_mm: Floats) -> tuple[Floats, Floats]:
        """Mean and deviation of the smooth landscape, on the bent scale."""
        links = _correlation(cdist(self._points_mm, points_mm) / self._shape.length_mm)
        known = solve_triangular(self._factor, links, lower=True, check_finite=False)
        left = np.maximum(1 - (known**2).sum(axis=0), 0)
        return self._mean + self._weights @ links, np.sqrt(self._variance * left)

    def levels(self, heights: Floats) -> Floats:
        return np.asarray(self._bend * np.sinh(np.maximum(heights, 0)))

    def likeness(self, point_mm: Floats, points_mm: Floats) -> Floats:
        return _correlation(np.hypot(*(points_mm - point_mm).T) / self._shape.length_mm)
