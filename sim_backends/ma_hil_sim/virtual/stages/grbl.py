"""A virtual GRBL 1.1h: start-up, `$` commands, G-code and homing."""

import math
import re
from collections.abc import Callable, Generator
from typing import ClassVar

import numpy as np

from ma_hil.geometry import Floats
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.device import Mask, Restart, Task
from ma_hil_sim.virtual.stages.gcode import Rejected, parse, significant
from ma_hil_sim.virtual.stages.grbl_motion import GrblMotion

_FACTORY = {0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0}
_FACTORY |= {20: 0, 21: 0, 22: 0, 23: 0, 24: 25, 25: 500, 26: 250, 27: 1, 30: 1000, 31: 0, 32: 0}
_FACTORY_PER_AXIS = {100: 250.0, 110: 500.0, 120: 10.0, 130: 200.0}
_HELP = "[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"
_PARSE_S = 0.0017  # a poll that lands in this time sees Idle at the old position


class VirtualGrbl(GrblMotion):
    banner: ClassVar[str] = "Grbl 1.1h ['$' for help]"
    info: ClassVar[tuple[str, ...]] = "[VER:1.1h.20190830:]", "[OPT:V,15,128]"
    longest_line: ClassVar[int] = 79
    crlf_is_one_ending: ClassVar[bool] = False
    answers_aborted_lines: ClassVar[bool] = True

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        super().__init__(carriage, clock)
        self.settings = _FACTORY | {
            first + index: value
            for first, value in _FACTORY_PER_AXIS.items()
            for index in range(len(self.letters))
        }
        self.startup_lines: list[str | None] = ["", ""]  # None is a damaged record
        self.homing_cycles = ["Z", "XY"]  # as in the stock build
        self.blank_eeprom = False
        self._locked = self._owes_reply = False
        self._modes: dict[str, int] = {}
        self._feed_mm_s = 0.0
        self._planned_mm = np.zeros(len(self.letters))
        self._last_byte = 0

    def _session(self, cause: Restart) -> Task:
        owed, self._owes_reply = self._owes_reply, False
        self._locked = self._flag(22) if cause.power else self._locked or bool(cause.alarm)
        if cause.alarm:
            self._say(f"ALARM:{cause.alarm}")
            yield from self._sleep(0.5)
        if cause.alarm in (1, 2):
            self._say("[MSG:Reset to continue]")
            self._reset_seen = False
            yield from self._wait(lambda: self._reset_seen)
        if owed and self.answers_aborted_lines and not cause.power:
            self._say("ok")
        yield from self._sleep(0.025)
        yield from self._boot()
        while True:
            line = yield from self._read_line()
            self._owes_reply = True
            yield from self._wait(lambda: self.state != "Hold")
            yield from self._sleep(_PARSE_S)
            try:
                yield from self._execute(significant(line))
                self._say("ok")
            except Rejected as error:
                self._say(f"error:{error.number}")
            self._owes_reply = False

    def _boot(self) -> Task:
        blank, self.blank_eeprom = self.blank_eeprom, False
        self._input.clear()
        self._modes, self._feed_mm_s = {"motion": 0, "units": 21, "distance": 90}, 0.0
        self._g92_mm = 0 * self._g92_mm
        self._until_offset = self._until_overrides = 0
        self._poll_owed = False
        if blank:
            self._say("error:7", *self._listing())
        banner = self.banner.replace("1.1h", "0.9j") if self.too_old else self.banner
        self._say("", banner, *[">:error:7"] * 2 * blank)
        if self._flag(21) and self._pressed():
            self._say("[MSG:Check Limits]")
            self._locked = True
        self.state = "Alarm" if self._locked else "Idle"
        if self._locked:
            self._say("[MSG:'$H'|'$X' to unlock]")
        else:
            yield from self._run_startup_lines()

    def _run_startup_lines(self) -> Task:
        for line in filter(None, self.startup_lines):
            yield from self._gcode(significant(line))
            self._say(f">{line}:ok")

    def _read_line(self) -> Generator[float, None, str]:
        line = ""
        while True:
            yield from self._wait(lambda: self._input)
            before, self._last_byte = self._last_byte, self._input.pop(0)
            if self._last_byte not in b"\r\n":
                line += chr(self._last_byte)
            elif not (self.crlf_is_one_ending and bytes([before, self._last_byte]) == b"\r\n"):
                return line

    def _execute(self, code: str) -> Task:
        if len(code) > self.longest_line:
            raise Rejected(11)
        if code.startswith("$"):
            yield from self._system(code[1:])
        elif code and self.state in ("Alarm", "Jog"):
            raise Rejected(9)
        elif code:
            yield from self._gcode(code)

    def _system(self, code: str) -> Task:
        if code == "":
            self._say(_HELP)
        elif code == "G":
            feed = f"{self._feed_mm_s * 60 / 25.4:.1f}" if self._flag(13) else None
            modes = "G{motion} G54 G17 G{units} G{distance}".format(**self._modes)
            self._say(f"[GC:{modes} G94 M5 M9 T0 F{feed or round(self._feed_mm_s * 60)} S0]")
        elif code == "X":
            if self.state == "Alarm":
                self._say("[MSG:Caution: Unlocked]")
                self.state, self._locked = "Idle", False
        elif self.state not in (("Idle", "Jog") if code[0] == "J" else ("Idle", "Alarm")):
            raise Rejected(8)
        elif code.startswith("J="):
            yield from self._gcode(code[2:], jog=True)
        elif code[0] == "H":
            yield from self._home(code[1:])
        elif "=" in code:
            self._store(*code.split("=", 1))
        else:
            self._say(*self._query(code))

    def _query(self, code: str) -> list[str]:
        if code == "$":
            return self._listing()
        if code == "I":
            return list(self.info)
        if code == "N":
            stored = enumerate(self.startup_lines)
            return ["error:7" if line is None else f"$N{n}={line}" for n, line in stored]
        if code != "#":
            raise Rejected(2)
        zero = 0 * self._g92_mm
        offsets = dict.fromkeys(["G54", "G55", "G56", "G57", "G58", "G59", "G28", "G30"], zero)
        offsets |= {"G54": self.stored_offset_mm, "G92": self._g92_mm, "TLO": zero[:1]}
        lines = [f"[{name}:{self._vector(vector)}]" for name, vector in offsets.items()]
        return [*lines, f"[PRB:{self._vector(zero)}:0]"]

    def _listing(self) -> list[str]:
        return [
            f"${key}={value:.{3 if key in (11, 12, 24, 25, 27) or key >= 100 else 0}f}"
            for key, value in sorted(self.settings.items())
        ]

    def _store(self, key: str, value: str) -> None:
        if key in ("N0", "N1"):
            if self.state != "Idle":
                raise Rejected(8)
            self.startup_lines[int(key[1])] = value
        elif not key.isdigit() or not re.fullmatch(r"-?\d+\.?\d*", value):
            raise Rejected(2)
        elif float(value) < 0 or int(key) not in self.settings:
            raise Rejected(4 if float(value) < 0 else 3)
        elif key == "20" and float(value) and not self._flag(22):
            raise Rejected(10)
        else:
            self.settings[int(key)] = float(value)
            self.settings[20] *= self._flag(22)
            self._until_offset *= key != "13"
        self.eeprom_writes += 1

    def _gcode(self, code: str, jog: bool = False) -> Task:
        commands, values = parse(code, self.letters)
        modes, once = self._modes | commands, commands.get("once")
        unit_mm = 25.4 if modes["units"] == 20 else 1.0
        feed_mm_s = values["F"] * unit_mm / 60 if "F" in values else self._feed_mm_s * (not jog)
        given = np.array([values.get(letter, math.nan) for letter in self.letters]) * unit_mm
        named = ~np.isnan(given)
        moves = named.any() and once not in (10, 92)
        if once == 4 and "P" not in values:
            raise Rejected(28)
        if moves and (jog or modes["motion"] == 1) and not feed_mm_s:
            raise Rejected(22)
        if not jog:
            self._modes = {group: modes[group] for group in self._modes}
            self._feed_mm_s = feed_mm_s
        here = self.carriage.machine_mm(self.now_s)
        if not np.allclose(self.carriage.whole_steps(self._planned_mm), here, 0) and not self.queue:
            self._planned_mm = here  # after a reset, homing or a cancelled jog
        if once in (4, 10, 92):
            yield from self._wait(lambda: not self.queue and self.state == "Idle")
            yield from self._sleep(values.get("P", 0.0) * (once == 4))
        if once in (10, 92):
            self._set_offset(once == 10, named, given)
        if moves:
            base = self.stored_offset_mm + self._g92_mm
            base = 0 * base if once == 53 else self._planned_mm if modes["distance"] == 91 else base
            target = np.where(named, base + given, self._planned_mm)
            yield from self._plan(target, feed_mm_s if jog or modes["motion"] else math.inf, jog)

    def _set_offset(self, stored: bool, named: Mask, given_mm: Floats) -> None:
        self._until_offset = 0
        if stored:
            self.stored_offset_mm = np.where(named, given_mm, self.stored_offset_mm)
            self.eeprom_writes += 1
        else:
            shift = self._planned_mm - self.stored_offset_mm - given_mm
            self._g92_mm = np.where(named, shift, self._g92_mm)

    def _plan(self, target_mm: Floats, feed_mm_s: float, jog: bool) -> Task:
        low, high = self._soft_limits()
        if self._flag(20) and ((target_mm < low) | (target_mm > high)).any():
            if jog:
                raise Rejected(15)
            self._hold()
            yield from self._wait(lambda: not self._moving)
            self._restart(Restart(alarm=2))
            yield from self._wait()
        steps = self.carriage.whole_steps
        if (steps(target_mm) != steps(self._planned_mm)).any():
            self.queue.append((target_mm, feed_mm_s))
            self.state = "Jog" if jog else self.state
        self._planned_mm = target_mm

    def _soft_limits(self) -> tuple[Floats, Floats]:
        return -self._per_axis(130), 0 * self._planned_mm

    def _home_mm(self, towards: Floats) -> Floats:
        return np.where(towards > 0, -self.settings[27], self.settings[27] - self._per_axis(130))

    def _homes_singly(self) -> bool:
        return False

    def _home(self, only: str) -> Task:
        if not self._flag(22):
            raise Rejected(5)
        self.state = "Home"
        if only and not self._homes_singly():
            raise Rejected(3)  # and, as in GRBL, the state stays Home
        self._homing = True
        towards = np.array([1.0 - 2 * self._flag(23, bit) for bit in range(len(self.letters))])
        seek_mm_s, pull_off_mm = self.settings[25] / 60, self.settings[27]
        for cycle in [only] if only else self.homing_cycles:
            chosen = np.array([letter in cycle for letter in self.letters])
            if set(cycle) & set(self.no_switch):
                self.carriage.recount(self.now_s, ~chosen * self.carriage.machine_mm(self.now_s))
                yield from self._shift(1.5 * towards * chosen * self._per_axis(130), seek_mm_s)
                self._restart(Restart(alarm=9))
                yield from self._wait()
            yield from self._seek(chosen, towards, seek_mm_s, pull_off_mm)
            if (chosen & self.carriage.stuck).any():
                self._restart(Restart(alarm=8))
                yield from self._wait()
            yield from self._sleep(60 * pull_off_mm / self.settings[24] + self.settings[26] / 250)
            here = self.carriage.machine_mm(self.now_s)
            self.carriage.recount(self.now_s, np.where(chosen, self._home_mm(towards), here))
        if self._poll_owed:
            self._report()
        self.state, self._homing, self._locked = "Idle", False, False
        if not only:
            yield from self._run_startup_lines()
