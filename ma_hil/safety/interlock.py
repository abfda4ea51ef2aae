"""A guard in front of a platform's own methods, for programs that call them directly."""

from typing import Any, TypeVar
from weakref import ref

import numpy as np

from ma_hil.geometry import Pose
from ma_hil.safety.guard import Guard, Movable, Rows, driving
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import has_sweep

AnyMovable = TypeVar("AnyMovable", bound=Movable)


def guarded(platform: AnyMovable) -> AnyMovable:
    """The same object, with a guard put in front of its `move`, `pass_through` and `sweep`."""
    members = vars(platform)
    if "_interlock" not in members:
        lock = members["_interlock"] = _Interlock(platform)
        members.update(move=lock.move, pass_through=lock.pass_through)
        if has_sweep(platform):
            members["sweep"] = lock.sweep
    return platform


class _Interlock:
    """Lets a leg through that a guard with the same limits has cleared, and routes all else."""

    def __init__(self, platform: Movable) -> None:
        self._platform = platform
        self._own = {name: vars(platform).get(name) for name in ("move", "pass_through", "sweep")}
        self._guard: Guard | None = None
        self._sweeping: ref[Rows] | None = None

    def move(self, positions_mm: Any) -> None:
        if self._cleared(positions_mm):
            self._call("move", positions_mm)
        elif driving.get():  # under a platform that wraps this one, the backlash is that one's
            self._ready().pass_through(positions_mm, settle=True)
        else:
            self._ready().move(positions_mm)

    def pass_through(self, positions_mm: Any) -> None:
        if self._cleared(positions_mm):
            self._call("pass_through", positions_mm)
        else:
            self._ready().pass_through(positions_mm)

    def sweep(self, positions_mm: Any, speed_mm_s: float) -> Any:
        if self._cleared(positions_mm):
            return self._call("sweep", positions_mm, speed_mm_s)
        self._sweeping = ref(rows := self._ready().sweep(positions_mm, speed_mm_s))
        return rows

    def _call(self, name: str, *arguments: Any) -> Any:
        if self._guard:
            self._guard.taken_up = False
        if own := self._own[name]:
            return own(*arguments)
        return getattr(type(self._platform), name)(self._platform, *arguments)

    def _ready(self) -> Guard:
        if self._guard is None or not self._fits(self._guard.limits):
            self._guard = Guard(self._platform)
        return self._guard

    def end_sweep(self) -> None:
        rows: Any = self._sweeping and self._sweeping()
        if rows and rows.gi_suspended:
            rows.close()

    def _cleared(self, positions_mm: Any) -> bool:
        now: tuple[Guard, Pose] | None = driving.get()
        return now is not None and (
            now[0]._platform is self._platform
            or (self._fits(now[0].limits) and np.array_equal(now[1], positions_mm))
        )

    def _fits(self, limits: Limits) -> bool:
        own, other = self._platform.motion, limits.motion
        return limits.hard == self._platform.geometry and all(
            getattr(own, key) == getattr(other, key)
            for key in ("step_mm", "backlash_mm", "in_turn")
        )
