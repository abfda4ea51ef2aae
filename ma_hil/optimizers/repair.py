"""The paper's grid repair, which restores the spacing after a search that ignored it."""

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.packing import distances
from ma_hil.geometry.poses import free_for, nearest_assignment


def repair(pose: Pose, geometry: Geometry, rng: np.random.Generator) -> Pose:
    """Move each crowded antenna to the nearest free point of a grid with a random origin.

    A point is taken if it is close to any antenna that stays, not (as printed) to all of them.
    If the grid runs out, other origins are tried, then all antennas are placed anew.
    """
    if geometry.allows(pose):
        return pose
    crowded = distances(pose).min(axis=1) < geometry.min_spacing_mm
    for movers in crowded, np.ones_like(crowded):
        for _ in range(10):
            origin = rng.uniform(geometry.low_mm[0], geometry.high_mm[0])
            repaired = _onto_grid(pose, np.flatnonzero(movers).tolist(), origin, geometry)
            if repaired is not None and geometry.allows(repaired):
                return repaired
    return nearest_assignment(geometry, pose, geometry.legal_pose)


def _onto_grid(pose: Pose, movers: list[int], origin: Floats, geometry: Geometry) -> Pose | None:
    pitch = geometry.min_spacing_mm * (1 + 1e-9) + 1e-12
    # Each antenna takes at most four points, so a free one is this near if there is any.
    reach = np.arange(-2 * len(pose), 2 * len(pose) + 1)
    offsets = np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2)
    repaired = pose.copy()
    repaired[movers] = np.inf  # not placed yet, so in nobody's way
    for antenna in movers:
        points = origin + pitch * (np.round((pose[antenna] - origin) / pitch) + offsets)
        line = geometry.low_mm[antenna] == geometry.high_mm[antenna]
        points[:, line] = geometry.low_mm[antenna, line]
        points = points[free_for(geometry, repaired, antenna, points)]
        if not len(points):
            return None
        repaired[antenna] = points[np.hypot(*(points - pose[antenna]).T).argmin()]
    return repaired
