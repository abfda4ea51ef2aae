"""What a server does to its rig. One job runs at a time; `halt` may come from any thread."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from ma_hil.errors import InputError, MaHilError, MoveRefused, Stopped
from ma_hil.geometry import Pose
from ma_hil.platform import AntennaPlatform
from ma_hil.remote.protocol import Message, from_measurement
from ma_hil.safety.guard import Guard

Opener = Callable[[Pose | None], AntennaPlatform]  # given the operator's word on the position


class Service:
    OPERATIONS = ("acquire", "positions", "move", "measure", "tune", "recall")

    def __init__(self, open_platform: Opener, at_mm: Pose | None) -> None:
        self._open = open_platform
        self.halted = False
        self._connect(at_mm)

    def _connect(self, at_mm: Pose | None) -> None:
        self._platform = platform = self._open(at_mm)
        self.geometry, self.motion = platform.geometry, platform.motion
        self._guard, self._spoilt, self._tuned = Guard(self), False, False
        self.description = {
            "geometry": platform.geometry.as_dict(),
            "reachable": self._guard.geometry.as_dict(),
            "motion": asdict(platform.motion),
            "phase_reference": platform.phase_reference,
            "users": platform.users,
            "power_unit": platform.power_unit,
            "data_source": platform.data_source,
            "settings": platform.settings(),
        }

    def perform(self, request: Message) -> Message:
        try:
            result: Message = getattr(self, f"_{request['op']}")(request)
            positions = self._guard.positions().tolist()
            return result | {"positions_mm": positions, "clock_s": self._platform.clock_s()}
        except (InputError, MoveRefused):
            raise
        except Exception:
            self.halt()
            raise

    def halt(self) -> None:
        """Stop now. The position is then in doubt, so the next `acquire` opens the rig anew."""
        self.halted = self._spoilt = True
        with suppress(MaHilError, OSError):
            self._platform.stop()

    def close(self) -> None:
        with suppress(MaHilError, OSError):
            self._platform.close()

    # The guard moves the platform through these, so that a halt also ends the legs still to come.

    def positions(self) -> Pose:
        return self._platform.positions()

    def move(self, positions_mm: Pose) -> None:
        self._unless_halted(lambda: self._platform.move(positions_mm))

    def pass_through(self, positions_mm: Pose) -> None:
        self._unless_halted(lambda: self._platform.pass_through(positions_mm))

    def _unless_halted(self, action: Callable[[], Any]) -> Any:
        result = None if self.halted else action()
        if self.halted:
            raise Stopped("the rig was stopped")
        return result

    def _acquire(self, request: Message) -> Message:
        at_mm = request.get("at_mm")
        if self._spoilt or at_mm is not None:
            at_mm = None if at_mm is None else _pose(at_mm, "at_mm")
            self._spoilt = True
            self.close()
            self._unless_halted(lambda: self._connect(at_mm))
        elif self._tuned:  # by the client before
            self._platform.tune(self.geometry.frequency_hz)
        return self.description

    def _positions(self, request: Message) -> Message:
        return {}

    def _move(self, request: Message) -> Message:
        self._guard.move(_pose(request.get("positions_mm"), "positions_mm"))
        return {}

    def _measure(self, request: Message) -> Message:
        return from_measurement(self._unless_halted(self._platform.measure))

    def _tune(self, request: Message) -> Message:
        frequency = request.get("frequency_hz")
        if not (_is_number(frequency) and 1e6 <= (frequency or 0) <= 1e13):
            raise InputError("frequency_hz must be a number from 1e6 to 1e13")
        self._tuned = True
        self._platform.tune(float(request["frequency_hz"]))
        return {}

    def _recall(self, request: Message) -> Message:
        frequency, details = request.get("frequency_hz"), request.get("details")
        try:
            if not (_is_number(frequency) and isinstance(details, dict)):
                raise TypeError
            self._platform.recall_measurement(float(request["frequency_hz"]), details)
        except (LookupError, TypeError, AttributeError):
            raise InputError("recall takes the frequency_hz and details of a measurement") from None
        return {}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _pose(value: Any, name: str) -> Pose:
    if isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)):
        value = [value]  # MATLAB writes a matrix of one row as a plain list
    if not isinstance(value, list) or not all(
        isinstance(point, list) and len(point) == 2 and all(map(_is_number, point))
        for point in value
    ):
        raise InputError(f"{name} must be a list with one [x, y] of finite numbers per antenna")
    return np.array(value, dtype=float)
