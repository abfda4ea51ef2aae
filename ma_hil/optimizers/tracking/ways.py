"""The steps that take the antennas somewhere, measuring on the way: sweeps, or short hops."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.observation import Observation
from ma_hil.motion import Sweep
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.course import survey_pitch_mm
from ma_hil.optimizers.field.merging import Merger
from ma_hil.optimizers.tracking.allowance import Allowances, Means
from ma_hil.platform import PhaseReference
from ma_hil.safety.margins import Limits
from ma_hil.safety.routing import route

_LEG = 2.0  # wavelengths in one sweep; the plan is looked over after each
_SHORTEST = 0.12  # a way this short tells nothing new


@dataclass(frozen=True, eq=False)
class Listen:
    """Go there, and measure for so long: at least once."""

    pose: Pose
    seconds: float


Step: TypeAlias = Listen | Sweep
_Found = TypeVar("_Found")
Steps: TypeAlias = Generator[Step, list[Observation], _Found]  # gives back good and silent rows


class Ways:
    def __init__(self, task: Task, phase: PhaseReference, allowances: Allowances) -> None:
        self._task, self._phase, self._allowances = task, phase, allowances
        self.pitch_mm = survey_pitch_mm(task.geometry, phase)

    @property
    def speed_mm_s(self) -> float:
        """On average."""
        motion = self._task.motion
        hop_s = float(motion.travel_s(self.pitch_mm)) + motion.settle_s + motion.capture_s
        return (self._task.sweep_mm_s or self.pitch_mm / hop_s) / self._task.slowness

    @property
    def leg_mm(self) -> float:
        """How far to go before the plan is looked over."""
        task = self._task
        return _LEG * task.geometry.wavelength_mm if task.sweep_mm_s else 2 * self.pitch_mm

    @property
    def left_s(self) -> float:
        return (self._task.time_budget_s or np.inf) - self._task.elapsed_s

    def means(self) -> Means:
        """Less what it takes to settle, with the backlash taken up."""
        task, means = self._task, self._allowances.means(self.left_s)
        slack_mm = 3 * float(task.limits.take_up_mm.sum()) if task.limits else 0.0
        settling_s = 2 * (task.motion.settle_s + float(task.motion.travel_s(slack_mm)))
        moving_s = means.moving_s - settling_s * task.slowness
        return replace(means, moving_s=moving_s, travel_mm=means.travel_mm - slack_mm)

    def can_reach(self, goal: Pose) -> bool:
        """Whether the guard has a path to the pose that the limits on duty and travel allow now."""
        task = self._task
        limits = task.limits or Limits(task.geometry, task.motion)
        try:
            legs = limits.legs(task.positions_mm, goal)
        except MoveRefused:
            return False
        travel_mm = np.linalg.norm(np.diff([task.positions_mm, *legs], axis=0), axis=2).sum()
        return self._affords(limits.way_s(task.positions_mm, legs), travel_mm)

    def _affords(self, modelled_s: float, travel_mm: float) -> bool:
        means = self.means()
        return self._task.slowness * modelled_s <= means.moving_s and travel_mm <= means.travel_mm

    def to(self, goal: Pose) -> Iterator[Step]:
        """Round whatever is in the way, for as long as there are means and each step succeeds."""
        task = self._task
        for step in self._steps(goal):
            way_mm = np.hypot(*(end_of(step) - task.positions_mm).T)
            moving_s = float(task.motion.travel_s(way_mm.max(), task.sweep_mm_s))
            if not self._affords(moving_s, way_mm.sum()):
                return
            yield step
            if not np.array_equal(task.positions_mm, end_of(step)):
                return

    def merged(self, rows: list[Observation]) -> list[Observation]:
        task = self._task
        if not (rows and rows[0].sweep and task.sweep_mm_s):
            return rows
        merger = Merger(replace(task, history=rows), task.sweep_mm_s, self._phase == "none")
        return merger.fresh() or rows

    def _steps(self, goal: Pose) -> Iterator[Step]:
        task, here = self._task, self._task.positions_mm
        for start, end in pairwise([here, *(route(here, goal, task.geometry) or [])]):
            length_mm = np.hypot(*(end - start).T).max()
            piece_mm = 2 * self.leg_mm if task.sweep_mm_s else self.pitch_mm
            corners = np.linspace(start, end, max(int(length_mm / piece_mm - 1e-3), 0) + 2)
            for begin, corner in pairwise(np.where(start == end, start, corners)):
                if task.sweep_mm_s and length_mm > _SHORTEST * task.geometry.wavelength_mm:
                    yield Sweep(begin, corner, task.sweep_mm_s)
                elif length_mm:
                    yield Listen(corner, 0.0)


def end_of(step: Step) -> Pose:
    return step.end_mm if isinstance(step, Sweep) else step.pose
