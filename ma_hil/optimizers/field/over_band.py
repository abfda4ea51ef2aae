"""`field` for the mean rate over a band: survey, look where the best may be, and try it."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, random_pose
from ma_hil.optimizers.base import Optimizer, Proposals, Task
from ma_hil.optimizers.baselines import random_poses
from ma_hil.optimizers.field.band_model import BandModel
from ma_hil.optimizers.field.course import Course, why_at_rest
from ma_hil.optimizers.field.survey import survey
from ma_hil.optimizers.field.window import SCOUTING_SHARE, can_model, window
from ma_hil.platform import PhaseReference

_TRYING_SHARE = 0.7  # from then on, each round of looks ends at the pose that seems best
_GROWTH = 0.1  # looks in a round, as a share of those so far: learning costs more than choosing
_MOST_LOOKS = 30


class BandSearch(Optimizer):
    """Where plane waves do not explain the traces, it ends at the best pose that it measured."""

    learns_from_history = True

    def __init__(self, task: Task, options: Any) -> None:
        super().__init__(task, options)
        assert task.band_hz is not None
        self._points, self._magnitudes = len(task.band_hz), task.phase_reference != "absolute"
        self._geometry = replace(task.geometry, frequency_hz=float(task.band_hz[-1]))
        self._model: BandModel | None = None
        self._learned = 0
        if can_model(self._geometry, self._magnitudes):
            self._begin(self._geometry)

    def proposals(self) -> Proposals:
        task = self.task
        if not task.history:
            yield task.positions_mm
        if self._model is None:
            yield from random_poses(task, SCOUTING_SHARE)
            if task.leader:
                self._begin(window(self._geometry, task.history, self.best(), self._magnitudes))
        elif not task.time_budget_s:
            for pose in survey(task):
                yield pose
        elif self.options.in_motion:
            if why := why_at_rest(task):
                task.remarks.append(f"stopping for each measurement: {why}")
            elif task.sweep_mm_s:
                course = Course(task, task.sweep_mm_s)
                phase: PhaseReference = "none" if self._magnitudes else "absolute"
                yield from course.survey(task.geometry, phase, _TRYING_SHARE)
        while True:
            known = len(task.history)
            if model := self._caught_up():
                left = task.budget - task.taken - 1
                count = max(min(int(_GROWTH * known) + 1, _MOST_LOOKS, left), 0)
                for pose in islice(model.looks(task.positions_mm, self._seconds), count):
                    yield self._nearest(pose)
                if task.spent > _TRYING_SHARE or task.budget - task.taken <= 1:
                    self._caught_up()
                    yield self._hoped_for(model, restarts=2)
            if len(task.history) == known:  # nothing could be measured there
                yield self._nearest(random_pose(task.geometry, task.rng))

    def finish(self) -> Pose:
        measured = self.best()
        if (model := self._caught_up()) is None or not model.believable:
            return measured
        hoped = self._hoped_for(model, restarts=8)
        modelled = model.grid.geometry.allows(measured)
        return hoped if modelled and model.rate(hoped) > model.rate(measured) else measured

    def _begin(self, geometry: Geometry | None) -> None:
        if geometry:
            self._model = BandModel(geometry, self.task.users, self._points, self._magnitudes)

    def _caught_up(self) -> BandModel | None:
        if model := self._model:
            model.learn(self.task.history[self._learned :])
            self._learned = len(self.task.history)
        return model if model and model.ready else None

    def _hoped_for(self, model: BandModel, restarts: int) -> Pose:
        return self._nearest(model.best_pose(self.best(), self.task.rng, restarts))

    def _nearest(self, pose: Pose) -> Pose:
        return nearest_assignment(self.task.geometry, self.task.positions_mm, pose)

    def _seconds(self, here: Pose, points_mm: Floats) -> Floats:
        """What a look at each point costs each antenna. Without a clock it breaks near-ties."""
        motion = self.task.motion
        way_s = motion.travel_s(np.linalg.norm(points_mm - here[:, None], axis=2))
        haste = 1.0 if self.task.time_budget_s else 0.2
        return np.asarray((motion.settle_s + motion.capture_s + 1e-3 + way_s) ** haste)
