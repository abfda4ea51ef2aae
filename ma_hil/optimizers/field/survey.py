"""The first measurements: an even lattice, shared among the antennas, along short routes."""

import numpy as np
from scipy.spatial.distance import cdist

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, shared_regions
from ma_hil.optimizers.base import Task

_SHARE = 0.25  # of the budget, at most
_PITCH = 0.6  # wavelengths; closer than this, chosen places teach more
_FEWEST, _MOST = 9, 400  # places however small the region, and poses however large
_INSET = 0.35  # of the pitch, from the region's edge


def survey(task: Task) -> list[Pose]:
    geometry = task.geometry
    steps = (geometry.high_mm - geometry.low_mm) / (_PITCH * geometry.wavelength_mm) + 2 * _INSET
    full = max(np.prod(steps[group[0]]) / len(group) for group in shared_regions(geometry))
    full = np.clip(full, _FEWEST / geometry.antennas, _MOST)
    started, done = len(task.history[:1]), len(task.history[1:])  # the start counts in the share
    count = min(round(full), max(int(_SHARE * task.budget) - started, 1))
    if count <= done:
        return []
    poses = _poses(geometry, task.positions_mm, count)
    if done:  # a campaign is taken up: only the widest gaps are left to fill
        seen = np.vstack([earlier.positions_mm for earlier in task.history])
        gaps = [cdist(pose, seen).min(axis=1).sum() for pose in poses]
        poses = poses[np.sort(np.argsort(gaps)[done:])]
    return list(filter(geometry.allows, poses))


def _poses(geometry: Geometry, start: Pose, count: int) -> Floats:
    """Each antenna takes a strip of its region's lattice."""
    strips = np.empty((geometry.antennas, count, 2))
    for group in shared_regions(geometry):
        low, high = geometry.low_mm[group[0]], geometry.high_mm[group[0]]
        strips[group] = _lattice(low, high, count * len(group)).reshape(len(group), count, 2)
    middles = strips.mean(axis=1)
    chosen = nearest_assignment(geometry, start, middles)
    order = [np.flatnonzero((middles == middle).all(axis=1))[0] for middle in chosen]
    return np.stack([_route(*pair) for pair in zip(start, strips[order], strict=True)], axis=1)


def _lattice(low: Floats, high: Floats, count: int) -> Floats:
    """Staggered rows, in serpentine order."""
    width, height = high - low
    rows = count if width == 0 else int(np.clip(round(np.sqrt(count * height / width)), 1, count))
    points = []
    for row, size in enumerate(np.diff(np.linspace(0, count, rows + 1).round().astype(int))):
        across = (np.arange(size) + _INSET / 2) / (size - 0.5 + _INSET)
        up = (row + _INSET) / (rows - 1 + 2 * _INSET)
        points += [(1 - x if row % 2 else x, up) for x in across]
    return np.asarray(low + np.array(points) * (high - low))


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
