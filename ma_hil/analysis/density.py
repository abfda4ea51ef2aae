"""How evenly the samples cover the map, and weights that make up for an uneven cover.

A statistic of the region must not count a place more often because it was sampled more densely.
So each sample is weighted by the area of its Voronoi cell (polygonal declustering). The areas are
measured by counting the probe points that are nearest to each sample.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ma_hil.geometry import Floats

_REACH_WL = 0.5  # a sample says nothing about the field farther away, so its cell ends here
_INDEPENDENT_WL = 0.4  # the power of Rayleigh fading is nearly uncorrelated at this distance
_PROBES_PER_SAMPLE = 24
_MOST_CELLS = 20_000  # beyond this many positions, neighbours share a cell
# The share of the samples that is still effective after weighting, from which the cover counts as
# even. A raster has 0.79 or more, because its edges have half cells; a random cover has about 0.76.
_EVEN = 0.75
_MEDIAN_GAP = 0.4  # the median distance to the nearest point of a square raster, in steps


@dataclass(frozen=True)
class Density:
    weights: Floats  # with a mean of 1; all are 1 if the cover is even
    step_wl: float  # of the square raster that would leave gaps as wide as these samples do

    @property
    def is_even(self) -> bool:
        return bool((self.weights == 1).all())


def effective_count(weights: Floats) -> float:
    """How many equal samples are worth as much as these weighted ones: (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights @ weights))


def independent_count(points: Floats, weights: Floats) -> float:
    """About how many independent values of a fading field the samples hold."""
    cells = np.floor((points - points.min(axis=0)) / _INDEPENDENT_WL + 1e-6)
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return effective_count(np.bincount(cell, weights).astype(float))


def density_of(points: Floats) -> Density:
    """`points` are (N, 1) or (N, 2), in wavelengths."""
    equal = np.ones(len(points))
    sites = np.unique(points, axis=0)
    if len(sites) < 3:
        return Density(equal, 0.0)
    sites = np.random.default_rng(0).permutation(sites)[:_MOST_CELLS]
    tree = KDTree(sites)
    probes = _probes(sites)
    distance, nearest = tree.query(probes, distance_upper_bound=_REACH_WL)
    reached = np.isfinite(distance)
    if not reached.any():
        return Density(equal, 0.0)
    # Half a probe for a cell that no probe hit, so that every sample keeps some weight.
    area = np.bincount(nearest[reached], minlength=len(sites)).clip(0.5)
    site = tree.query(points)[1]
    weights = area[site] / np.bincount(site)[site]
    step_wl = float(np.median(distance[reached])) / _MEDIAN_GAP
    if len(sites) == _MOST_CELLS:  # these gaps are those of the drawn sites, not of the samples
        gaps = KDTree(points).query(probes[reached][::_PROBES_PER_SAMPLE])[0]
        step_wl = float(np.median(gaps)) / _MEDIAN_GAP
    if effective_count(weights) >= _EVEN * len(points):
        return Density(equal, step_wl)
    return Density(weights / weights.mean(), step_wl)


def _probes(sites: Floats) -> Floats:
    """Evenly spread points inside the bounding box, but only in the blocks near a sample."""
    low = sites.min(axis=0)
    extent = np.ptp(sites, axis=0).clip(1e-9)
    dimensions = len(extent)
    counts = np.maximum(extent // _REACH_WL, 1)
    block = extent / counts
    occupied = np.unique(((sites - low) // block).clip(0, counts - 1), axis=0)
    around = np.array(list(product((-1, 0, 1), repeat=dimensions)))
    blocks = np.unique((occupied[:, None] + around).reshape(-1, dimensions), axis=0)
    blocks = blocks[((blocks >= 0) & (blocks < counts)).all(axis=1)]
    # Scattered samples have more blocks than samples, and each block still needs several probes.
    each = max(_PROBES_PER_SAMPLE * len(sites) // len(blocks), _PROBES_PER_SAMPLE // 2)
    # Roberts' additive sequence is even, and cannot fall into step with a raster as a grid would.
    ratio = 1.618033988749895 if dimensions == 1 else 1.324717957244746
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    within = (0.5 + np.arange(each)[:, None] * steps) % 1
    return np.asarray(low + (blocks[:, None] + within).reshape(-1, dimensions) * block)
