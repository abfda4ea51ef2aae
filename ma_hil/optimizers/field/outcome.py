"""What the plane-wave model concludes: the pose with the highest expected sum rate, and a map."""

from collections.abc import Callable, Iterator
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


def placed(model: Model, task: Task, before: Pose, last: bool = False) -> Pose:
    """For a search that chooses again and again: no worse than `before`, if that is allowed."""
    grid, rate = model.grid, partial(expected_rate, model, last and len(model.beliefs) == 1)
    starts = [before, *(random_pose(grid.geometry, task.rng) for _ in range(23 if last else 15))]

    def allowed(pose: Pose) -> bool:
        cells = grid.nearest(nearest_assignment(task.geometry, task.positions_mm, pose))
        return grid.geometry.allows(pose) and bool(grid.allowed[range(len(pose)), cells].all())

    pose = _climbed(model, rate, np.array(starts), 3 if last else 1)
    pose = max([pose, *filter(allowed, [before])], key=rate)
    if len(model.beliefs) == 1 and (crowds := list(filter(allowed, _crowds(model, pose)))):
        crowd = polish(rate, crowds[rate(np.array(crowds)).argmax()], grid.geometry)
        pose = max(pose, crowd, key=rate)
    return _given_out(model, task, rate, pose)


def best_pose(model: Model, task: Task) -> Pose:
    rate = partial(expected_rate, model, len(model.beliefs) == 1)
    starts = np.array([random_pose(model.grid.geometry, task.rng) for _ in range(24)])
    return _given_out(model, task, rate, _climbed(model, rate, starts, 4))


def _crowds(model: Model, pose: Pose) -> Iterator[Pose]:
    """The weakest antennas join the strongest round its peak. Single moves cannot find that."""
    geometry = model.grid.geometry
    power = squared(model.means()[0, model.grid.nearest(pose)])
    near = np.hypot(*(pose - pose[power.argmax()]).T) <= 1.5 * geometry.min_spacing_mm
    order = np.lexsort((power, ~near))
    for count in range(int(near.sum()) + 1, min(len(pose), 4) + 1):
        radius_mm = 0.501 * geometry.min_spacing_mm / np.sin(np.pi / count)
        for first in np.arange(4) / 4:
            turns = 2 * np.pi * (first + np.arange(count)) / count
            ring = pose[near].mean(axis=0) + radius_mm * np.c_[np.cos(turns), np.sin(turns)]
            crowd = pose.copy()
            crowd[order[:count]] = ring
            inwards = geometry.project(crowd) - crowd
            crowd[order[:count]] += inwards.max(axis=0).clip(0) + inwards.min(axis=0).clip(None, 0)
            yield geometry.project(crowd)


def _given_out(model: Model, task: Task, rate: Callable[[Floats], Floats], pose: Pose) -> Pose:
    """Which antenna takes which place: for a short way, unless the receivers differ."""
    geometry = model.grid.geometry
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


def expected_rate(model: Model, with_variance: bool, poses: Floats) -> Floats:
    """The variance costs the most, and counts only for a single user."""
    waves = model.basis.at(poses)
    if with_variance:
        parts = [worth_of(model, *belief.smooth(waves)) for belief in model.beliefs]
    else:
        parts = [worth_of(model, b.smooth_mean(waves), np.zeros(())) for b in model.beliefs]
    return sum_rate(np.stack(parts, axis=-1) * model.levels[:, None], 1.0)


def _expected(model: Model) -> Complexes:
    return worth_of(model, model.means(), model.variances())


def worth_of(model: Model, mean: Complexes, variance: Floats) -> Complexes:
    """The field to place antennas on, at a noise power of 1.

    With one user the antennas' powers add up, so what is unknown about each counts as well.
    """
    if len(model.beliefs) == 1:
        mean = np.sqrt(squared(mean) + (1 - 1 / len(model.gains)) * variance) + 0j
    return np.asarray(mean / np.sqrt(model.noise_power))
