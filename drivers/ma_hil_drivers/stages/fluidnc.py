"""FluidNC: the GRBL protocol on an ESP32, set up by a YAML file."""

import re
from collections.abc import Iterator
from contextlib import suppress

from pydantic import Field

from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import MANUAL_ORIGIN, Board, Position
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.grbl import Grbl
from ma_hil_drivers.stages.grbl_wire import ALARMS, Refused, Report

_MACROS = "startup_line0", "startup_line1", "after_homing", "after_reset", "after_unlock"
# Errors at start-up that have no bearing on motion.
_ACCESSORIES = re.compile(
    r"SSID|\bSTA\b|Wi-?Fi|Ethernet|mDNS|Bluetooth|ESP-NOW|USB Host|OLED|\bSD\b|sdmmc|sdspi", re.I
)


class FluidNcConfig(StageConfig):
    no_sweep = None

    boot_s: float = Field(default=5.0, ge=0, le=60)
    """How long to listen for a board that restarts when its port is opened."""

    def board(self, name: str) -> Board:
        return FluidNc(self, name)


class FluidNc(Grbl):
    family = "fluidnc"
    alarms = ALARMS | {
        2: "a move left the soft limits. Check max_travel_mm and mpos_mm against the region",
        8: "a switch stayed pressed while homing. Free the axis, or raise pulloff_mm",
        9: f"homing found no switch. Check the limit pins and the direction, or {MANUAL_ORIGIN}",
        11: "a control or limit input was active at start-up. Release it",
        12: "a switch is pressed and could be at either end. Free the axis by hand",
        13: "it was stopped dead by a fault input",
        14: "it is not homed. Give every axis in the YAML file a homing cycle, or none",
    }
    keep_motors_on = "Set idle_ms: 255 in the YAML file"
    turn_on_soft_limits = "Set soft_limits: true for each axis in the YAML file"
    turn_off_soft_limits = "Set soft_limits: false in the YAML file"
    turn_on_homing = "Give each axis a homing cycle in the YAML file"
    check_switch = "check the wiring, and :low and :pu on its limit pin in the YAML file"
    _locked_for_cause = False

    def first_report(self) -> Report | None:
        report = super().first_report()
        if report and report.state == "Alarm":
            self.wire.clear_line()
            self._locked_for_cause = True
            self._refuse_bad_configuration()
            self._locked_for_cause = False
        return report

    def halt(self) -> Position | None:
        """A reset would clear the alarm of a bad configuration, and the board would seem well."""
        return None if self._locked_for_cause else super().halt()

    def findings(self, letters: str, homing: bool) -> Iterator[Finding]:
        yield from super().findings(letters, homing)
        if idle := ", ".join(letter for letter in letters if letter in self._motorless):
            text = f"{idle} has no motor, so it counts steps and nothing moves"
            remedy = "Give it one in the YAML file, or correct `axes`. The test machine has none"
            yield self.finding("motors", False, text, remedy, "error")

    def read_settings(self) -> None:
        self._refuse_bad_configuration()  # also after another program has cleared the alarm
        super().read_settings()
        self.wire.answers_while_homing = True
        motors = {k: " ".join(self.ask(f"$/axes/{k.lower()}/motor0")) for k in self.letters()}
        self._motorless = [letter for letter, motor in motors.items() if "null_motor" in motor]
        self.reads_switches = not re.search("homing_mode: StallGuard", "".join(motors.values()))
        self.settings["$1"] = self._item("stepping/idle_ms") or "255"
        for macro in _MACROS:
            self.settings[f"$/macros/{macro}"] = self._item(f"macros/{macro}")

    def rotary_axes(self) -> str:
        return "ABC"

    def travel(self, index: int) -> tuple[float, float, float | None]:
        homing = f"axes/{self.letters()[index].lower()}/homing"
        length, home = self.number(130 + index), float(self._item(f"{homing}/mpos_mm") or 0)
        to_low_end = self._item(f"{homing}/positive_direction") == "false"
        low = home if to_low_end else home - length
        in_a_cycle = int(self._item(f"{homing}/cycle") or 0) > 0
        return low, low + length, home if in_a_cycle else None

    def soft_limits(self, index: int) -> bool:
        return self._item(f"axes/{self.letters()[index].lower()}/soft_limits") == "true"

    def limit_settings(self, letters: str) -> dict[str, tuple[str, str]]:
        """Set like this, they last until the board restarts; the YAML file is not touched."""
        keys = "soft_limits", "motor0/hard_limits", "motor1/hard_limits"
        paths = (f"axes/{letter.lower()}/{key}" for letter in letters for key in keys)
        return {f"$/{path}": ("true", "false") for path in paths if self._item(path) == "true"}

    def homing_pace(self, index: int) -> tuple[float, float, float]:
        axis = f"axes/{self.letters()[index].lower()}"
        defaults = {  # FluidNC's own
            f"{axis}/homing/seek_mm_per_min": 200,
            f"{axis}/homing/feed_mm_per_min": 50,
            f"{axis}/motor0/pulloff_mm": 1,
            "axes/homing_runs": 2,
        }
        seek, slow, pull_off, runs = (float(self._item(k) or v) for k, v in defaults.items())
        return seek, slow, 3 * runs * pull_off

    def _refuse_bad_configuration(self) -> None:
        log: list[str] = []
        with suppress(Refused):
            log = self.wire.command("$SS", takes_s=1.0)
        errors = re.findall(r"\[MSG:ERR: *(.*?)\]?$", "\n".join(log), re.MULTILINE)
        if errors := [error for error in errors if not _ACCESSORIES.search(error)]:
            test_machine = any("Test Drive" in line for line in log)
            state = "it runs its built-in test machine" if test_machine else "it did not start well"
            raise self.link.fault(
                f"its configuration is missing or invalid, and {state}: {'; '.join(errors[:3])}. "
                "Correct the YAML file and restart the board; $SS shows its whole start-up log"
            )

    def _item(self, path: str) -> str:
        """A value from the YAML file, or "" if it has none."""
        return "".join(line.partition("=")[2] for line in self.ask(f"$/{path}")[:1])
