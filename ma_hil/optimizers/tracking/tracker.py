"""The steps of a track: a first survey, and then holding, with a look whenever one pays."""

from functools import partial

import numpy as np

from ma_hil.geometry import Pose
from ma_hil.geometry.poses import nearest_assignment
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field import outcome
from ma_hil.optimizers.field.model import Model, modelled_phase
from ma_hil.optimizers.tracking.allowance import Allowances
from ma_hil.optimizers.tracking.opening import first_model
from ma_hil.optimizers.tracking.room import Room
from ma_hil.optimizers.tracking.scouts import Scouts
from ma_hil.optimizers.tracking.ways import Listen, Step, Steps, Ways, end_of
from ma_hil.safety.routing import is_clear

_NOT_WORTH_IT = 0.008  # bit/s/Hz; an antenna is not moved for less
_REACH = 3.0  # wavelengths to a new place, as a rule
_HOLD = 0.04  # of the time that a place lasts: the longest hold before the plan is looked over
_PLACE_EVERY_S = 5.0  # while antennas are out, a rough choice of their places will do in between


class Tracker:
    """It does no I/O. The task tells it the time, and where the antennas are."""

    def __init__(self, task: Task, allowances: Allowances) -> None:
        self._task, self._listen_s, self._phase = task, allowances.listen_s, modelled_phase(task)
        self._ways = Ways(task, self._phase, allowances)
        self._home, self._placed_s = task.positions_mm, -np.inf  # the best pose, as last chosen
        self.room: Room | None = None

    def steps(self) -> Steps[None]:
        task, ways, began_s = self._task, self._ways, self._task.elapsed_s
        model = yield from first_model(task, self._phase, ways, self._listen_s)
        self.room = room = Room(model, task.elapsed_s, task.elapsed_s - began_s)
        scouts, hold_s = Scouts(model, task), self._listen_s
        # What is found begins to pay only once an antenna has settled there.
        reach_s = (
            _REACH * task.geometry.wavelength_mm / task.motion.speed_mm_s + task.motion.settle_s
        )
        while True:
            room.publish()
            means, lasting_s = ways.means(), room.pace.lasting_s
            pays_s = max(lasting_s * -np.expm1(-ways.left_s / lasting_s) - reach_s, 0.0)
            self._choose_home(model, pays_s * means.plenty)
            goals = scouts.goals(self._home, pays_s * means.plenty, ways.speed_mm_s, means)
            start = task.positions_mm
            for step in ways.to(self._next_leg(goals)):
                yield from self._take(room, step)
                if room.in_doubt:
                    break
            if np.array_equal(start, task.positions_mm):
                hold_s = min(2 * hold_s, _HOLD * lasting_s)
                yield from self._hold(room, hold_s)
            else:
                hold_s = self._listen_s
            while room.in_doubt:
                yield from self._hold(room, 0.0)

    def _take(self, room: Room, step: Step) -> Steps[None]:
        task = self._task
        moved = (end_of(step) != task.positions_mm).any(axis=1)
        rows = self._ways.merged((yield step))
        room.leave(moved)
        room.hear(rows, ~moved | isinstance(step, Listen), task.elapsed_s)

    def _hold(self, room: Room, seconds: float) -> Steps[None]:
        task, until_s = self._task, self._task.elapsed_s + seconds
        while True:
            yield from self._take(room, Listen(task.positions_mm, self._listen_s))
            if task.elapsed_s >= until_s or room.in_doubt:
                return

    def _next_leg(self, goals: Pose) -> Pose:
        """The scouts set out, and so do those on their way home that can go straight."""
        here, geometry, leg_mm = self._task.positions_mm, self._task.geometry, self._ways.leg_mm
        if not (scouting := (goals != self._home).any(axis=1)).any():
            return self._home
        length_mm = np.hypot(*(goals - here).T)[:, None]
        leg_mm = np.clip(length_mm[scouting].min(), leg_mm / 2, leg_mm)
        on_the_way = here + (goals - here) * leg_mm / (length_mm + 1e-9)
        ends = np.where(length_mm <= 1.2 * leg_mm, goals, on_the_way)
        pose = np.where(scouting[:, None], ends, here)
        for antenna in np.flatnonzero(~scouting & (length_mm[:, 0] > 0)):
            pose[antenna] = ends[antenna]
            if not (geometry.allows(pose) and is_clear(here, pose, geometry)):
                pose[antenna] = here[antenna]
        return pose

    def _choose_home(self, model: Model, pays_s: float) -> None:
        """An antenna stays where it is, unless its new place will repay the way."""
        task, geometry, here = self._task, model.grid.geometry, self._task.positions_mm
        rate = partial(outcome.expected_rate, model, True)
        home = self._home if geometry.allows(self._home) else geometry.legal_pose
        if task.elapsed_s >= self._placed_s + _PLACE_EVERY_S:
            home, self._placed_s = outcome.placed(model, task, home), task.elapsed_s
        else:
            home = max(home, outcome.improved(model, home), key=rate)

        def worth(pose: Pose) -> float:
            way_s = task.motion.travel_s(np.hypot(*(pose - here).T))
            lost = _NOT_WORTH_IT * (way_s > 0) + way_s / len(pose) / max(pays_s, 1e-3)
            return float(rate(pose) - lost.sum()) if geometry.allows(pose) else -np.inf

        home = max(nearest_assignment(geometry, here, home, stay=True), home, key=worth)
        for antenna in np.argsort(np.hypot(*(home - here).T)):
            stays = np.where(np.arange(len(home))[:, None] == antenna, here, home)
            home = max(home, stays, key=worth)
        self._home = max(home, here, key=worth)
