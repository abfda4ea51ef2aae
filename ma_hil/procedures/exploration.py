"""Measure what an optimizer asks for, until a budget ends."""

import math
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.loop.past import Parted
from ma_hil.optimizers import Optimizer, Task
from ma_hil.procedures.drift import DriftWatch
from ma_hil.procedures.steps import StepWatch
from ma_hil.procedures.thinking import thinking
from ma_hil.rig.model import RunTable

_MOST_REFUSALS = 500  # in a row; then the optimizer is taken to be stuck
_MOST_FLAGGED = 50  # in a row; then the rest of the budget is saved for after the repair


class Exploration:
    """An optimizer that has been misled is made anew, from the history as it is then known."""

    def __init__(
        self, loop: Loop, task: Task, run: RunTable, make: Callable[[Task], Optimizer]
    ) -> None:
        self._loop, self._task, self._run, self._make = loop, task, run, make
        self._drift = DriftWatch(loop, run.drift_every, task.positions_mm)
        self.steps = StepWatch(loop, run.check_steps_every)
        self._over = False  # if so, a new optimizer only gets to read the history
        self._late = 0
        self.in_time = task.positions_mm  # a good pose that there is still time to reach

    def __call__(self) -> Optimizer:
        while True:
            with thinking:
                optimizer = self._make(self._task)
            try:
                if self._explore(optimizer):
                    continue
                if self._over or not self._loop.past.first("search", "drift"):
                    self.steps.check()
                    if not self._misled(optimizer):
                        return optimizer
                    self._over = True
                    continue
            except Parted:
                pass
            self._catch_up(optimizer)

    def fits(self, poses: list[Pose], extra_s: float = 0.0) -> bool:
        task = self._task
        if task.time_budget_s is None:
            return True
        here, total = task.positions_mm, task.elapsed_s + extra_s
        with suppress(MoveRefused):  # that costs no time, and is dealt with when it happens
            for pose in poses:
                if not np.array_equal(here, pose):
                    total += self._loop.limits.duration_s(here, pose)
                here = pose
        return total <= task.time_budget_s

    def _explore(self, optimizer: Optimizer) -> bool:
        """Returns whether it broke off because the optimizer must be made anew."""
        loop, task = self._loop, self._task
        self.in_time, seen, refused, flagged = task.positions_mm, None, 0, 0
        # The final pose may lie a little off the last best one.
        spare_s = float(task.motion.travel_s(task.geometry.wavelength_mm / 10))
        with closing(optimizer.proposals()) as proposals, suppress(StopIteration):
            while refused < _MOST_REFUSALS:
                with thinking:
                    pose = proposals.send(seen)  # also tells it of the last measurement
                if task.taken >= task.budget:
                    break
                if task.time_budget_s is not None:
                    with thinking:
                        best = optimizer.best()
                    if not self.fits([pose, best], task.motion.capture_s + spare_s):
                        self.in_time = best if self.fits([best]) else self.in_time
                        break
                    self.in_time = best
                if self._over:
                    break
                try:
                    self._drift.before(task.taken)
                    seen = self._visit(pose)
                except MoveRefused as refusal:
                    seen, refused = None, refused + 1
                    if refused == _MOST_REFUSALS:
                        loop.event("warning", f"ended early, as every move is refused: {refusal}")
                    continue
                flagged = 0 if seen.good or loop.replaying else flagged + 1
                if flagged == _MOST_FLAGGED:
                    why = ", ".join(seen.measurement.flags)
                    raise DeviceError(f"{flagged} measurements in a row were flagged ({why})")
                self.steps.tick()
                if self._misled(optimizer):
                    return True
                seen, refused = seen if loop.as_known(seen).good else None, 0
        return False

    def _visit(self, pose: Pose) -> Observation:
        """Looks come out of the budget, which counts every measurement."""
        loop, task = self._loop, self._task
        looks, loop.spare_looks = loop.looks, task.budget - task.taken - 1
        try:
            task.record(seen := loop.visit(pose, "search"))
        finally:
            loop.spare_looks = math.inf
            self._count_looks(looks)
        return seen

    def _count_looks(self, before: int) -> None:
        self._task.taken += self._loop.looks - before
        self._task.elapsed_s = max(self._task.elapsed_s, self._loop.last_look_s)

    def _misled(self, optimizer: Optimizer) -> bool:
        """Put the task right. Returns whether the optimizer should, and can, start over from it."""
        late, task, changed = self._loop.late, self._task, False
        if len(late) > self._late:
            self._late, changed = len(late), task.forget(lambda seen: seen.index in late)
        rows = task.history
        if (
            task.phase_reference == "absolute"
            and rows
            and rows[0].phase_segment != rows[-1].phase_segment
        ):
            changed, segment = True, rows[-1].phase_segment
            if "per_capture" in optimizer.phase_references:
                task.phase_reference = "per_capture"
            else:
                task.forget(lambda seen: seen.phase_segment != segment)
        return changed and optimizer.learns_from_history

    def _catch_up(self, optimizer: Optimizer) -> None:
        """The optimizer has changed since the campaign began: put the logged rows in its task."""
        loop, task, name = self._loop, self._task, self._run.optimizer
        parting = (
            f"{name} now asks for other poses than those logged after {task.taken} measurement(s)"
        )
        if not optimizer.learns_from_history:
            raise InputError(
                f"cannot resume: {parting}, and cannot be told the rest. Install the version of "
                "it that began the campaign; or, if it can go on from task.history, "
                "set learns_from_history = True in its class"
            )
        looks = loop.looks
        for seen in loop.past.skip("search", "drift"):
            if seen.purpose == "drift":
                self._drift.note(seen, task.taken)
            else:
                task.record(seen)
        loop.catch_up()
        self._count_looks(looks)
        self._misled(optimizer)
        self._over = loop.replaying  # it had begun to verify
        task.rng = np.random.default_rng(
            [self._run.seed, task.taken]
        )  # or it would draw them again
        loop.announce("resumed", f"{parting}; it was told the logged ones, and goes on from there")
