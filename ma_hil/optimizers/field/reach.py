"""The best pose that there is still time to reach."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.geometry.poses import nearest_assignment, shared_regions
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.model import Model

_MOST_SWAPS = 6


def reach_s(task: Task, start: Pose, goal: Pose) -> float:
    """Seconds to get there and settle, by the guard's way."""
    if task.motion.in_turn:
        return 0.0  # a virtual array only notes its pose
    if task.limits is None:
        return task.motion.visit_s(start, goal)
    with suppress(MoveRefused):
        return task.limits.duration_s(start, goal)
    return np.inf


@contextmanager
def within(model: Model, task: Task, seconds: float) -> Iterator[None]:
    """In this block, antennas are placed only where they can go straight in that time."""
    grid, motion, whole = model.grid, task.motion, model.grid.allowed
    if not motion.in_turn:
        away_mm = np.linalg.norm(grid.points_mm - task.positions_mm[:, None], axis=2)
        grid.allowed = whole & (motion.travel_s(away_mm) + motion.settle_s <= seconds)
    try:
        yield
    finally:
        grid.allowed = whole


def best_within(model: Model, task: Task, seconds: float, place: Callable[[], Pose]) -> Pose:
    """A detour or the last polish may make the way too long; then a nearer pose is sought."""
    here = task.positions_mm
    for share in 1.0, 0.85, 0.7, 0.55, 0.4:
        with within(model, task, share * seconds):
            pose = place()
        if reach_s(task, here, pose) <= seconds:
            return pose
        if (shared := shared_out(task, here, pose, seconds)) is not None:
            return shared
    return here


def shared_out(task: Task, start: Pose, goal: Pose, seconds: float) -> Pose | None:
    """The same places, given to the antennas so that they get there in time, if they can.

    The shortest ways may cross. Then antennas wait for each other, and a swap can be quicker.
    """
    geometry, near = task.geometry, nearest_assignment(task.geometry, start, goal)
    swaps = []
    if not (geometry.low_mm == geometry.high_mm).any():  # on a slide, none can pass
        for pair in (list(p) for group in shared_regions(geometry) for p in combinations(group, 2)):
            swaps.append(near.copy())
            swaps[-1][pair] = near[pair[::-1]]
    swaps.sort(key=lambda pose: float(((pose - start) ** 2).sum()))
    for pose in near, *swaps[:_MOST_SWAPS]:
        if reach_s(task, start, pose) <= seconds:
            return pose
    return None
