"""The loop's clock and listeners, and its pause and stop, which may come from any thread."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Protocol, Self

from ma_hil.errors import InputError, MoveRefused, Stopped
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.observation import Observation
from ma_hil.platform import AntennaPlatform


class Listener(Protocol):
    def observed(self, observation: Observation) -> None: ...
    def event(self, kind: str, text: str) -> None: ...

    # Optionally also: def flagged(self, flags: Sequence[LateFlag]) -> None


class Controls:
    def __init__(self, platform: AntennaPlatform, listeners: Iterable[Listener], spent_s: float):
        self.platform = platform
        self.listeners = list(listeners)  # the log comes first
        self._origin_s = platform.clock_s() - spent_s
        self._going = threading.Event()
        self._going.set()
        self._stopped = False

    @property
    def rig_time_s(self) -> float:
        return self.platform.clock_s() - self._origin_s

    @property
    def halted(self) -> bool:
        """Whether a pause or a stop waits to take effect."""
        return self._stopped or not self._going.is_set()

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
