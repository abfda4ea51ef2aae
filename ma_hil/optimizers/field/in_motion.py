"""The search that never stops: survey the region, then sweep where the answer is in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np

from ma_hil.geometry import Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, shared_regions
from ma_hil.motion import Sweep
from ma_hil.optimizers.base import FieldMap, Proposals, Task
from ma_hil.optimizers.field import outcome
from ma_hil.optimizers.field.caution import clearly_better
from ma_hil.optimizers.field.legs import LegChooser
from ma_hil.optimizers.field.merging import Merger
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.reach import best_within, reach_s, within
from ma_hil.optimizers.field.readings import Readings
from ma_hil.optimizers.field.spirals import in_turn, spirals
from ma_hil.optimizers.field.window import MOST_WAVES, SCOUTING_SHARE, can_model, window
from ma_hil.optimizers.placement import Grid
from ma_hil.platform import PhaseReference
from ma_hil.safety.routing import route

_PITCH, _PITCH_OF_MAGNITUDES = 0.5, 0.36  # wavelengths between the rows of a survey
_AFTER_SURVEY_S = 1.5  # beyond a move from the middle to the edge
# Places times waves. It bounds the memory and the thinking, and by then little is in doubt.
_MOST_VALUES, _PER_SAMPLE = 4_000_000, 100
_THOUGHT_S = 0.0015  # the shortest leg per wave and user: ten times the thinking between two
_KEPT_S = 0.3  # of the time, for the best pose to shift while the last legs are swept
_MOST_FAILURES = 3  # sweeps in a row without a good row


class Sweeper:
    """`gave_up` says why sweeping has proved of no use."""

    def __init__(self, task: Task, phase: PhaseReference, speed_mm_s: float) -> None:
        self._task, self._phase, self._speed_mm_s = task, phase, speed_mm_s
        self._merger = Merger(task, speed_mm_s, phase == "none")
        self._merged = replace(task, history=[], leader=None)
        self._model: Model | None = None
        self._aim, self._failures, self.gave_up = task.positions_mm, 0, ""
        self._waves = _affordable_waves(task)
        if can_model(task.geometry, phase == "none", self._waves):
            self._model = Model(task.geometry, task.users, phase)

    def proposals(self) -> Proposals:
        task = self._task
        if not task.history:
            yield task.positions_mm  # the start is the pose to beat
        if self._model is None:
            yield from self._scout()
        if model := self._model:
            yield from self._survey(model.grid.geometry, _survey_share(task, model.grid.geometry))
            yield from self._settle_doubts(model)

    def best(self) -> Pose:
        """The end of the sweep under way: each is planned so that a good pose stays in reach."""
        return self._aim

    def finish(self) -> Pose:
        model, task = self._learned(), self._task
        if model is None:
            return task.leader.commanded_mm if task.leader else task.positions_mm
        model.learn()
        pose = best_within(model, task, self._left_s(0.5), lambda: outcome.best_pose(model, task))
        readings = Readings(task.users)
        for seen in sorted(self._merged.history, key=lambda seen: -seen.score)[:20]:
            readings.add(seen)
        measured = clearly_better(pose, self._merged, readings, model)
        if measured and reach_s(task, task.positions_mm, measured.commanded_mm) <= self._left_s(0):
            return measured.commanded_mm
        return pose

    def predict(self) -> FieldMap | None:
        return outcome.predicted_map(model) if (model := self._learned()) else None

    def _learned(self) -> Model | None:
        for seen in (rows := self._merger.fresh()):
            self._merged.record(seen)
        if self._model:
            self._model.add_swept(rows)
        return self._model if self._model and self._model.ready else None

    def _left_s(self, spares: float = 1.0) -> float:
        task = self._task
        return (task.time_budget_s or np.inf) - task.elapsed_s - (1 + spares) * task.spare_s

    def _until_s(self, share: float) -> float:
        """The time left of that share of the budget, be it the seconds or the count."""
        task, motion = self._task, self._task.motion
        row_s = motion.capture_s * (task.geometry.antennas if motion.in_turn else 1)
        by_time = self._left_s() - (1 - share) * (task.time_budget_s or 0)
        return min(by_time, (share * task.budget - task.taken) * row_s)

    def _scout(self) -> Proposals:
        task, magnitudes = self._task, self._phase == "none"
        yield from self._survey(task.geometry, SCOUTING_SHARE)
        self._learned()
        rows, leader = self._merged.history, self._merged.leader or task.leader
        # The strong and the weak alike, since a hot spot is told by its surroundings.
        some = rows[:: len(rows) // 500 + 1] or task.history
        if leader and (
            part := window(task.geometry, some, leader.commanded_mm, magnitudes, self._waves)
        ):
            self._model = Model(part, task.users, self._phase)
            self._model.add_swept(rows)
        else:
            self.gave_up = self.gave_up or "no part of these regions can be modelled"

    def _survey(self, geometry: Geometry, share: float) -> Proposals:
        """After a resumption the plan is the same, and what has been passed is left out."""
        task, motion, speed = self._task, self._task.motion, self._speed_mm_s
        pitch = _PITCH_OF_MAGNITUDES if self._phase == "none" else _PITCH
        pitch *= geometry.wavelength_mm
        start, most_s = task.positions_mm, self._until_s(share)
        if task.history and geometry is task.geometry:
            start = task.history[0].commanded_mm
            most_s += task.elapsed_s - task.history[0].rig_time_s
        passed = np.reshape([seen.positions_mm for seen in task.history], (-1, *start.shape))

        def is_new(pose: Pose) -> bool:
            return bool((abs(passed - pose).max(axis=(1, 2)) > geometry.wavelength_mm / 10).all())

        if motion.in_turn and len(shared_regions(geometry)) == 1:
            rows = in_turn(geometry, motion, speed, pitch, most_s)
            if all(geometry.allows(row.start_mm) for row in rows) and not geometry.keep_out_mm:
                for row in rows:
                    if is_new(row.end_mm) and not self.gave_up:
                        yield from self._sweep(row)
                return
        for corner in spirals(geometry, motion, Sweep(start, start, speed), pitch, most_s):
            if is_new(corner := _allowed(geometry, corner)):
                yield from self._go(corner, share)

    def _settle_doubts(self, model: Model) -> Proposals:
        task, motion = self._task, self._task.motion
        chooser, home = LegChooser(model, task), model.grid.geometry.legal_pose
        sample_s, near_mm = self._merger.size * motion.capture_s, task.geometry.wavelength_mm / 10
        last_s = motion.settle_s + float(motion.travel_s(near_mm)) + motion.capture_s
        # Legs last long enough that the thinking between them is a small part of the time.
        shortest_s = max(_THOUGHT_S * model.basis.size * task.users, 2 * sample_s)
        while not (self.gave_up or self._is_full(model)):
            here, left_s = task.positions_mm, self._left_s(2) - _KEPT_S
            if self._learned() is None:  # nothing good was heard yet
                yield here
                continue
            home = best_within(model, task, left_s, partial(outcome.placed, model, task, home))
            with within(model, task, left_s):
                legs = chooser.next_legs(
                    self._speed_mm_s, sample_s, shortest_s, home, left_s - last_s
                )
            for leg in legs:
                then = nearest_assignment(task.geometry, leg.end_mm, home)
                if motion.sweep_s(leg) + max(reach_s(task, leg.end_mm, then), last_s) <= left_s:
                    yield from self._sweep(leg)
                    break
            else:
                break
        # The last move teaches too, and leaves time for a small correction.
        if not (self.gave_up or motion.in_turn) and self._learned():
            left_s = self._left_s() - last_s + motion.settle_s
            goal = best_within(model, task, self._left_s(), lambda: outcome.best_pose(model, task))
            if reach_s(task, task.positions_mm, goal) <= left_s:
                yield from self._go(goal, 1.0)

    def _is_full(self, model: Model) -> bool:
        captures = len(self._merged.history) if self._phase == "per_capture" else 0
        samples = len(model.places.place) * _PER_SAMPLE
        return max(len(model.places) * max(model.basis.size, captures), samples) > _MOST_VALUES

    def _go(self, goal: Pose, share: float) -> Proposals:
        """Sweep there, round whatever is in the way, as far as that share of the budget lasts."""
        task, speed = self._task, self._speed_mm_s
        if not task.geometry.allows(goal):
            return
        for corner in route(task.positions_mm, goal, task.geometry) or []:
            here, left_s = task.positions_mm, self._until_s(share)
            leg = Sweep(here, corner, speed)
            if (needed_s := task.motion.sweep_s(leg)) > left_s + task.motion.settle_s:
                leg = Sweep(here, here + (corner - here) * left_s / needed_s, speed)
            if self.gave_up or left_s < 2 * task.motion.capture_s:
                return
            if not np.array_equal(here, leg.end_mm):
                yield from self._sweep(leg)
            if not np.array_equal(task.positions_mm, corner):
                return

    def _sweep(self, leg: Sweep) -> Proposals:
        self._aim, taken = leg.end_mm, self._task.taken
        seen = yield leg
        self._aim = self._task.positions_mm
        if self._task.taken > taken or self._task.motion.rows(leg) > 2:
            self._failures = 0 if seen else self._failures + 1
        if self._failures == _MOST_FAILURES:
            self.gave_up = f"{_MOST_FAILURES} sweeps in a row gave no good measurement"
        self._learned()


def _affordable_waves(task: Task) -> float:
    """Fitting takes a time that grows with their cube, and each sample with their square."""
    by_fits = 900 * ((task.time_budget_s or np.inf) / 60 / task.users) ** (1 / 3)
    by_samples = 1900 / np.sqrt(task.users * task.geometry.antennas)
    return float(np.clip(min(by_fits, by_samples), 500, MOST_WAVES))


def _survey_share(task: Task, geometry: Geometry) -> float:
    half_mm = (geometry.high_mm - geometry.low_mm).max() / 2
    kept_s = float(task.motion.travel_s(half_mm)) + _AFTER_SURVEY_S
    return float(np.clip(1 - kept_s / (task.time_budget_s or np.inf), 0.35, 0.9))


def _allowed(geometry: Geometry, pose: Pose) -> Pose:
    """Antennas that it puts into a keep-out go to the edge of that."""
    pose = geometry.project(pose)
    if (inside := geometry.kept_out(pose)).any():
        grid = Grid(geometry, geometry.wavelength_mm / 8, most=4000)
        away = np.linalg.norm(grid.points_mm - pose[:, None], axis=2)
        pose[inside] = grid.points_mm[np.where(grid.allowed, away, np.inf).argmin(axis=1)][inside]
    return pose
