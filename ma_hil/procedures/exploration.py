"""Measure what an optimizer asks for, until a budget ends."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.loop.past import Parted
from ma_hil.motion import Sweep
from ma_hil.optimizers import Optimizer, Task
from ma_hil.procedures.deadline import Deadline
from ma_hil.procedures.drift import DriftWatch
from ma_hil.procedures.lag import LagWatch
from ma_hil.procedures.steps import StepWatch
from ma_hil.rig.model import RunTable

_MOST_REFUSALS = 500  # in a row; then the optimizer is taken to be stuck
_FOR_THE_LAG = 0.3
_MOST_FLAGGED = 50  # in a row; then the rest of the budget is saved for after the repair
# A pose that is too far for the time left ends a search, except in this first share of the time
# budget: there one long detour would waste most of it, so the optimizer is asked for another pose.
_EARLY_SHARE = 0.5
_MOST_SKIPPED = 20  # poses in a row; then the budget is taken to be too short for any move


class _Swept(Exception):
    """Sweeps are not replayed, since no two take their rows at the same places."""


class Exploration:
    """An optimizer that has been misled is made anew, from the history as it is then known."""

    def __init__(
        self, loop: Loop, task: Task, run: RunTable, make: Callable[[Task], Optimizer]
    ) -> None:
        self._loop, self._task, self._run, self._make = loop, task, run, make
        self.drift = DriftWatch(loop, run.drift_every, task.positions_mm)
        self.drift.see(task.history)
        self._stale: tuple[range, ...] = ()
        self.steps = StepWatch(loop, run.check_steps_every)
        self._over = False  # if so, a new optimizer only gets to read the history
        self._late = self._flagged = 0
        self._lag = LagWatch(loop)
        self._sure_mm_s = math.inf
        self._remarked: set[str] = set()
        self._deadline = Deadline(loop, task)
        self._reachable: list[Pose] = []  # the last best pose that there was time to reach

    def __call__(self) -> Optimizer:
        while True:
            with self._deadline.thinking():
                optimizer = self._make(self._task)
            try:
                if self._explore(optimizer):
                    continue
                if self._over or not self._loop.past.first("search", "drift"):
                    self.steps.check()
                    if not (self._task.time_budget_s and self._task.spare_s):
                        self.drift.conclude()  # else the time is for the last move
                    if not self._misled(optimizer, ending=True):
                        return optimizer
                    self._over = True
                    continue
            except (Parted, _Swept):
                pass
            self._catch_up(optimizer)

    def in_time(self, wanted: Pose) -> Pose:
        """That pose or, if the time budget does not allow it, the best one that it does."""
        task = self._task
        ranked = sorted(task.history, key=lambda seen: -seen.score) if task.time_budget_s else []
        choices = chain([wanted], self._reachable, (seen.commanded_mm for seen in ranked[:2000]))
        return next((pose for pose in choices if self._deadline.fits([pose])), task.positions_mm)

    def overrun(self) -> str | None:
        """In words, if the time budget was broken by more than a little."""
        budget_s, taken_s = self._task.time_budget_s or math.inf, self._loop.rig_time_s
        if taken_s <= 1.02 * budget_s + 0.5:
            return None
        return (
            f"the search took {taken_s:.3g} s of a budget of {budget_s:g} s. Is the rig slower "
            "than its motion model says, or was this computer busy?"
        )

    def _explore(self, optimizer: Optimizer) -> bool:
        """Returns whether it broke off because the optimizer must be made anew."""
        loop, task = self._loop, self._task
        self._reachable, seen, refused = [], None, 0
        skipped = 0
        with closing(optimizer.proposals()) as proposals, suppress(StopIteration):
            while refused < _MOST_REFUSALS:
                with self._deadline.thinking():
                    step = proposals.send(seen)  # also tells it of the last measurement
                self._pass_on_remarks()
                if isinstance(step, Sweep) and loop.past.first("search"):
                    raise _Swept
                if isinstance(step, Sweep) and self._calibrates(optimizer):
                    return True
                if isinstance(step, Sweep) and step.speed_mm_s > self._sure_mm_s:
                    step = replace(step, speed_mm_s=self._sure_mm_s)
                if task.taken >= task.budget:
                    break
                has_time = self._has_time(optimizer, step)
                if not has_time and skipped < _MOST_SKIPPED and self._may_skip(optimizer, step):
                    skipped += 1
                    seen = None
                    continue
                if not has_time or self._over:
                    break
                skipped = 0
                try:
                    self.drift.before(task.taken)
                    with self._deadline.going(step):
                        rows = self._take(step)
                except MoveRefused as refusal:
                    seen, refused = None, refused + 1
                    if refused == _MOST_REFUSALS:
                        loop.event("warning", f"ended early, as every move is refused: {refusal}")
                    continue
                self._require_good(rows)
                with self._deadline.thinking():
                    self.drift.see(rows)
                self.steps.tick()
                if self._misled(optimizer):
                    return True
                seen, refused = next((r for r in rows[::-1] if loop.as_known(r).good), None), 0
        return False

    def _calibrates(self, optimizer: Optimizer) -> bool:
        """If due, for a part of the budgets at most. Returns whether the optimizer must replan."""
        loop, task, top_mm_s = self._loop, self._task, self._task.sweep_mm_s
        if self._over or loop.replaying or top_mm_s is None or not self._lag.due_before_sweep():
            return False
        count = loop.count
        looks = loop.looks
        loop.catch_up()  # a calibration that was cut off counts too
        rows = task.budget - task.taken - (loop.looks - looks)
        left_s = (task.time_budget_s or math.inf) - loop.rig_time_s
        sure_mm_s = self._lag.calibrate(int(_FOR_THE_LAG * rows), _FOR_THE_LAG * left_s)
        self._count_looks(looks)
        if loop.count > count:
            task.positions_mm = loop.limits.entry(loop.guard.positions())
        if sure_mm_s < top_mm_s:
            task.sweep_mm_s = self._sure_mm_s = sure_mm_s
        if sure_mm_s < top_mm_s / 2 and optimizer.learns_from_history:
            task.sweep_mm_s, task.no_sweep = None, "the lag between radio and stage is too unsure"
        return optimizer.learns_from_history and (loop.looks > looks or sure_mm_s < top_mm_s)

    def _has_time(self, optimizer: Optimizer, step: Pose | Sweep) -> bool:
        loop, task = self._loop, self._task
        if task.time_budget_s is None:
            return True
        with self._deadline.thinking():
            best = optimizer.best()
        # The final pose may lie a little off the last best one.
        spare_s = float(task.motion.travel_s(task.geometry.wavelength_mm / 10)) + task.spare_s
        way = [*self.drift.due(task.taken), step, best]
        over = loop.replaying and not loop.past.first("search", "drift")  # by the clock of then
        fits = not over and self._deadline.fits(way, task.motion.capture_s + spare_s)
        if fits or self._deadline.fits([best]):
            self._reachable = [best]
        return fits

    def _may_skip(self, optimizer: Optimizer, step: Pose | Sweep) -> bool:
        """Whether to ask for another pose, in place of one that there is no time for."""
        loop, task = self._loop, self._task
        # Skipped poses are not logged. A resumed search may judge the time differently, and then
        # needs an optimizer that can go on from the logged rows.
        if self._over or isinstance(step, Sweep) or not optimizer.learns_from_history:
            return False
        now_s = task.elapsed_s if loop.replaying else loop.rig_time_s
        return now_s < _EARLY_SHARE * (task.time_budget_s or 0.0)

    def _take(self, step: Pose | Sweep) -> list[Observation]:
        """Looks come out of the budget, which counts every measurement."""
        loop, task = self._loop, self._task
        looks, loop.spare_looks = loop.looks, task.budget - task.taken - 1
        try:
            if not isinstance(step, Sweep):
                task.record(seen := loop.visit(step, "search"))
                return [seen]
            if task.sweep_mm_s is None:
                raise InputError(f"{self._run.optimizer} asks for a sweep, but {task.no_sweep}")
            most, until_s = task.budget - task.taken, self._deadline.cut_at_s(step)
            rows = loop.sweep(step, "search", most=most, until_s=until_s)
            for seen in rows:
                task.record(seen)
            task.positions_mm, task.elapsed_s = step.end_mm, loop.rig_time_s
            return rows
        finally:
            loop.spare_looks = math.inf
            self._count_looks(looks)

    def _require_good(self, rows: list[Observation]) -> None:
        bad = rows and not any(seen.good for seen in rows) and not self._loop.replaying
        self._flagged = self._flagged + 1 if bad else 0
        if self._flagged == _MOST_FLAGGED:
            why = ", ".join(rows[-1].measurement.flags)
            raise DeviceError(f"{self._flagged} measurements in a row were flagged ({why})")

    def _pass_on_remarks(self) -> None:
        for remark in self._task.remarks:
            if remark not in self._remarked:
                self._remarked.add(remark)
                self._loop.event("warning", remark)

    def _count_looks(self, before: int) -> None:
        self._task.taken += self._loop.looks - before
        self._task.elapsed_s = max(self._task.elapsed_s, self._loop.last_look_s)

    def _misled(self, optimizer: Optimizer, ending: bool = False) -> bool:
        """Put the task right. Returns whether the optimizer should, and can, start over from it."""
        late, task, changed = self._loop.late, self._task, False
        if len(late) > self._late:
            self._late, changed = len(late), task.forget(lambda seen: seen.index in late)
        if (stale := self.drift.stale(ending)) != self._stale or (stale and changed):
            self._stale, changed = stale, True
            task.set_aside(stale, optimizer.learns_from_history)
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
        """Put the logged rows in the task of an optimizer that sweeps, or that has changed."""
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
        looks, rows = loop.looks, loop.past.skip("search", "drift")
        for seen in rows:
            if seen.purpose == "drift":
                self.drift.note(seen, task.taken)
            else:
                task.record(seen)
                self.drift.see([seen])
        loop.catch_up()
        self._count_looks(looks)
        self._misled(optimizer)
        self._over = loop.replaying  # it had begun to verify
        task.rng = np.random.default_rng(
            [self._run.seed, task.taken]
        )  # or it would draw them again
        if not any(seen.sweep for seen in rows):
            told = "it was told the logged ones, and goes on from there"
            loop.announce("resumed", f"{parting}; {told}")
        elif not loop.replaying:
            task.positions_mm = loop.limits.entry(loop.guard.positions())
            task.elapsed_s = loop.rig_time_s
