"""The steps of a track: a first survey, and then holding, with a look whenever one pays."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Pose
from ma_hil.geometry.poses import nearest_assignment
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field import outcome
from ma_hil.optimizers.field.model import Model, modelled_phase
from ma_hil.optimizers.tracking.allowance import Allowances
from ma_hil.optimizers.tracking.journal import Journal, Valid
from ma_hil.optimizers.tracking.opening import first_model
from ma_hil.optimizers.tracking.room import News, Room
from ma_hil.optimizers.tracking.scouts import Scouts
from ma_hil.optimizers.tracking.signal_loss import Reception, SignalMonitor
from ma_hil.optimizers.tracking.ways import Listen, Step, Steps, Ways, end_of
from ma_hil.safety.routing import is_clear

_NOT_WORTH_IT = 0.008  # bit/s/Hz; an antenna is not moved for less
_REACH = 3.0  # wavelengths to a new place, as a rule
_HOLD = 0.04  # of the time that a place lasts: the longest hold before the plan is looked over
_PLACE_EVERY_S = 5.0  # while antennas are out, a rough choice of their places will do in between


class Tracker:
    """It does no I/O. The task tells it the time, and where the antennas are.

    `first_row` is the index that its first row will have. For `few_places`, see `SignalMonitor`.
    """

    def __init__(
        self, task: Task, allowances: Allowances, first_row: int = 0, few_places: bool = False
    ) -> None:
        self._task, self._listen_s, self._phase = task, allowances.listen_s, modelled_phase(task)
        self._ways = Ways(task, self._phase, allowances)
        self._home, self._placed_s = task.positions_mm, -np.inf  # the best pose, as last chosen
        self._monitor = SignalMonitor(task, self._ways, self._listen_s, few_places)
        self._journal: Journal | None = None  # from the end of the first survey on
        self._flagged: set[int] = set()
        self._first_row = first_row
        self._next_row = first_row

    @property
    def room(self) -> Room | None:
        return self._journal.room if self._journal else None

    def news(self) -> list[News]:
        return self._journal.news() if self._journal else []

    def review(self, flagged: Iterable[int], next_row: int) -> bool:
        """After each step: forget the rows that were `flagged` during it, earlier ones included.

        Returns False if that is not possible, so that a new tracker must survey again.
        """
        step_began = self._next_row
        self._next_row = next_row
        own = [index for index in flagged if index >= self._first_row]
        self._flagged.update(own)
        if not own or min(own) >= step_began:
            return True
        if self._journal:
            return self._journal.redo_from(min(own))
        return 2 * len(self._flagged) < next_row - self._first_row  # most of the survey is left

    def steps(self) -> Steps[None]:
        task, ways, began_s = self._task, self._ways, self._task.elapsed_s
        model = yield from first_model(
            task, self._phase, ways, self._monitor, self._listen_s, self._flagged
        )
        room = Room(model, task.elapsed_s, task.elapsed_s - began_s)
        self._journal = journal = Journal(room, self._next_row, self._flagged)
        scouts, hold_s = Scouts(model, task), self._listen_s
        # What is found begins to pay only once an antenna has settled there.
        reach_s = (
            _REACH * task.geometry.wavelength_mm / task.motion.speed_mm_s + task.motion.settle_s
        )
        while True:
            journal.room.publish()
            means, lasting_s = ways.means(), journal.room.pace.lasting_s
            pays_s = max(lasting_s * -np.expm1(-ways.left_s / lasting_s) - reach_s, 0.0)
            self._choose_home(model, pays_s * means.plenty)
            goals = scouts.goals(self._home, pays_s * means.plenty, ways.speed_mm_s, means)
            start = task.positions_mm
            for step in ways.to(self._next_leg(goals)):
                yield from self._take(journal, step)
                if journal.room.in_doubt:
                    break
            if np.array_equal(start, task.positions_mm):
                hold_s = min(2 * hold_s, _HOLD * lasting_s)
                yield from self._hold(journal, hold_s)
            else:
                hold_s = self._listen_s
            while journal.room.in_doubt:
                yield from self._hold(journal, 0.0)

    def _take(self, journal: Journal, step: Step) -> Steps[None]:
        """If the signal is lost, this goes on until it is found, which may be at another pose."""
        task = self._task
        moved = (end_of(step) != task.positions_mm).any(axis=1)
        reception = yield from self._monitor.take(step)
        self._learn(journal, reception, moved, still=~moved | isinstance(step, Listen))
        if self._monitor.lost:
            start = task.positions_mm
            reception = yield from self._monitor.search()
            moved = (start != task.positions_mm).any(axis=1)
            self._learn(journal, reception, moved, still=np.ones_like(moved))

    def _learn(
        self,
        journal: Journal,
        reception: Reception,
        moved: NDArray[np.bool_],
        still: NDArray[np.bool_],
    ) -> None:
        now_s = self._task.elapsed_s
        merged = self._ways.merged

        def update(room: Room, valid: Valid) -> None:
            if reception.fades:
                fades = [merged(valid(rows)) for rows in reception.fades]
                room.hear_fades(fades, reception.lost_s, reception.lost_row, now_s)
            room.leave(moved)
            room.hear(merged(valid(reception.rows)), still, now_s)

        journal.apply(update, self._next_row)

    def _hold(self, journal: Journal, seconds: float) -> Steps[None]:
        task = self._task
        until_s = task.elapsed_s + seconds
        pose = task.positions_mm
        while True:
            yield from self._take(journal, Listen(pose, self._listen_s))
            has_left = not np.array_equal(pose, task.positions_mm)
            if task.elapsed_s >= until_s or journal.room.in_doubt or has_left:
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
