"""Measure, learn, and place the antennas for the sum rate that the model expects."""

from itertools import combinations
from typing import Any

import numpy as np

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import nearest_assignment, random_pose, shared_regions
from ma_hil.optimizers.base import FieldMap, Optimizer, Proposals, Task
from ma_hil.optimizers.baselines import random_poses
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.choice import Chooser
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.survey import survey
from ma_hil.optimizers.field.window import can_model, window
from ma_hil.optimizers.placement import exchange, polish

_SCOUTING_SHARE = 0.3  # of the budget, where the region is too large to model whole


class FieldOptimizer(Optimizer):
    learns_from_history = True

    def __init__(self, task: Task, options: Any) -> None:
        super().__init__(task, options)
        self._model: Model | None = None
        self._leading: Pose | None = None

    def proposals(self) -> Proposals:
        task, phase = self.task, self.task.phase_reference
        if phase == "per_capture" and (task.geometry.antennas == 1 or task.users == 1):
            phase = "none"  # the objective needs no phase, and finding it would tie up an antenna
        geometry = task.geometry
        if not can_model(geometry, phase == "none"):
            yield from random_poses(task, _SCOUTING_SHARE)
            part = (
                window(geometry, task.history, self.best(), phase == "none")
                if task.history
                else None
            )
            if part is None:
                yield from random_poses(task, 1.0)
                return
            geometry = part
        model = self._model = Model(geometry, task.users, phase)
        for earlier in task.history:
            model.add(earlier)
        chooser, failures = Chooser(model, task), 0
        # With a phase per capture, each pose must overlap with what is known; and against the
        # clock, it pays to choose from the first measurement on.
        planned = (
            [] if phase == "per_capture" or task.time_budget_s else survey(task, geometry)[::-1]
        )
        while True:
            if planned:
                pose = planned.pop()
            elif model.ready and failures < 3:
                pose = chooser.next_pose()
            else:
                pose = random_pose(geometry, task.rng)
                pose = nearest_assignment(geometry, task.positions_mm, pose)
            seen = yield pose
            failures = failures + 1 if seen is None else 0
            if seen is not None:
                model.add(seen)

    def best(self) -> Pose:
        model = self._model
        if model is None or not model.ready:
            return super().best()
        start = model.grid.geometry.legal_pose if self._leading is None else self._leading
        self._leading = exchange(model.grid, _expected(model)[None], start[None], 2)[0][0]
        return nearest_assignment(self.task.geometry, self.task.positions_mm, self._leading)

    def finish(self) -> Pose:
        model, task = self._model, self.task
        if model is None or not model.ready:
            return super().best()
        model.learn()
        geometry, gains, field = model.grid.geometry, model.levels, _expected(model)
        starts = np.array([random_pose(geometry, task.rng) for _ in range(24)])
        poses, rates = exchange(model.grid, field[None], starts, 6, gains)

        def rate(poses: Floats) -> Floats:
            waves = model.basis.at(poses)
            parts = [_worth(model, *belief.smooth(waves)) for belief in model.beliefs]
            return sum_rate(np.stack(parts, axis=-1) * gains[:, None], 1.0)

        # Off the grid the model knows only the smooth field, so a measured place may still win.
        distinct = np.unique(rates.round(9), return_index=True)[1][::-1]
        polished = max(
            (polish(rate, pose, geometry) for pose in poses[distinct[:4]]),
            key=lambda p: float(rate(p)),
        )
        pose = polished if rate(polished) > rates.max() else poses[rates.argmax()]
        near = nearest_assignment(task.geometry, task.positions_mm, pose)
        on_slide = (geometry.low_mm == geometry.high_mm).any()
        if on_slide or not model.unequal:
            return near
        for group in shared_regions(geometry):  # the best receivers to the best places
            for first, second in [*combinations(group, 2)] * 2:
                swapped = pose.copy()
                swapped[[first, second]] = pose[[second, first]]
                pose = swapped if rate(swapped) > rate(pose) else pose
        return pose

    def predict(self) -> FieldMap | None:
        model = self._model
        if model is None or not model.ready:
            return None
        grid, known, variance = model.grid, squared(model.means()), model.variances()
        # The mean and variance of the square of a Gaussian, real or circular.
        spread = (2 if model.phase == "none" else 1) * variance * (variance + 2 * known)
        power, deviation = (
            np.where(grid.allowed.any(axis=0), model.unit**2 * values, np.nan).T.reshape(
                len(grid.y_mm), len(grid.x_mm), -1
            )
            for values in (known + variance, np.sqrt(spread))
        )
        return FieldMap(grid.x_mm, grid.y_mm, power, deviation)


def _expected(model: Model) -> Complexes:
    return _worth(model, model.means(), model.variances())


def _worth(model: Model, mean: Complexes, variance: Floats) -> Complexes:
    """The field to place antennas on, at a noise power of 1.

    With one user the antennas' powers add up, so what is unknown about each counts as well.
    """
    if len(model.beliefs) == 1:
        mean = np.sqrt(squared(mean) + (1 - 1 / len(model.gains)) * variance) + 0j
    return np.asarray(mean / np.sqrt(model.noise_power))
