"""Scans: a plan of poses, checked whole before the first move, then measured in order."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.doubts import RETAKEN
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.procedures.costs import Cost, cost
from ma_hil.procedures.drift import DriftWatch
from ma_hil.procedures.shapes import require_count
from ma_hil.procedures.steps import StepWatch
from ma_hil.safety.margins import Limits


@dataclass(frozen=True)
class Plan:
    """One measurement per entry."""

    poses_mm: Floats  # (N, M, 2)
    frequencies_hz: Floats  # (N,)

    @classmethod
    def of(
        cls, poses: Floats, frequencies: Sequence[float], repeats: int, one_pass: bool
    ) -> "Plan":
        """In `one_pass` each pose gets all frequencies; else each frequency gets its own pass."""
        require_count(len(poses) * len(frequencies) * repeats, "use fewer repeats or frequencies")
        places, tunings = np.indices((len(poses), len(frequencies)))
        if one_pass:
            tunings[1::2] = tunings[1::2, ::-1]  # stay tuned from one pose to the next
        else:
            places, tunings = places.T, tunings.T
            places[1::2] = places[1::2, ::-1]  # come back the same way
        order = np.repeat(places.ravel(), repeats), np.repeat(tunings.ravel(), repeats)
        return cls(poses[order[0]], np.array(frequencies, dtype=float)[order[1]])

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Plan":
        return cls(arrays["plan_poses_mm"], arrays["plan_frequencies_hz"])

    def as_arrays(self) -> dict[str, Floats]:
        return {"plan_poses_mm": self.poses_mm, "plan_frequencies_hz": self.frequencies_hz}

    def check(self, limits: Limits, start: Pose) -> None:
        """Refuse the plan if any pose, or the way from the one before, is not safe."""
        cost(self.poses_mm, limits, start)

    def cost(self, limits: Limits, start: Pose, drift_every: int) -> Cost:
        returns = np.arange(0, len(self.poses_mm) * bool(drift_every), drift_every or 1)
        return cost(np.insert(self.poses_mm, returns, self.poses_mm[0], axis=0), limits, start)

    def __call__(
        self, loop: Loop, drift_every: int = 0, check_steps_every: int | None = None
    ) -> None:
        frequencies = self.frequencies_hz.tolist()
        drift = DriftWatch(loop, drift_every, self.poses_mm[0], frequencies[0])
        steps = StepWatch(loop, check_steps_every)
        latest = [0] * len(frequencies)  # the row of each entry
        flags: dict[int, tuple[str, ...]] = {}  # by row

        def note(entry: int, seen: Observation) -> None:
            latest[entry] = seen.index
            drift.see([seen])
            if not seen.good:
                flags[seen.index] = seen.measurement.flags

        def take(entry: int) -> None:
            note(entry, loop.visit(self.poses_mm[entry], "scan", frequencies[entry]))
            steps.tick()

        def due(entry: int) -> bool:
            return latest[entry] in loop.late or not RETAKEN.isdisjoint(
                flags.get(latest[entry], ())
            )

        for entry in range(len(latest)):
            drift.before(entry)
            take(entry)
        earlier = loop.past.skip("scan")  # taken again before it was resumed
        loop.catch_up()
        waiting = defaultdict(list)
        for entry in filter(due, range(len(latest))):
            waiting[self.poses_mm[entry].tobytes(), frequencies[entry]].append(entry)
        for seen in earlier:
            if entry_due := [*filter(due, waiting[seen.commanded_mm.tobytes(), seen.frequency_hz])]:
                note(entry_due[0], seen)
        steps.check()
        tried: set[int] = set()
        # Again and again, since a retake can prove other rows wrong; but each entry only once.
        while again := [entry for entry in range(len(latest)) if entry not in tried and due(entry)]:
            tried.update(again)
            for entry in again:
                with suppress(MoveRefused):  # the way from here was not part of the plan
                    take(entry)
            steps.check()
        drift.conclude()
        if flagged := sum(row in flags or row in loop.late for row in latest):
            remedy = "; `resume` takes those again whose cause can pass" * any(map(due, tried))
            loop.event("warning", f"{flagged} of {len(latest)} measurements are flagged{remedy}")
