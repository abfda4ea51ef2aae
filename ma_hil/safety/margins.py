"""A rig's limits less the margins for its mechanics, and the safe legs between two poses."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry import Floats, Geometry, Pose, where
from ma_hil.geometry.packing import least_distance
from ma_hil.motion import MotionModel
from ma_hil.safety.routing import is_clear, obstacle, route

_READING_MM = 0.01  # a position read back this far outside a region still counts as inside


class Limits:
    def __init__(self, geometry: Geometry, motion: MotionModel, passes: bool = True) -> None:
        """A rig that `passes` its waypoints settles only at the end of a way."""
        self.hard, self.motion, self.passes = geometry, motion, passes
        # How far from its commanded line a real antenna can be, per axis.
        error = 2 * motion.step_mm + motion.backlash_mm
        lost = np.where(geometry.high_mm > geometry.low_mm, motion.backlash_mm, 0.0)
        self.take_up_mm: Floats = np.where(lost > 0, error, 0.0)
        self._ways = _shrink(geometry, lost, lost, 2 * math.sqrt(2) * error, (error, error))
        approach = float(self.take_up_mm.max())
        self.geometry = _shrink(
            self._ways, self.take_up_mm, 0 * lost, math.sqrt(2) * approach, (0.0, approach)
        )
        """Where poses may be: the rig's limits less the margins."""

    def check(self, positions_mm: ArrayLike) -> Pose:
        return self._within(self.geometry, positions_mm)

    def entry(self, start: Pose) -> Pose:
        """The legal pose nearest to a start that may be outside, such as a home corner."""
        pose = self.geometry.project(start)
        return pose if self.geometry.allows(pose) else self.geometry.legal_pose

    def legs(self, start: Pose, positions_mm: ArrayLike, taken_up: bool = True) -> list[Pose]:
        """The poses to pass through, ending at the given one. Raises `MoveRefused`."""
        goal = self.check(positions_mm)
        if self.motion.in_turn:
            return [goal]
        entry, start = self._enter(start)
        taken_up = taken_up and not entry
        if not self.take_up_mm.any():
            return entry + self._route(start, goal)
        # An axis needs no approach if it stays put or comes from far enough below.
        travel, still = goal - start, np.abs(goal - start) < self.motion.step_mm / 2 + 1e-9
        needed = ~((still & taken_up) | (travel >= self.take_up_mm))
        legs = self._route(start, goal - self.take_up_mm * needed)
        if len(legs) > 1:  # a detour may reverse any axis
            needed[:] = True
            legs = self._route(start, goal - self.take_up_mm)
        return entry + legs + ([goal] if needed.any() else [])

    def legs_to_waypoint(self, start: Pose, positions_mm: ArrayLike) -> list[Pose]:
        """Like `legs`, with no approach from below, and so with no margin for one."""
        goal = self._within(self._ways, positions_mm)
        if self.motion.in_turn:
            return [goal]
        entry, start = self._enter(start)
        return entry if entry and (start == goal).all() else entry + self._route(start, goal)

    def straight(self, start: Pose, positions_mm: ArrayLike) -> Pose:
        """The pose, if one straight leg may go there. Raises `MoveRefused`."""
        goal = self.check(positions_mm)
        entry, inside = self._enter(start)
        if not self.motion.in_turn and (entry or not is_clear(inside, goal, self._ways)):
            why = "it starts outside the regions" if entry else obstacle(inside, goal, self._ways)
            raise MoveRefused(f"a sweep is one straight leg, and {why}")
        return goal

    def duration_s(self, start: Pose, goal: Pose) -> float:
        """Seconds to reach a pose and settle, detours included."""
        if self.motion.in_turn:
            return self.motion.visit_s(start, goal) - self.motion.capture_s
        return self.way_s(start, self.legs(start, goal))

    def way_s(self, start: Pose, legs: list[Pose]) -> float:
        settling_s = self.motion.settle_s * (1 if self.passes else len(legs))
        return sum(self.motion.leg_s(a, b) for a, b in pairwise([start, *legs])) + settling_s

    def _within(self, geometry: Geometry, positions_mm: ArrayLike) -> Pose:
        pose = self.hard.check(positions_mm)
        if geometry is not self.hard and (problem := geometry.violation(pose)):
            raise MoveRefused(f"{problem}, with the margin for motor steps and backlash")
        return geometry.project(pose)  # only ever by floating-point rounding

    def _enter(self, start: Pose) -> tuple[list[Pose], Pose]:
        """The legs from outside the regions to their edge, and where the route then starts."""
        self._check_start(start)
        inside = self._ways.project(start)
        if np.abs(inside - start).max() <= 2 * self.motion.step_mm + _READING_MM:
            return [], inside
        if self._ways.allows(inside) and (entry := route(start, inside, self._ways)):
            return entry, inside
        return [], start

    def _route(self, start: Pose, goal: Pose) -> list[Pose]:
        legs = route(start, goal, self._ways)
        if legs is None:
            raise MoveRefused(obstacle(start, goal, self._ways))
        return legs

    def _check_start(self, start: Pose) -> None:
        # A little crowding can come from rounding, and the route only lets it ease.
        if least_distance(start) < 0.9 * self.hard.min_spacing_mm:
            raise MoveRefused(f"{self.hard.crowding(start)}. Separate them by hand first")
        if self.hard.keep_out_mm:
            for inside in np.flatnonzero(self.hard.kept_out(start)):
                raise MoveRefused(
                    f"{where(start, int(inside))} stands inside a keep-out rectangle. "
                    "Take it out by hand first"
                )


def _shrink(
    geometry: Geometry, low: Floats, high: Floats, spacing: float, keep_out: tuple[float, float]
) -> Geometry:
    if spacing == 0:
        return geometry
    below, above = keep_out
    regions = np.hstack([geometry.low_mm + low, geometry.high_mm - high])[:, [0, 2, 1, 3]]
    boxes = np.reshape(geometry.keep_out_mm, (-1, 4)) + np.array([-below, above] * 2)
    apart = geometry.min_spacing_mm + spacing if geometry.min_spacing_mm else 0.0
    try:
        return Geometry(geometry.frequency_hz, apart, regions.tolist(), boxes.tolist())
    except InputError as error:
        raise InputError(
            f"the margins for motor steps and backlash leave too little room: {error}"
        ) from None
