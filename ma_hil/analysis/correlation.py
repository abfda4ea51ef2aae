"""How alike the channel is at two places, against their distance."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import j0

from ma_hil.geometry import Complexes, Floats

_FARTHEST_WL = 3.0
_BINS = 60
_PAIRS = 200_000  # for each ring
_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class Correlation:
    """Of the complex field, as its real part; or of the power, where theory is squared."""

    of: str  # "field" or "power"
    distance_wl: Floats
    measured: Floats
    pairs: Floats
    half_wl: float | None  # where it first falls to 0.5, if the samples show that

    def theory(self, distance_wl: Floats) -> tuple[Floats, Floats]:
        """For paths from all round in space (sinc), and from all round in the plane (J0)."""
        power = 1 if self.of == "field" else 2
        return np.sinc(2 * distance_wl) ** power, j0(2 * np.pi * distance_wl) ** power


def correlation_of(points: Floats, values: Complexes | Floats) -> Correlation | None:
    """`points` are in wavelengths. Complex values come without their leak."""
    of = "field" if np.iscomplexobj(values) else "power"
    varying = values if of == "field" else values - values.mean()
    reach = min(_FARTHEST_WL, 0.6 * float(np.hypot.reduce(np.ptp(points, axis=0))))
    if not reach or np.abs(varying).max() <= 1e-9 * np.abs(values).max():
        return None
    rng = np.random.default_rng(0)
    some = rng.permutation(len(points))[:50_000]
    points, varying = points[some], varying[some] / np.abs(varying).max()
    pairs, bins = _pairs(points, reach)
    one, other = varying[pairs["i"]], varying[pairs["j"]]
    count = np.bincount(bins)
    energy = np.bincount(bins, (np.abs(one) ** 2 + np.abs(other) ** 2) / 2)
    if not (full := (count >= 2 * _FEWEST_PAIRS) & (energy > 0)).any():
        return None
    distance = np.bincount(bins, pairs["v"])[full] / count[full]
    measured = np.bincount(bins, (one * other.conj()).real)[full] / energy[full]
    half = None
    if measured[0] > 0.5 or distance[0] < 0.3:  # else it has fallen before the nearest sample
        half = first_fall(np.r_[0, distance], np.r_[1, measured], 0.5)
    return Correlation(of, distance, measured, count[full].astype(float), half)


def _pairs(points: Floats, reach: float) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Pairs `i` and `j` at distances `v`, and their bins. Near pairs are the rarer, so they are
    gathered around more of the points, which are in random order."""
    tree, found, bins = KDTree(points), [], []
    for first, last in pairwise((0, _BINS // 8, _BINS // 3, _BINS + 1)):
        radius = last * reach / _BINS
        each = tree.query_ball_point(points[:50], radius, return_length=True).mean()
        around = KDTree(points[: max(int(_PAIRS / each), 50)])
        pairs = around.sparse_distance_matrix(tree, radius, output_type="ndarray")
        own = (pairs["v"] / reach * _BINS + 0.501).astype(np.intp)  # no grid is on a bin's edge
        ring = (first <= own) & (own < last) & (pairs["v"] > 1e-9)
        found.append(pairs[ring])
        bins.append(own[ring])
    return np.concatenate(found), np.concatenate(bins)


def first_fall(x: Floats, y: Floats, level: float) -> float | None:
    """Where a curve that starts above a level first comes down to it."""
    for at in np.flatnonzero(y <= level)[:1]:
        return float(np.interp(level, y[[at, at - 1]], x[[at, at - 1]]))
    return None
