"""The first measurements: an even lattice, shared among the antennas, along short routes."""

import numpy as np
from scipy.spatial.distance import cdist

from ma_hil.geometry import Floats, Pose
from ma_hil.geometry.poses import shared_regions
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.tours import tour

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
    count = min(round(full), max(int(_SHARE * task.budget * (1 - task.lost)) - started, 1))
    if count <= done:
        return []
    poses = tour(geometry, task.positions_mm, count, _lattice)
    if done:  # a campaign is taken up: only the widest gaps are left to fill
        seen = np.vstack([earlier.positions_mm for earlier in task.history])
        gaps = [cdist(pose, seen).min(axis=1).sum() for pose in poses]
        poses = poses[np.sort(np.argsort(gaps)[done:])]
    return list(filter(geometry.allows, poses))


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
