"""Drive an optimizer through the loop, within its budgets, and leave the antennas at its best."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from ma_hil.channel.objectives import require_rates
from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop, Parted
from ma_hil.loop.observation import Observation
from ma_hil.optimizers import FieldMap, Optimizer, Task
from ma_hil.platform import AntennaPlatform, PhaseReference
from ma_hil.procedures.drift import DriftWatch
from ma_hil.procedures.thinking import thinking
from ma_hil.rig.model import RunTable
from ma_hil.rig.plugins import load_plugin
from ma_hil.rig.table import validate

_MOST_REFUSALS = 500  # in a row; then the optimizer is taken to be stuck
_MOST_FLAGGED = 50  # in a row; then the rest of the budget is saved for after the repair


@dataclass(frozen=True)
class Outcome:
    positions_mm: Pose  # (M, 2); the platform is left there
    measurements: int  # taken from the budget
    rig_time_s: float
    history: list[Observation] = field(repr=False)  # the good measurements, in order
    _optimizer: Optimizer = field(repr=False)

    def predicted_map(self) -> FieldMap | None:
        """The optimizer's map of the field with its uncertainty, if it makes one."""
        with thinking:
            return self._optimizer.predict()


class Search:
    """An optimizer with its settings checked, ready to run."""

    def __init__(self, run: RunTable, optimizer: type[Optimizer] | None = None) -> None:
        self.run = run
        self._kind: type[Optimizer] = optimizer or load_plugin("optimizer", run.optimizer)
        self._options = validate(self._kind.Options, run.options, f"options of {run.optimizer}")
        self._relaxed = getattr(self._options, "relax_spacing", False)

    def require(self, platform: AntennaPlatform) -> None:
        """Refuse a platform that cannot support this search, as far as it tells unmeasured."""
        if self._relaxed and not platform.may_overlap:
            raise InputError(
                "relax_spacing would let these antennas collide; "
                "it is only for the simulator, a measured map or a virtual array"
            )
        self._require(platform.phase_reference, platform.geometry.antennas, platform.users or 1)

    def _require(self, phase: PhaseReference, antennas: int, users: int) -> None:
        if phase not in Optimizer.phase_references:
            allowed = ", ".join(Optimizer.phase_references)
            raise InputError(f"phase_reference is {phase!r}. Allowed: {allowed}")
        require_rates(phase, antennas, users)
        if phase not in self._kind.phase_references:
            raise InputError(
                f"the optimizer {self.run.optimizer} needs phase_reference "
                f"{' or '.join(self._kind.phase_references)}, but this rig's is {phase}. "
                "Add a fixed reference antenna, or use zo-adamm or field"
            )

    def __call__(self, loop: Loop) -> Outcome:
        self.require(loop.platform)
        if self._relaxed:
            loop.relax_spacing()
        task = self._task(loop)
        start = task.positions_mm
        optimizer, in_time = self._search(loop, task)
        if task.taken > 1 and task.leader is None:
            raise DeviceError(f"all {task.taken} measurements were flagged, so none is of use")
        with thinking:
            wanted = optimizer.finish()
        if not self._fits(loop, task, [wanted]):
            wanted = in_time
        if verified := loop.logged("final"):  # a newer version may prefer another
            wanted = verified.commanded_mm
        with suppress(MoveRefused):  # then there is no gain to report
            for _ in range(self.run.verify):
                loop.visit(start, "start")
        self._settle(loop, task, wanted)
        return Outcome(loop.guard.positions(), task.taken, loop.rig_time_s, task.history, optimizer)

    def _task(self, loop: Loop) -> Task:
        platform, limits = loop.platform, loop.limits
        phase, first = platform.phase_reference, None
        if platform.users is None:  # ask the rig itself, before anything moves
            first = loop.visit(None, "search")
            phase = "none" if first.measurement.channel is None else phase
            self._require(phase, *first.measurement.power.shape)
        task = Task(
            geometry=limits.geometry,
            motion=platform.motion,
            phase_reference=phase,
            users=first.measurement.power.shape[1] if first else platform.users or 1,
            budget=self.run.most_measurements,
            time_budget_s=self.run.time_budget_s,
            rng=np.random.default_rng(self.run.seed),
            positions_mm=limits.entry(loop.start_mm),
        )
        if first is not None:
            task.record(first, usable=limits.geometry.allows(first.commanded_mm))
        return task

    def _search(self, loop: Loop, task: Task) -> tuple[Optimizer, Pose]:
        drift = DriftWatch(loop, self.run.drift_every, task.positions_mm)
        with suppress(Parted):
            optimizer = self._optimizer(task)
            in_time = self._explore(loop, task, optimizer, drift)
            if not loop.logged("search", "drift"):
                return optimizer, in_time
        self._catch_up(loop, task, drift)
        optimizer = self._optimizer(task)
        return optimizer, self._explore(loop, task, optimizer, drift, over=loop.replaying)

    def _optimizer(self, task: Task) -> Optimizer:
        with thinking:
            return self._kind(task, self._options)

    def _catch_up(self, loop: Loop, task: Task, drift: DriftWatch) -> None:
        """The optimizer has changed since the campaign began: put the logged rows in its task."""
        parting = (
            f"{self.run.optimizer} now asks for other poses than those logged after "
            f"{task.taken} measurement(s)"
        )
        if not self._kind.learns_from_history:
            raise InputError(
                f"cannot resume: {parting}, and cannot be told the rest. Install the version of "
                "it that began the campaign; or, if it can go on from task.history, "
                "set learns_from_history = True in its class"
            )
        for seen in loop.skip("search", "drift"):
            if seen.purpose == "drift":
                drift.note(seen, task.taken)
            else:
                task.record(seen)
        task.rng = np.random.default_rng([self.run.seed, task.taken])  # or it would draw them again
        loop.announce("resumed", f"{parting}; it was told the logged ones, and goes on from there")

    def _explore(
        self, loop: Loop, task: Task, optimizer: Optimizer, drift: DriftWatch, over: bool = False
    ) -> Pose:
        """Measure until a budget ends. Returns a good pose that there is still time to reach.

        If the search is `over` already, the optimizer only gets to read its history.
        """
        in_time, seen, refused, flagged = task.positions_mm, None, 0, 0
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
                    if not self._fits(loop, task, [pose, best], task.motion.capture_s + spare_s):
                        return best if self._fits(loop, task, [best]) else in_time
                    in_time = best
                if over:
                    break
                try:
                    drift.before(task.taken)
                    seen = loop.visit(pose, "search")
                except MoveRefused as refusal:
                    seen, refused = None, refused + 1
                    if refused == _MOST_REFUSALS:
                        loop.event("warning", f"ended early, as every move is refused: {refusal}")
                    continue
                task.record(seen)
                flagged = 0 if seen.good or loop.replaying else flagged + 1
                if flagged == _MOST_FLAGGED:
                    why = ", ".join(seen.measurement.flags)
                    raise DeviceError(f"{flagged} measurements in a row were flagged ({why})")
                seen, refused = seen if seen.good else None, 0
        return in_time

    def _fits(self, loop: Loop, task: Task, poses: list[Pose], extra_s: float = 0.0) -> bool:
        if task.time_budget_s is None:
            return True
        here, total = task.positions_mm, task.elapsed_s + extra_s
        with suppress(MoveRefused):  # that costs no time, and is dealt with when it happens
            for pose in poses:
                total += 0.0 if np.array_equal(here, pose) else loop.limits.duration_s(here, pose)
                here = pose
        return total <= task.time_budget_s

    def _settle(self, loop: Loop, task: Task, wanted: Pose) -> None:
        def choices() -> Iterator[Pose]:
            yield wanted
            loop.event("warning", "the best pose cannot be reached; taking the next best")
            ranked = sorted(task.history, key=lambda seen: -seen.score)
            yield from (seen.commanded_mm for seen in ranked)

        for pose in choices():
            with suppress(MoveRefused):
                loop.limits.check(pose)  # strict, also after a relaxed search
                for _ in range(self.run.verify):
                    loop.visit(pose, "final")
                loop.go(pose)
                return
        loop.go(task.positions_mm)  # nothing was ever reached: let the guard say why
