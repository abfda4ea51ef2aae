"""The search that never stops: survey the region, then sweep where the answer is in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np

from ma_hil.geometry import Geometry, Pose
from ma_hil.optimizers.base import FieldMap, Proposals, Task
from ma_hil.optimizers.field import outcome
from ma_hil.optimizers.field.caution import clearly_better
from ma_hil.optimizers.field.course import Course
from ma_hil.optimizers.field.legs import LegChooser
from ma_hil.optimizers.field.merging import Merger, without_spikes
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.reach import best_within, reach_s, shared_out, within
from ma_hil.optimizers.field.readings import Readings
from ma_hil.optimizers.field.verdict import fades
from ma_hil.optimizers.field.window import MOST_WAVES, SCOUTING_SHARE, can_model, window
from ma_hil.platform import PhaseReference

_AFTER_SURVEY_S = 1.5  # at least, beyond a move from the middle to the edge
_THOUGHT_S = 0.0015  # the shortest leg per wave and user: ten times the thinking between two
_KEPT_S = 0.3  # for the best pose to shift while the last legs are swept
# Places times waves. It bounds the memory and the thinking, and by then little is in doubt.
_MOST_VALUES, _PER_SAMPLE = 4_000_000, 100


class Sweeper:
    def __init__(self, task: Task, phase: PhaseReference, speed_mm_s: float) -> None:
        self._task, self._phase, self._magnitudes = task, phase, phase == "none"
        self.course = Course(task, speed_mm_s, self._swept)
        self._merger = Merger(task, speed_mm_s, self._magnitudes)
        self._merged = replace(task, history=[], leader=None)
        self._model: Model | None = None
        self._fades: bool | None = None
        self._home = task.positions_mm  # the best pose in reach, as last chosen
        if can_model(task.geometry, self._magnitudes, _affordable_waves(task)):
            self._model = Model(task.geometry, task.users, phase)

    def proposals(self) -> Proposals:
        task = self._task
        if not task.history:
            yield task.positions_mm  # the start is the pose to beat
        if self._model is None:
            yield from self._scout()
        if model := self._model:
            part = model.grid.geometry
            yield from self.course.survey(part, self._phase, _survey_share(task, part))
            yield from self._settle_doubts(model)
            yield from self._approach(model)

    def best(self) -> Pose:
        """The end of the sweep under way: each is planned so that a good pose stays in reach."""
        return self.course.aim

    def finish(self) -> Pose:
        model, task, left_s = self._learned(), self._task, self.course.left_s(1)
        if model is None:
            return task.leader.commanded_mm if task.leader else task.positions_mm
        return self._safest(model, self._choose(model, left_s, last=True), left_s)

    def predict(self) -> FieldMap | None:
        return outcome.predicted_map(model) if (model := self._learned()) else None

    def _learned(self) -> Model | None:
        for seen in (rows := self._merger.fresh()):
            self._merged.record(seen)
        if self._model:
            self._model.add_swept(rows)
        return self._model if self._model and self._model.ready else None

    def _swept(self) -> None:
        """Where a survey leaves wide gaps, only multipath is alike in what it leaves out."""
        self._learned()
        course, geometry = self.course, self._task.geometry
        if self._fades is None and course.sparse:
            self._fades = fades(self._merged.history, geometry.wavelength_mm)
            if self._fades is False:
                course.failure = "the map is not multipath, and too large to sweep closely"

    def _scout(self) -> Proposals:
        task, course = self._task, self.course
        yield from course.survey(task.geometry, self._phase, SCOUTING_SHARE)
        self._learned()
        rows, leader = self._merged.history, self._merged.leader or task.leader
        # The strong and the weak alike, since a hot spot is told by its surroundings.
        some, waves = rows[:: len(rows) // 500 + 1] or task.history, _affordable_waves(task)
        part = leader and window(task.geometry, some, leader.commanded_mm, self._magnitudes, waves)
        if part:
            self._model = Model(part, task.users, self._phase)
            self._model.add_swept(rows)
        else:
            course.failure = course.failure or "no part of these regions can be modelled"

    def _settle_doubts(self, model: Model) -> Proposals:
        task, motion, course = self._task, self._task.motion, self.course
        chooser = LegChooser(model, task)
        sample_s, last_s = self._merger.size * motion.capture_s, _correction_s(task)
        shortest_s = max(_THOUGHT_S * model.basis.size * task.users, 2 * sample_s)
        while not (course.failure or self._is_full(model)):
            if self._learned() is None:  # nothing good was heard yet
                yield task.positions_mm
                continue
            left_s, taken = course.left_s(3) - _KEPT_S, task.taken
            home = self._choose(model, left_s)
            with within(model, task, left_s):
                legs = chooser.next_legs(
                    course.speed_mm_s, sample_s, shortest_s, home, left_s - last_s
                )
            for leg in legs:
                then_s = left_s - motion.sweep_s(leg)
                if then_s >= last_s and shared_out(task, leg.end_mm, home, then_s) is not None:
                    yield from course.sweep(leg)
                    break
            if task.taken == taken:
                return

    def _approach(self, model: Model) -> Proposals:
        """The last move teaches too, if it leaves time for a small correction."""
        task, left_s = self._task, self.course.left_s()
        teaches = not task.motion.in_turn and self._phase != "per_capture"
        if self.course.failure or not (teaches and self._learned()):
            return
        model.learn()
        goal = self._safest(model, self._choose(model, left_s, last=True), left_s)
        way_s = reach_s(task, task.positions_mm, goal) - task.motion.settle_s
        if way_s + _correction_s(task) <= left_s:
            yield from self.course.go(goal)

    def _choose(self, model: Model, left_s: float, last: bool = False) -> Pose:
        geometry = model.grid.geometry
        before = self._home if geometry.allows(self._home) else geometry.legal_pose
        place = partial(outcome.placed, model, self._task, before, last)
        self._home = best_within(model, self._task, left_s, place)
        return self._home

    def _safest(self, model: Model, predicted: Pose, left_s: float) -> Pose:
        task, readings = self._task, Readings(self._task.users)
        believed = replace(self._merged, history=without_spikes(self._merged.history))
        for seen in sorted(believed.history, key=lambda seen: -seen.score)[:20]:
            readings.add(seen)
        measured = clearly_better(predicted, believed, readings, model)
        if measured and reach_s(task, task.positions_mm, measured.commanded_mm) <= left_s:
            return measured.commanded_mm
        return predicted

    def _is_full(self, model: Model) -> bool:
        samples = len(model.places.place)
        captures = len(self._merged.history) if self._phase == "per_capture" else 0
        sizes = len(model.places) * model.basis.size, samples * max(_PER_SAMPLE, captures)
        return max(sizes) > _MOST_VALUES


def _correction_s(task: Task) -> float:
    way_s = float(task.motion.travel_s(task.geometry.wavelength_mm / 10))
    return way_s + task.motion.settle_s + task.motion.capture_s


def _affordable_waves(task: Task) -> float:
    """Fitting takes a time that grows with their cube, and each sample with their square."""
    by_fits = MOST_WAVES * ((task.time_budget_s or np.inf) / 60 / task.users) ** (1 / 3)
    by_samples = 1900 / np.sqrt(task.users * task.geometry.antennas)
    return float(np.clip(min(by_fits, by_samples), 500, MOST_WAVES))


def _survey_share(task: Task, geometry: Geometry) -> float:
    half_mm = (geometry.high_mm - geometry.low_mm).max() / 2
    kept_s = float(task.motion.travel_s(half_mm)) + _AFTER_SURVEY_S
    return float(np.clip(1 - kept_s / (task.time_budget_s or np.inf), 0.35, 0.9))
