"""Everything that moves goes through the guard. It refuses; it never clips."""

import math
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import DeviceError, InputError
from ma_hil.geometry import Geometry, Pose, where
from ma_hil.motion import MotionModel
from ma_hil.safety.margins import Limits


class Movable(Protocol):
    geometry: Geometry
    motion: MotionModel

    def positions(self) -> Pose: ...
    def move(self, positions_mm: Pose) -> None: ...
    def pass_through(self, positions_mm: Pose) -> None: ...


AnyMovable = TypeVar("AnyMovable", bound=Movable)
# The guard whose leg is being driven in this thread, and that leg.
_driving: ContextVar[tuple["Guard", Pose] | None] = ContextVar("driving", default=None)


class Guard:
    """Moves a platform along safe legs."""

    def __init__(self, platform: Movable, min_spacing_mm: float | None = None) -> None:
        geometry = platform.geometry
        if min_spacing_mm is not None:
            overlaps = getattr(platform, "may_overlap", False)
            if min_spacing_mm < geometry.min_spacing_mm and not overlaps:
                raise InputError(f"these antennas must stay {geometry.min_spacing_mm:g} mm apart")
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
        self._drive(here, self.limits.legs(here, positions_mm, self.taken_up), settle=True)
        self.taken_up = True

    def _drive(self, here: Pose, legs: list[Pose], settle: bool) -> None:
        self.taken_up = False
        # A server has a guard of its own, which would refuse a waypoint in the margins as a goal.
        served = getattr(self._platform, "has_own_guard", False)
        for leg in legs:
            self.moves += 1
            self.travel_mm += sum(map(math.dist, leg.tolist(), here.tolist()))
            cleared = _driving.set((self, leg))
            try:
                if leg is legs[-1]:
                    (self._platform.move if settle else self._platform.pass_through)(leg.copy())
                elif not served:
                    self._platform.pass_through(leg.copy())
                    self._confirm(leg)
            finally:
                _driving.reset(cleared)
            here = leg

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


def guarded(platform: AnyMovable) -> AnyMovable:
    """The same object, with a guard put in front of its `move` and `pass_through`."""
    members = vars(platform)
    if "_interlock" not in members:
        lock = members["_interlock"] = _Interlock(platform)
        members.update(move=lock.move, pass_through=lock.pass_through)
    return platform


class _Interlock:
    """Lets a leg through that a guard with the same limits has cleared, and routes all else."""

    def __init__(self, platform: Movable) -> None:
        self._platform = platform
        self._own = {name: vars(platform).get(name) for name in ("move", "pass_through")}
        self._guard: Guard | None = None

    def move(self, positions_mm: Any) -> None:
        self._go("move", positions_mm)

    def pass_through(self, positions_mm: Any) -> None:
        self._go("pass_through", positions_mm)

    def _go(self, name: str, positions_mm: Any) -> None:
        platform, driving = self._platform, _driving.get()
        if driving and self._cleared(*driving, positions_mm):
            if self._guard:
                self._guard.taken_up = False
            if own := self._own[name]:
                own(positions_mm)
            else:
                getattr(type(platform), name)(platform, positions_mm)
            return
        if self._guard is None or not self._fits(self._guard.limits):
            self._guard = Guard(platform)
        if name == "move" and not driving:
            self._guard.move(positions_mm)
        else:  # under a platform that wraps this one, the backlash is that one's to take up
            here = self._guard.positions()
            legs = self._guard.limits.legs_to_waypoint(here, positions_mm)
            self._guard._drive(here, legs, settle=name == "move")

    def _cleared(self, guard: Guard, leg: Pose, positions_mm: Any) -> bool:
        return guard._platform is self._platform or (
            self._fits(guard.limits) and np.array_equal(leg, positions_mm)
        )

    def _fits(self, limits: Limits) -> bool:
        own, other = self._platform.motion, limits.motion
        return limits.hard == self._platform.geometry and all(
            getattr(own, key) == getattr(other, key)
            for key in ("step_mm", "backlash_mm", "in_turn")
        )
