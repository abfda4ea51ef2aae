"""What the plane-wave model concludes: the pose with the highest expected sum rate, and a map."""

from itertools import combinations

import numpy as np

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import nearest_assignment, random_pose, shared_regions
from ma_hil.optimizers.base import FieldMap, Task
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.placement import exchange, polish


def improved(model: Model, pose: Pose) -> Pose:
    """Quickly, and on the grid."""
    return np.asarray(exchange(model.grid, _expected(model)[None], pose[None], 2)[0][0])


def placed(model: Model, task: Task, pose: Pose) -> Pose:
    """Like `improved`, but from a few other starts too, and shared out for a short way."""
    geometry = model.grid.geometry
    starts = np.array([pose, *(random_pose(geometry, task.rng) for _ in range(5))])
    poses, rates = exchange(model.grid, _expected(model)[None], starts, 3)
    return nearest_assignment(task.geometry, task.positions_mm, poses[rates.argmax()])


def best_pose(model: Model, task: Task) -> Pose:
    geometry, gains, field = model.grid.geometry, model.levels, _expected(model)
    starts = np.array([random_pose(geometry, task.rng) for _ in range(24)])
    poses, rates = exchange(model.grid, field[None], starts, 6, gains)

    def rate(poses: Floats) -> Floats:
        waves = model.basis.at(poses)
        if len(model.beliefs) == 1:
            parts = [_worth(model, *model.beliefs[0].smooth(waves))]
        else:  # the variance would cost the most, and is not used
            parts = [_worth(model, b.smooth_mean(waves), np.zeros(())) for b in model.beliefs]
        return sum_rate(np.stack(parts, axis=-1) * gains[:, None], 1.0)

    # Off the grid the model knows only the smooth field, so a measured place may still win.
    distinct = np.unique(rates.round(9), return_index=True)[1][::-1]
    polished = max(
        (polish(rate, pose, geometry) for pose in poses[distinct[:4]]),
        key=lambda p: float(rate(p)),
    )
    pose = polished if rate(polished) > rates.max() else poses[rates.argmax()]
    near = nearest_assignment(task.geometry, task.positions_mm, pose)
    on_slide = (geometry.low_mm == geometry.high_mm).any()
    if on_slide or not model.unequal:
        return near
    for group in shared_regions(geometry):  # the best receivers to the best places
        for first, second in [*combinations(group, 2)] * 2:
            swapped = pose.copy()
            swapped[[first, second]] = pose[[second, first]]
            pose = swapped if rate(swapped) > rate(pose) else pose
    return pose


def predicted_map(model: Model) -> FieldMap:
    grid, known, variance = model.grid, squared(model.means()), model.variances()
    # The mean and variance of the square of a Gaussian, real or circular.
    spread = (2 if model.phase == "none" else 1) * variance * (variance + 2 * known)
    power, deviation = (
        np.where(grid.allowed.any(axis=0), model.unit**2 * values, np.nan).T.reshape(
            len(grid.y_mm), len(grid.x_mm), -1
        )
        for values in (known + variance, np.sqrt(spread))
    )
    return FieldMap(grid.x_mm, grid.y_mm, power, deviation)


def _expected(model: Model) -> Complexes:
    return _worth(model, model.means(), model.variances())


def _worth(model: Model, mean: Complexes, variance: Floats) -> Complexes:
    """The field to place antennas on, at a noise power of 1.

    With one user the antennas' powers add up, so what is unknown about each counts as well.
    """
    if len(model.beliefs) == 1:
        mean = np.sqrt(squared(mean) + (1 - 1 / len(model.gains)) * variance) + 0j
    return np.asarray(mean / np.sqrt(model.noise_power))
