"""Drive an optimizer through the loop, within its budgets, and leave the antennas at its best."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ma_hil.channel.band import band_of
from ma_hil.channel.objectives import require_rates
from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.optimizers import FieldMap, Optimizer, Task
from ma_hil.platform import AntennaPlatform, Measurement, PhaseReference
from ma_hil.procedures.exploration import Exploration
from ma_hil.procedures.setback import setback
from ma_hil.procedures.steps import StepWatch
from ma_hil.procedures.thinking import thinking
from ma_hil.rig.model import RunTable
from ma_hil.rig.plugins import load_plugin
from ma_hil.rig.table import validate
from ma_hil.safety.sweeps import top_speed_mm_s, why_no_sweep


@dataclass(frozen=True)
class Outcome:
    positions_mm: Pose  # (M, 2); the platform is left there
    measurements: int  # taken from the budget
    rig_time_s: float
    history: list[Observation] = field(repr=False)  # the good measurements, in order
    _optimizer: Optimizer = field(repr=False)
    better_mm: Pose | None = field(default=None, kw_only=True)  # the start, if it ended worse

    def predicted_map(self) -> FieldMap | None:
        """The optimizer's map of the field with its uncertainty, if it makes one."""
        with thinking:
            return self._optimizer.predict()


class Search:
    """An optimizer with its settings checked, ready to run."""

    def __init__(self, run: RunTable, optimizer: type[Optimizer] | None = None) -> None:
        self.run = run
        self._kind: type[Optimizer] = optimizer or load_plugin("optimizer", run.optimizer)
        self._over_band = run.objective == "band"
        if self._over_band and not self._kind.over_band:
            raise InputError(
                f"the optimizer {run.optimizer} judges a pose only at the carrier, so it cannot "
                'take objective "band". Use field, zo-adamm or random'
            )
        self._options = validate(self._kind.Options, run.options, f"options of {run.optimizer}")
        if self._over_band and isinstance(self._kind.over_band, type):
            self._kind = self._kind.over_band
        self._relaxed = getattr(self._options, "relax_spacing", False)

    def require(self, platform: AntennaPlatform, first: Measurement | None = None) -> None:
        """Refuse a platform that cannot support this search, by its word and one measurement."""
        if self._relaxed and not platform.may_overlap:
            raise InputError(
                "relax_spacing would let these antennas collide; "
                "it is only for the simulator, a measured map or a virtual array"
            )
        if self._over_band and platform.trace_frequencies_hz is None:
            raise InputError(
                'objective "band" needs traces, and this rig takes none. They come from an '
                "analyser, or from a simulator with band_hz; a replayed map has one frequency"
            )
        self._require(platform.phase_reference, platform.geometry.antennas, platform.users or 1)
        if first is not None:
            phase = "none" if first.channel is None else platform.phase_reference
            self._require(phase, *first.power.shape)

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
        loop.over_band = self._over_band
        if self._relaxed:
            loop.relax_spacing()
        task = self._task(loop)
        start = task.positions_mm
        exploration = Exploration(
            loop, task, self.run, lambda task: self._kind(task, self._options)
        )
        optimizer = exploration()
        if task.taken > 1 and task.leader is None:
            raise DeviceError(f"all {task.taken} measurements were flagged, so none is of use")
        with thinking:
            wanted = optimizer.finish()
        wanted = exploration.in_time(wanted)
        if verified := loop.past.first("final"):  # a newer version may prefer another
            wanted = verified.commanded_mm
        if late := exploration.overrun():
            loop.event("warning", late)
        fresh = []
        with suppress(MoveRefused):  # then there is no gain to report
            fresh = [loop.visit(start, "start") for _ in range(self.run.verify)]
        fresh += self._settle(loop, task, wanted, exploration.steps)
        fresh = [seen for seen in map(loop.as_known, fresh) if seen.good]
        ended_s = loop.rig_time_s
        exploration.drift.see(fresh)
        exploration.drift.conclude()
        final = loop.guard.positions()
        near_mm = task.geometry.wavelength_mm / 20
        if worse := setback(task.history + fresh, start, final, near_mm, task.phase_reference):
            loop.event("warning", worse)
        history = sorted(task.history + task.stale, key=lambda seen: seen.index)
        found = final, task.taken, ended_s, history, optimizer
        return Outcome(*found, better_mm=start if worse else None)

    def _task(self, loop: Loop) -> Task:
        platform, limits = loop.platform, loop.limits
        phase, first = platform.phase_reference, None
        if platform.users is None:  # ask the rig itself, before anything moves
            first = loop.visit(None, "search")
            phase = "none" if first.measurement.channel is None else phase
            self._require(phase, *first.measurement.power.shape)
        users = first.measurement.power.shape[1] if first else platform.users or 1
        budgets = self.run.most_measurements, self.run.time_budget_s
        task = task_for(loop, phase, users, *budgets, np.random.default_rng(self.run.seed))
        task.band_hz = band_of(platform) if self._over_band else None
        if first is not None:
            task.record(first, usable=limits.geometry.allows(first.commanded_mm))
        return task

    def _settle(self, loop: Loop, task: Task, wanted: Pose, steps: StepWatch) -> list[Observation]:
        """Go there, or to the next best. Returns the measurements that verify it."""

        def choices() -> Iterator[Pose]:
            yield wanted
            loop.event("warning", "the best pose cannot be reached; taking the next best")
            ranked = sorted(task.history, key=lambda seen: -seen.score)
            yield from (seen.commanded_mm for seen in ranked)

        for pose in choices():
            with suppress(MoveRefused):
                loop.limits.check(pose)  # strict, also after a relaxed search
                fresh = [loop.visit(pose, "final") for _ in range(self.run.verify)]
                steps.check()
                loop.go(pose)
                return fresh
        loop.go(task.positions_mm)  # nothing was ever reached: let the guard say why
        return []


def task_for(
    loop: Loop,
    phase: PhaseReference,
    users: int,
    budget: int,
    time_budget_s: float | None,
    rng: np.random.Generator,
) -> Task:
    platform, limits, no_sweep = loop.platform, loop.limits, why_no_sweep(loop.platform)
    return Task(
        geometry=limits.geometry,
        motion=platform.motion,
        phase_reference=phase,
        users=users,
        budget=budget,
        time_budget_s=time_budget_s,
        rng=rng,
        positions_mm=limits.entry(loop.start_mm),
        sweep_mm_s=None if no_sweep else top_speed_mm_s(platform),
        no_sweep=no_sweep or "",
        limits=limits,
    )
