"""A virtual analyser's end of a connection, and the faults that it can be given."""

import threading
import time
from abc import ABC, abstractmethod
from typing import Protocol

from ma_hil.errors import InputError, suggest
from ma_hil.geometry import Complexes
from ma_hil_sim.virtual.analysers.sweeper import Sweeper

FAULTS = {
    "early_done": "it says that a sweep has ended, and gives what its buffer holds",
    "ignored_trigger": "it does not sweep, and gives the last trace again",
    "slow_sweep": "a sweep begins `stall_s` late, and so does the reply",
    "calibration_lost": "the calibration goes off",
    "span_drops_calibration": "the calibration goes off when the band is next changed",
    "split_reply": "a trace arrives in pieces, cut at its line feeds",
    "short_reply": "bytes are missing from a trace",
    "lost_reply": "a trace never arrives",
    "wild_values": "a few values of a trace are far out of range",
    "bad_index": "a record names a point that does not exist",
    "other_format": "another program changes the format of the data",
    "other_band": "somebody moves the band",
    "device_error": "it puts an error in its queue, and the trace is wrong",
    "hang_up": "the connection breaks while a trace is asked for",
}
_COMMON = "slow_sweep", "split_reply", "short_reply", "lost_reply", "hang_up"


class Wire(Protocol):
    def receive(self) -> bytes:
        """Wait for something. Raises `ConnectionError` at the end."""

    def send(self, data: bytes) -> None: ...


class Device(ABC):
    faults: tuple[str, ...] = _COMMON  # those that make sense for it
    one_client = True

    def __init__(self, sweeper: Sweeper) -> None:
        self.sweeper = sweeper
        self.lock = threading.RLock()
        self.closing = False
        self.stall_s = 1.0  # in real time
        self.pending: list[str] = []

    def inject(self, fault: str) -> None:
        """It strikes once, at the next chance."""
        if fault not in self.faults:
            raise InputError(f"this analyser has no fault {fault!r}. {suggest(fault, self.faults)}")
        self.pending.append(fault)

    def strikes(self, fault: str) -> bool:
        if struck := fault in self.pending:
            self.pending.remove(fault)
        return struck

    @abstractmethod
    def serve(self, wire: Wire) -> None: ...

    def begin_sweep(self) -> None:
        if self.strikes("calibration_lost"):
            self.sweeper.calibrated = False
        if self.strikes("other_band"):
            self.sweeper.stop_hz += (self.sweeper.stop_hz - self.sweeper.start_hz) / 10
        if self.strikes("ignored_trigger"):
            return self.sweeper.halt()
        self.sweeper.begin(late_s=self.late_s())

    def late_s(self) -> float:
        return self.stall_s * self.sweeper.clock.scale if self.strikes("slow_sweep") else 0.0

    def band_changed(self) -> None:
        if self.strikes("span_drops_calibration"):
            self.sweeper.calibrated = False

    def await_sweep(self) -> None:
        if self.sweeper.left_s and self.strikes("early_done"):
            return self.sweeper.halt()
        while (left_s := self.sweeper.left_s) and not self.closing:
            time.sleep(min(left_s / self.sweeper.clock.scale, 0.01))

    def trace(self, name: str) -> Complexes:
        values = self.sweeper.read(name)
        if self.strikes("wild_values"):
            values[self.sweeper.rng.integers(len(values), size=2)] = 9.91e37, -3.4e12j
        return values

    def damaged(self, reply: bytes) -> bytes:
        """A trace, as it leaves."""
        if self.strikes("hang_up"):
            raise ConnectionAbortedError
        if self.strikes("short_reply"):
            # At least 40 bytes: a digit lost from a text reply could not be noticed by anybody.
            first, count = self.sweeper.rng.integers((1, 40), (max(len(reply) - 90, 2), 90))
            return reply[:first] + reply[first + count :]
        return b"" if self.strikes("lost_reply") else reply

    def deliver(self, wire: Wire, reply: bytes) -> None:
        if len(reply) > 200 and self.strikes("split_reply"):
            for _ in range(5):
                cut = reply.find(b"\n", 0, -1) + 1 or len(reply) // 2
                wire.send(reply[:cut])
                reply = reply[cut:]
                time.sleep(0.003)
        wire.send(reply)
