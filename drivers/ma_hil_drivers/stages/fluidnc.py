"""FluidNC: the GRBL protocol on an ESP32, set up by a YAML file."""

from pydantic import Field

from ma_hil_drivers.stages.board import MANUAL_ORIGIN, Board
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.grbl import Grbl
from ma_hil_drivers.stages.grbl_wire import ALARMS

_MACROS = "startup_line0", "startup_line1", "after_homing", "after_reset", "after_unlock"


class FluidNcConfig(StageConfig):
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

    def read_settings(self) -> None:
        super().read_settings()
        self.settings["$1"] = self._item("stepping/idle_ms") or "255"
        for macro in _MACROS:
            self.settings[f"$/macros/{macro}"] = self._item(f"macros/{macro}")

    def travel(self, index: int) -> tuple[float, float, float | None]:
        homing = f"axes/{self.letters()[index].lower()}/homing"
        length, home = self.number(130 + index), float(self._item(f"{homing}/mpos_mm") or 0)
        to_low_end = self._item(f"{homing}/positive_direction") == "false"
        low = home if to_low_end else home - length
        in_a_cycle = int(self._item(f"{homing}/cycle") or 0) > 0
        return low, low + length, home if in_a_cycle else None

    def soft_limits(self, index: int) -> bool:
        return self._item(f"axes/{self.letters()[index].lower()}/soft_limits") == "true"

    def _item(self, path: str) -> str:
        """A value from the YAML file, or "" if it has none."""
        return "".join(line.partition("=")[2] for line in self.ask(f"$/{path}")[:1])
