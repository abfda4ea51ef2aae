"""Motors, slack and carriages: where the axes of one board truly are, and have been."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Floats


@dataclass
class Move:
    """A straight move from rest to rest, with a trapezoidal speed profile."""

    start_s: float
    machine_mm: Floats  # the board's count at the start
    motor_mm: Floats  # where the motors truly were
    carriage_mm: Floats  # and the carriages, which trail them by the backlash
    unit: Floats
    length_mm: float = 0.0
    speed_mm_s: float = 1.0
    acceleration_mm_s2: float = 1.0
    blocked: bool = False
    cut_s: float = math.inf
    slips: list[tuple[float, Floats]] = field(default_factory=list)  # when, and by how much

    @property
    def end_s(self) -> float:
        peak = self._peak_mm_s
        takes_s = self.length_mm / peak + peak / self.acceleration_mm_s2 if peak else 0.0
        return self.start_s + takes_s

    def distance_mm(self, at_s: float) -> float:
        peak, acceleration = self._peak_mm_s, self.acceleration_mm_s2
        at_s = min(at_s, self.cut_s)
        gone_s, left_s = max(at_s - self.start_s, 0.0), max(self.end_s - at_s, 0.0)
        if left_s < peak / acceleration:
            return self.length_mm - acceleration * left_s**2 / 2
        ramp_s = min(gone_s, peak / acceleration)
        return acceleration * ramp_s**2 / 2 + peak * (gone_s - ramp_s)

    def slipped_mm(self, at_s: float) -> Floats:
        return sum((slip for when_s, slip in self.slips if when_s <= at_s), 0 * self.unit)

    def brake(self, at_s: float) -> None:
        """Shorten the move, so that it starts to slow down now if it has not yet."""
        speed = min(self._peak_mm_s, self.acceleration_mm_s2 * (at_s - self.start_s))
        rest_mm = self.distance_mm(at_s) + speed**2 / (2 * self.acceleration_mm_s2)
        self.length_mm = min(self.length_mm, rest_mm)

    def time_at(self, distance_mm: float) -> float:
        early, late = self.start_s, self.end_s
        for _ in range(40):
            middle = (early + late) / 2
            early, late = (
                (middle, late) if self.distance_mm(middle) < distance_mm else (early, middle)
            )
        return late

    @property
    def _peak_mm_s(self) -> float:
        return min(self.speed_mm_s, math.sqrt(self.length_mm * self.acceleration_mm_s2))


class Carriage:
    """Each axis has a switch at 0 mm and another at `length_mm`."""

    def __init__(
        self, start_mm: Floats, length_mm: Floats, steps_per_mm: float, slack_mm: Floats | float = 0
    ) -> None:
        self.length_mm = length_mm
        self.steps_per_mm = np.full(len(start_mm), steps_per_mm)
        self._slack_mm = slack_mm  # how far ahead of its motor a carriage can be left, with a sign
        self.blocked = False
        self.stuck = np.zeros(len(start_mm), bool)  # switches that read as pressed everywhere
        rest = np.zeros(len(start_mm))
        self.moves = [Move(-1e9, rest, start_mm, start_mm, rest)]

    @property
    def end_s(self) -> float:
        return min(self.moves[-1].end_s, self.moves[-1].cut_s)

    def machine_mm(self, at_s: float) -> Floats:
        return self._state(at_s)[0]

    def motor_mm(self, at_s: float) -> Floats:
        return self._state(at_s)[1]

    def true_mm(self, at_s: float) -> Floats:
        return self._state(at_s)[2]

    def whole_steps(self, machine_mm: Floats) -> Floats:
        steps = machine_mm * self.steps_per_mm
        return np.asarray(np.trunc(steps + np.copysign(0.5, steps)) / self.steps_per_mm)

    def go(
        self,
        now_s: float,
        target_mm: Floats,
        feed_mm_s: float,
        rates: Floats,
        accelerations: Floats,
    ) -> Move:
        """Start a move, as fast as the feed and every axis allow."""
        machine, motor, carriage = self._state(now_s)
        delta = self.whole_steps(target_mm) - machine
        move = Move(now_s, machine, motor, carriage, delta, blocked=self.blocked)
        if length := float(np.linalg.norm(delta)):
            move.unit, move.length_mm = delta / length, length
            share = np.maximum(np.abs(move.unit), 1e-12)
            move.speed_mm_s = min(feed_mm_s, float((rates / share).min()))
            move.acceleration_mm_s2 = float((accelerations / share).min())
        self.moves.append(move)
        return move

    def cut(self, now_s: float) -> None:
        """Stop dead."""
        self.moves[-1].cut_s = min(self.moves[-1].cut_s, now_s)

    def recount(self, now_s: float, machine_mm: Floats) -> None:
        """Stop dead, and call this place by other numbers."""
        _, motor, carriage = self._state(now_s)
        self.moves.append(Move(now_s, self.whole_steps(machine_mm), motor, carriage, 0 * motor))

    def slip(self, now_s: float, lost_mm: float) -> None:
        """Each axis of the latest motion falls behind its count."""
        heading = next((m.unit for m in reversed(self.moves) if m.length_mm), self.moves[0].unit)
        self.moves[-1].slips.append((now_s, self.whole_steps(-lost_mm * np.sign(heading))))

    def switch_s(self, watched: NDArray[np.bool_] | bool = True) -> float:
        """When the last move presses a switch of these axes; infinite if it does not."""
        move = self.moves[-1]
        start, moving = move.motor_mm + move.slipped_mm(math.inf), (move.unit != 0) & watched
        room = np.where(move.unit > 0, self.length_mm - start, start)
        distance = float((room / np.abs(move.unit).clip(1e-12))[moving].min(initial=np.inf))
        pressed = distance <= move.length_mm + 1e-9 and not move.blocked
        return move.time_at(distance) if pressed else math.inf

    def pressed(self, at_s: float) -> list[int]:
        motor = self.motor_mm(at_s)
        at_an_end = (motor < 1e-6) | (motor > self.length_mm - 1e-6)
        return np.flatnonzero(at_an_end | self.stuck).tolist()

    def _state(self, at_s: float) -> tuple[Floats, Floats, Floats]:
        move = self.moves[bisect_right(self.moves, at_s, key=lambda move: move.start_s) - 1]
        machine = self.whole_steps(move.machine_mm + move.unit * move.distance_mm(at_s))
        motor = move.motor_mm if move.blocked else move.motor_mm + machine - move.machine_mm
        if move.slips:
            motor = motor + move.slipped_mm(at_s)
        ends = motor, motor + self._slack_mm
        return machine, motor, np.clip(move.carriage_mm, np.minimum(*ends), np.maximum(*ends))
