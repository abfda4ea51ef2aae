"""Keep a time budget on the rig's own clock, with the thinking and the last move in it."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.motion import MotionModel, Sweep
from ma_hil.optimizers import Task
from ma_hil.procedures.thinking import thinking

_LAST_THOUGHT_S = 0.25  # at least; it is the longest, and the ones before may be no guide


def slowness(due_s: float, taken_s: float) -> float:
    """How many times longer than modelled some moves took. Less than a second says little."""
    return max(round((taken_s + 1) / (due_s + 1), 3), 1.0)


def _longest_tour_s(motion: MotionModel, start: Pose, goal: Pose) -> float:
    """An upper bound on a virtual array's time for a pose, without the last capture.

    Its real antenna stands at one of the positions of `start`, and always goes on to the nearest
    position of `goal` that it has not visited. Each possible first position is tried.
    """
    tours = np.arange(len(start))
    visited = np.zeros((len(start), len(goal)), dtype=bool)
    travel_s = np.zeros(len(start))
    here = start
    for _ in goal:
        distances_mm = np.linalg.norm(here[:, None] - goal, axis=2)
        distances_mm[visited] = np.inf
        nearest = distances_mm.argmin(axis=1)
        travel_s += motion.travel_s(distances_mm[tours, nearest])
        visited[tours, nearest] = True
        here = goal[nearest]
    dwell_s = len(goal) * (motion.settle_s + motion.capture_s)
    return float(travel_s.max()) + dwell_s - motion.capture_s


class Deadline:
    """On a simulator's counted clock, thinking is free and no move is late."""

    def __init__(self, loop: Loop, task: Task) -> None:
        self._loop, self._task = loop, task
        self._thoughts_s: deque[float] = deque([0.0], maxlen=8)
        self._steps_s: deque[tuple[float, float]] = deque(maxlen=8)  # as modelled, and as taken
        self._late_s = 0.0  # at each step, beyond `task.slowness`

    @contextmanager
    def thinking(self) -> Iterator[None]:
        began_s = self._loop.platform.clock_s()
        with thinking:
            yield
        self._thoughts_s.append(self._loop.platform.clock_s() - began_s)
        self._keep_spare()

    @contextmanager
    def going(self, step: Pose | Sweep) -> Iterator[None]:
        """Learns by how much the real rig is slower than its motion model."""
        if self._task.time_budget_s is None or self._loop.replaying:
            yield
            return
        began_s, due_s = self._loop.rig_time_s, self._duration_s([step])
        yield
        taken_s = self._loop.rig_time_s - began_s - self._task.motion.capture_s
        self._steps_s.append((due_s, round(taken_s, 6)))
        due, taken = np.array(self._steps_s).T
        moved = due > 2 * self._task.motion.settle_s  # a slow first capture is no slow stage
        self._task.slowness = slowness(due[moved].sum(), taken[moved].sum())
        self._late_s = max(float(np.median([0, *(taken - self._task.slowness * due)])), 0.0)
        self._keep_spare()

    def cut_at_s(self, sweep: Sweep) -> float:
        """When to stop measuring on it: once it is overdue, and its way could break the budget."""
        way_s = self._task.slowness * self._duration_s([sweep])
        budget_s = self._task.time_budget_s or np.inf
        return max(self._loop.rig_time_s + 1.2 * way_s + 1, budget_s - way_s - self._task.spare_s)

    def fits(self, way: Sequence[Pose | Sweep], extra_s: float = 0.0) -> bool:
        """The way ends at the final pose, which a virtual array need not visit."""
        task, loop = self._task, self._loop
        if task.time_budget_s is None:
            return True
        way = way[:-1] if task.motion.in_turn else way
        now_s = task.elapsed_s if loop.replaying else loop.rig_time_s
        way_s = task.slowness * self._duration_s(way) + self._late_s * len(way)
        return now_s + way_s + extra_s <= task.time_budget_s

    def _keep_spare(self) -> None:
        thought_s = max(self._thoughts_s)
        last_s = max(thought_s, _LAST_THOUGHT_S) if thought_s else 0.0
        self._task.spare_s = last_s + 2 * self._late_s

    def _duration_s(self, way: Sequence[Pose | Sweep]) -> float:
        loop, motion, total = self._loop, self._task.motion, 0.0
        here, settled = self._task.positions_mm, loop.settled or loop.replaying
        with suppress(MoveRefused):  # that costs no time, and is dealt with when it happens
            for step in way:
                pose = step.start_mm if isinstance(step, Sweep) else step
                there = np.array_equal(here, pose)
                if motion.in_turn:
                    # A virtual array's way to the start of a sweep is part of the sweep. At rest
                    # it makes its tour for every measurement, also for a repeat.
                    if not isinstance(step, Sweep):
                        total += _longest_tour_s(motion, here, pose)
                elif not (there and (settled or isinstance(step, Sweep))):
                    total += loop.limits.duration_s(here, pose)
                here, settled = pose, True
                if isinstance(step, Sweep):
                    total += motion.sweep_s(step)
                    here, settled = step.end_mm, False
        return total
