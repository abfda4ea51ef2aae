"""A virtual Marlin 2 printer, built with the emergency parser."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import reduce
from operator import xor

import numpy as np

from ma_hil.geometry import Floats
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.device import Device, Mask, Restart, Task

_NO_EFFECT = "G21", "G90", "M17", "M18", "M110", "M220", "M410"
_DYING_S = 0.6  # after M112 the steppers run on for this long
_BUMP_MM = 5.0
_TILT = 0.002  # of the bed, for which levelling moves Z


class VirtualMarlin(Device):
    ending = "\n"
    letters = "XYZ"
    faults = Device.faults | {"reset": "somebody chooses Stop on the printer's panel"}

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        super().__init__(carriage, clock)
        self.rates_mm_s, self.accelerations_mm_s2 = np.full(3, 300.0), np.full(3, 500.0)
        self.home_at_max = ""
        self.max_mm = carriage.length_mm - 2.0  # it backs 1 mm off its switches
        self.busy_s = 2.0
        # What builds differ in:
        self.name = "Marlin 2.1.2"
        self.lacks: set[str] = set()  # commands
        self.counts_in_mm = False
        self.waking_s = 0.0  # from `start` until it reads commands
        self.z_clearance_mm = 0.0  # to which G28 raises Z, in spite of R0
        self.has_mesh = self.levelling = self.levels_after_homing = False
        self.stops_at_switches = False  # outside homing too
        self.queue: deque[tuple[Floats, float]] = deque()
        self._lines: deque[str] = deque()
        self._logical_mm = np.zeros(3)
        self._off = self._clipping = True
        self._homing = False
        self._number, self._feed_mm_s, self._hit_s = 0, 25.0, math.inf

    def _take(self, byte: int) -> None:
        if self._off:
            return
        if byte not in b"\r\n":
            self._input.append(byte)
            return
        line, self._input = self._input.decode("latin-1").strip(), bytearray()
        if line == "M112":
            cut_s = min(self.carriage.moves[-1].cut_s, self.now_s + _DYING_S)
            self._restart(Restart(alarm=1))
            self.carriage.moves[-1].cut_s = cut_s
        elif line == "M410":
            self._quick_stop()
        self._lines.append(line)

    def _quick_stop(self) -> None:
        self.queue.clear()
        self.carriage.cut(self.now_s)
        self._logical_mm = self.carriage.machine_mm(self.now_s)

    def _restart(self, cause: Restart) -> None:
        super()._restart(cause)
        self.queue.clear()
        self._off, self._homing = True, False

    def _step_motors(self) -> float:
        if self.queue and self.now_s >= self.carriage.end_s:
            limits = self.rates_mm_s, self.accelerations_mm_s2
            self._started(self.carriage.go(self.now_s, *self.queue.popleft(), *limits))
            self._hit_s = self.carriage.switch_s() if self.stops_at_switches else math.inf
            self.carriage.cut(self._hit_s)
        if self.now_s >= self._hit_s:
            self._hit_s = math.inf
            self._suffer("hard_limit")
        return self.carriage.end_s if self.now_s < self.carriage.end_s else math.inf

    def _session(self, cause: Restart) -> Task:
        if cause.alarm:
            self._say("Error:Printer halted. kill() called!")
            yield from self._wait()
        yield from self._sleep(0.05)
        self._say("start", "Marlin 2.1.2", "echo: Free Memory: 4096  PlannerBufferBytes: 1232")
        self._input.clear()
        self._lines.clear()
        self._off, self._clipping, self._number, self._logical_mm = False, True, 0, np.zeros(3)
        yield from self._sleep(self.waking_s)
        while True:
            yield from self._wait(lambda: self._lines)
            if line := self._lines.popleft():
                if command := self._checked(line):
                    yield from self._execute(command)
                self._say("ok")

    def _checked(self, line: str) -> str | None:
        if not line.startswith("N"):
            return line
        found = re.fullmatch(r"(N(\d+) (.*))\*(\d+)", line)
        if not found or reduce(xor, found[1].encode("latin-1")) != int(found[4]):
            problem = "checksum mismatch"
        elif int(found[2]) != self._number + 1 and "M110" not in line:
            problem = "Line Number is not Last Line Number+1"
        else:
            self._number = int(found[2])
            return found[3]
        self._say(f"Error:{problem}, Last Line: {self._number}", f"Resend: {self._number + 1}")
        return None

    def _execute(self, line: str) -> Task:
        command, *words = line.split()
        values = {word[0]: float(word[1:] or 0) for word in words}
        named = np.array([letter in values for letter in self.letters])
        if command in self.lacks:
            self._say(f'echo:Unknown command: "{line}"')
        elif command in ("G0", "G1"):
            self._plan(values)
        elif command in ("M400", "G28"):
            yield from self._finish()
            if command == "G28":
                yield from self._home(named if named.any() else ~named)
        elif command == "M211" and "S" in values:
            self._clipping = bool(values["S"])
        elif command == "M420":
            self._level(bool(values.get("S", self.levelling)))
        elif command in ("M120", "M121"):
            self.stops_at_switches = command == "M120"
        elif command == "M500":
            self.eeprom_writes += 1
        elif command not in _NO_EFFECT:
            self._say(*self._query(command) or [f'echo:Unknown command: "{line}"'])

    def _finish(self) -> Task:
        while not self._resting():
            yield from self._wait(self._resting, self.busy_s)
            self._say(*["echo:busy: processing"] * (not self._resting()))

    def _sleep(self, seconds: float) -> Task:
        """Homing, too, shows signs of life."""
        while self._homing and seconds > self.busy_s:
            yield from super()._sleep(self.busy_s)
            self._say("echo:busy: processing")
            seconds -= self.busy_s
        yield from super()._sleep(seconds)

    def _level(self, on: bool) -> None:
        self.levelling = on and self.has_mesh
        self._say(*["Error:Failed to enable Bed Leveling"] * (on and not self.has_mesh))
        self._say(f"echo:Bed Leveling {'ON' if self.levelling else 'OFF'}")

    def _resting(self) -> bool:
        return not self.queue and self.now_s >= self.carriage.end_s

    def _plan(self, values: dict[str, float]) -> None:
        self._feed_mm_s = values.get("F", 60 * self._feed_mm_s) / 60
        target = np.array([values.get(*pair) for pair in zip("XYZ", self._logical_mm, strict=True)])
        self._logical_mm = target.clip(0, self.max_mm) if self._clipping else target
        last = self.queue[-1][0] if self.queue else self.carriage.machine_mm(self.carriage.end_s)
        motors = self._logical_mm + np.array([0, 0, _TILT * self._logical_mm[0] * self.levelling])
        if (np.abs(motors - last) * self.carriage.steps_per_mm).max() > 5.5:
            self.queue.append((motors, self._feed_mm_s))

    def _home(self, chosen: Mask) -> Task:
        towards = np.array([1.0 if letter in self.home_at_max else -1.0 for letter in self.letters])
        self._homing = True
        if self.z_clearance_mm and (rise_mm := self.z_clearance_mm - self._logical_mm[2]) > 0:
            yield from self._shift(np.array([0, 0, rise_mm]), 4.0)
        for index in np.flatnonzero(chosen):  # one axis at a time; a stuck switch passes for home
            back_mm = _BUMP_MM if self.carriage.stuck[index] else 1.0
            yield from self._seek(np.arange(3) == index, towards, 50.0, back_mm)
        self._homing = False
        here = self.carriage.machine_mm(self.now_s)
        self._logical_mm = np.where(chosen, self.max_mm * (towards > 0), here)
        self.carriage.recount(self.now_s, self._logical_mm)
        self._say(*self._query("M114"))
        if self.levels_after_homing:
            self._level(True)

    def _query(self, command: str) -> list[str]:
        def xyz(values: Floats, form: str = "{}{:.2f}") -> str:
            return " ".join(map(form.format, self.letters, values + 0.0))

        here, pressed = self.carriage.machine_mm(self.now_s), self.carriage.pressed(self.now_s)
        steps = xyz(here * self.carriage.steps_per_mm, "{}:{:.0f}")
        counts = xyz(here, "{}:{:.2f}") if self.counts_in_mm else steps
        switches = [
            f"{letter.lower()}_{'max' if letter in self.home_at_max else 'min'}: "
            + ("TRIGGERED" if index in pressed and letter not in self.no_switch else "open")
            for index, letter in enumerate(self.letters)
        ]
        return {
            "M114": [f"{xyz(self._logical_mm, '{}:{:.2f}')} E:0.00 Count {counts}"],
            "M113": [f"echo:M113 S{self.busy_s:g}"],
            "M119": ["Reporting endstop status", *switches],
            "M115": [
                f"FIRMWARE_NAME:{self.name} SOURCE_CODE_URL:github.com/MarlinFirmware/Marlin",
                "Cap:EMERGENCY_PARSER:1",
            ],
            "M211": [
                f"  M211 S{self._clipping:d} ; {'ON' if self._clipping else 'OFF'}",
                f"  Min:  {xyz(0 * self.max_mm)}   Max:  {xyz(self.max_mm)}",
            ],
            "M503": [
                "echo:; Steps per unit:",
                f"echo:  M92 {xyz(self.carriage.steps_per_mm)} E93.00",
                f"echo:  M203 {xyz(self.rates_mm_s)} E25.00",
                f"echo:  M201 {xyz(self.accelerations_mm_s2)} E5000.00",
            ],
        }.get(command, [])

    def _suffer(self, fault: str) -> None:
        super()._suffer(fault)
        if fault == "reset":
            self._quick_stop()
        if fault == "hard_limit":
            self.carriage.cut(self.now_s)
            self._say(f"echo:endstops hit:  X:{self.carriage.machine_mm(self.now_s)[0]:.2f}")
