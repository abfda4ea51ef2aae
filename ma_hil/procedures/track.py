"""Drive the tracker through the loop, for a duration or until it is stopped."""

import math
from collections import deque
from contextlib import closing
from typing import Any

import numpy as np

from ma_hil.channel.change import between
from ma_hil.channel.objectives import require_rates
from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.files.caps import MAX_MEASUREMENTS
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.motion import Sweep
from ma_hil.optimizers import Task
from ma_hil.optimizers.field.outcome import predicted_map
from ma_hil.optimizers.tracking.allowance import Allowances
from ma_hil.optimizers.tracking.tracker import Tracker
from ma_hil.optimizers.tracking.ways import Listen, Step, end_of
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.deadline import slowness
from ma_hil.procedures.hearing import Hearing
from ma_hil.procedures.lag import calibrate
from ma_hil.procedures.search import task_for
from ma_hil.procedures.thinking import thinking
from ma_hil.rig.model import TrackTable

_FOR_THE_LAG = 0.2  # of the means
_POOR, _MOST_FAILURES = 0.3, 3  # of a sweep's rows that are good; such sweeps in a row
_FULL = 0.999 * MAX_MEASUREMENTS


def require_trackable(platform: AntennaPlatform) -> None:
    if platform.motion.in_turn and platform.geometry.antennas > 1:
        raise InputError(
            "a virtual array cannot be tracked: its one real antenna never holds all the "
            "positions at once. Set antennas = 1 in [geometry]"
        )
    require_rates(platform.phase_reference, platform.geometry.antennas, platform.users or 1)


class Track:
    """A resumed track surveys anew for the time that is left, as the room has gone on without it.

    `moving_s` is the time for which the antennas have moved so far.
    """

    def __init__(self, loop: Loop, table: TrackTable, seed: int, moving_s: float = 0.0) -> None:
        self._loop, self._table, self._seed, self._moving_s = loop, table, seed, moving_s
        self._tracker: Tracker | None = None
        self._hearing, self._failures, self._refusal = Hearing(loop), 0, ""
        self._steps_s: deque[tuple[float, float]] = deque(maxlen=8)  # as modelled, and as taken

    def __call__(self, until_s: float = math.inf) -> None:
        """A dry run ends at `until_s`, but plans for the whole duration."""
        loop, table = self._loop, self._table
        end_s = min(table.duration_s or math.inf, until_s)
        require_trackable(loop.platform)
        loop.past.skip("search", "hold")
        task = self._task()
        row_s = task.motion.capture_s + (0.0 if task.sweep_mm_s else task.motion.settle_s) or 0.05
        allowances = Allowances(table.duration_s, table.max_duty, table.max_travel_mm, row_s)
        self._update(task, allowances)
        self._calibrate(task, allowances)
        self._tracker = tracker = Tracker(task, allowances)
        self._listen_s, before = allowances.listen_s, loop.count
        with closing(tracker.steps()) as steps:
            step = next(steps)
            while self._goes_on(end_s):
                rows = self._take(task, step, end_s)
                self._update(task, allowances)
                with thinking:
                    step = steps.send(rows)
                while tracker.room and tracker.room.news:
                    kind, text, (before, after) = tracker.room.news.pop(0)
                    loop.announce(kind, f"{text}, {between(before, after)}")
        if loop.count >= _FULL:
            loop.announce("warning", f"ended, as the log is full at {loop.count} rows")
        if loop.count > before and not self._hearing.ever_good:
            raise DeviceError("every measurement was flagged, so nothing was tracked")

    def found(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What it has learned of the room, as a campaign's metadata and arrays."""
        if not (self._tracker and (room := self._tracker.room)):
            return {}, {}
        with thinking:
            room.publish()
            arrays = predicted_map(room.model).as_arrays()
        about = {"drift_time_s": room.pace.drift_time_s, "predicted_s": self._loop.rig_time_s}
        return about, arrays

    def _task(self) -> Task:
        loop = self._loop
        phase, users = loop.platform.phase_reference, loop.platform.users
        if users is None:  # ask the rig itself, before anything moves
            first = loop.listen(None, 0.0, "hold")[0].measurement
            phase, users = "none" if first.channel is None else phase, first.power.shape[1]
            require_rates(phase, *first.power.shape)
        rng = np.random.default_rng([self._seed, loop.count])
        task = task_for(loop, phase, users, MAX_MEASUREMENTS, self._table.duration_s, rng)
        task.positions_mm = loop.limits.entry(loop.guard.positions())
        return task

    def _calibrate(self, task: Task, allowances: Allowances) -> None:
        loop, top_mm_s, began_s = self._loop, task.sweep_mm_s, self._loop.rig_time_s
        if top_mm_s is None:
            return
        means = allowances.means((task.time_budget_s or math.inf) - began_s)
        by_travel_s = means.travel_mm / top_mm_s / task.geometry.antennas
        sure_mm_s = calibrate(loop, within_s=_FOR_THE_LAG * min(means.moving_s, by_travel_s))
        task.sweep_mm_s = min(sure_mm_s, top_mm_s) if sure_mm_s >= top_mm_s / 2 else None
        task.positions_mm = loop.limits.entry(loop.guard.positions())
        self._moving_s += loop.rig_time_s - began_s
        self._update(task, allowances)

    def _update(self, task: Task, allowances: Allowances) -> None:
        loop, task.elapsed_s = self._loop, self._loop.rig_time_s
        allowances.update(task.elapsed_s, self._moving_s, loop.guard.travel_mm, loop.count)

    def _take(self, task: Task, step: Step, end_s: float) -> list[Observation]:
        """The step's good rows. If the guard refuses it, the antennas listen where they are."""
        loop, began_s, moves = self._loop, self._loop.rig_time_s, self._loop.guard.moves
        try:
            if isinstance(step, Sweep):
                rows, due_s = loop.sweep(step, "search"), task.motion.sweep_s(step)
            else:
                loop.go(step.pose)
                due_s = task.motion.leg_s(task.positions_mm, step.pose) + task.motion.settle_s
        except MoveRefused as refusal:
            if not self._refusal:
                self._refusal = str(refusal)
                loop.announce("warning", f"a move was refused, so it holds instead: {refusal}")
            self._hold(1.0, end_s)
            return []
        if loop.guard.moves > moves:
            self._moving_s += loop.rig_time_s - began_s
            self._steps_s.append((due_s, loop.rig_time_s - began_s))
            task.slowness = slowness(*np.sum(self._steps_s, axis=0))
        if isinstance(step, Listen):
            seconds = min(step.seconds, end_s - loop.rig_time_s)
            rows = loop.listen(step.pose, seconds, "hold" if step.seconds else "search")
        task.positions_mm, good = end_of(step), self._hearing.good(rows)
        if isinstance(step, Sweep) and task.motion.rows(step) > 2:
            self._judge_sweep(task, len(good) / task.motion.rows(step), end_s)
        elif rows and not good:
            self._wait_out(end_s)
        return good

    def _judge_sweep(self, task: Task, good_share: float, end_s: float) -> None:
        """If the rig hears well at rest just after a poor sweep, the fault is the sweeps'."""
        if good_share >= _POOR:
            self._failures = 0
        elif not self._wait_out(end_s):
            self._failures += 1
        if self._failures == _MOST_FAILURES:
            task.sweep_mm_s = None
            self._loop.announce(
                "warning", "stopping for each measurement: sweeps give few good ones"
            )

    def _wait_out(self, end_s: float) -> bool:
        """Stand still while all is flagged. Returns whether there was any such fault."""
        waited = False
        while self._goes_on(end_s) and not self._hold(self._listen_s if waited else 0.2, end_s):
            waited = True
        return waited or not self._goes_on(end_s)

    def _hold(self, seconds: float, end_s: float) -> list[Observation]:
        seconds = min(seconds, end_s - self._loop.rig_time_s)
        return self._hearing.good(self._loop.listen(None, seconds, "hold"))

    def _goes_on(self, end_s: float) -> bool:
        loop = self._loop
        return loop.rig_time_s + loop.platform.motion.capture_s / 2 < end_s and loop.count < _FULL
