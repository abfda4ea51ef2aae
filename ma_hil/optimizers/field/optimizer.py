"""Measure, learn, and place the antennas: by plane waves, or by a relief where those fail."""

from ma_hil.geometry import Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, random_pose
from ma_hil.optimizers.base import FieldMap, Optimizer, Proposals, Task
from ma_hil.optimizers.field import outcome
from ma_hil.optimizers.field.caution import clearly_better, suspect
from ma_hil.optimizers.field.choice import Chooser
from ma_hil.optimizers.field.climb import Climber
from ma_hil.optimizers.field.course import why_at_rest
from ma_hil.optimizers.field.in_motion import Sweeper
from ma_hil.optimizers.field.model import Model, modelled_phase
from ma_hil.optimizers.field.over_band import BandSearch
from ma_hil.optimizers.field.readings import Readings
from ma_hil.optimizers.field.relief import longest_side_mm
from ma_hil.optimizers.field.survey import survey
from ma_hil.optimizers.field.verdict import Verdict
from ma_hil.optimizers.field.window import SCOUTING_SHARE, can_model, window
from ma_hil.rig.table import Table


class FieldOptions(Table):
    in_motion: bool = True
    """Measure without stopping, where there is a time budget and the rig can."""


class FieldOptimizer(Optimizer):
    Options = FieldOptions
    learns_from_history = True
    over_band = BandSearch

    def __init__(self, task: Task, options: FieldOptions) -> None:
        super().__init__(task, options)
        geometry, self._phase = task.geometry, modelled_phase(task)
        by_power = geometry.antennas == 1 or task.users == 1
        self._leading: Pose | None = None
        self._last_mm, self._apart_mm = task.positions_mm, geometry.wavelength_mm / 3
        self._scouting = not can_model(geometry, self._phase == "none")
        # Within a wavelength, whatever varies much is finer than any plane wave.
        small = longest_side_mm(geometry) < geometry.wavelength_mm * (1 if by_power else 0.25)
        self._begin(None if self._scouting or small else geometry)
        self._sweeper: Sweeper | None = None
        if task.time_budget_s and getattr(options, "in_motion", False):
            if why := why_at_rest(task) or small * "the region is too small for sweeps to pay":
                task.remarks.append(f"stopping for each measurement: {why}")
            elif task.sweep_mm_s and not _began_at_rest(task):
                self._sweeper = Sweeper(task, self._phase, task.sweep_mm_s)

    def proposals(self) -> Proposals:
        if sweeper := self._sweeper:
            yield from sweeper.proposals()
            if not sweeper.course.failure:
                return
            self._sweeper = None
            self.task.remarks.append(f"stopping for each measurement: {sweeper.course.failure}")
        yield from self._at_rest()

    def _at_rest(self) -> Proposals:
        task, failures = self.task, 0
        # The start is the pose to beat. Only an array with very few measurements cannot spare one.
        if not task.history and (task.budget >= 5 or task.geometry.antennas == 1):
            yield task.positions_mm
        # With a phase per capture, each pose must overlap with what is known; and against the
        # clock, it pays to choose from the first measurement on.
        planned = [] if self._phase == "per_capture" or task.time_budget_s else survey(task)[::-1]
        while True:
            self._catch_up()
            if planned:
                pose = planned.pop()
            elif task.history and failures < 3:
                pose = self._next_pose()
            else:
                pose = random_pose(task.geometry, task.rng)
                pose = nearest_assignment(task.geometry, task.positions_mm, pose)
            seen = yield pose
            failures = failures + 1 if seen is None else 0
            if seen is None:
                self._climber.avoid(pose)

    def best(self) -> Pose:
        if self._sweeper:
            return self._sweeper.best()
        if model := self._trusted():
            return self._safest(model, self._hoped_for(model))
        return self._climber.best() if self.task.history else super().best()

    def finish(self) -> Pose:
        if self._sweeper:
            return self._sweeper.finish()
        if model := self._trusted():
            model.learn()
            return self._safest(model, outcome.best_pose(model, self.task))
        return self.best()

    def predict(self) -> FieldMap | None:
        if self._sweeper:
            return self._sweeper.predict()
        if model := self._trusted():
            return outcome.predicted_map(model)
        return self._climber.predict() if self.task.history else None

    def _begin(self, modelled: Geometry | None) -> None:
        """Start afresh, with plane waves over the given part of the regions."""
        task, self._learned = self.task, 0
        self._model = Model(modelled, task.users, self._phase) if modelled else None
        self._chooser = Chooser(self._model, task) if self._model else None
        self._readings, self._verdict = Readings(task.users), Verdict(task, self._model)
        self._climber = Climber(task, self._readings)

    def _catch_up(self) -> None:
        for seen in self.task.history[self._learned :]:
            new = self._readings.at(seen.commanded_mm) < 0
            self._readings.add(seen)
            # Sweeps that were given up leave far more rows than these two need, or have time for.
            if not seen.sweep or abs(seen.positions_mm - self._last_mm).max() > self._apart_mm:
                self._last_mm = seen.positions_mm
                self._verdict.add(seen, new)
                if self._model:
                    self._model.add(seen)
        self._learned = len(self.task.history)

    def _trusted(self) -> Model | None:
        """The plane waves, unless the measurements speak against them."""
        self._catch_up()
        model = self._model
        return model if model and model.ready and not self._verdict.contradicted() else None

    def _next_pose(self) -> Pose:
        task = self.task
        # While there is only noise to be seen, no part is more promising than another.
        due = self._scouting and task.spent >= SCOUTING_SHARE * (1 if self._readings.heard else 2)
        if due and not self._verdict.contradicted():
            self._scouting = False
            self._begin(window(task.geometry, task.history, self.best(), self._phase == "none"))
        if not ((model := self._trusted()) and self._chooser):
            return self._climber.next_pose()
        if task.leader and suspect(task.leader, task, self._readings, model):
            return task.leader.commanded_mm
        if task.budget - task.taken == 1:
            pose = self._hoped_for(model)
            if clearly_better(pose, task, self._readings, model):
                return pose  # it will not be taken on trust, so this is its last chance
        return self._chooser.next_pose()

    def _hoped_for(self, model: Model) -> Pose:
        start = model.grid.geometry.legal_pose if self._leading is None else self._leading
        self._leading = outcome.improved(model, start)
        return nearest_assignment(self.task.geometry, self.task.positions_mm, self._leading)

    def _safest(self, model: Model, predicted: Pose) -> Pose:
        measured = clearly_better(predicted, self.task, self._readings, model)
        return measured.commanded_mm if measured else predicted


def _began_at_rest(task: Task) -> bool:
    """A campaign that is taken up goes on as it began."""
    return len(task.history) > 1 and not any(seen.sweep for seen in task.history)
