"""Marlin 2: a 3D printer as a positioner."""

import re
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import SLOWNESS, Axis, Board, Position, words
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.marlin_wire import MarlinWire
from ma_hil_drivers.stages.switches import STRIDE_MM

_QUICK_STOP, _KILL = b"M410\n", "M112\n"
_READING_MM = 0.006  # M114 prints two decimals
_HOMING_MM_S = 10.0  # Marlin does not tell; most printers home X and Y five times as fast
_CLEAR_MM = 5.0  # any switch has opened by then; homing itself backs off as far
_BACK_OFF_MM = 15.0  # the farthest from its switch that a build is taken to end homing


class MarlinConfig(StageConfig):
    no_sweep = "Marlin cannot report its position while it moves"

    home_at_max: str = Field(default="", pattern="^[XYZ]*$")
    """The axes whose switch is at the high end, such as `"Y"`."""

    def board(self, name: str) -> Board:
        return Marlin(self, name)


class Marlin(Board):
    least_steps = 6  # it puts a shorter move off until the next one

    def __init__(self, config: MarlinConfig, name: str) -> None:
        super().__init__(config, name, _QUICK_STOP)
        self._home_at_max = config.home_at_max
        self._wire = MarlinWire(self.link, config.reply_s)
        self._homing = False
        self._count_offset: Position = {}  # step counts in mm, less the logical position

    def connect(self) -> None:
        self._wire.greet()
        info = self._ask("M115")
        self.firmware = "".join(re.findall(r"FIRMWARE_NAME:(.*?)(?: [A-Z_]+:|\n)", info))
        if "Prusa-Firmware " in self.firmware:
            raise self.link.fault(
                "the firmware of a Prusa MK2 or MK3 has no M211 to tell its travel, and no M410 "
                "to stop a move. Flash Marlin 2, or use another printer"
            )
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
            lack = (
                "M211 does not tell its travel"
                if all(tables[:3])
                else "M503 does not tell its steps"
            )
            raise self.link.fault(
                f"{lack}. Rebuild Marlin as firmware_configs/marlin/README.md says"
            )
        self.reads_switches = not re.search(r"M914 .*[XY]-?\d", stored)  # sensorless homing
        self._wire.busy_s = float("0" + "".join(re.findall(r"M113 S([\d.]+)", self._ask("M113"))))
        self._wire.armed = True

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
        self._seek(letters)
        if self.reads_switches:
            self._try_switches(letters)

    def start(self, homed: str) -> None:
        # Millimetres, absolute, true speed, motors on for good, no backlash steps and no
        # levelling, which would move Z. None is stored.
        for line in "G21", "G90", "M220 S100", "M18 S0", "M425 F0", "M420 S0":
            self._wire.command(line)
        self._wire.command(f"M211 S{bool(homed):d}")
        self._wire.command(f"M17 {' '.join(self.axes)}")
        self._wire.command("M400", within_s=50.0)
        self.position, counted = self.steady(self._locate)
        self._count_offset = {k: counted[k] - self.position[k] for k in counted}

    def move(self, target: Position, speed_mm_s: float) -> None:
        self.verify()
        steps = (abs(v - self.position[k]) * self.axes[k].steps_per_mm for k, v in target.items())
        if round(max(steps)) < self.least_steps:
            return
        self._go(target, speed_mm_s, self.travel_s(target, speed_mm_s))
        self._prove(self.position | target)
        self.position |= target

    def verify(self) -> None:
        self._prove(self.position)

    def halt(self) -> None:
        self.link.begin_halt()
        list(self.link.lines(0.1))
        if self._homing:
            # After M410 homing would go on with its next move. M112 ends it, but lets the motors
            # run for 0.6 s more, so M410 must have been obeyed first.
            self.link.send(_KILL)
            list(self.link.lines(0.1))  # before the port is closed
        else:
            self.link.begin_halt()  # once more, for a move that was not yet planned

    def pressed(self) -> str:
        return "".join(re.findall(r"\b([XYZ])_M(?:IN|AX): *TRIGGERED", self._ask("M119").upper()))

    def lift_limits(self, letters: str) -> None:
        self._wire.command("M211 S0")
        self._wire.command("M121")  # some builds stop at a switch even when they are not homing

    def restore_limits(self) -> None:
        self._wire.command("M211 S1")
        if self._wire.was_hit:
            self._wire.command("M120")

    def _seek(self, letters: str) -> None:
        self.start("")
        before = self.position
        search_mm = 1.5 * sum(self.axes[k].high_mm - self.axes[k].low_mm for k in letters)
        self._homing = True
        self._wire.command(f"G28 R0 {' '.join(letters)}", search_mm / _HOMING_MM_S)  # R0: leave Z
        self._homing = False
        self.start("")
        if "Z" not in letters and self.position.get("Z", 0) > before.get("Z", 0) + 2 * _READING_MM:
            self.move({"Z": before["Z"]}, _HOMING_MM_S)  # old builds ignore R0
        for letter in letters:
            axis = self.axes[letter]
            if abs(self.position[letter] - (axis.home_mm or 0)) > (axis.high_mm - axis.low_mm) / 2:
                raise self.link.fault(f"{letter} homed to its other end. Correct `home_at_max`")

    def _try_switches(self, letters: str) -> None:
        """G28 takes a stuck switch for home, and old builds a search that found none."""

        def go(some: str, past_mm: float) -> None:
            target = {k: self.position[k] + self.axes[k].homeward * past_mm for k in some}
            self._go(target, _HOMING_MM_S, (_CLEAR_MM + _BACK_OFF_MM) / _HOMING_MM_S)

        go(letters, -_CLEAR_MM)
        if stuck := ", ".join(letter for letter in self.pressed() if letter in letters):
            raise self.link.fault(
                f"the endstop of {stuck} is still triggered {_CLEAR_MM:g} mm from where homing "
                "ended, so that is not home. It is stuck or unplugged, or the carriage is blocked"
            )
        left, self._wire.expects_hit = letters, True
        for past_mm in np.arange(STRIDE_MM / 2, _BACK_OFF_MM, STRIDE_MM):
            go(left, past_mm)
            pressed = self.pressed()
            if not (left := "".join(letter for letter in left if letter not in pressed)):
                break
        else:
            raise self.link.fault(
                f"the endstop of {', '.join(left)} does not trigger within {_BACK_OFF_MM:g} mm of "
                "where homing ended, so that is not home. Check the switch, its cable and the motor"
            )
        self._wire.expects_hit = False
        go(letters, -_CLEAR_MM)  # or the way back could be too short to be carried out
        go(letters, 0.0)
        if self._wire.was_hit:  # it cut a move short, which spoils its position
            self._seek(letters)

    def _go(self, target: Position, speed_mm_s: float, takes_s: float) -> None:
        self._wire.command(f"G1 {words(target)} F{max(60 * speed_mm_s, 0.001):.3f}")
        # M114 tells the target even in mid-move, so M400 comes first.
        self._wire.command("M400", SLOWNESS * takes_s)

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
            for line in self._wire.command("M114"):
                logical, _count, steps = line.partition("Count")
                position, counts = _values(logical), _values(steps)
                if self.axes.keys() <= position.keys():
                    plain = self.axes.keys() <= counts.keys()  # CoreXY counts A and B
                    if "." not in steps:  # Marlin 1.0 and its heirs count in mm
                        counts = {
                            k: counts.get(k, 0) / a.steps_per_mm for k, a in self.axes.items()
                        }
                    counted = {letter: counts[letter] for letter in self.axes if plain}
                    return {letter: position[letter] for letter in self.axes}, counted
        raise self.link.fault("M114 gives no position. Check `driver` and the USB cable")

    def _ask(self, query: str) -> str:
        return self.steady(lambda: "".join(f"{line}\n" for line in self._wire.command(query)))


def _values(text: str) -> Position:
    return {k: float(v) for k, v in re.findall(r"\b([XYZ]):? ?(-?\d+\.?\d*)", text)}
