"""grblHAL and FluidNC, as far as they differ from GRBL. Both have six axes here."""

import re
from collections.abc import Callable

import numpy as np

from ma_hil.geometry import Floats
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.device import Mask, Restart, Task
from ma_hil_sim.virtual.stages.gcode import Rejected
from ma_hil_sim.virtual.stages.grbl import VirtualGrbl


class _SixAxes(VirtualGrbl):
    letters = "XYZABC"
    longest_line = 255
    crlf_is_one_ending = True
    answers_aborted_lines = False


class VirtualGrblHal(_SixAxes):
    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    info = (
        "[VER:1.1f.20260817:]",
        "[OPT:VNML+,100,1024,6,0]",
        "[AXS:6:XYZABC]",
        "[FIRMWARE:grblHAL]",
    )

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        super().__init__(carriage, clock)
        self.settings |= {10: 511, 44: 4, 45: 3, 46: 0, 47: 0, 48: 0, 49: 0, 376: 7, 481: 0}
        self._error: Rejected | None = None
        self._report_s, self._paused = 0.0, False

    def _step_motors(self) -> float:
        """With $481 it also reports by itself. That silences the poll 0x80, but not `?`."""
        due_s = super()._step_motors()
        if self._paused or not self.settings[481]:
            return due_s
        if self.now_s >= self._report_s:
            self._report_s = self.now_s + self.settings[481] / 1000
            self._take(ord("?"))
        return min(due_s, self._report_s)

    def _session(self, cause: Restart) -> Task:
        self._paused &= not cause.power
        yield from super()._session(cause)

    def _pressed(self) -> str:
        return super()._pressed() if self._flag(10, 4) else ""

    def _boot(self) -> Task:
        self._error = None
        yield from super()._boot()

    def _execute(self, code: str) -> Task:
        """An error is repeated for all G-code, until an empty line or a `$` command."""
        if self._error and code and code[0] != "$":
            raise self._error
        self._error = None
        try:
            yield from super()._execute(code)
        except Rejected as error:
            self._error = error
            raise

    def _take(self, byte: int) -> None:
        self._paused ^= byte == 0x8C
        super()._take(ord("?") if byte == 0x87 else byte)

    def _system(self, code: str) -> Task:
        if code == "X" and self.state == "Alarm" and self._flag(22, 2):
            raise Rejected(46)
        yield from super()._system(code)

    def _home(self, only: str) -> Task:
        self.homing_cycles = [
            "".join(letter for bit, letter in enumerate(self.letters) if self._flag(cycle, bit))
            for cycle in range(44, 50)
            if self.settings[cycle]
        ]
        yield from super()._home(only)

    def _homes_singly(self) -> bool:
        return self._flag(22, 1)

    def _is_rotary(self, index: int) -> bool:
        return index >= 3 and self._flag(376, index - 3)

    def _overrides(self) -> str:
        return "Ov:100,100,100|A:|TLR:0"


class VirtualFluidNc(_SixAxes):
    """Homing ends at 0, from where the travel is positive or negative."""

    banner = "Grbl 4.0 [FluidNC v4.0.0 (esp32-wifi) '$' for help]"
    info = "[VER:4.0 FluidNC v4.0.0 (esp32-wifi) :]", "[OPT:PHS]", "[MSG:Machine: Virtual]"

    def __init__(self, carriage: Carriage, clock: Callable[[], float]) -> None:
        super().__init__(carriage, clock)
        self.start_errors: list[str] = []  # in its start-up log, which a reset keeps
        self.bad_configuration = False  # if so it starts locked, and a reset unlocks it
        self.no_motor = ""  # the letters of axes that only count
        self._starts_locked = False
        self._set: dict[str, str] = {}  # items of the YAML file, changed until it restarts

    def lose_configuration(self) -> None:
        """From its next start on it runs the built-in test machine."""
        self.start_errors = ["Cannot open configuration file:config.yaml"]
        self.bad_configuration = self.carriage.blocked = True
        self.no_motor = self.letters

    def _session(self, cause: Restart) -> Task:
        if cause.power:
            self._set.clear()
        self._starts_locked = cause.power and self.bad_configuration
        yield from super()._session(cause)

    def _take(self, byte: int) -> None:
        if byte == ord("?") and self._homing:
            return self._report()
        super()._take(byte)

    def _boot(self) -> Task:
        self._say(
            "\xff\x00ets Jul 29 2019", "rst:0x1 (POWERON_RESET)", "[MSG:INFO: FluidNC v4.0.0]"
        )
        if self.bad_configuration:
            self._locked = self._starts_locked
        yield from super()._boot()

    def _home(self, only: str) -> Task:
        yield from super()._home(only)
        self._say(f"[MSG:Homed:{only or ''.join(self.homing_cycles)}]")

    def _listing(self) -> list[str]:
        mirrored = ("$10=", "$13=", "$20=", "$21=", "$22=", "$23=")
        return [s for s in super()._listing() if s.startswith(mirrored) or s.index("=") == 4]

    def _query(self, code: str) -> list[str]:
        if code in ("$", "I", "#"):
            return super()._query(code)
        if code == "SS":
            machine = "Default (Test Drive)" if self.no_motor == self.letters else "Virtual"
            errors = (f"[MSG:ERR: {error}]" for error in self.start_errors)
            return ["[MSG:INFO: FluidNC v4.0.0]", *errors, f"[MSG:INFO: Machine {machine}]"]
        if section := re.fullmatch(r"/AXES/([XYZABC])/MOTOR0", code):
            motor = "null_motor" if section[1] in self.no_motor else "standard_stepper"
            return [f"{code.lower()}:", f"  {motor}: "]
        items = {"stepping/idle_ms": f"{self.settings[1]:.0f}"}
        items |= {
            f"macros/startup_line{n}": line or "" for n, line in enumerate(self.startup_lines)
        }
        for bit, letter in enumerate(self.letters):
            axis = f"axes/{letter.lower()}"
            items[f"{axis}/soft_limits"] = str(self._flag(20)).lower()
            items[f"{axis}/motor0/hard_limits"] = str(self._flag(21)).lower()
            items[f"{axis}/homing/seek_mm_per_min"] = f"{self.settings[25]:f}"
            items[f"{axis}/homing/feed_mm_per_min"] = f"{self.settings[24]:f}"
            if self._flag(22) and letter in "".join(self.homing_cycles):
                items[f"{axis}/homing/cycle"], items[f"{axis}/homing/mpos_mm"] = "1", "0.000"
                items[f"{axis}/homing/positive_direction"] = str(not self._flag(23, bit)).lower()
        if (path := code.lower().removeprefix("/")) not in items:
            raise Rejected(3)
        return [f"$/{path}={self._set.get(path, items[path])}"]

    def _store(self, key: str, value: str) -> None:
        if not key.startswith("/"):
            raise Rejected(162)  # read-only
        self._query(key)
        self._set[key.lower().removeprefix("/")] = value.lower()

    def _is_rotary(self, index: int) -> bool:
        return self.letters[index] in "ABC"

    def _still_on(self, item: str) -> Mask:
        return np.array(
            [self._set.get(f"axes/{k.lower()}/{item}") != "false" for k in self.letters]
        )

    def _hard_limits(self) -> Mask:
        return self._still_on("motor0/hard_limits")

    def _soft_limits(self) -> tuple[Floats, Floats]:
        upwards = np.array([self._flag(23, bit) for bit in range(len(self.letters))])
        low = np.where(upwards, 0.0, -self._per_axis(130))
        slack = np.where(self._still_on("soft_limits"), 0.0, np.inf)
        return low - slack, low + self._per_axis(130) + slack

    def _home_mm(self, towards: Floats) -> Floats:
        return 0 * towards

    def _homes_singly(self) -> bool:
        return True
