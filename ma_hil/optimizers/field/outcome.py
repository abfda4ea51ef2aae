"""What the plane-wave model concludes: the pose with the highest expected sum rate, and a map."""

from collections.abc import Callable
from functools import partial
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
    """Like `best_pose` for less thought, and no worse than `pose` if that is still allowed."""
    grid, rate = model.grid, partial(_rate, model, False)
    starts = np.array([pose, *(random_pose(grid.geometry, task.rng) for _ in range(15))])
    found = _climbed(model, rate, starts, 2)
    if grid.allowed[np.arange(len(pose)), grid.nearest(pose)].all() and rate(pose) > rate(found):
        found = pose
    return nearest_assignment(task.geometry, task.positions_mm, found)


def best_pose(model: Model, task: Task) -> Pose:
    geometry = model.grid.geometry
    rate = partial(_rate, model, len(model.beliefs) == 1)
    starts = np.array([random_pose(geometry, task.rng) for _ in range(24)])
    pose = _climbed(model, rate, starts, 4)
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


def _climbed(model: Model, rate: Callable[[Floats], Floats], starts: Floats, tries: int) -> Pose:
    """The best on the grid from these starts; so many of the best are polished off the grid."""
    poses, rates = exchange(model.grid, _expected(model)[None], starts, 6, model.levels)
    distinct = np.unique(rates.round(9), return_index=True)[1][::-1]
    polished = max(
        (polish(rate, pose, model.grid.geometry) for pose in poses[distinct[:tries]]),
        key=lambda p: float(rate(p)),
    )
    # Off the grid the model knows only the smooth field, so a measured place may still win.
    return polished if rate(polished) > rates.max() else poses[rates.argmax()]


def _rate(model: Model, with_variance: bool, poses: Floats) -> Floats:
    """The variance costs the most, and counts only for a single user."""
    waves = model.basis.at(poses)
    if with_variance:
        parts = [_worth(model, *belief.smooth(waves)) for belief in model.beliefs]
    else:
        parts = [_worth(model, b.smooth_mean(waves), np.zeros(())) for b in model.beliefs]
    return sum_rate(np.stack(parts, axis=-1) * model.levels[:, None], 1.0)


def _expected(model: Model) -> Complexes:
    return _worth(model, model.means(), model.variances())


def _worth(model: Model, mean: Complexes, variance: Floats) -> Complexes:
    """The field to place antennas on, at a noise power of 1.

    With one user the antennas' powers add up, so what is unknown about each counts as well.
    """
    if len(model.beliefs) == 1:
        mean = np.sqrt(squared(mean) + (1 - 1 / len(model.gains)) * variance) + 0j
    return np.asarray(mean / np.sqrt(model.noise_power))
