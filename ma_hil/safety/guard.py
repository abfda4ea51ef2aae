"""Everything that moves goes through the guard. It refuses; it never clips."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Floats, Geometry, Pose, where
from ma_hil.geometry.packing import distances
from ma_hil.motion import MotionModel
from ma_hil.safety.routing import obstacle, route

_READING_MM = 0.01  # a position read back this far outside a region still counts as inside


class Movable(Protocol):
    geometry: Geometry
    motion: MotionModel

    def positions(self) -> Pose: ...
    def move(self, positions_mm: Pose) -> None: ...
    def pass_through(self, positions_mm: Pose) -> None: ...


class Limits:
    """A rig's limits with the margins for its mechanics, and the safe legs between two poses."""

    def __init__(self, geometry: Geometry, motion: MotionModel) -> None:
        self.hard, self.motion = geometry, motion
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
        pose = self.hard.check(positions_mm)
        if self.geometry is not self.hard and (problem := self.geometry.violation(pose)):
            raise MoveRefused(f"{problem}, with the margin for motor steps and backlash")
        return self.geometry.project(pose)  # only ever by floating-point rounding

    def entry(self, start: Pose) -> Pose:
        """The legal pose nearest to a start that may be outside, such as a home corner."""
        pose = self.geometry.project(start)
        return pose if self.geometry.allows(pose) else self.geometry.legal_pose

    def legs(self, start: Pose, positions_mm: ArrayLike, taken_up: bool = True) -> list[Pose]:
        """The poses to pass through, ending at the given one. Raises `MoveRefused`."""
        goal = self.check(positions_mm)
        if self.motion.in_turn:
            return [goal]
        self._check_start(start)
        entry: list[Pose] = []
        inside = self._ways.project(start)
        if np.abs(inside - start).max() <= 2 * self.motion.step_mm + _READING_MM:
            start = inside
        elif self._ways.allows(inside) and (entry := route(start, inside, self._ways) or []):
            start, taken_up = inside, False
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

    def duration_s(self, start: Pose, goal: Pose) -> float:
        """Seconds to reach a pose and settle, detours included."""
        if self.motion.in_turn:
            return self.motion.visit_s(start, goal) - self.motion.capture_s
        legs = pairwise([start, *self.legs(start, goal)])
        return sum(self.motion.leg_s(a, b) for a, b in legs) + self.motion.settle_s

    def _route(self, start: Pose, goal: Pose) -> list[Pose]:
        legs = route(start, goal, self._ways)
        if legs is None:
            raise MoveRefused(obstacle(start, goal, self._ways))
        return legs

    def _check_start(self, start: Pose) -> None:
        # A little crowding can come from rounding, and the route only lets it ease.
        if len(start) > 1 and distances(start).min() < 0.9 * self.hard.min_spacing_mm:
            raise MoveRefused(f"{self.hard.crowding(start)}. Separate them by hand first")
        if self.hard.keep_out_mm:
            for inside in np.flatnonzero(self.hard.kept_out(start)):
                raise MoveRefused(
                    f"{where(start, int(inside))} stands inside a keep-out rectangle. "
                    "Take it out by hand first"
                )


class Guard:
    """Moves a platform along safe legs."""

    def __init__(self, platform: Movable, min_spacing_mm: float | None = None) -> None:
        geometry = platform.geometry
        if min_spacing_mm is not None:
            geometry = replace(geometry, min_spacing_mm=min_spacing_mm)
        self._platform = platform
        self.limits = Limits(geometry, platform.motion)
        self.geometry = self.limits.geometry
        self.taken_up = False  # whether every axis last moved upwards, past its backlash
        self.moves = 0
        self.travel_mm = 0.0

    def positions(self) -> Pose:
        pose = np.array(self._platform.positions(), dtype=float)
        if pose.shape != (self.geometry.antennas, 2) or not np.isfinite(pose).all():
            raise DeviceError(
                f"the platform reports positions {pose.tolist()}; "
                f"expected a finite x and y in mm for {self.geometry.antennas} antenna(s)"
            )
        return pose

    def plan(self, positions_mm: ArrayLike) -> list[Pose]:
        """The legs that `move` would take."""
        return self.limits.legs(self.positions(), positions_mm, self.taken_up)

    def move(self, positions_mm: ArrayLike) -> None:
        """Go to a pose and settle, or raise `MoveRefused` with nothing moved."""
        here = self.positions()
        legs = self.limits.legs(here, positions_mm, self.taken_up)
        self.taken_up = False
        # A server has a guard of its own, which would refuse a waypoint in the margins as a goal.
        guarded = getattr(self._platform, "has_own_guard", False)
        for leg in legs:
            self.moves += 1
            self.travel_mm += float(np.hypot(*(leg - here).T).sum())
            if leg is legs[-1]:
                self._platform.move(leg.copy())
            elif not guarded:
                self._platform.pass_through(leg.copy())
                self._confirm(leg)
            here = leg
        self.taken_up = True

    def _confirm(self, waypoint: Pose) -> None:
        """The next leg is safe only from where this one was meant to end."""
        here = self.positions()
        misses = np.hypot(*(here - waypoint).T)
        allowed = max(3 * self.limits.motion.step_mm, 0.1 * self.geometry.min_spacing_mm, 0.5)
        if misses.max() > allowed:
            raise DeviceError(
                f"{where(here, int(misses.argmax()))} stopped {misses.max():.3g} mm from a "
                "waypoint, so the rest of the move is not safe"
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
