"""Legal poses for optimizers to start from."""

import math
from collections import defaultdict

import numpy as np

from ma_hil.geometry.regions import Floats, Geometry, Pose
from ma_hil.geometry.sampled import SampledGeometry


def fixed_array(geometry: Geometry) -> Pose:
    """The paper's reference: a centred planar array at half a wavelength.

    Where the limits do not allow that, the centres of the regions or some other legal pose.
    """
    centres = (geometry.low_mm + geometry.high_mm) / 2
    pitch = max(geometry.wavelength_mm / 2, geometry.min_spacing_mm)
    pose = centres.copy()
    for group in shared_regions(geometry):
        width, height = geometry.high_mm[group[0]] - geometry.low_mm[group[0]]
        rows = math.isqrt(len(group)) if height > 0 else 1
        columns = math.ceil(len(group) / rows) if width > 0 else 1
        cells = np.column_stack(divmod(np.arange(len(group)), columns))[:, ::-1]
        pose[group] += pitch * (cells - cells.max(axis=0) / 2)
    return next(p for p in (pose, centres, geometry.legal_pose.copy()) if geometry.allows(p))


def shared_regions(geometry: Geometry) -> list[list[int]]:
    """Antennas grouped by region. Those in one group can take each other's places."""
    groups = defaultdict(list)
    for antenna, region in enumerate(geometry.regions_mm):
        groups[tuple(region)].append(antenna)
    return list(groups.values())


def random_pose(geometry: Geometry, rng: np.random.Generator) -> Pose:
    """A uniformly drawn legal pose or, in a crowded region, a random walk from a known one."""
    if isinstance(geometry, SampledGeometry):
        return geometry.random_samples(rng)
    for _ in range(20):
        pose: Pose = rng.uniform(geometry.low_mm, geometry.high_mm)
        if geometry.allows(pose):
            return pose
    pose = geometry.legal_pose.copy()
    reach = np.geomspace(1, 1e-3, 60)[:, None]  # far if there is room, else near
    for antenna in np.tile(np.arange(geometry.antennas), 3):
        spots = rng.uniform(geometry.low_mm[antenna], geometry.high_mm[antenna], (len(reach), 2))
        spots = pose[antenna] + reach * (spots - pose[antenna])
        free = free_for(geometry, pose, antenna, spots)
        if free.any():
            pose[antenna] = spots[free.argmax()]
    return pose


def free_for(
    geometry: Geometry, pose: Pose, antenna: int, points: Floats
) -> np.typing.NDArray[np.bool_]:
    """At which of the (N, 2) points one antenna may stand while the others stay put."""
    x, y = points.T
    x_min, x_max, y_min, y_max = geometry.regions_mm[antenna]
    free = (x_min <= x) & (x <= x_max) & (y_min <= y) & (y <= y_max) & ~geometry.kept_out(points)
    for other, (x_other, y_other) in enumerate(pose.tolist()):
        if other != antenna:
            free &= (x - x_other) ** 2 + (y - y_other) ** 2 >= geometry.min_spacing_mm**2
    return np.asarray(free)


def nearest_assignment(geometry: Geometry, start: Pose, goal: Pose, stay: bool = False) -> Pose:
    """The same places, shared out so that travel is short. On a line this keeps the order.

    With `stay`, an antenna in a plane keeps a place that it has, though another then goes farther.
    """
    pose = goal.copy()
    for group in shared_regions(geometry):
        if len(group) > 1:
            from scipy.optimize import linear_sum_assignment  # slow to import

            squares = ((start[group, None] - goal[group]) ** 2).sum(axis=2)
            in_plane = (geometry.low_mm[group[0]] < geometry.high_mm[group[0]]).all()
            costs = np.sqrt(squares) if stay and in_plane else squares
            pose[group] = goal[group][linear_sum_assignment(costs)[1]]
    return pose
