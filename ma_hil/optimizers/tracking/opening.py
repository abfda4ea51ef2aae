"""A first, sparse survey. `field`'s model learns from it what kind of field and rig these are."""

from collections.abc import Container

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Geometry
from ma_hil.loop.observation import Observation
from ma_hil.motion import Sweep
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.course import allowed, with_one_still
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.spirals import spirals
from ma_hil.optimizers.field.window import can_model, window
from ma_hil.optimizers.tracking.signal_loss import SignalMonitor
from ma_hil.optimizers.tracking.ways import Listen, Step, Steps, Ways, end_of
from ma_hil.platform import PhaseReference

_WAVES = 560  # about 10 x 10 wavelengths, or 5 x 5 of magnitudes; each step costs their square
_SPARSE = 1.3  # times `field`'s pitch; the looks that follow fill in where it pays
_SHARE, _LONGEST_S = 0.3, 300.0  # of the track, and at all
_OF_THE_MEANS = 0.6
_MOST_CAPTURES = 500  # that the model is given, where each one's phase must be found


def first_model(
    task: Task,
    phase: PhaseReference,
    ways: Ways,
    monitor: SignalMonitor,
    listen_s: float,
    flagged: Container[int],
) -> Steps[Model]:
    """Of regions that are too large to follow whole, it covers the part that seems best.

    `flagged` are the indices of rows that have proved wrong. It may grow during the survey.
    """
    steps = yield from _measure(monitor, Listen(task.positions_mm, 0.0))
    while not _usable(steps, ways, flagged):
        steps = yield from _measure(monitor, Listen(task.positions_mm, listen_s))
    part: Geometry | None = task.geometry
    if not can_model(task.geometry, phase == "none", _WAVES):
        steps += yield from _survey(task, task.geometry, phase, ways, monitor, 0.5)
        rows = _usable(steps, ways, flagged)
        best, some = max(rows, key=lambda seen: seen.score), rows[:: len(rows) // 500 + 1]
        part = window(task.geometry, some, best.commanded_mm, phase == "none", _WAVES)
    if part is None:
        raise InputError("these regions lie too far apart to be tracked; use fewer antennas")
    steps += yield from _survey(task, part, phase, ways, monitor, 1.0)
    rows = _usable(steps, ways, flagged)
    model = Model(part, task.users, phase)
    model.add_swept(rows[-_MOST_CAPTURES:] if phase == "per_capture" else rows)
    while not model.ready:  # nothing was heard in that part
        steps = yield from _measure(monitor, Listen(part.legal_pose, listen_s))
        model.add_swept(_usable(steps, ways, flagged))
    model.learn()
    return model


def _survey(
    task: Task,
    part: Geometry,
    phase: PhaseReference,
    ways: Ways,
    monitor: SignalMonitor,
    share: float,
) -> Steps[list[list[Observation]]]:
    start, means = task.positions_mm, ways.means()
    steps: list[list[Observation]] = []
    by_travel_s = means.travel_mm / len(start) / ways.speed_mm_s
    by_means_s = _OF_THE_MEANS * min(means.moving_s, by_travel_s)
    most_s = share * min(_SHARE * ways.left_s, _LONGEST_S, by_means_s)
    moving = 1 - (phase == "per_capture") / len(start)
    left_mm = 1.3 * most_s * ways.speed_mm_s  # not a time, since a fault may be waited out
    first = Sweep(start, start, ways.speed_mm_s)
    corners, _ = spirals(part, task.motion, first, _SPARSE * ways.pitch_mm, moving * most_s)
    for corner in corners if moving == 1 else with_one_still(start, corners):
        for step in ways.to(allowed(part, corner)):
            if left_mm < 0 or ways.means().moving_s < (1 - _OF_THE_MEANS) * means.moving_s:
                return steps
            left_mm -= np.hypot(*(end_of(step) - task.positions_mm).T).max()
            steps += yield from _measure(monitor, step)
    return steps


def _measure(monitor: SignalMonitor, step: Step) -> Steps[list[list[Observation]]]:
    """The rows to learn from, one list for each step. A search for the signal adds steps."""
    receptions = [(yield from monitor.take(step))]
    if monitor.lost:
        receptions.append((yield from monitor.search()))
    return [rows for each in receptions for rows in (*each.fades, each.rows)]


def _usable(
    steps: list[list[Observation]], ways: Ways, flagged: Container[int]
) -> list[Observation]:
    usable = []
    for rows in steps:
        merged = ways.merged([seen for seen in rows if seen.index not in flagged])
        usable += [seen for seen in merged if np.any(seen.measurement.power > 0)]
    return usable
