"""The conversation with GRBL and its relatives: one line in flight, and strictly read reports."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ma_hil.errors import DeviceError
from ma_hil_drivers.stages import marlin_wire
from ma_hil_drivers.stages.board import MANUAL_ORIGIN, SLOWNESS
from ma_hil_drivers.stages.link import Link

HOLD, RESET = b"!", b"\x18"
POLL_S = 0.2  # GRBL advises at most 5 Hz
BANNER = re.compile(r"Grbl(HAL)? \d|for help\]")
_STATES = "Idle|Run|Jog|Home|Check|Sleep|Tool|Starting|Alarm(?::\\d+)?|(?:Hold|Door):\\d"
_REPORT = re.compile(rf"<({_STATES})(?::\d)?\|([^<>]*)>")
_VECTOR = re.compile(r"-?\d+\.\d{3,}(,-?\d+\.\d{3,})*")
_RESTING = 5  # polls in a row of a board at rest, after which its `ok` counts as garbled
_SETTLING_S = 1.0  # between the moves of homing, even a board that answers polls may pause
_TOO_OLD = re.compile(r"^Grbl (0\.\d|1\.0)\w? \[|^<[A-Z][a-z]+(,[A-Z].*)?>$")
_DAMAGED = "$N", "error:7"
ALARMS = {
    1: "a limit switch tripped. Free the axis by hand, and check the region and the wiring",
    2: "a move left the soft limits. Check $130 and $131 against the region",
    3: "it was reset while moving",
    6: "it was reset while homing",
    7: "the safety door opened while homing",
    8: "a switch stayed pressed while homing. Free the axis, check $5, or raise the pull-off $27",
    9: (
        "homing found no switch. Stock GRBL homes Z first, so an XY stage with no Z switch always "
        f"fails: rebuild it as firmware_configs/README.md says, or {MANUAL_ORIGIN}. "
        "Otherwise check the switches and $23"
    ),
}
_ERRORS = {
    5: f"homing is off. Turn it on, or {MANUAL_ORIGIN}",
    9: "it is locked by an alarm",
    22: "it has forgotten its feed rate, so it has restarted",
    46: "it insists on homing. Leave out --at, or clear bit 2 of $22",
}


class Restarted(DeviceError):
    """A banner came that nobody asked for."""


class Refused(DeviceError):
    """The board answered a line with an error."""


@dataclass(frozen=True)
class Report:
    state: str
    machine: tuple[float, ...] | None  # in the board's report unit; None until its offset is known
    pins: str


class Wire:
    def __init__(self, link: Link, reply_s: float, alarms: dict[int, str]) -> None:
        self.link, self._reply_s, self._alarms = link, reply_s, alarms
        self.armed = False  # from homing on, an alarm or a surplus reply is a fault
        self.offset: tuple[float, ...] | None = None  # WCO, which only some reports carry
        self.answers_while_homing = False
        self._stopped_dead = False

    def refuse_stranger(self, line: str) -> None:
        """Name a firmware that does answer, but not as GRBL 1.1."""
        if _TOO_OLD.search(line):
            raise self.link.fault(
                f"its GRBL is too old (it said {line!r:.60}). Flash GRBL 1.1 or later"
            )
        if marlin_wire.AWAKE.search(line):
            raise self.link.fault('it speaks Marlin, not GRBL. Set driver = "marlin"')

    def command(self, text: str, takes_s: float = 0.0, homing: bool = False) -> list[str]:
        """Send a line and return what came before its `ok`, which proves nothing by itself.

        For homing, `takes_s` is a bound and no estimate, so it gets no more time than that.
        """
        within_s = (1 if homing else SLOWNESS) * takes_s + self._reply_s
        quiet_s = self._reply_s - POLL_S
        if homing:
            quiet_s += _SETTLING_S if self.answers_while_homing else math.inf
        self._drain()
        self.link.send(text + "\n")
        lines: list[str] = []
        resting = unanswered = 0
        for _ in range(_RESTING + int(within_s / POLL_S)):
            rested = resting  # automatic reports must not hurry the count
            for line in self._hear(POLL_S):
                if line == "ok":
                    if unanswered:  # or its late answer would pass for that of the next poll
                        self._await_report(POLL_S)
                    return lines
                # A damaged start-up line is listed as error:7, and the listing goes on to its `ok`.
                if (error := re.fullmatch(r"error:(\d+)", line)) and (text, line) != _DAMAGED:
                    why = _ERRORS.get(int(error[1]), "see the firmware's list of errors")
                    raise Refused(f"{self.link.name}: {text!r} got {line}: {why}")
                if report := self._parse(line):
                    if report.state.startswith(("Hold", "Door", "Sleep")):
                        raise self.unready(report)
                    unanswered = 0
                    resting = rested + 1 if report.state.startswith(("Idle", "Alarm")) else 0
                else:
                    lines.append(line)
            if resting >= _RESTING:  # callers prove the outcome anyway
                if homing:
                    raise self.link.fault("homing was not acknowledged. Check the USB cable")
                return lines
            if unanswered * POLL_S >= quiet_s:
                raise self.link.silence(connected=self.armed)
            unanswered += 1
            self.link.send("?")
        if homing:
            raise self.link.fault(
                f"{text!r} is still not done after {within_s:.0f} s, longer than its travel and "
                "seek rate allow. The board has hung; check its supply and the USB cable"
            )
        raise self.link.fault(
            f"{text!r} is still not done, though its settings promise {takes_s:.1f} s. "
            "Check the motors' power and the switches"
        )

    def clear_line(self) -> None:
        """`$` spoils half a line that may be left in the board, which a bare newline would run."""
        with suppress(Refused):
            self.command("$")
        self.command("")

    def report(self, tries: int = 3) -> Report:
        """A fresh status report."""
        self._drain()
        for _ in range(tries):
            if report := self.poll():
                return report
        raise self.link.silence(connected=self.armed)

    def poll(self) -> Report | None:
        """One try. A board that is homing, or that a limit alarm has silenced, gives None."""
        self.link.send("?")
        return self._await_report(self._reply_s / 3)

    def timed_poll(self, wait_s: float) -> tuple[float, Report | None]:
        """When it asked, and the answer. A garbled one is not asked for again, but is None."""
        self._drain()
        asked_s = time.monotonic()
        self.link.send("?")
        for line in self._hear(wait_s):
            self._refuse_surplus(line)
            if "Pos:" in line or line.startswith("<"):
                return asked_s, self._parse(line)
        return asked_s, None

    def unready(self, report: Report) -> DeviceError:
        return self.link.fault(
            f"the board is in the state {report.state}, which this program did not ask for. "
            "Check its hold, door and limit inputs, and that nothing else commands it"
        )

    def halt(self, braking_s: float) -> Report | None:
        """After a hold, let the board brake, then reset it so that nothing can resume."""
        self.armed = False
        report = None
        deadline = time.monotonic() + SLOWNESS * braking_s + 1
        with suppress(DeviceError):
            while not self._stopped_dead and time.monotonic() < deadline:
                report = self.report(tries=1)
                if report.state not in ("Run", "Jog", "Hold:1", "Door:2"):
                    break
                self.link.send(HOLD.decode())
                time.sleep(0.02)
        self.reset()
        if (after := self.poll()) and after.state == "Run":
            self.reset()  # a start-up line moves it. This locks it; a hold would not
            return None
        return report

    def reset(self) -> None:
        self._stopped_dead = False
        for _ in range(2):
            self.link.send(RESET.decode())
            for line in self.link.lines(self._reply_s / 2):
                if BANNER.search(line):
                    return
                if "Reset to continue" in line:  # GRBL forgets a reset that came before this
                    break

    def _await_report(self, wait_s: float) -> Report | None:
        for line in self._hear(wait_s):
            self._refuse_surplus(line)
            if report := self._parse(line):
                return report
            if "Pos:" in line or line.startswith("<"):
                self.link.send("?")  # garbled: ask again at once
        return None

    def _drain(self) -> None:
        for line in self._hear(0):
            self._refuse_surplus(line)
            self._parse(line)

    def _refuse_surplus(self, line: str) -> None:
        if self.armed and re.fullmatch(r"ok|error:\d+", line):
            raise self.link.fault(
                f"lost sync: {line!r} came with no line to answer. "
                "Check that nothing else writes to the port, and the USB cable"
            )

    def _hear(self, wait_s: float) -> Iterator[str]:
        for line in self.link.lines(wait_s):
            if not self.armed:
                self.refuse_stranger(line)
            if BANNER.search(line):
                raise Restarted(
                    f"{self.link.name}: the board restarted. Check its power, its reset "
                    "button and the USB cable, and that no other program opens the port"
                )
            if self.armed and (alarm := re.fullmatch(r"ALARM:(\d+)", line)):
                self._stopped_dead = True
                why = self._alarms.get(int(alarm[1]), "see the firmware's list of alarms")
                raise self.link.fault(f"{line}: {why}")
            yield line

    def _parse(self, line: str) -> Report | None:
        if not (found := _REPORT.fullmatch(line)):
            return None
        fields = dict(field.partition(":")[::2] for field in found[2].split("|"))
        vectors = {key: fields[key] for key in ("MPos", "WPos", "WCO") if key in fields}
        if not all(map(_VECTOR.fullmatch, vectors.values())) or not vectors.keys() - {"WCO"}:
            return None
        values = {key: tuple(map(float, text.split(","))) for key, text in vectors.items()}
        self.offset = values.get("WCO", self.offset)
        machine = values.get("MPos")
        if machine is None and self.offset is not None:
            machine = tuple(a + b for a, b in zip(values["WPos"], self.offset, strict=False))
        return Report(found[1], machine, fields.get("Pn", ""))
