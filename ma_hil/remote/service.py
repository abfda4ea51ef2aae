"""What a server does to its rig. One job runs at a time; `halt` may come from any thread."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from ma_hil.channel.band import band_of
from ma_hil.errors import InputError, MaHilError, MoveRefused, Stopped
from ma_hil.geometry import Pose
from ma_hil.motion import Lag
from ma_hil.platform import AntennaPlatform, Sweeping
from ma_hil.remote.protocol import Message, with_trace
from ma_hil.safety.guard import Guard, Rows
from ma_hil.safety.sweeps import has_sweep, top_speed_mm_s
from ma_hil.safety.virtual_array import with_antennas

Opener = Callable[[Pose | None], AntennaPlatform]  # given the operator's word on the position


class Service:
    OPERATIONS = (
        "acquire",
        "positions",
        "move",
        "measure",
        "tune",
        "recall",
        "sweep",
        "next",
        "lag",
    )

    def __init__(self, open_platform: Opener, at_mm: Pose | None) -> None:
        self._open = open_platform
        self.halted = False
        self._rows: Rows | None = None
        self._connect(at_mm)

    def _connect(self, at_mm: Pose | None) -> None:
        self._platform = platform = self._open(at_mm)
        self.geometry, self.motion = platform.geometry, platform.motion
        self.sweep_limit_mm_s = top_speed_mm_s(platform)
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
            "sweep_mm_s": self.sweep_limit_mm_s if has_sweep(platform) else None,
            "no_sweep": None if has_sweep(platform) else platform.no_sweep,
            "clock_runs": _clock_runs(platform),
            "trace_frequencies_hz": None if (band := band_of(platform)) is None else band.tolist(),
        }

    @property
    def sweeping(self) -> bool:
        """Whether the antennas may be moving between two jobs."""
        return self._rows is not None and not self._spoilt

    def perform(self, request: Message) -> Message:
        try:
            if request["op"] != "next":
                self._end_sweep()
            result: Message = getattr(self, f"_{request['op']}")(request)
            if "positions_mm" not in result:
                result = result | {"positions_mm": self._guard.positions().tolist()}
            if odometer := getattr(self._platform, "odometer", None):
                result = result | {"odometer": odometer}
            return result | {"clock_s": self._platform.clock_s()}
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
        self._end_sweep()
        with suppress(MaHilError, OSError):
            self._platform.close()

    # The guard moves the platform through these, so that a halt also ends the legs still to come.

    def positions(self) -> Pose:
        return self._platform.positions()

    def move(self, positions_mm: Pose) -> None:
        self._unless_halted(lambda: self._platform.move(positions_mm))

    def pass_through(self, positions_mm: Pose) -> None:
        self._unless_halted(lambda: self._platform.pass_through(positions_mm))

    def sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        return cast(Sweeping, cast(Any, self._platform).sweep(positions_mm, speed_mm_s))

    def _end_sweep(self) -> None:
        rows, self._rows = self._rows, None
        with suppress(*(MaHilError, OSError) if self._spoilt else ()):
            if rows:
                rows.close()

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
        return self.description | self._told_lag()

    def _positions(self, request: Message) -> Message:
        return {}

    def _move(self, request: Message) -> Message:
        self._guard.move(_pose(request.get("positions_mm"), "positions_mm"))
        return {}

    def _measure(self, request: Message) -> Message:
        return with_trace(self._unless_halted(self._platform.measure))

    def _sweep(self, request: Message) -> Message:
        if not has_sweep(self._platform):
            raise InputError(f"this rig cannot measure in motion: {self._platform.no_sweep}")
        if not _is_number(speed_mm_s := request.get("speed_mm_s", "")):
            raise InputError("speed_mm_s must be a number")
        goal = _pose(request.get("positions_mm"), "positions_mm")
        self._rows = self._guard.sweep(goal, speed_mm_s)
        return self._next(request)

    def _next(self, request: Message) -> Message:
        if (rows := self._rows) is None:
            raise InputError("no sweep is under way; send sweep first")
        if (row := self._unless_halted(lambda: next(rows, None))) is None:
            self._rows = None
            return {"done": True} | self._told_lag()  # which the rig may have dropped meanwhile
        return with_trace(row[1]) | {"done": False, "positions_mm": row[0].tolist()}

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
        return self._told_lag()

    def _lag(self, request: Message) -> Message:
        if (real := with_antennas(self._platform, 1)).lag is None:
            raise InputError("this rig has no lag to calibrate")
        real.set_lag(Lag.of(request.get("lag"), real.geometry.antennas))
        return self._told_lag()

    def _told_lag(self) -> Message:
        lag = with_antennas(self._platform, 1).lag
        return {"lag": lag.as_dict()} if isinstance(lag, Lag) else {}


def _clock_runs(platform: AntennaPlatform) -> bool:
    """Whether rig time passes between requests. A simulator's does not."""
    before_s = platform.clock_s()
    time.sleep(0.02)  # longer than a tick of the coarsest system clock
    return platform.clock_s() > before_s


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
