"""The plan of a scan in motion: passes over rows, their legs, and what they cost."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Floats, Pose
from ma_hil.motion import Sweep
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.costs import Cost
from ma_hil.procedures.coverage import Counts, Coverage, joined
from ma_hil.procedures.rows import Rows
from ma_hil.procedures.shapes import require_count, require_positions
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import top_speed_mm_s

_OF_WIDEST = 0.8  # samples are planned this close, so that a little jitter leaves no gap


class Pass(NamedTuple):
    row: int
    hertz: float
    repeat: int  # from 1
    forwards: bool


@dataclass(frozen=True, eq=False)
class SweptPlan:
    rows: Rows
    frequencies_hz: Sequence[float]
    repeats: int
    one_pass: bool  # each row gets all frequencies; else each frequency gets all rows

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        step_mm, repeats, one_pass = arrays["plan_options"].tolist()
        origins, direction = arrays["plan_origins_mm"], arrays["plan_direction"]
        rows = Rows(origins, direction, arrays["plan_spans_mm"], step_mm)
        return cls(rows, arrays["plan_frequencies_hz"].tolist(), int(repeats), bool(one_pass))

    def as_arrays(self) -> dict[str, Floats]:
        return {
            "plan_origins_mm": self.rows.origins_mm,
            "plan_direction": self.rows.direction,
            "plan_spans_mm": self.rows.spans_mm,
            "plan_frequencies_hz": np.array(self.frequencies_hz, dtype=float),
            "plan_options": np.array([self.rows.step_mm, self.repeats, self.one_pass], dtype=float),
        }

    @property
    def first_mm(self) -> Pose:
        return self.rows.pose(0, self.rows.spans_mm[0, 1])

    def passes(self) -> Iterator[Pass]:
        """To and fro, in the order of a scan at rest."""
        rows, tunings = range(len(self.rows.origins_mm)), self.frequencies_hz
        if self.one_pass:
            order = ((row, hertz) for row in rows for hertz in tunings[:: (-1) ** row])
        else:
            order = ((row, hertz) for n, hertz in enumerate(tunings) for row in rows[:: (-1) ** n])
        for number, (row, hertz) in enumerate(order):
            for repeat in range(self.repeats):
                yield Pass(row, hertz, repeat + 1, (number * self.repeats + repeat) % 2 == 0)

    def spans(self, run: Pass) -> Floats:
        return self.rows.spans(run.row)[:: 1 if run.forwards else -1]

    def speed_mm_s(self, platform: AntennaPlatform, hertz: float, period_s: float = 0.0) -> float:
        """`period_s` is the time between samples, if that has proved longer than a capture."""
        by_step = _OF_WIDEST * self.rows.widest_mm(hertz) / max(period_s, platform.motion.capture_s)
        return min(top_speed_mm_s(platform, hertz), by_step)

    def legs(
        self, row: int, start: Floats | float, end: float, speed_mm_s: float, longest_mm: float
    ) -> list[Sweep]:
        """Between places on a row. Each antenna may have a start of its own.

        Those less than a leg ahead start where they are, since part of a safe leg is safe.
        """
        starts = np.atleast_1d(start)
        last = starts[abs(starts - end).argmax()]
        places = np.linspace(last, end, max(math.ceil(abs(end - last) / longest_mm), 1) + 1)
        poses = [self.rows.pose(row, place) for place in places]
        poses[0] = self.rows.pose(row, starts.clip(*sorted(places[:2])))
        return [Sweep(a, b, speed_mm_s) for a, b in pairwise(poses)]

    def gaps(
        self, coverage: Coverage, depth: int, counts: Counts
    ) -> Iterator[tuple[Pass, Floats, list[Floats]]]:
        """For each span, and in the order of the scan: where any antenna lacks samples."""
        for run in self.passes():
            for span in self.spans(run) if run.repeat == 1 else ():
                yield run, span, joined(coverage.gaps(run.row, run.hertz, span, depth, counts))

    def left_open(self, coverage: Coverage, counts: Counts) -> tuple[int, float]:
        """How many gaps there are, and their share of the rows' length."""
        gaps = [gap for *_, found in self.gaps(coverage, self.repeats, counts) for gap in found]
        whole = np.ptp(self.rows.spans_mm[:, 1:], axis=1).sum() * len(self.frequencies_hz)
        return len(gaps), float(sum(map(np.ptp, gaps)) / whole) if whole else float(bool(gaps))

    def cost(
        self, platform: AntennaPlatform, limits: Limits, start: Pose, drift_every: int = 0
    ) -> tuple[Cost, int]:
        """And the number of measurements. Raises `InputError` if any leg is not safe."""
        self._require_size(platform)
        tally, longest, due = _Tally(limits, start), self.rows.longest_mm(limits), 0
        for run in self.passes():
            speed = self.speed_mm_s(platform, run.hertz)
            try:
                for span in self.spans(run):
                    begin, end = span if run.forwards else span[::-1]
                    for sweep in self.legs(run.row, begin, end, speed, longest):
                        if drift_every and tally.measurements >= due:
                            tally.visit(self.first_mm)
                            due = tally.measurements + drift_every
                        tally.sweep(sweep)
            except MoveRefused as refusal:
                raise InputError(f"row {run.row + 1} of the scan is refused: {refusal}") from None
        _require_count(tally.measurements, len(start))
        return Cost(tally.moves, tally.travel_mm, tally.rig_time_s), tally.measurements

    def _require_size(self, platform: AntennaPlatform) -> None:
        """Before a long check: no leg gives fewer samples than at its full speed, or than one."""
        lengths = np.ptp(self.rows.spans_mm[:, 1:], axis=1)
        least = 0.0
        for hertz in self.frequencies_hz:
            seconds = platform.motion.travel_s(lengths, self.speed_mm_s(platform, hertz))
            least += np.floor(seconds / platform.motion.capture_s).clip(1).sum() * self.repeats
        _require_count(least, self.rows.origins_mm.shape[1])


def _require_count(count: float, antennas: int) -> None:
    require_count(count, "in motion, use a larger step, or fewer repeats or frequencies")
    require_positions(count * antennas)


class _Tally:
    """Follows a scan through the guard's limits, as the loop will take it."""

    def __init__(self, limits: Limits, start: Pose) -> None:
        self._limits, self._motion, self._here, self._taken_up = limits, limits.motion, start, False
        self.moves, self.travel_mm, self.rig_time_s, self.measurements = 0, 0.0, 0.0, 0

    def visit(self, pose: Pose) -> None:
        self._go(self._limits.legs(self._here, pose, self._taken_up))
        self.rig_time_s += self._motion.settle_s + self._motion.capture_s
        self._taken_up = True

    def sweep(self, sweep: Sweep) -> None:
        limits, count = self._limits, self._motion.rows(sweep)
        limits.straight(limits.check(sweep.start_mm), sweep.end_mm)
        self.measurements += max(count, 1)
        if not count:
            return self.visit((sweep.start_mm + sweep.end_mm) / 2)
        if abs(self._here - sweep.start_mm).max() > self._motion.step_mm + 1e-6:
            self._go(limits.legs_to_waypoint(self._here, sweep.start_mm))
        self._go([sweep.end_mm], timed=False)
        self.rig_time_s += self._motion.sweep_s(sweep)
        self._taken_up = False

    def _go(self, legs: list[Pose], timed: bool = True) -> None:
        for leg in legs:
            self.moves += 1
            self.travel_mm += float(np.hypot(*(leg - self._here).T).sum())
            self.rig_time_s += self._motion.leg_s(self._here, leg) if timed else 0.0
            self._here = leg
