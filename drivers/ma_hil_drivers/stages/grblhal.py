"""grblHAL: GRBL with up to eight axes, so that one board can carry several antennas."""

import re
from collections.abc import Iterator

from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import MANUAL_ORIGIN, Board
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.grbl import Grbl
from ma_hil_drivers.stages.grbl_wire import ALARMS

_REPORT_PINS = 16  # in $10
_TOGGLE_REPORTS = "\x8c"


class GrblHalConfig(StageConfig):
    no_sweep = None

    def board(self, name: str) -> Board:
        return GrblHal(self, name)


class GrblHal(Grbl):
    family = "grblhal"
    alarms = ALARMS | {
        9: f"homing found no switch. Check the switches, $23 and $44 to $49, or {MANUAL_ORIGIN}",
        10: "the emergency stop is pressed. Release it",
        11: "it insists on homing. Leave out --at, or clear bit 2 of $22",
        12: "a limit switch is pressed. Free the axis by hand",
        17: "a motor driver reports a fault",
    }

    def connect(self) -> None:
        """Pause automatic reports: they pile up in a capture, and an old one proves nothing."""
        super().connect()
        if interval_s := float(self.settings.get("$481", 0)) / 1000:
            for _ in range(3):  # a report that was on its way may have misled us
                list(self.link.lines(0.1))
                if not any(line.startswith("<") for line in self.link.lines(1.5 * interval_s)):
                    break
                self.link.send(_TOGGLE_REPORTS)

    def findings(self, letters: str, homing: bool) -> Iterator[Finding]:
        yield from super().findings(letters, homing)
        if used := ", ".join(letter for letter in letters if letter in self.rotary_axes()):
            text = f"{used} set as rotary, so the speed limit may not hold"
            yield self.finding("axes", False, text, "Set $376=0", "warning")

    def read_settings(self) -> None:
        super().read_settings()
        self.homes_singly = self.flag(22, 1)
        self.wire.answers_while_homing = self.flag(10, 12)
        self.reads_switches = not float(self.settings.get("$339", 0))  # sensorless axes

    def limit_settings(self, letters: str) -> dict[str, tuple[str, str]]:
        mask = int(self.number(10))
        return super().limit_settings(letters) | {"$10": (str(mask), str(mask | _REPORT_PINS))}

    def homing_pace(self, index: int) -> tuple[float, float, float]:
        seek, slow = (190 + index, 180 + index) if f"${190 + index}" in self.settings else (25, 24)
        passes = float(self.settings.get("$43", 1))
        return self.number(seek), self.number(slow), 5 * passes * self.number(27)

    def letters(self) -> str:
        named = re.search(r"\[AXS:\d:([A-Z]+)", self.info)
        return named[1] if named else super().letters()

    def rotary_axes(self) -> str:
        """Bit 0 of $376 stands for the fourth axis, whatever its letter."""
        return "".join(k for bit, k in enumerate(self.letters()[3:]) if self.flag(376, bit))

    def travel(self, index: int) -> tuple[float, float, float | None]:
        low, high, home = super().travel(index)
        in_a_cycle = any(self.flag(cycle, index) for cycle in range(44, 50))
        return low, high, home if in_a_cycle else None

    def zero_at_home(self) -> bool:
        return self.flag(22, 3)
