"""GRBL 1.1. grblHAL and FluidNC build on this."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import MANUAL_ORIGIN, Axis, Board, Fix, Position, words
from ma_hil_drivers.stages.config import AXIS_LETTERS, StageConfig
from ma_hil_drivers.stages.grbl_leg import follow
from ma_hil_drivers.stages.grbl_wire import (
    ALARMS,
    BANNER,
    HOLD,
    RESET,
    Refused,
    Report,
    Restarted,
    Wire,
)

_READING_MM = 0.003  # WPos and WCO, each rounded to 0.0001 inch
_FULL_FEED = "\x90"  # clears a feed override that another program left
_POLLS = 32  # WCO comes at least in every 30th report


class GrblConfig(StageConfig):
    no_sweep = None

    def board(self, name: str) -> Board:
        return Grbl(self, name)


class Grbl(Board):
    family = "grbl"
    alarms = ALARMS
    reads_switches = True
    check_switch = "check the wiring and $5"
    turn_on_homing = "Turn homing on in the firmware ($22, see firmware_configs)"
    keep_motors_on = "Set $1=255, and check that the motors' heat and RF noise are acceptable"
    turn_on_soft_limits = "Set $20=1, with $130 and $131 at the true travel"
    turn_off_soft_limits = "Set $20=0"

    def __init__(self, config: StageConfig, name: str) -> None:
        super().__init__(config, name, HOLD)
        self.wire = Wire(self.link, config.reply_s, self.alarms)
        self.info = ""  # the reply to $I
        self._pins = self._feed = ""
        self._lifted: dict[str, str] = {}  # settings to put back

    def connect(self) -> None:
        booted = False
        for line in self.link.boot_lines():
            self.wire.refuse_stranger(line)
            if booted := bool(BANNER.search(line)):
                break
        for _ in range(2):
            with suppress(Restarted):  # it was slower to boot than boot_s
                return self._handshake(booted)
            booted = True
        self._handshake(booted)

    def findings(self, letters: str, homing: bool) -> Iterator[Finding]:
        found = self.found_family()
        remedy = f'Set driver = "{found}"'
        yield self.finding("firmware", found == self.family, self.firmware, remedy, "error")
        for key, line in self.settings.items():
            if not key[1:].isdigit() and _moves(line):
                text = f"{key}={line} moves the stage past the guard"
                remedy = "Clear it; `ma-hil firmware --apply` does so on GRBL and grblHAL"
                yield self.finding("start-up line", False, text, remedy, "error")
        pressed = ", ".join(letter for letter in letters if letter in self._pins)
        if pressed and (homing or self.flag(21)):
            text = f"the limit switch of {pressed} is pressed"
            remedy = f"Free the axis by hand. If it is free, {self.check_switch}"
            yield self.finding("switches", False, text, remedy, "error")
        idle = self.settings.get("$1", "255")
        held = float(idle) == 255
        text = "motors stay on" if held else f"motors go off after {idle} ms, so an axis can slip"
        yield self.finding("idle-disable", held, text, self.keep_motors_on, "warning")
        soft = all(self.axes[letter].soft_limits for letter in letters)
        if homing:
            text = "on" if soft else "off, so only this program keeps the stage within its travel"
            yield self.finding("soft limits", soft, text, self.turn_on_soft_limits, "warning")
        else:
            text = "on, but without homing they are in the wrong place" if soft else "off"
            yield self.finding("soft limits", not soft, text, self.turn_off_soft_limits, "warning")

    def home(self, letters: str, only: bool) -> None:
        every = "".join(k for k, axis in self.axes.items() if axis.home_mm is not None)
        cycles = {f"$H{letter}": letter for letter in letters} if only else {"$H": every}
        bounds_s = {line: self._homing_s(cycle) for line, cycle in cycles.items()}
        self.wire.armed = True
        self.link.stop_bytes = HOLD + RESET  # homing ignores a hold
        for line, within_s in bounds_s.items():
            self.wire.command(line, within_s, homing=True)
        self.link.stop_bytes = HOLD

    def start(self, homed: str) -> None:
        if not homed and self.wire.report().state.startswith("Alarm"):
            self.wire.command("$X")
        self.wire.armed = True
        self.link.send(_FULL_FEED)
        position = self.steady(self._locate)
        self.position = {k: axis.whole_step(position[k]) for k, axis in self.axes.items()}
        for letter in homed:
            if not self.agrees(position, {letter: self.axes[letter].home_mm or 0.0}, _READING_MM):
                raise self.link.fault(
                    f"homing left {letter} at {position[letter]:g} mm, not at its switch. "
                    f"Put the axis in the firmware's homing cycle, or {MANUAL_ORIGIN}"
                )
        self.verify()

    def move(self, target: Position, speed_mm_s: float) -> None:
        self._arrive(target, self._set_off(target, speed_mm_s))

    def sweep(self, target: Position, speed_mm_s: float, note: Callable[[Fix], bool]) -> None:
        takes_s = self._set_off(target, speed_mm_s) if speed_mm_s else 0.0
        follow(self, self.wire, self._in_mm, target, speed_mm_s or 1.0, note)
        self._arrive(target, takes_s)

    def verify(self) -> None:
        self._prove(self.position, ("Idle",))

    def halt(self) -> Position | None:
        braking_s = [axis.speed_mm_s / axis.acceleration_mm_s2 for axis in self.axes.values()]
        try:
            self.link.begin_halt()
            report = self.wire.halt(max(braking_s, default=1.0))
            self.restore_limits()
        finally:
            if left := " ".join(map("=".join, self._lifted.items())):
                logging.getLogger(__name__).warning(
                    "%s: its limits are off. Set %s", self.link.name, left
                )
        return self._in_mm(report) if report and report.state == "Hold:0" else None

    def pressed(self) -> str:
        return self.steady(lambda: self.wire.report().pins)

    def lift_limits(self, letters: str) -> None:
        for key, (usual, lifted) in self.limit_settings(letters).items():
            if usual != lifted:
                self._lifted[key] = usual
                self.wire.command(f"{key}={lifted}")

    def restore_limits(self) -> None:
        for key, usual in list(self._lifted.items()):
            self.wire.command(f"{key}={usual}")
            del self._lifted[key]

    def limit_settings(self, letters: str) -> dict[str, tuple[str, str]]:
        """What keeps these axes off their switches: each setting's usual and lifted value."""
        return {key: (self.settings.get(key, "0"), "0") for key in ("$20", "$21")}

    def number(self, setting: int) -> float:
        if f"${setting}" not in self.settings:
            raise self.link.fault(f"${setting} is missing from its settings. Check `driver`")
        return float(self.settings[f"${setting}"])

    def flag(self, setting: int, bit: int = 0) -> bool:
        return bool(int(float(self.settings.get(f"${setting}", 0))) >> bit & 1)

    def ask(self, query: str) -> list[str]:
        """The reply to a query, without log messages. Empty if the board does not know it."""

        def once() -> list[str]:
            with suppress(Refused):
                return [line for line in self.wire.command(query) if not line.startswith("[MSG")]
            self.wire.command("")  # grblHAL repeats an error until it gets an empty line
            return []

        return self.steady(once)

    def read_settings(self) -> None:
        self.info = " ".join(self.ask("$I"))
        self.firmware = "".join(re.findall(r"\[VER:([^:\]]*)", self.info)).strip() or "unknown"
        forms = {"$$": r"(\$\d+)=(-?\d+\.?\d*)", "$N": r"(\$N\d)=(.*)"}
        found = (re.fullmatch(form, line) for q, form in forms.items() for line in self.ask(q))
        self.settings = {match[1]: match[2] for match in found if match}
        self.homes_singly = self.built_with("H")

    def found_family(self) -> str:
        return next((name for name in ("grblHAL", "FluidNC") if name in self.info), "grbl").lower()

    def built_with(self, option: str) -> bool:
        return bool(re.search(rf"\[OPT:[^,\]]*{option}", self.info))

    def letters(self) -> str:
        return AXIS_LETTERS[: sum(f"${100 + index}" in self.settings for index in range(9))]

    def rotary_axes(self) -> str:
        """The letters of the axes that the firmware takes to be in degrees, and never in inches."""
        return ""

    def travel(self, index: int) -> tuple[float, float, float | None]:
        """The low end, the high end and the home of an axis."""
        length, pull_off = self.number(130 + index), self.number(27)
        to_low_end = self.flag(23, index)
        low, high = pull_off - length, -pull_off
        if self.zero_at_home():
            low, high = (0.0, high - low) if to_low_end else (low - high, 0.0)
        return low, high, (low if to_low_end else high) if self.flag(22) else None

    def zero_at_home(self) -> bool:
        return self.built_with("Z")

    def soft_limits(self, index: int) -> bool:
        return self.flag(20)

    def homing_pace(self, index: int) -> tuple[float, float, float]:
        """An axis's seek rate and slow rate in mm/min, and the most it goes at the slow one."""
        return self.number(25), self.number(24), 5 * self.number(27)

    def first_report(self) -> Report | None:
        """Before anything is reset."""
        return self.wire.poll()

    def _homing_s(self, letters: str) -> float:
        """An upper bound: the axes cross their travel in turn, and one searches half as far on."""
        seeks_s, rest_s = [], 0.0
        for letter in letters:
            axis, (seek, slow, slow_mm) = (
                self.axes[letter],
                self.homing_pace(self.letters().index(letter)),
            )
            seeks_s.append((axis.high_mm - axis.low_mm) / min(max(seek, 1) / 60, axis.speed_mm_s))
            rest_s += 60 * slow_mm / max(slow, 1) + 1 + axis.speed_mm_s / axis.acceleration_mm_s2
        return sum(seeks_s) + max(seeks_s) / 2 + rest_s

    def _handshake(self, booted: bool) -> None:
        report = self.first_report()
        if booted and report and report.state == "Run":
            self.wire.reset()  # before its start-up line has gone far
        elif not report or not (report.state == "Idle" or (booted and "Alarm" in report.state)):
            self.link.send(HOLD.decode())
            self.wire.halt(braking_s=1.0)
        self.wire.clear_line()  # an idle board is not reset, as that runs its start-up lines
        self.read_settings()
        self.axes = {}
        for index, letter in enumerate(self.letters()):
            steps, rate, acceleration = (self.number(base + index) for base in (100, 110, 120))
            if min(steps, rate, acceleration) > 0:
                limits = *self.travel(index), self.soft_limits(index)
                self.axes[letter] = Axis(steps, rate / 60, acceleration, *limits)
        self._pins = self.pressed()

    def _set_off(self, target: Position, speed_mm_s: float) -> float:
        # The feed has a line of its own: a restart clears it, and the board then refuses to move.
        feed = f"G21 G90 G94 F{max(60 * speed_mm_s, 0.001):.3f}"
        if feed != self._feed:
            self.wire.command(feed)
            self._feed = feed
        self.verify()
        takes_s = self.travel_s(target, speed_mm_s)
        self.wire.command(f"G53 G1 {words(target)}", takes_s)
        return takes_s

    def _arrive(self, target: Position, takes_s: float) -> None:
        self.wire.command("G4 P0", takes_s)
        self._prove(self.position | target, ("Idle", "Run"))
        self.position |= target

    def _locate(self) -> Position:
        self.wire.offset = None
        for _ in range(_POLLS):
            if position := self._in_mm(self.wire.report()):
                return position
        raise self.link.fault("its reports give no machine position. Set $10=1")

    def _in_mm(self, report: Report) -> Position | None:
        letters = self.letters()
        if report.machine is None or len(report.machine) != len(letters):
            return None
        position = dict(zip(letters, report.machine, strict=True))
        if self.flag(13):
            for letter in set(letters) - set(self.rotary_axes()):
                position[letter] *= 25.4
        return position

    def _prove(self, expected: Position, passing: tuple[str, ...]) -> None:
        """Poll more than once, as a report or the offset in it can be garbled."""
        for _ in range(_POLLS):
            report = self.wire.report()
            if report.state not in passing:
                raise self.wire.unready(report)
            position = self._in_mm(report) or {}
            if report.state == "Idle" and self.agrees(position, expected, _READING_MM):
                return
            time.sleep(0.005)
        raise self.link.fault(
            f"the board reports {report.state} at {words(position)}, not Idle at "
            f"{words(expected)}. It restarted or a line was damaged; check power and USB cable"
        )


def _moves(line: str) -> bool:
    """Whether stored G-code could move an axis."""
    code = re.sub(r"\(.*?\)|\s", "", line.upper())
    sets_offset = re.search(r"G(10|92|43\.1)(?!\d)", code)
    goes = re.search(rf"[{AXIS_LETTERS}][-+.\d]", code) and not sets_offset
    return bool(goes or re.search(r"G(28|30)(?![.\d])|\$H", code))
