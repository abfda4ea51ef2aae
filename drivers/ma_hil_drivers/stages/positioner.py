"""All stages of a rig as one mover, in the rig's frame. It is moved only through the guard."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.files.units import at_option
from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.motion import MotionModel
from ma_hil_drivers.stages.board import Board, Position
from ma_hil_drivers.stages.carrier import Carrier
from ma_hil_drivers.stages.config import why_no_sweep
from ma_hil_drivers.stages.crew import Crew
from ma_hil_drivers.stages.homing import homing_hazard, homing_turns
from ma_hil_drivers.stages.slack import Slack
from ma_hil_drivers.stages.switches import SLIP_MM, Feeler
from ma_hil_drivers.stages.track import Track

_STAND_OFF_MM = 10.0  # the quick way towards a switch must end short of it, slip or not


def by_board(carriers: Sequence[Carrier]) -> dict[Board, list[Carrier]]:
    return {c.board: [other for other in carriers if other.board is c.board] for c in carriers}


class Positioner:
    """After a fault or a stop, all but `stop`, `close` and `settings` raise: open the rig anew."""

    def __init__(
        self, crew: Crew, carriers: Sequence[Carrier], geometry: Geometry, motion: MotionModel
    ) -> None:
        self._crew, self._carriers, self._boards = crew, carriers, by_board(carriers)
        self._speed_limit_mm_s = motion.speed_mm_s
        self._established = False
        self.geometry = geometry
        axes = [(c.board, c.board.axes[letter]) for c in carriers for letter in c.stage.axes]
        self.motion = replace(
            motion,
            speed_mm_s=min(motion.speed_mm_s, *(axis.speed_mm_s for _, axis in axes)),
            acceleration_mm_s2=min(axis.acceleration_mm_s2 for _, axis in axes),
            step_mm=max(board.least_steps / axis.steps_per_mm for board, axis in axes),
        )
        self._turns = [
            {
                board: Feeler(
                    board, _letters(on_it), on_it != self._boards[board], motion.speed_mm_s
                )
                for board, on_it in by_board(turn).items()
            }
            for turn in homing_turns(carriers)
        ]
        self.can_touch = all(c.homes and c.board.reads_switches for c in carriers)
        """Whether every stage was homed, on switches that can be read."""
        self.slip_tolerance_mm = max(
            (feeler.tolerance_mm for turn in self._turns for feeler in turn.values()), default=0.0
        )
        """A smaller slip is only the method's resolution and the switches' scatter."""
        self.slack = Slack()
        self.lags_s = [carrier.stage.lag_s for carrier in carriers]
        self.no_sweep = why_no_sweep(carrier.stage for carrier in carriers)
        if not self.no_sweep:
            self.sweep = self._sweep

    def establish(self, at_mm: Pose | None) -> None:
        """Home the stages that are to home, and take the operator's word for the others."""
        if self._established:  # the way home was checked only from where they stood then
            raise MoveRefused("the position is established already; open the rig anew to home")
        self._established = True
        self._in_turn(Feeler.home)
        self._crew.each(lambda b: b.start(_letters([c for c in self._boards[b] if c.homes])))
        for index, carrier in enumerate(self._carriers):
            if at_mm is not None and not carrier.homes:
                carrier.take_word(at_mm[index])
                continue
            carrier.anchor(carrier.board.position, carrier.stage.origin_mm)
            if shortfall := carrier.shortfall():
                raise DeviceError(f"{carrier.name}: {shortfall}. Correct the region or `origin_mm`")
        self.slack = Slack((self.positions(),))

    def positions(self) -> Pose:
        self._crew.raise_any_fault()
        return np.array([c.point_mm(c.board.position) for c in self._carriers])

    def move(self, positions_mm: Pose) -> None:
        self.pass_through(positions_mm)
        settled_s = time.monotonic() + self.motion.settle_s
        while (left_s := settled_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.02))
            self._crew.raise_any_fault()

    def pass_through(self, positions_mm: Pose) -> None:
        targets = self._targets(positions_mm)
        with self._moving():
            self._crew.each(lambda b: self._go(b, [targets[c] for c in self._boards[b]]))

    def _sweep(
        self, positions_mm: Pose, speed_mm_s: float
    ) -> Generator[tuple[Pose, Track], None, None]:
        """Yields about every 20 ms. All antennas take about the same time. Closed, it waits."""
        targets = self._targets(positions_mm)
        track = Track(self._carriers, list(targets.values()), speed_mm_s)
        trips = dict(zip(targets, np.hypot(*(track.end_mm - track.start_mm).T), strict=True))

        def go(board: Board) -> None:
            on_it = self._boards[board]
            share = math.hypot(*(trips[c] for c in on_it)) / (max(trips.values()) or 1.0)
            target = {letter: value for c in on_it for letter, value in targets[c].items()}
            board.sweep(target, speed_mm_s * share, partial(track.note, board))
            track.arrive(board)

        with self._moving(), suppress(GeneratorExit):
            yield from self._crew.meanwhile(go, lambda: (track.latest(), track))

    def answers_s(self) -> Floats:
        """For each antenna, the least time that its board has taken to report on the way."""
        return np.array([carrier.board.quickest_s for carrier in self._carriers]).clip(0, 1)

    def _targets(self, positions_mm: Pose) -> dict[Carrier, Position]:
        self._crew.raise_any_fault()
        pose = np.asarray(positions_mm, dtype=float)
        if pose.shape != (len(self._carriers), 2) or not np.isfinite(pose).all():
            raise MoveRefused(str(self.geometry.violation(pose)))
        if self.motion.backlash_mm:
            # The guard takes up no slack for under half the coarsest step, so finer axes stay too.
            here = self.positions()
            pose = np.where(np.abs(pose - here) < self.motion.step_mm / 2 + 1e-9, here, pose)
        return {c: c.target(point) for c, point in zip(self._carriers, pose, strict=True)}

    @contextmanager
    def _moving(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            homes = all(c.homes and c.stage.homing == "switches" for c in self._carriers)
            stood = None if homes or isinstance(error, DeviceError) else self._halted_pose()
            if stood is not None:
                error.add_note(f"The boards braked in time, and counted {at_option(stood)}.")
            raise
        self.slack = self.slack.after(self.positions())

    def verify(self) -> None:
        """Raise if anything has happened to any stage since it arrived."""
        self._crew.each(lambda board: board.verify())

    def touch_from(self) -> Pose:
        """The pose near the homes from which `touch_switches` is quick. It need not be legal."""
        homes = np.array([carrier.home_mm() for carrier in self._carriers])
        near = homes + _STAND_OFF_MM * np.array([carrier.inward() for carrier in self._carriers])
        return homes if self._touch_hazard(self.geometry.project(near)) else near

    def touch_switches(self) -> Floats:
        """Each antenna's true position less its counted one, (M, 2) in mm. Ends homed afresh."""
        if not self.can_touch:
            raise InputError(
                "lost steps can be measured only if every stage was homed, on switches that can "
                "be read: not with a manual origin, with --at in place of homing, or sensorless"
            )
        if hazard := self._touch_hazard(self.positions()):
            raise MoveRefused(f"the switches cannot be touched from here: {hazard[0]}")
        slips = self._in_turn(Feeler.touch)
        self.slack = Slack((self.positions(),))
        return np.array([c.shift_mm(slips[c.board]) for c in self._carriers])

    def stop(self) -> None:
        """Put the hold on the wire. Safe in any thread and in a signal handler."""
        self._crew.stop()

    def close(self) -> None:
        self._crew.close()

    def settings(self) -> dict[str, Any]:
        return {
            board.link.name: {"firmware": board.firmware, "homed": carriers[0].homes}
            | board.settings
            for board, carriers in self._boards.items()
        }

    def _in_turn(self, job: Callable[[Feeler], Position | None]) -> dict[Board, Position]:
        """Do a job in the order of homing, and gather what it returns."""
        results: dict[Board, Position] = {board: {} for board in self._boards}

        def do(turn: dict[Board, Feeler]) -> None:
            self._crew.each(lambda board: results[board].update(job(turn[board]) or {}), turn)

        for turn in self._turns:
            do(turn)
        return results

    def _touch_hazard(self, pose: Pose) -> tuple[str, str] | None:
        return homing_hazard(self._carriers, self.geometry, pose, SLIP_MM)

    def _go(self, board: Board, targets: list[Position]) -> None:
        trips = [math.hypot(*(t[k] - board.position[k] for k in t)) for t in targets]
        if max(trips) < 1e-9:
            return board.verify()
        # A board's feed is that of all its axes together; the limit is for each antenna.
        speed = self._speed_limit_mm_s * (math.hypot(*trips) / max(trips))
        board.move({letter: value for target in targets for letter, value in target.items()}, speed)

    def _halted_pose(self) -> Pose | None:
        halted = [(c, self._crew.halted_at.get(c.board)) for c in self._carriers]
        points = [carrier.point_mm(position) for carrier, position in halted if position]
        return np.array(points) if len(points) == len(halted) else None


def _letters(carriers: Sequence[Carrier]) -> str:
    return "".join(carrier.stage.axes for carrier in carriers)
