"""Spatial block cross-validation: the share of the field that the paths predict, with its interval.

The share is 1 - sum |h - prediction|^2 / sum |h - constant|^2 over held-out samples. Samples within
one patch are alike, so the patches are the independent units, however many samples each one has.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from ma_hil.analysis.samples import Indices, Mask
from ma_hil.geometry import Floats

_FOLDS = 5
_PATCH = 0.5  # the side of a held-out patch, in wavelengths; a fifth of it is kept clear around
_FEWEST_PATCHES = 3  # for any interval
# Each fold costs a whole fit. Once so many patches give an interval this narrow, the rest is saved.
_ENOUGH_PATCHES = 12
_NARROW_ENOUGH = 0.1


@dataclass(frozen=True)
class HeldOut:
    share: float
    interval: tuple[float, float]  # 95%
    samples: int
    patches: int

    @classmethod
    def of(cls, missed: Floats, total: Floats, patch: Indices) -> Self | None:
        """From each sample's weighted squared error, with the paths and without them.

        The interval is the jackknife's over the patches, for the logarithm of the errors' ratio.
        """
        own = np.unique(patch, return_inverse=True)[1]
        # The floor keeps the logarithm finite for a field with no noise.
        errors = np.array([np.bincount(own, each) for each in (missed, total)]).clip(1e-30)
        count = errors.shape[1]
        if count < _FEWEST_PATCHES or not total.any():
            return None
        sums = errors.sum(axis=1)
        without_each = np.log((sums[:, None] - errors).clip(1e-30))
        deviation = np.sqrt((count - 1) * np.var(without_each[0] - without_each[1]))
        factor = np.exp(min(stdtrit(count - 1, 0.975) * deviation, 50))
        ratio = sums[0] / sums[1]
        interval = float(1 - ratio * factor), float(1 - ratio / factor)
        return cls(float(1 - ratio), interval, len(patch), count)

    @property
    def is_precise(self) -> bool:
        width = self.interval[1] - self.interval[0]
        return self.patches >= _ENOUGH_PATCHES and width <= _NARROW_ENOUGH

    @property
    def is_significant(self) -> bool:
        return self.interval[0] > 0


def patches_of(points: Floats) -> Indices:
    """The number of each point's patch. A sample next to a fitted one would be no test."""
    corners = np.floor((points - points.min(axis=0)) / _side(points) + 1e-6)
    return np.unique(corners, axis=0, return_inverse=True)[1].ravel()


def folds(points: Floats, patch: Indices) -> Iterator[tuple[Mask, Mask]]:
    """The samples to test on, and those far enough from them to fit to."""
    fold = np.random.default_rng(0).permutation(patch.max() + 1)[patch] % _FOLDS
    margin = _side(points) / 5
    for number in np.unique(fold):
        test = fold == number
        yield test, KDTree(points[test]).query(points, distance_upper_bound=margin)[0] == np.inf


def _side(points: Floats) -> float:
    patches_across = 5 if points.shape[1] == 2 else 15
    return float(min(_PATCH, np.ptp(points, axis=0).max() / patches_across))
