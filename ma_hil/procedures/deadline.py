"""Keep a time budget on the rig's own clock, with the thinking and the last move in it."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.motion import Sweep
from ma_hil.optimizers import Task
from ma_hil.procedures.thinking import thinking

_LAST_THOUGHT_S = 0.25  # at least; it is the longest, and the ones before may be no guide


class Deadline:
    """On a simulator's counted clock, thinking is free and no move is late."""

    def __init__(self, loop: Loop, task: Task) -> None:
        self._loop, self._task = loop, task
        self._thoughts_s: deque[float] = deque([0.0], maxlen=8)
        self._delays_s: deque[float] = deque([0.0], maxlen=8)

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
        due_s = self._loop.rig_time_s + self._duration_s([step]) + self._task.motion.capture_s
        yield
        self._delays_s.append(max(round(self._loop.rig_time_s - due_s, 6), 0.0))
        self._keep_spare()

    def fits(self, way: Sequence[Pose | Sweep], extra_s: float = 0.0) -> bool:
        """The way ends at the final pose, which a virtual array need not visit."""
        task, loop = self._task, self._loop
        if task.time_budget_s is None:
            return True
        way = way[:-1] if task.motion.in_turn else way
        now_s = task.elapsed_s if loop.replaying else loop.rig_time_s
        late_s = float(np.median(self._delays_s)) * len(way)
        return now_s + self._duration_s(way) + late_s + extra_s <= task.time_budget_s

    def _keep_spare(self) -> None:
        thought_s = max(self._thoughts_s)
        last_s = max(thought_s, _LAST_THOUGHT_S) if thought_s else 0.0
        self._task.spare_s = last_s + 2 * float(np.median(self._delays_s))

    def _duration_s(self, way: Sequence[Pose | Sweep]) -> float:
        loop, motion, total = self._loop, self._task.motion, 0.0
        here, settled = self._task.positions_mm, loop.settled or loop.replaying
        with suppress(MoveRefused):  # that costs no time, and is dealt with when it happens
            for step in way:
                pose = step.start_mm if isinstance(step, Sweep) else step
                there = np.array_equal(here, pose)
                # A virtual array's way to the start of a sweep is part of the sweep.
                if not (there or motion.in_turn if isinstance(step, Sweep) else there and settled):
                    total += loop.limits.duration_s(here, pose)
                here, settled = pose, True
                if isinstance(step, Sweep):
                    total += motion.sweep_s(step)
                    here, settled = step.end_mm, False
        return total
