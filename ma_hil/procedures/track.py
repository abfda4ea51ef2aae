"""Drive the tracker through the loop, for a duration or until it is stopped."""

import math
from collections import deque
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from ma_hil.channel.change import WITHDRAWN, between
from ma_hil.channel.objectives import require_rates
from ma_hil.errors import InputError, MoveRefused
from ma_hil.files.caps import MAX_MEASUREMENTS
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.motion import Sweep
from ma_hil.optimizers import Task
from ma_hil.optimizers.field.outcome import predicted_map
from ma_hil.optimizers.tracking.allowance import Allowances
from ma_hil.optimizers.tracking.signal_loss import is_silent
from ma_hil.optimizers.tracking.tracker import Tracker
from ma_hil.optimizers.tracking.ways import Listen, Step, end_of
from ma_hil.platform import AntennaPlatform, Measurement
from ma_hil.procedures.deadline import slowness
from ma_hil.procedures.hearing import Hearing
from ma_hil.procedures.lag import LagWatch
from ma_hil.procedures.search import task_for
from ma_hil.procedures.thinking import thinking
from ma_hil.rig.model import TrackTable

_START_S = 1.0  # for the row at the start pose, as long as any other row at rest
_START_SHARE = 0.05  # of a short track, at most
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
        self._lag = LagWatch(loop)
        self._hearing, self._failures, self._refusal = Hearing(loop), 0, ""
        self._changes: dict[int, int] = {}  # the row before each listed change, by the row after it
        self._steps_s: deque[tuple[float, float]] = deque(maxlen=8)  # as modelled, and as taken

    def __call__(self, until_s: float = math.inf) -> None:
        """A dry run ends at `until_s`, but plans for the whole duration."""
        loop, table = self._loop, self._table
        end_s = min(table.duration_s or math.inf, until_s)
        require_trackable(loop.platform)
        loop.past.skip("search", "hold")
        task = self._task(end_s)
        row_s = task.motion.capture_s + (0.0 if task.sweep_mm_s else task.motion.settle_s) or 0.05
        allowances = Allowances(table.duration_s, table.max_duty, table.max_travel_mm, row_s)
        self._update(task, allowances)
        self._calibrate(task, allowances)
        self._listen_s = allowances.listen_s
        while self._goes_on(end_s):
            self._follow(task, allowances, end_s)
        if loop.count >= _FULL:
            loop.announce("warning", f"ended, as the log is full at {loop.count} rows")
        self._hearing.conclude()

    def _follow(self, task: Task, allowances: Allowances, end_s: float) -> None:
        """Run one tracker until the end, or until its map rests on rows that proved wrong."""
        loop = self._loop
        our_drivers = loop.platform.data_source in ("hardware", "virtual bench")
        self._tracker = tracker = Tracker(task, allowances, loop.count, few_places=our_drivers)
        with closing(tracker.steps()) as steps:
            step = next(steps)
            while self._goes_on(end_s):
                if self._lag.dropped():
                    self._calibrate(task, allowances)
                    self._failures = 0
                known = len(loop.late)
                rows = self._take(task, step, end_s)
                self._update(task, allowances)
                flagged = set(islice(reversed(loop.late), len(loop.late) - known))
                self._withdraw_changes(flagged)
                with thinking:
                    if not tracker.review(flagged, loop.count):
                        break
                    step = steps.send(rows)
                for kind, text, (before, after) in tracker.news():
                    loop.announce(kind, f"{text}, {between(before, after)}")
                    if kind == "change":
                        self._changes[after] = before
            else:
                return
        self._tracker = None
        loop.announce("warning", "surveying again, as the map rested on rows that are now flagged")

    def _withdraw_changes(self, flagged: set[int]) -> None:
        for after in sorted(flagged & self._changes.keys()):
            rows = between(self._changes.pop(after), after)
            self._loop.announce(WITHDRAWN, f"the change {rows} is withdrawn: its rows are flagged")

    def found(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What it has learned of the room, as a campaign's metadata and arrays."""
        if not (self._tracker and (room := self._tracker.room)):
            return {}, {}
        with thinking:
            room.publish()
            arrays = predicted_map(room.model).as_arrays()
        about = {"drift_time_s": room.pace.drift_time_s, "predicted_s": self._loop.rig_time_s}
        return about, arrays

    def _task(self, end_s: float) -> Task:
        loop = self._loop
        phase, users = loop.platform.phase_reference, loop.platform.users
        if users is None or not loop.count:
            first = self._measure_start(end_s)
        if users is None:  # ask the rig itself, before anything moves
            phase, users = "none" if first.channel is None else phase, first.power.shape[1]
            require_rates(phase, *first.power.shape)
        rng = np.random.default_rng([self._seed, loop.count])
        task = task_for(loop, phase, users, MAX_MEASUREMENTS, self._table.duration_s, rng)
        task.positions_mm = loop.limits.entry(loop.guard.positions())
        return task

    def _measure_start(self, end_s: float) -> Measurement:
        """An averaged row at the start pose, with which the later rates are compared."""
        loop = self._loop
        fresh = not loop.count
        rows = loop.listen(None, 0.0, "hold")
        self._hearing.note(rows)
        # Not in a fade: the radio driver soon gives up on a user that it has never heard.
        if fresh and rows[0].good:
            self._hold(min(_START_S, _START_SHARE * end_s), end_s)
        return rows[0].measurement

    def _calibrate(self, task: Task, allowances: Allowances) -> None:
        loop, top_mm_s, began_s = self._loop, task.sweep_mm_s, self._loop.rig_time_s
        if top_mm_s is None:
            return
        means = allowances.means((task.time_budget_s or math.inf) - began_s)
        by_travel_s = means.travel_mm / top_mm_s / task.geometry.antennas
        sure_mm_s = self._lag.calibrate(within_s=_FOR_THE_LAG * min(means.moving_s, by_travel_s))
        task.sweep_mm_s = min(sure_mm_s, top_mm_s) if sure_mm_s >= top_mm_s / 2 else None
        task.positions_mm = loop.limits.entry(loop.guard.positions())
        self._moving_s += loop.rig_time_s - began_s
        self._update(task, allowances)

    def _update(self, task: Task, allowances: Allowances) -> None:
        loop, task.elapsed_s = self._loop, self._loop.rig_time_s
        allowances.update(task.elapsed_s, self._moving_s, loop.guard.travel_mm, loop.count)

    def _take(self, task: Task, step: Step, end_s: float) -> list[Observation]:
        """The step's good and silent rows. If the guard refuses it, the antennas stay."""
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
        task.positions_mm = end_of(step)
        usable = self._usable(rows)
        if isinstance(step, Sweep) and task.motion.rows(step) > 2:
            # Fades are no fault of a sweep, but a sweep that detects nothing at all may be faulty.
            sound = len(usable) if any(seen.good for seen in usable) else 0
            self._judge_sweep(task, sound / task.motion.rows(step), end_s)
        elif rows and not usable:
            self._wait_out(end_s)
        return usable

    def _usable(self, rows: list[Observation]) -> list[Observation]:
        self._hearing.note(rows)
        return [seen for seen in rows if seen.good or is_silent(seen)]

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
        """Stand still while all is flagged. Returns whether there was any such fault, or silence.

        Silence ends the wait, since standing still cannot end a fade.
        """
        waited = False
        while self._goes_on(end_s):
            if rows := self._hold(self._listen_s if waited else 0.2, end_s):
                heard = any(seen.good for seen in rows)
                return waited or not heard or not self._goes_on(end_s)
            waited = True
        return True

    def _hold(self, seconds: float, end_s: float) -> list[Observation]:
        seconds = min(seconds, end_s - self._loop.rig_time_s)
        return self._usable(self._loop.listen(None, seconds, "hold"))

    def _goes_on(self, end_s: float) -> bool:
        loop = self._loop
        return loop.rig_time_s + loop.platform.motion.capture_s / 2 < end_s and loop.count < _FULL
