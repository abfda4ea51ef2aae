"""Conduct a scan in motion: sweep each row, then make up for the gaps that flagged samples left."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.files.caps import MAX_MEASUREMENTS
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.procedures.coverage import Coverage, good, joined, settled
from ma_hil.procedures.drift import DriftWatch
from ma_hil.procedures.lag import LagWatch, sure_speed_mm_s
from ma_hil.procedures.steps import StepWatch
from ma_hil.procedures.swept_plan import Pass, SweptPlan
from ma_hil.safety.sweeps import why_no_sweep

_RUN_UP = 0.35  # of the widest gap: a sweep into a gap starts just past the last sample before it
_MOST_STOPS = 2  # a gap that needs more is swept again
_WORTH_SWEEPING = 2  # times as long as stopping, since a slow sweep gives many more samples
_SLOWEST = 10  # times a capture: the longest time between samples that slowing down allows for


class SweptScan:
    def __init__(
        self, plan: SweptPlan, loop: Loop, drift_every: int, check_steps_every: int | None
    ) -> None:
        self._plan, self._rows, self._loop = plan, plan.rows, loop
        self._drift = DriftWatch(loop, drift_every, plan.first_mm, plan.frequencies_hz[0])
        self._steps = StepWatch(loop, check_steps_every)
        self._coverage, self._taken = Coverage(plan.rows), 0
        self._longest_mm = plan.rows.longest_mm(loop.limits)
        self._period_s = 0.0
        self._lag = LagWatch(loop, retries=True)
        self._warned_of_stops = False

    def run(self) -> None:
        loop, before = self._loop, Coverage(self._rows)
        while loop.past:
            self._note(rows := loop.past.skip("scan"))
            _add(before, rows)
            for seen in loop.past.skip("drift"):
                self._drift.note(loop.as_known(seen), self._taken)
        loop.catch_up()
        if why := why_no_sweep(loop.platform):  # as another rig may, on resuming
            loop.announce("warning", f"stopping to measure what is left, because {why}")
        else:
            for run in self._plan.passes():
                for span in self._plan.spans(run):
                    self._sweep_the_rest(run, span, before)
        self._steps.check()
        tried_from = loop.count
        # A third time, since a measurement at rest can prove others wrong.
        for may_sweep in not why, False, False:
            self._make_up(may_sweep, tried_from)
            self._steps.check()
        self._drift.conclude()
        if gaps := self._plan.left_open(self._coverage, good(loop.late))[0]:
            due = self._plan.left_open(self._coverage, settled(loop.late))[0]
            due *= self._taken < MAX_MEASUREMENTS
            remedy = "; `resume` measures those again whose cause can pass" * bool(due)
            loop.announce("warning", f"{gaps} gap(s) in the rows have no good measurement{remedy}")

    def _sweep_the_rest(self, run: Pass, span: Floats, before: Coverage) -> None:
        """All of a span or, if it was reached before the scan was resumed, what came after."""
        order, widest = 1 if run.forwards else -1, self._rows.widest_mm(run.hertz)
        (begin, end), near = span[::order], widest / 2 + 1e-6
        starts = {}
        for antenna, gaps in enumerate(before.gaps(run.row, run.hertz, span, run.repeat, _any)):
            for opens, closes in gaps[::order, ::order][-1:]:
                if abs(closes - end) <= near:
                    untouched = abs(opens - begin) <= near
                    starts[antenna] = begin if untouched else opens - order * _RUN_UP * widest
        if starts:
            antennas = range(len(self._plan.first_mm))
            self._sweep(run, np.array([starts.get(antenna, end) for antenna in antennas]), end)

    def _make_up(self, may_sweep: bool, tried_from: int) -> None:
        counts = settled(self._loop.late, tried_from)
        if not self._plan.left_open(self._coverage, counts)[0]:
            return
        for depth in range(1, self._plan.repeats + 1):
            for run, span, gaps in self._plan.gaps(self._coverage, depth, counts):
                widest = self._rows.widest_mm(run.hertz)
                # Sweeping on over a good stretch is quicker than stopping on both sides of it.
                gaps = joined(gaps, 2 * widest) if may_sweep and gaps else gaps
                for gap in gaps[:: 1 if run.forwards else -1]:
                    with suppress(MoveRefused):  # the way from here was not part of the plan
                        self._fill(run, span, gap, may_sweep)

    def _fill(self, run: Pass, span: Floats, gap: Floats, may_sweep: bool) -> None:
        widest, order = self._rows.widest_mm(run.hertz), 1 if run.forwards else -1
        stops = max(math.ceil((gap[1] - gap[0]) / widest), 1)
        if not may_sweep:
            for share in (np.arange(stops)[::order] + 0.5) / stops:
                self._visit(self._rows.pose(run.row, gap[0] + share * (gap[1] - gap[0])), run.hertz)
        elif stops > _MOST_STOPS and not self._coverage.mostly_silent(run.row, run.hertz, gap):
            begin, end = (gap + _RUN_UP * widest * np.array([-1, 1])).clip(*span)[::order]
            self._sweep(run, begin, end)

    def _sweep(self, run: Pass, start: Floats | float, end: float) -> None:
        loop, motion = self._loop, self._loop.platform.motion
        if self._lag.due_before_sweep():
            self._lag.calibrate(MAX_MEASUREMENTS - self._taken, frequency_hz=run.hertz)
        speed = self._plan.speed_mm_s(loop.platform, run.hertz, self._period_s)
        if (sure_mm_s := sure_speed_mm_s(loop.platform, run.hertz)) < speed:
            speed = sure_mm_s
            if self._stopping_is_better(speed, run.hertz):
                return  # this leaves a gap, which is measured at rest
        for sweep in self._plan.legs(run.row, start, end, speed, self._longest_mm):
            if not motion.rows(sweep):  # over before a capture is
                self._visit((sweep.start_mm + sweep.end_mm) / 2, run.hertz)
            elif self._taken < MAX_MEASUREMENTS:
                self._drift.before(self._taken)
                self._note(
                    rows := loop.sweep(sweep, "scan", run.hertz, MAX_MEASUREMENTS - self._taken)
                )
                self._keep_pace(rows, speed)
                self._steps.tick()

    def _stopping_is_better(self, speed_mm_s: float, hertz: float) -> bool:
        motion = self._loop.platform.motion
        step_mm = self._rows.widest_mm(hertz)
        stopping_s = float(motion.travel_s(step_mm)) + motion.settle_s + motion.capture_s
        better = step_mm / speed_mm_s > _WORTH_SWEEPING * stopping_s
        if better and not self._warned_of_stops:
            self._warned_of_stops = True
            self._loop.announce("warning", "stopping to measure, because the lag is too unsure")
        return better

    def _visit(self, pose: Floats, hertz: float) -> None:
        if self._taken < MAX_MEASUREMENTS:
            self._drift.before(self._taken)
            self._note([self._loop.visit(pose, "scan", hertz)])
            self._steps.tick()

    def _keep_pace(self, rows: list[Observation], speed_mm_s: float) -> None:
        """Slow down for a platform whose samples come less often than its motion model says."""
        if len(rows) > 2:
            hops = np.hypot(*np.diff([seen.commanded_mm for seen in rows], axis=0).T)
            usual = max(np.median(own[own > 0]) if own.any() else 0.0 for own in hops)
            if usual > 0.9 * self._rows.widest_mm(rows[0].frequency_hz):
                most_s = _SLOWEST * self._loop.platform.motion.capture_s
                self._period_s = min(float(usual) / speed_mm_s, most_s)

    def _note(self, rows: list[Observation]) -> None:
        self._taken += len(rows)
        _add(self._coverage, rows)
        self._drift.see(rows)
        if rows and self._taken >= MAX_MEASUREMENTS:
            self._loop.event(
                "warning", f"the limit of {MAX_MEASUREMENTS:,} measurements is reached"
            )


def _any(index: int, flags: Sequence[str], at_rest: bool) -> bool:
    return True


def _add(coverage: Coverage, rows: list[Observation]) -> None:
    names = "index", "commanded_mm", "frequency_hz", "sweep"
    indices, poses, hertz, sweeps = (np.array([getattr(s, name) for s in rows]) for name in names)
    coverage.add(indices, poses, hertz, sweeps, [seen.measurement.flags for seen in rows])
