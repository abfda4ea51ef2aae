"""The one loop: move through the guard, measure, log, and only then go on."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Protocol, Self

import numpy as np

from ma_hil.errors import DeviceError, InputError, MoveRefused, Stopped
from ma_hil.geometry import Pose
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.observation import Observation, Purpose
from ma_hil.platform import AntennaPlatform, Measurement
from ma_hil.safety.guard import Guard

_SAME_MM = 1e-6


class Listener(Protocol):
    def observed(self, observation: Observation) -> None: ...
    def event(self, kind: str, text: str) -> None: ...


class Parted(InputError):
    """A resumed procedure asks for another measurement than the one that was logged next."""


class Loop:
    """Visits poses for a search or a scan.

    Given the `past` of an unfinished campaign, it answers from that until it runs out. The same
    procedure therefore resumes where it ended, and takes no measurement twice.
    """

    def __init__(
        self,
        platform: AntennaPlatform,
        listeners: Iterable[Listener] = (),
        past: Sequence[Observation] = (),
        start_mm: Pose | None = None,
    ) -> None:
        self.platform = platform
        self.listeners = list(listeners)  # the log comes first
        self.guard = Guard(platform)
        self.limits = self.guard.limits
        self.start_mm = self.guard.positions() if start_mm is None else start_mm
        self.users = platform.users
        self.count = len(past)
        self._past = deque(seen for seen in past if seen.purpose != "recheck")
        self._refusals = 0
        self._frequency_hz = platform.geometry.frequency_hz
        self._origin_s = platform.clock_s() - (past[-1].rig_time_s if past else 0.0)
        self._at: Pose | None = None
        self.restored = False  # whether a simulator is back in the state where the past ended
        if past:
            last = past[-1]
            self.guard.moves, self.guard.travel_mm = last.moves, last.travel_mm
            if platform.restore(len(past), last.positions_mm, last.measurement):
                self.restored, self.guard.taken_up, self._at = True, True, last.commanded_mm
        self._going = threading.Event()
        self._going.set()
        self._stopped = False

    @property
    def rig_time_s(self) -> float:
        return self.platform.clock_s() - self._origin_s

    @property
    def replaying(self) -> bool:
        return bool(self._past)

    def logged(self, *purposes: Purpose) -> Observation | None:
        """The first row of such a purpose that is still to be replayed."""
        return next((seen for seen in self._past if seen.purpose in purposes), None)

    def skip(self, *purposes: Purpose) -> list[Observation]:
        """Hand over the rows to be replayed, up to the first of another purpose."""
        rows = []
        while self._past and self._past[0].purpose in purposes:
            rows.append(self._past.popleft())
        # Poses refused before the start was verified were the old search's.
        self._refusals = self._past[0].refusals if self.logged("start") else 0
        return rows

    def relax_spacing(self) -> None:
        """Let antennas overlap on the way and in measured poses. `self.limits` stays strict."""
        if self.platform.may_overlap:
            self.guard.limits = Guard(self.platform, min_spacing_mm=0.0).limits

    def visit(
        self, pose: Pose | None, purpose: Purpose, frequency_hz: float | None = None
    ) -> Observation:
        """Measure at a pose, or in place if it is None. `MoveRefused` means that nothing moved."""
        if self._past and purpose != "recheck":
            return self._replay(pose, purpose)
        try:
            self.go(pose)
            if frequency_hz is not None and frequency_hz != self._frequency_hz:
                self.platform.tune(frequency_hz)
                self._frequency_hz = frequency_hz
            measurement = self.platform.measure()
        except MoveRefused:
            self._refusals += purpose != "recheck"
            raise
        with deferred():
            positions = self.guard.positions()
            seen = Observation(
                index=self.count,
                purpose=purpose,
                commanded_mm=positions if pose is None else np.array(pose, dtype=float),
                positions_mm=positions,
                measurement=self._checked(measurement),
                frequency_hz=self._frequency_hz,
                time_s=time.time(),
                rig_time_s=self.rig_time_s,
                moves=self.guard.moves,
                travel_mm=self.guard.travel_mm,
                refusals=self._refusals,
            )
            self.count += 1
            self._refusals = 0
            for listener in self.listeners:
                listener.observed(seen)
        return seen

    def go(self, pose: Pose | None) -> None:
        """Move without measuring. Staying at a pose costs no second settling."""
        self._wait()
        if pose is not None and not (self._at is not None and np.array_equal(pose, self._at)):
            self.guard.move(pose)
            self._at = np.array(pose, dtype=float)

    def event(self, kind: str, text: str) -> None:
        if not self._past:  # else it was told the first time
            self.announce(kind, text)

    def announce(self, kind: str, text: str) -> None:
        with deferred():
            for listener in self.listeners:
                listener.event(kind, text)

    def pause(self) -> None:
        """From any thread: wait before the next move. Paused time is not rig time."""
        self._going.clear()

    def proceed(self) -> None:
        self._going.set()

    def stop(self) -> None:
        """From any thread or a signal handler: halt the stages now, and end with `Stopped`."""
        self._stopped = True
        self.platform.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None and not isinstance(error, InputError | MoveRefused):
            with suppress(Exception):  # the first error is the one to report
                self.platform.stop()

    def _wait(self) -> None:
        if not self._going.is_set():
            paused_at = self.rig_time_s
            self.announce("paused", "paused")
            while not (self._stopped or self._going.wait(0.05)):
                pass
            self._origin_s += self.rig_time_s - paused_at
            if not self._stopped:
                self.announce("continued", "continued")
        if self._stopped:
            raise Stopped("stopped on request")

    def _replay(self, pose: Pose | None, purpose: Purpose) -> Observation:
        if self._refusals < self._past[0].refusals:
            self._refusals += 1
            raise MoveRefused("the pose was refused before the campaign was resumed")
        logged = self._past[0]
        elsewhere = pose is not None and not (
            np.shape(pose) == logged.commanded_mm.shape
            and np.abs(logged.commanded_mm - pose).max() < _SAME_MM
        )
        if logged.purpose != purpose or elsewhere:
            raise Parted(
                f"cannot resume: measurement {logged.index + 1} is not the one that this "
                "version would take. Resume with the versions that `ma-hil show --json` lists"
            )
        self._refusals = 0
        return self._past.popleft()

    def _checked(self, measurement: object) -> Measurement:
        if not isinstance(measurement, Measurement):
            raise DeviceError(f"measure() must return a Measurement, not {measurement!r:.80}")
        self.users = self.users or measurement.power.shape[1]
        expected = (self.platform.geometry.antennas, self.users)
        if measurement.power.shape != expected:
            raise DeviceError(
                f"a measurement has shape {measurement.power.shape}; "
                f"expected (antennas, users) = {expected}"
            )
        return measurement
