"""The spatial autocorrelation of the field or of the power, averaged over all bearings.

At a distance d it is Re <h(p) h*(p + d)> / <|h|^2>, over the pairs of points that are d apart.
A room's correlation depends on the bearing of d, and a sampling pattern favours some bearings: scan
lines have no close pairs but those along a line. So the pairs are taken from the reconstructed
field where there is one, and every bearing gets the same weight.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.spatial import KDTree
from scipy.special import j0

from ma_hil.analysis.filling import Filled
from ma_hil.geometry import Complexes, Floats

_FARTHEST_WL = 3.0
_BINS = 60
_SECTORS = 8  # of bearing, over half a turn
_PAIRS = 200_000  # for each ring
_MOST_SAMPLES = 50_000
_FEWEST_PAIRS = 16  # at one distance, counted in both directions
_HALF_WEIGHT_PAIRS = 4  # a sector with so few pairs is noisy, and counts half
_MOST_INFLATION = 2.0  # of the variance of the mean, from pairs that lack some bearings
_WIDEST_CROSSING_WL = 0.3  # between the two distances that the fall to 0.5 is interpolated from
_WIDEST_GAP_WL = 0.5  # between earlier distances; in a wider gap it could fall and rise unseen


@dataclass(frozen=True)
class Correlation:
    """Of the complex field, as its real part; or of the power, where theory is squared."""

    of: str  # "field" or "power"
    source: str  # "paths" or "interpolation", on a fine grid; or only the "samples"
    distance_wl: Floats
    measured: Floats
    pairs: Floats
    half_wl: float | None  # where it first falls to 0.5, if the samples show that

    def theory(self, distance_wl: Floats) -> tuple[Floats, Floats]:
        """For paths from all round in space (sinc), and from all round in the plane (J0)."""
        power = 1 if self.of == "field" else 2
        return np.sinc(2 * distance_wl) ** power, j0(2 * np.pi * distance_wl) ** power


@dataclass(frozen=True)
class _Pairs:
    """Sums over the pairs at each of L offsets."""

    offset: Floats  # (L, 1) or (L, 2), in wavelengths
    product: Floats  # of one value with the conjugate of the other
    energy: Floats  # the mean of their two squared magnitudes
    weight: Floats
    count: Floats


def correlation_of(
    points: Floats, values: Complexes | Floats, weights: Floats, fine: Filled | None
) -> Correlation | None:
    """`points` are in wavelengths. Complex values come without their leak."""
    of = "field" if np.iscomplexobj(values) else "power"
    varying = values if of == "field" else values - np.average(values, weights=weights)
    reach = min(_FARTHEST_WL, 0.6 * float(np.hypot.reduce(np.ptp(points, axis=0))))
    if not reach or np.abs(varying).max() <= 1e-9 * np.abs(values).max():
        return None
    if fine and of == "power":
        source = fine.of
        pairs = _grid_pairs(fine.power - np.nanmean(fine.power), fine.step_wl, reach)
    elif fine and fine.channel is not None:
        source = fine.of
        pairs = _grid_pairs(fine.channel, fine.step_wl, reach)
    else:
        source = "samples"
        pairs = _sample_pairs(points, varying / np.abs(varying).max(), weights, reach)
    distance, measured, count = _over_bearings(pairs, reach)
    if not len(distance):
        return None
    return Correlation(of, source, distance, measured, count, _half_distance(distance, measured))


def _grid_pairs(grid: NDArray[Any], step_wl: float, reach: float) -> _Pairs:
    """All pairs of a grid with NaN in its gaps, by FFT (the Wiener-Khinchin theorem)."""
    known = ~np.isnan(grid)
    values = np.where(known, grid, 0)
    most = np.minimum(int(reach / step_wl + 1e-6), np.subtract(grid.shape, 1))
    padded = [fft.next_fast_len(size) for size in (most + grid.shape).tolist()]
    lags = np.indices(tuple(2 * most + 1)).reshape(grid.ndim, -1).T - most

    def sums(one: NDArray[Any], other: NDArray[Any]) -> Floats:
        spectrum = fft.fftn(one, padded) * fft.fftn(other, padded).conj()
        return np.asarray(fft.ifftn(spectrum).real[tuple(lags.T)])

    mask = known.astype(float)
    count = sums(mask, mask).round()
    # Each offset comes with its opposite, so one end of the pairs gives the energy of both.
    energy = sums(abs(values) ** 2, mask)
    return _Pairs(np.asarray(lags * step_wl, float), sums(values, values), energy, count, count)


def _sample_pairs(points: Floats, values: NDArray[Any], weights: Floats, reach: float) -> _Pairs:
    """Near pairs are the rarer, so they are gathered around more of the points."""
    order = np.random.default_rng(0).permutation(len(points))[:_MOST_SAMPLES]
    tree = KDTree(points[order])
    rings = []
    for first, last in pairwise((0, _BINS // 8, _BINS // 3, _BINS + 1)):
        radius = last * reach / _BINS
        each = tree.query_ball_point(tree.data[:50], radius, return_length=True).mean()
        around = KDTree(tree.data[: max(int(_PAIRS / each), 50)])
        near = around.sparse_distance_matrix(tree, radius, output_type="ndarray")
        bins = _bin_of(near["v"], reach)
        rings.append(near[(first <= bins) & (bins < last)])
    found = np.concatenate(rings)
    one = order[found["i"]]
    other = order[found["j"]]
    weight = weights[one] * weights[other]
    return _Pairs(
        offset=points[one] - points[other],
        product=weight * (values[one] * values[other].conj()).real,
        energy=weight * (np.abs(values[one]) ** 2 + np.abs(values[other]) ** 2) / 2,
        weight=weight,
        count=np.ones(len(found)),
    )


def _bin_of(distance: Floats, reach: float) -> NDArray[np.intp]:
    return (distance / reach * _BINS + 0.501).astype(np.intp)  # no grid is on a bin's edge


def _over_bearings(pairs: _Pairs, reach: float) -> tuple[Floats, Floats, Floats]:
    """The distances that have pairs on enough bearings, their correlation, and their pairs."""
    distance = np.linalg.norm(pairs.offset, axis=1)
    bins = _bin_of(distance, reach)
    used = (distance > 1e-9) & (bins <= _BINS)
    in_plane = pairs.offset.shape[1] == 2
    # Twice the bearing, because opposite offsets are the same pairs.
    angle = 2 * np.arctan2(pairs.offset[:, -1] * in_plane, pairs.offset[:, 0])
    sector = np.rint(angle / (2 * np.pi) * _SECTORS).astype(np.intp) % _SECTORS
    cell = (bins * _SECTORS + sector)[used]

    def total(values: Floats) -> Floats:
        by_cell = np.bincount(cell, values[used], (_BINS + 1) * _SECTORS)
        return by_cell.astype(float).reshape(-1, _SECTORS)

    count = total(pairs.count)
    weight = total(pairs.weight).clip(1e-300)
    sums = [pairs.product, pairs.energy]
    sums += [pairs.weight * each for each in (distance, np.cos(angle), np.sin(angle))]
    product, energy, mean_distance, cosine, sine = (total(each) / weight for each in sums)
    found = []
    for ring in np.flatnonzero(count.sum(axis=1) >= _FEWEST_PAIRS):
        trust = count[ring] / (count[ring] + _HALF_WEIGHT_PAIRS)
        shares = trust / trust.sum()
        balanced = _balanced(shares, cosine[ring], sine[ring]) if in_plane else shares
        if balanced is not None and balanced @ energy[ring] > 0:
            ratio = (balanced @ product[ring]) / (balanced @ energy[ring])
            found.append((shares @ mean_distance[ring], np.clip(ratio, -1, 1), count[ring].sum()))
    table = np.reshape(found, (-1, 3))
    return table[:, 0], table[:, 1], table[:, 2]


def _balanced(shares: Floats, cosine: Floats, sine: Floats) -> Floats | None:
    """Weights of the sectors for a mean over all bearings t, or None if too many are missing.

    That mean is the constant a of the least-squares fit a + b cos(2 t) + c sin(2 t).
    """
    design = np.column_stack([np.ones(_SECTORS), cosine, sine])
    # The small ridge serves pairs at only two right angles, which leave one of b and c open.
    inverse = np.linalg.inv(design.T * shares @ design + np.diag([0, 1e-3, 1e-3]))
    if inverse[0, 0] > _MOST_INFLATION:
        return None
    return np.asarray(design @ inverse[0] * shares)


def _half_distance(distance: Floats, measured: Floats) -> float | None:
    distance = np.r_[0, distance]
    # A correlation starts like a cosine, so its arc cosine is nearly straight between distances.
    half = first_fall(distance, -np.arccos(np.r_[1, measured]), -np.arccos(0.5))
    if half is None:
        return None
    gaps = np.diff(distance)[distance[:-1] < half]
    return half if gaps[-1] <= _WIDEST_CROSSING_WL and gaps.max() <= _WIDEST_GAP_WL else None


def first_fall(x: Floats, y: Floats, level: float) -> float | None:
    """Where a curve that starts above a level first comes down to it."""
    for at in np.flatnonzero(y <= level)[:1]:
        return float(np.interp(level, y[[at, at - 1]], x[[at, at - 1]]))
    return None
