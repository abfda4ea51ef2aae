"""Marlin 2: a 3D printer as a positioner. Lines carry numbers and checksums."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import xor

from pydantic import Field

from ma_hil.errors import DeviceError
from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import SLOWNESS, Axis, Board, Position, words
from ma_hil_drivers.stages.config import StageConfig

_QUICK_STOP, _KILL = b"M410\n", b"M112\n"
_READING_MM = 0.006  # M114 prints two decimals
_HOMING_MM_S = 15.0  # Marlin does not tell; most printers home X and Y three times as fast
_TROUBLE = re.compile(r"endstops hit|Home .* first|^Error:(?!.*Last Line)", re.IGNORECASE)


class MarlinConfig(StageConfig):
    home_at_max: str = Field(default="", pattern="^[XYZ]*$")
    """The axes whose switch is at the high end, such as `"Y"`."""

    def board(self, name: str) -> Board:
        return Marlin(self, name)


class Marlin(Board):
    least_steps = 6  # it puts a shorter move off until the next one

    def __init__(self, config: MarlinConfig, name: str) -> None:
        super().__init__(config, name, _QUICK_STOP)
        self._home_at_max = config.home_at_max
        self._number = 0
        self._armed = False  # once connected, a restart or a surplus reply is a fault
        self._count_offset: Position = {}  # step counts in mm, less the logical position

    def connect(self) -> None:
        any(line.endswith("start") for line in self.link.boot_lines())
        for _ in range(3):  # it may be busy starting, and answer several lines at once when done
            with suppress(DeviceError):
                self._command("M110 N0")
                break
        list(self.link.lines(0.05))
        self._command("M110 N0")
        info = self._ask("M115")
        self.firmware = "".join(re.findall(r"FIRMWARE_NAME:(.*?)(?: [A-Z_]+:|\n)", info))
        stored, limits = self._ask("M503"), self._ask("M211")
        self.settings = dict(re.findall(r"\b(M92|M201|M203) +(X.*)", stored))
        self.settings |= dict(re.findall(r"(Min|Max): *((?:[XYZ]:? ?-?[\d.]+ *)+)", limits))
        self.settings |= dict(re.findall(r"Cap:(EMERGENCY_PARSER):(\d)", info))
        keys = "M92", "M203", "M201", "Min", "Max"
        tables = [_values(self.settings.get(key, "")) for key in keys]
        for letter in sorted(set("XYZ").intersection(*tables)):
            steps, speed, acceleration, low, high = (table[letter] for table in tables)
            home = high if letter in self._home_at_max else low
            if min(steps, speed, acceleration) > 0:
                self.axes[letter] = Axis(steps, speed, acceleration, low, high, home, False)
        if not self.axes:
            raise self.link.fault(
                "M503 and M211 do not tell its steps and travel. Check `driver`, "
                "or rebuild Marlin as firmware_configs/marlin/README.md says"
            )
        self._armed = True

    def findings(self, letters: str, homing: bool) -> Iterator[Finding]:
        name = self.firmware or "unknown"
        remedy = "Vendor builds vary; try `pytest --stage-port` first"
        yield self.finding("firmware", "Marlin" in name, name, remedy, "warning")
        quick = self.settings.get("EMERGENCY_PARSER") == "1"
        text = "acts at once" if quick else "may wait behind other commands"
        yield self.finding("stop", quick, text, "Build with EMERGENCY_PARSER", "warning")
        yield self.finding("idle-disable", True, "M18 S0 keeps the motors on", "", "warning")
        text = "turned on after homing" if homing else "turned off, as it is not homed"
        yield self.finding("soft limits", True, text, "", "warning")

    def home(self, letters: str, only: bool) -> None:
        search_mm = 1.5 * sum(self.axes[k].high_mm - self.axes[k].low_mm for k in letters)
        self.link.stop_bytes = _KILL  # after M410, homing would go on with its next move
        self._command(f"G28 R0 {' '.join(letters)}", search_mm / _HOMING_MM_S)  # R0: leave Z
        self.link.stop_bytes = _QUICK_STOP

    def start(self, homed: str) -> None:
        # Millimetres, absolute, true speed, motors on for good, no backlash steps. None is stored.
        for line in "G21", "G90", "M220 S100", "M18 S0", "M425 F0", f"M211 S{bool(homed):d}":
            self._command(line)
        self._command(f"M17 {' '.join(self.axes)}")
        self._command("M400", takes_s=10.0)
        self.position, counted = self.steady(self._locate)
        self._count_offset = {k: counted[k] - self.position[k] for k in counted}
        for letter in homed:
            axis = self.axes[letter]
            if abs(self.position[letter] - (axis.home_mm or 0)) > (axis.high_mm - axis.low_mm) / 2:
                raise self.link.fault(f"{letter} homed to its other end. Correct `home_at_max`")

    def move(self, target: Position, speed_mm_s: float) -> None:
        self.verify()
        steps = (abs(v - self.position[k]) * self.axes[k].steps_per_mm for k, v in target.items())
        if round(max(steps)) < self.least_steps:
            return
        self._command(f"G1 {words(target)} F{max(60 * speed_mm_s, 0.001):.3f}")
        # M114 tells the target even in mid-move, so M400 comes first.
        self._command("M400", self.travel_s(target, speed_mm_s))
        self._prove(self.position | target)
        self.position |= target

    def verify(self) -> None:
        self._prove(self.position)

    def halt(self) -> None:
        self.link.begin_halt()
        list(self.link.lines(0.1))
        self.link.begin_halt()  # once more, for a move that was not yet planned

    def _prove(self, expected: Position) -> None:
        for _ in range(5):  # a reply can be garbled
            position, counted = self._locate()
            moved = {k: counted[k] - offset for k, offset in self._count_offset.items() if counted}
            slack_mm = 2 * _READING_MM + max(1 / axis.steps_per_mm for axis in self.axes.values())
            if self.agrees(position, expected, _READING_MM) and self.agrees(
                moved, {k: expected[k] for k in self._count_offset}, slack_mm
            ):
                return
        raise self.link.fault(
            f"the board reports {words(position | moved)}, not {words(expected)}. A software "
            "endstop clipped the move, or it was cut short; check the region against M211"
        )

    def _locate(self) -> tuple[Position, Position]:
        """The logical position, and the step counts in mm where they are those of the axes."""
        for _ in range(5):
            for line in self._command("M114"):
                logical, _count, steps = line.partition("Count")
                position, counts = _values(logical), _values(steps)
                if self.axes.keys() <= position.keys():
                    plain = self.axes.keys() <= counts.keys()  # CoreXY counts A and B
                    counted = {k: counts[k] / a.steps_per_mm for k, a in self.axes.items() if plain}
                    return {letter: position[letter] for letter in self.axes}, counted
        raise self.link.fault("M114 gives no position. Check `driver` and the USB cable")

    def _ask(self, query: str) -> str:
        return self.steady(lambda: "".join(f"{line}\n" for line in self._command(query)))

    def _command(self, text: str, takes_s: float = 0.0) -> list[str]:
        for line in self._hear(0):
            if self._armed and line.startswith("ok"):
                raise self.link.fault(
                    "lost sync: 'ok' came with no line to answer. Check that nothing else "
                    "writes to the port, and the USB cable"
                )
        self._number = 0 if text.startswith("M110") else self._number + 1
        numbered = f"N{self._number} {text}"
        for _ in range(4):
            self.link.send(f"{numbered}*{reduce(xor, numbered.encode())}\n")
            lines = self._reply(SLOWNESS * takes_s + self.config.reply_s)
            if not any(line.startswith("Resend") for line in lines):
                return lines
        raise self.link.fault("lines keep arriving damaged. Check `baud` and the USB cable")

    def _reply(self, wait_s: float) -> list[str]:
        lines: list[str] = []
        for line in self._hear(wait_s):
            if re.fullmatch(r"ok( .*)?|o|k", line):  # no other line is one letter long
                return lines
            if not re.match(r"echo:busy|wait$|T:", line):  # signs of life and temperatures
                lines.append(line)
        raise self.link.silence()

    def _hear(self, wait_s: float) -> Iterator[str]:
        for line in self.link.lines(wait_s):
            if self._armed and re.search(r"^\W*start$|^(echo: ?)?Marlin ", line):
                raise self.link.fault("the board restarted. Check its power and the USB cable")
            if self._armed and _TROUBLE.search(line):
                raise self.link.fault(f"it says {line!r}. Clear the cause and restart the board")
            yield line


def _values(text: str) -> Position:
    return {k: float(v) for k, v in re.findall(r"\b([XYZ]):? ?(-?\d+\.?\d*)", text)}
