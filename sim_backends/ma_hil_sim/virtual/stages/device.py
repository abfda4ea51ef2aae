"""A controller board as a state machine on the bench's clock, with the faults that any can have.

Firmware is a generator that yields the time at which it next wants to run.
"""

import math
import random
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError, suggest
from ma_hil.geometry import Floats
from ma_hil_sim.virtual.delays import Delays
from ma_hil_sim.virtual.stages.carriage import Carriage, Move

Task: TypeAlias = Iterator[float]
Mask: TypeAlias = NDArray[np.bool_]  # one per axis


class Restart(Exception):
    """Raised in the firmware, wherever it waits, to start it over."""

    def __init__(self, power: bool = False, alarm: int = 0) -> None:
        self.power, self.alarm = power, alarm


class Device(ABC):
    ending: ClassVar[str] = "\r\n"
    faults: ClassVar[dict[str, str]] = {
        "restart": "the chip restarts, and its position becomes zero",
        "quiet_restart": "likewise, and the banner is lost",
        "hard_limit": "a limit input trips",
        "garble": "the next three lines each lose a character",
        "corrupt": "the next move loses a digit on its way to the board",
        "surplus_ok": "an `ok` comes that answers nothing",
        "flood": "the board repeats a message about its limits, and nothing else",
        "silence": "nothing more comes from the board",
        "vanish": "the port is unplugged",
        "stall": "from the next move on the carriage is blocked, which the board cannot see",
        "slip": "each axis of the latest move loses `lost_mm`, which the board cannot see",
        "stuck_switch": "the first axis's switch reads as pressed from now on",
    }

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        self.carriage, self._clock = carriage, clock
        self.send: Callable[[bytes], object] = lambda data: None
        self.received: list[tuple[float, bytes]] = []  # with the bench time of each piece
        self.injected: list[tuple[float, str]] = []
        self.eeprom_writes = 0
        self.lost_mm = 2.0
        self.delays = Delays()  # of what the host sends
        self.no_switch = ""  # the letters of axes that have none
        self.resets_on_open = True
        self.unplugged = False
        self.random = random.Random(0)
        self.now_s = clock()
        self._lock = threading.RLock()
        self._input = bytearray()
        self._interrupt: Restart | None = None
        self._task = self._firmware()
        self._armed: list[tuple[str, int, float]] = []  # faults that wait for a move
        self._timed: list[tuple[float, str]] = []
        self._garbled = 0
        self._muted_s = -math.inf  # until when its output is lost
        self._flood_s = math.inf
        self._corrupt = False

    def inject(self, fault: str, move: int = 0, share: float = 0.5, after_s: float = 0.0) -> None:
        """Cause one of `faults`: after a time, or after this share of the n-th move from now."""
        if fault not in self.faults:
            raise InputError(f"unknown fault {fault!r}. {suggest(fault, self.faults)}")
        with self._lock:
            self.advance()
            if move:
                self._armed.append((fault, move, share))
            else:
                self._timed.append((self.now_s + after_s, fault))
                self.advance()

    def opened(self) -> None:
        """The host opened the port, which pulses DTR."""
        with self._lock:
            self.advance()
            if self.resets_on_open:
                self._muted_s, self._flood_s = -math.inf, math.inf
                self._restart(Restart(power=True))
                self.advance()

    def disconnect(self) -> None:
        with self._lock:
            self.send = lambda data: None

    def receive(self, data: bytes) -> None:
        with self._lock:
            self.advance()
            self.received.append((self.now_s, data))
            if self._corrupt and re.search(rb"G1 .*\d\d\.", data):
                self._corrupt, data = False, re.sub(rb"\d\.", b".", data, count=1)
            for byte in data:
                self._take(byte)
            self._run_until(self.now_s)

    def advance(self) -> float:
        """Catch up with the clock. Returns the bench time of the next event."""
        with self._lock:
            return self._run_until(max(self._clock(), self.now_s))

    def true_mm(self, at_s: float | None = None) -> Floats:
        with self._lock:
            self.advance()
            return self.carriage.true_mm(self.now_s if at_s is None else at_s)

    @abstractmethod
    def _session(self, cause: Restart) -> Task:
        """The firmware, from a restart on."""

    @abstractmethod
    def _take(self, byte: int) -> None:
        """The serial interrupt."""

    @abstractmethod
    def _step_motors(self) -> float:
        """The stepper interrupt. Returns when it is next due."""

    def _say(self, *lines: str) -> None:
        for line in lines if self.now_s >= self._muted_s else ():
            text = line + self.ending
            if self._garbled and line:
                self._garbled -= 1
                lost = self.random.randrange(len(line))
                text = text[:lost] + text[lost + 1 :]
            self.send(text.encode("latin-1"))

    def _wait(self, until: Callable[[], object] = bool, at_most_s: float = math.inf) -> Task:
        end_s = self.now_s + at_most_s
        while not until() and self.now_s < end_s:
            yield end_s
            if cause := self._interrupt:
                self._interrupt = None
                raise cause

    def _sleep(self, seconds: float) -> Task:
        return self._wait(at_most_s=seconds)

    def _restart(self, cause: Restart) -> None:
        self.carriage.cut(self.now_s)
        if not (self._interrupt and self._interrupt.power):
            self._interrupt = cause

    def _started(self, move: Move) -> None:
        """A commanded move has begun: time the faults that waited for it."""
        for fault, number, share in self._armed:
            if number == 1:
                self._timed.append((move.start_s + share * (move.end_s - move.start_s), fault))
        self._armed = [(fault, n - 1, share) for fault, n, share in self._armed if n > 1]

    def _seek(self, chosen: Mask, towards: Floats, speed_mm_s: float, pull_off_mm: float) -> Task:
        """Drive axes at one speed until each is on its switch, and then back off."""
        carriage = self.carriage
        while True:
            motor = carriage.motor_mm(self.now_s)
            room = np.where(towards > 0, carriage.length_mm - motor, motor) * chosen
            far = (room > 1 / carriage.steps_per_mm) & ~carriage.stuck
            if not far.any() or carriage.blocked:
                break
            yield from self._shift(towards * far * room[far].min(), speed_mm_s)
        yield from self._shift(-towards * chosen * pull_off_mm, speed_mm_s)

    def _shift(self, delta_mm: Floats, speed_mm_s: float) -> Task:
        rates = np.full(len(delta_mm), speed_mm_s)
        target = self.carriage.machine_mm(self.now_s) + delta_mm
        move = self.carriage.go(self.now_s, target, math.inf, rates, 20 * rates)
        yield from self._sleep(move.end_s - self.now_s + 1e-9)

    def _suffer(self, fault: str) -> None:
        if fault.endswith("restart"):
            self._restart(Restart(power=True))
        if fault in ("quiet_restart", "silence", "flood"):
            self._muted_s = self.now_s + 0.1 if fault == "quiet_restart" else math.inf
        if fault == "flood":
            self._flood_s = self.now_s
        if fault == "surplus_ok":
            self._say("ok")
        self._garbled += 3 * (fault == "garble")
        self._corrupt |= fault == "corrupt"
        self.unplugged |= fault == "vanish"
        self.carriage.blocked |= fault == "stall"
        self.carriage.stuck[0] |= fault == "stuck_switch"
        if fault == "slip":
            self.carriage.slip(self.now_s, self.lost_mm)

    def _firmware(self) -> Task:
        cause = Restart(power=True)
        while True:
            try:
                if cause.power:
                    self.carriage.recount(self.now_s, 0 * self.carriage.length_mm)
                yield from self._session(cause)
            except Restart as restart:
                cause = restart

    def _run_until(self, end_s: float) -> float:
        if end_s >= self._flood_s:  # as often as anybody looks, whatever the time scale
            self.send(f"[MSG:Check Limits]{self.ending}".encode() * 5)
        while True:
            for timed in [timed for timed in self._timed if timed[0] <= self.now_s]:
                self._timed.remove(timed)
                self.injected.append((self.now_s, timed[1]))
                self._suffer(timed[1])
            if not self._interrupt:
                self._step_motors()
            due_s = min(next(self._task), self._step_motors(), *(at for at, _ in self._timed))
            if self._interrupt:
                continue
            if due_s > end_s:
                self.now_s = end_s
                return due_s
            self.now_s = max(due_s, self.now_s)
