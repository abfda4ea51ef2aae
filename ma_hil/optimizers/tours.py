"""Share places out among the antennas, and put each antenna's in a short order."""

from collections.abc import Callable

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, shared_regions


def tour(
    geometry: Geometry, start: Pose, count: int, places: Callable[[Floats, Floats, int], Floats]
) -> Floats:
    """Poses (count, M, 2), not all of them legal. Each antenna takes a strip of its region.

    `places(low, high, n)` gives n points of a region, in order from one side of it to the other.
    """
    strips = np.empty((geometry.antennas, count, 2))
    for group in shared_regions(geometry):
        low, high = geometry.low_mm[group[0]], geometry.high_mm[group[0]]
        strips[group] = places(low, high, count * len(group)).reshape(len(group), count, 2)
    middles = strips.mean(axis=1)
    chosen = nearest_assignment(geometry, start, middles)
    order = [np.flatnonzero((middles == middle).all(axis=1))[0] for middle in chosen]
    return np.stack([_route(*pair) for pair in zip(start, strips[order], strict=True)], axis=1)


def _route(start: Floats, points: Floats) -> Floats:
    """The points in a short order from a start, by reversing stretches while that helps (2-opt)."""
    way = np.vstack([start, points]) @ np.array([1, 1j])
    improved = True
    while improved:
        improved = False
        for first in range(1, len(way) - 1):
            lasts, nexts = way[first + 1 :], way[first + 2 :]
            saved = abs(way[first] - way[first - 1]) - abs(lasts - way[first - 1])
            saved[:-1] += abs(nexts - lasts[:-1]) - abs(nexts - way[first])
            if saved.max() > 1e-6:
                last = first + 1 + int(saved.argmax())
                way[first : last + 1] = way[first : last + 1][::-1].copy()
                improved = True
    return np.column_stack([way.real, way.imag])[1:]
