"""Weigh what was measured against what the plane waves only predict."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.readings import Readings


def clearly_better(pose: Pose, task: Task, readings: Readings, model: Model) -> Observation | None:
    """A measurement that, even allowing for noise, beats what the model can vouch for at a pose."""
    strong = sorted(task.history, key=lambda seen: -seen.score)[:20]
    rates = _sure_rates(strong, task, readings, model)
    if readings.erratic:
        rates *= [readings.confirms(seen.commanded_mm) for seen in strong]
    vouched = _modelled_rate(model, pose, -2 / len(pose) ** 0.5)  # antennas' errors average out
    if readings.has_spike:  # the waves explain one by promising more like it
        vouched = 0.0
    return strong[rates.argmax()] if rates.max() > vouched else None


def suspect(seen: Observation, task: Task, readings: Readings, model: Model) -> bool:
    """Whether a lone measurement is better than the model can explain, and so needs a repeat."""
    if readings.confirms(seen.commanded_mm):
        return False
    sure = _sure_rates([seen], task, readings, model)[0]
    return bool(sure > _modelled_rate(model, seen.commanded_mm, 3))


def _sure_rates(
    measured: Sequence[Observation], task: Task, readings: Readings, model: Model
) -> Floats:
    luck = 1 + np.sqrt(2 * np.log(len(task.history)))  # the best of many is a lucky one
    channels = np.array([readings.at_least(seen, luck) for seen in measured])
    return sum_rate(channels / model.unit, model.noise_power)


def _modelled_rate(model: Model, pose: Pose, deviations: float) -> float:
    """The sum rate if every channel is so many deviations stronger than expected."""
    cells = model.grid.nearest(pose)
    if np.array_equal(model.grid.points_mm[cells], pose):
        mean, variance = model.means()[:, cells], model.variances()[:, cells]
    else:
        mean, variance = model.smooth(pose)
    along = variance if model.phase == "none" else variance / 2  # the rest turns the phase
    levels = np.maximum(abs(mean) + deviations * np.sqrt(along), 0) * model.levels
    return float(sum_rate((levels * np.exp(1j * np.angle(mean))).T, model.noise_power))
