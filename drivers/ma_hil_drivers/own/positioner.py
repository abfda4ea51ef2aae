"""A lab's own two functions as a positioner. Where it says that it stands is checked each time."""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ma_hil.errors import DeviceError, InputError, Stopped
from ma_hil.files.units import pose_text
from ma_hil.geometry import Geometry, Pose
from ma_hil.motion import MotionModel
from ma_hil_drivers.own.instrument import name_of

_STALLED_S = 2.0  # without coming any nearer to the goal
_POLL_S = 0.02


@dataclass(frozen=True)
class Functions:
    move: Callable[..., object]
    positions: Callable[[], Any]
    stop: Callable[[], object] | None
    tolerance_mm: float

    def takes_x_and_y(self, antennas: int) -> bool:
        """Whether `move` takes two numbers rather than a pose."""
        whole, apart = accepts(self.move, 1), antennas == 1 and accepts(self.move, 2)
        if whole and apart:  # a pose taken for x could send the stage anywhere
            raise InputError(
                "move takes one argument or two, so it is unclear what to give it; wrap it as "
                "`lambda x_mm, y_mm: ...` or `lambda pose_mm: ...`"
            )
        if whole or apart:
            return apart
        also = ", or x_mm and y_mm" * (antennas == 1)
        raise InputError(f"move must be a function of an array ({antennas}, 2) in mm{also}")


def accepts(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # written in C, and does not tell
        pass
    return True


class OwnPositioner:
    """After a stop it moves no more, like our own stages: open the rig anew."""

    can_touch = False
    no_sweep = "a positioner of your own does not tell where it is on the way"

    def __init__(self, own: Functions, geometry: Geometry, motion: MotionModel) -> None:
        self._own, self.geometry = own, geometry
        # The guard allows for an antenna that is two steps off its line.
        self.motion = replace(motion, step_mm=own.tolerance_mm / 2)
        self._apart = own.takes_x_and_y(geometry.antennas)
        self._stopped = False
        self._stood = here = self.positions()
        # Every way is planned from there, so a slip of the unit could lead through an obstacle.
        outside = abs(geometry.project(here) - here).max() > own.tolerance_mm
        if outside and (geometry.keep_out_mm or geometry.antennas > 1):
            raise InputError(
                f"your positioner stands at {pose_text(here)}, outside the regions. Does it tell "
                "mm, in the rig file's frame? If so, take it into them first"
            )

    def positions(self) -> Pose:
        given, antennas = self._own.positions(), self.geometry.antennas
        try:
            pose = np.array(None if hasattr(given, "m_as") else given, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            pose = np.empty(0)
        if pose.shape != (antennas, 2) or not np.isfinite(pose).all():
            raise DeviceError(
                f"your positions function returned {given!r:.200}; expected plain numbers, "
                f"x and y in mm, for {antennas} antenna(s)"
            )
        return pose

    def move(self, positions_mm: Pose) -> None:
        self.pass_through(positions_mm)
        settled_s = time.monotonic() + self.motion.settle_s
        while (left_s := settled_s - time.monotonic()) > 0:
            self._pause(min(left_s, _POLL_S))

    def pass_through(self, positions_mm: Pose) -> None:
        """The function may return early: this waits for as long as the antennas come nearer."""
        self._pause(0)
        goal = np.array(positions_mm, dtype=float)
        self._own.move(*(goal[0].tolist() if self._apart else [goal.copy()]))
        nearest_mm, since_s = np.inf, time.monotonic()
        while (miss := np.abs((here := self.positions()) - goal)).max() > self._own.tolerance_mm:
            if miss.sum() < nearest_mm:
                nearest_mm, since_s = miss.sum(), time.monotonic()
            elif time.monotonic() - since_s > _STALLED_S:
                raise DeviceError(
                    f"your positioner was sent to {pose_text(goal)} mm, but stays at "
                    f"{pose_text(here)}. Are both functions in mm, and in the rig file's frame? "
                    f"If it is merely coarse, raise tolerance_mm from {self._own.tolerance_mm:g}"
                )
            self._pause(_POLL_S)
        self._stood = goal

    def verify(self) -> None:
        if np.abs((here := self.positions()) - self._stood).max() > self._own.tolerance_mm:
            raise DeviceError(
                f"your positioner has moved by itself, from {pose_text(self._stood)} to "
                f"{pose_text(here)} mm, so that measurement was not logged"
            )

    def stop(self) -> None:
        self._stopped = True
        if self._own.stop:
            self._own.stop()

    def close(self) -> None:
        """The positioner is the lab's to close."""

    def settings(self) -> dict[str, Any]:
        own = self._own
        return {"own positioner": {"move": name_of(own.move), "tolerance_mm": own.tolerance_mm}}

    def _pause(self, seconds: float) -> None:
        time.sleep(seconds)
        if self._stopped:
            raise Stopped("the positioner was stopped; open the rig anew to go on")
