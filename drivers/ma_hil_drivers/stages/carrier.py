"""One antenna on its axes: between the rig's frame and a board's machine coordinates."""

import math
from collections.abc import Sequence

import numpy as np

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Floats
from ma_hil_drivers.stages.board import Board, Position
from ma_hil_drivers.stages.config import StageConfig


class Carrier:
    """Along each axis, rig = offset + direction x machine."""

    def __init__(
        self, number: int, stage: StageConfig, board: Board, region_mm: Sequence[float], homes: bool
    ) -> None:
        self.number, self.stage, self.board, self.homes = number, stage, board, homes
        self.region_mm: Floats = np.reshape(region_mm, (2, 2))  # x or y, then low or high
        self._offset_mm: dict[str, float] = {}

    @property
    def name(self) -> str:
        return f"stage {self.number}"

    def home_position(self) -> Position:
        return {letter: self.board.axes[letter].home_mm or 0.0 for letter in self.stage.axes}

    def home_mm(self) -> Floats:
        return self.point_mm(self.home_position())

    def inward(self) -> Floats:
        """For the rig's x and y, the sign of the way from the switch; 0 across a slide."""
        return -self.shift_mm({k: self.board.axes[k].homeward for k in self.stage.axes})

    def shift_mm(self, shift: Position) -> Floats:
        """A difference of machine positions, in the rig's frame."""
        vector = np.zeros(2)
        for letter, along in self.stage.rig_axes.items():
            vector[along] = self.stage.direction[along] * shift[letter]
        return vector + 0.0

    def anchor(self, position: Position, point_mm: Floats | Sequence[float] | None) -> None:
        """Fix the frame: this machine position is that point. With none, travel starts at 0."""
        for letter, along in self.stage.rig_axes.items():
            sign, axis = self.stage.direction[along], self.board.axes[letter]
            if point_mm is None:
                self._offset_mm[letter] = -min(sign * axis.low_mm, sign * axis.high_mm)
            else:
                self._offset_mm[letter] = float(point_mm[along]) - sign * position[letter]

    def take_word(self, point_mm: Floats) -> None:
        """Anchor where the operator says the antenna stands, if that can be true."""
        self.anchor(self.board.position, point_mm)
        for letter, along in self.stage.rig_axes.items():
            axis, (low, high) = self.board.axes[letter], self.region_mm[along]
            length = axis.high_mm - axis.low_mm
            outside = max(low - point_mm[along], point_mm[along] - high)
            if outside + min(high - low, length) > 1.05 * length:
                raise InputError(
                    f"{self.name}: --at puts the antenna {outside:g} mm outside its region, which "
                    f"the {length:g} mm of axis {letter} cannot reach from there. Check the numbers"
                )
        if shortfall := self.shortfall():
            raise InputError(
                f"{self.name}: the board's soft limits are on, and with no homing they are in "
                f"the wrong place: {shortfall}. Leave out --at to home it, or set "
                f'homing = "guided". With no switches: {self.board.turn_off_soft_limits}'
            )

    def point_mm(self, position: Position) -> Floats:
        point = self.region_mm[:, 0].astype(float)  # a slide's other coordinate never changes
        for letter, along in self.stage.rig_axes.items():
            point[along] = self._to_rig(letter, position[letter])
        return point

    def shortfall(self) -> str | None:
        """Where the region reaches past the travel, in words."""
        for letter, along in self.stage.rig_axes.items():
            axis, (low, high) = self.board.axes[letter], self.region_mm[along]
            first, last = sorted(self._to_rig(letter, end) for end in (axis.low_mm, axis.high_mm))
            slack = 0.51 / axis.steps_per_mm  # home is a whole step; the settings need not be
            if self._bounded(letter) and not first - slack <= low <= high <= last + slack:
                return (
                    f"axis {letter} reaches {'xy'[along]} = {first + 0:g} to {last + 0:g} mm, "
                    f"but the region needs {low:g} to {high:g} mm"
                )
        return None

    def target(self, point_mm: Floats) -> Position:
        """The nearest whole steps, but inside the region if the point is."""
        target = {}
        for letter, along in self.stage.rig_axes.items():
            axis, (low, high) = self.board.axes[letter], self.region_mm[along]
            exact = (point_mm[along] - self._offset_mm[letter]) * self.stage.direction[along]
            steps = float(exact) * axis.steps_per_mm
            near = [whole(steps) / axis.steps_per_mm for whole in (round, math.floor, math.ceil)]
            inside = [m for m in near if low - 1e-9 <= self._to_rig(letter, m) <= high + 1e-9]
            target[letter] = machine = (inside or near)[0]
            ends = axis.low_mm, axis.high_mm, self.board.position[letter]
            slack = 0.51 / axis.steps_per_mm
            if self._bounded(letter) and not min(ends) - slack <= machine <= max(ends) + slack:
                raise MoveRefused(
                    f"{self.name}: {'xy'[along]} = {point_mm[along]:g} mm is past the end of "
                    f"axis {letter}"
                )
        return target

    def _bounded(self, letter: str) -> bool:
        return self.homes or self.board.axes[letter].soft_limits

    def _to_rig(self, letter: str, machine_mm: float) -> float:
        sign = self.stage.direction[self.stage.rig_axes[letter]]
        return self._offset_mm[letter] + sign * machine_mm
