"""Sweep along a way, for as long as the budgets last."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ma_hil.geometry import Geometry, Pose
from ma_hil.geometry.poses import shared_regions
from ma_hil.geometry.sampled import SampledGeometry
from ma_hil.motion import Sweep
from ma_hil.optimizers.base import Proposals, Task
from ma_hil.optimizers.field.spirals import in_turn, spirals
from ma_hil.optimizers.placement import Grid
from ma_hil.platform import PhaseReference
from ma_hil.safety.routing import route

_PITCH, _PITCH_OF_MAGNITUDES = 0.5, 0.36  # wavelengths between the rows of a survey
_LONGEST = 8  # wavelengths in one sweep; a pause, and a change of plan, wait for its end
_MOST_FAILURES = 3  # sweeps in a row without a good row


class Course:
    """`swept` is called after each sweep. `failure` says why sweeping has proved of no use."""

    def __init__(self, task: Task, speed_mm_s: float, swept: Callable[[], object] = tuple) -> None:
        self._task, self.speed_mm_s, self._swept = task, speed_mm_s, swept
        self.aim, self._failures, self.failure = task.positions_mm, 0, ""
        self.sparse = False  # whether the budget leaves a survey's rows too far apart

    def left_s(self, thoughts: float = 2.0) -> float:
        """Of the time budget, by the motion model, with so many pauses for thought to come."""
        task = self._task
        left_s = (task.time_budget_s or np.inf) - task.elapsed_s - thoughts * task.spare_s
        return left_s / task.slowness

    def survey(self, geometry: Geometry, phase: PhaseReference, share: float) -> Proposals:
        """Until that share is spent. When it is taken up again, what was passed is left out."""
        task, motion, speed = self._task, self._task.motion, self.speed_mm_s
        pitch_mm = survey_pitch_mm(geometry, phase)
        start, most_s = task.positions_mm, self._until_s(share)
        if task.history and geometry is task.geometry:  # the same plan as before
            first = next((seen for seen in task.history if seen.sweep), None)
            start = first.commanded_mm if first else start
            most_s += task.elapsed_s - first.rig_time_s if first else 0.0
        passed = np.reshape([seen.positions_mm for seen in task.history], (-1, *start.shape))

        def is_new(pose: Pose) -> bool:
            return bool((abs(passed - pose).max(axis=(1, 2)) > geometry.wavelength_mm / 10).all())

        if motion.in_turn and len(shared_regions(geometry)) == 1 and not geometry.keep_out_mm:
            rows = in_turn(geometry, motion, speed, pitch_mm, most_s)
            if all(geometry.allows(row.start_mm) for row in rows):
                for row in rows:
                    if is_new(row.end_mm) and not self.failure:
                        yield from self.sweep(row)
                return
        moving = 1 - (phase == "per_capture") / len(start)
        first_leg = Sweep(start, start, speed)
        corners, apart_mm = spirals(geometry, motion, first_leg, pitch_mm, moving * most_s)
        corners = corners if moving == 1 else list(with_one_still(start, corners))
        self.sparse |= apart_mm > 1.5 * pitch_mm
        for corner in corners:
            if is_new(corner := allowed(geometry, corner)):
                yield from self.go(corner, share)

    def go(self, goal: Pose, share: float = 1.0) -> Proposals:
        """Sweep there, round whatever is in the way, as far as that share of the budget lasts."""
        task, speed = self._task, self.speed_mm_s
        if self._until_s(share) <= 0 or not task.geometry.allows(goal):
            return
        way = [task.positions_mm, *(route(task.positions_mm, goal, task.geometry) or [])]
        for corner in _in_pieces(way, _LONGEST * task.geometry.wavelength_mm):
            here, left_s = task.positions_mm, self._until_s(share)
            if self.failure or left_s < 2 * task.motion.capture_s:
                return
            leg = Sweep(here, corner, speed)
            if (needed_s := task.motion.sweep_s(leg)) > left_s + task.motion.settle_s:
                leg = Sweep(here, here + (corner - here) * left_s / needed_s, speed)
            if not np.array_equal(here, leg.end_mm):
                yield from self.sweep(leg)
            if not np.array_equal(task.positions_mm, corner):
                return

    def sweep(self, leg: Sweep) -> Proposals:
        task = self._task
        if task.motion.in_turn and task.motion.sweep_s(leg) + 1 > self.left_s():
            if not any(seen.sweep for seen in task.history):
                self.failure = "the time budget is too short to sweep a row for each antenna"
            return
        self.aim, taken = leg.end_mm, task.taken
        seen = yield leg
        self.aim = task.positions_mm
        if task.taken > taken or task.motion.rows(leg) > 2:
            self._failures = 0 if seen else self._failures + 1
        if self._failures == _MOST_FAILURES:
            self.failure = f"{_MOST_FAILURES} sweeps in a row gave no good measurement"
        self._swept()

    def _until_s(self, share: float) -> float:
        """The time left of that share of the budget, be it the seconds or the count."""
        task = self._task
        by_time = self.left_s() - (1 - share) * (task.time_budget_s or 0)
        return min(by_time, (share * task.budget - task.taken) * row_s(task))


def survey_pitch_mm(geometry: Geometry, phase: PhaseReference) -> float:
    return (_PITCH_OF_MAGNITUDES if phase == "none" else _PITCH) * geometry.wavelength_mm


def row_s(task: Task) -> float:
    """Rig seconds for each measurement in motion."""
    return task.motion.capture_s * (task.geometry.antennas if task.motion.in_turn else 1)


def why_at_rest(task: Task) -> str:
    """Under a time budget: why it is better to stop for each measurement, if it is."""
    if task.sweep_mm_s is None:
        return task.no_sweep
    if isinstance(task.geometry, SampledGeometry):
        return "the map has gaps, and sweeps would cross them"
    if 4 * task.budget * row_s(task) < (task.time_budget_s or 0):
        return (
            f"sweeps would use up the budget of {task.budget} measurements in "
            f"{task.budget * row_s(task):.3g} s; raise it, or give only a time budget"
        )
    return ""


def with_one_still(start: Pose, corners: list[Pose]) -> Iterator[Pose]:
    """The antennas take turns to wait, since one that stands tells each capture's phase."""
    way, each = np.array([start, *corners]), np.arange(len(start))
    come = np.zeros_like(each)
    while come.min() < len(corners):
        come = np.minimum(come + (each != come.argmax()), len(corners))
        yield way[come, each]


def _in_pieces(way: list[Pose], longest_mm: float) -> Iterator[Pose]:
    for start, end in pairwise(way):
        pieces = int(np.hypot(*(end - start).T).max() / longest_mm) + 1
        yield from np.linspace(start, end, pieces + 1)[1:]


def allowed(geometry: Geometry, pose: Pose) -> Pose:
    """Antennas that it puts into a keep-out go to the edge of that."""
    pose = geometry.project(pose)
    if (inside := geometry.kept_out(pose)).any():
        grid = Grid(geometry, geometry.wavelength_mm / 8, most=4000)
        away = np.linalg.norm(grid.points_mm - pose[:, None], axis=2)
        pose[inside] = grid.points_mm[np.where(grid.allowed, away, np.inf).argmin(axis=1)][inside]
    return pose
