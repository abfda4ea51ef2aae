"""Everything that moves goes through the guard. It refuses; it never clips."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from numbers import Real
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Geometry, Pose, where
from ma_hil.motion import MotionModel
from ma_hil.platform import AntennaPlatform, Measurement
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import top_speed_mm_s


class Movable(Protocol):
    geometry: Geometry
    motion: MotionModel

    def positions(self) -> Pose: ...
    def move(self, positions_mm: Pose) -> None: ...
    def pass_through(self, positions_mm: Pose) -> None: ...


Rows: TypeAlias = Generator[tuple[Pose, Measurement], None, None]
# The guard whose leg is being driven in this thread, and that leg.
driving: ContextVar[tuple["Guard", Pose] | None] = ContextVar("driving", default=None)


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
        passes = getattr(type(platform), "pass_through", None) is not AntennaPlatform.pass_through
        self.limits = Limits(geometry, platform.motion, passes)
        self.geometry = self.limits.geometry
        self.taken_up = False  # whether every axis last moved upwards, past its backlash
        self._moves, self._travel_mm = 0, 0.0  # of the legs that were asked for
        self._offset = 0, 0.0
        self.moves, self.travel_mm = 0, 0.0

    @property
    def moves(self) -> int:
        return self._odometer()[0] + self._offset[0]

    @moves.setter
    def moves(self, moves: int) -> None:
        self._offset = moves - self._odometer()[0], self._offset[1]

    @property
    def travel_mm(self) -> float:
        return self._odometer()[1] + self._offset[1]

    @travel_mm.setter
    def travel_mm(self, travel_mm: float) -> None:
        self._offset = self._offset[0], travel_mm - self._odometer()[1]

    def _odometer(self) -> tuple[int, float]:
        """A virtual array's poses do not tell how far its real antenna goes, so it has its own."""
        return getattr(self._platform, "odometer", None) or (self._moves, self._travel_mm)

    def positions(self) -> Pose:
        return self._pose(self._platform.positions())

    def _at_rest(self) -> Pose:
        """A sweep that a program left half read is still moving, and no leg may start there."""
        if interlock := getattr(self._platform, "_interlock", None):
            interlock.end_sweep()
        return self.positions()

    def _pose(self, reported: ArrayLike) -> Pose:
        pose = np.array(reported, dtype=float)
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
        here = self._at_rest()
        self._drive(here, self.limits.legs(here, positions_mm, self.taken_up), settle=True)
        self.taken_up = True

    def pass_through(self, positions_mm: ArrayLike, settle: bool = False) -> None:
        """Go to a waypoint, with no approach from below."""
        here = self._at_rest()
        self._drive(here, self.limits.legs_to_waypoint(here, positions_mm), settle)

    def sweep(self, positions_mm: ArrayLike, speed_mm_s: float) -> Rows:
        """Go straight and measure on the way, or raise `MoveRefused` now, with nothing moved."""
        if not (isinstance(speed_mm_s, Real) and speed_mm_s > 0):
            raise InputError(f"speed_mm_s is {speed_mm_s!r}; it must be a number above 0")
        if speed_mm_s > (top := top_speed_mm_s(self._platform)) * (1 + 1e-9):
            raise MoveRefused(
                f"a sweep at {float(speed_mm_s):g} mm/s is too fast: the stages and the smear "
                f"within one capture allow {top:g} mm/s"
            )
        return self._sweep(self.limits.straight(self._at_rest(), positions_mm), float(speed_mm_s))

    def _sweep(self, goal: Pose, speed_mm_s: float) -> Rows:
        start, platform = self._at_rest(), cast(Any, self._platform)
        self.limits.straight(start, goal)  # it may have moved since it was asked
        self.taken_up, self._moves, before_mm = False, self._moves + 1, self._travel_mm
        with self._clearing(goal):
            if not isinstance(given := platform.sweep(goal.copy(), speed_mm_s), Iterable):
                raise DeviceError(f"sweep() must yield its rows, but it returned {given!r:.80}")
            rows = iter(given)
        try:
            while True:
                with self._clearing(goal):
                    row = next(rows, None)
                if row is None:
                    break
                pair = isinstance(row, tuple | list) and len(row) == 2
                if not (pair and isinstance(row[1], Measurement)):
                    raise DeviceError(f"sweep() must yield (positions, Measurement): {row!r:.80}")
                here = self._pose(row[0])
                self._travel_mm = max(self._travel_mm, before_mm + _length_mm(start, here))
                yield here, row[1]
        finally:
            with self._clearing(goal):
                getattr(rows, "close", tuple)()
        self._travel_mm = before_mm + _length_mm(start, goal)
        self._confirm(goal)

    @contextmanager
    def _clearing(self, leg: Pose) -> Iterator[None]:
        cleared = driving.set((self, leg))
        try:
            yield
        finally:
            driving.reset(cleared)

    def _drive(self, here: Pose, legs: list[Pose], settle: bool) -> None:
        self.taken_up = False
        # A server has a guard of its own, which would refuse a waypoint in the margins as a goal.
        served = getattr(self._platform, "has_own_guard", False)
        for leg in legs:
            self._moves += 1
            self._travel_mm += _length_mm(here, leg)
            with self._clearing(leg):
                if leg is legs[-1]:
                    (self._platform.move if settle else self._platform.pass_through)(leg.copy())
                elif not served:
                    self._platform.pass_through(leg.copy())
                    self._confirm(leg)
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


def _length_mm(start: Pose, end: Pose) -> float:
    return sum(map(math.dist, start.tolist(), end.tolist()))
