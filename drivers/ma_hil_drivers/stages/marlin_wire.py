"""The conversation with Marlin: one line in flight, with a number and a checksum."""

import re
import time
from collections.abc import Iterator
from functools import reduce
from operator import xor

from ma_hil_drivers.stages.board import SLOWNESS
from ma_hil_drivers.stages.link import Link

_WAKING_S = 30.0  # after `start`, a printer may show its logo and look for a card
AWAKE = re.compile(r"^\W*start$|^echo:|^Marlin ")
_RESTARTED = re.compile(r"^\W*start$|^(echo: ?)?Marlin ")
_OK = re.compile(r"ok( .*)?|o|k")  # no other line is one letter long
# An Ender-3 S1 tries to turn levelling on after each G28, and calls it an error if it has no mesh.
_TROUBLE = re.compile(
    r"endstops hit|Home .* first|Homing Failed|^Error:(?!.*(Last Line|enable Bed Leveling))",
    re.IGNORECASE,
)


class MarlinWire:
    def __init__(self, link: Link, reply_s: float) -> None:
        self.link, self._reply_s = link, reply_s
        self.armed = False  # once connected, a restart or a surplus reply is a fault
        self.busy_s = 0.0  # how often it says that it is busy; 0 if it does not
        self.expects_hit = self.was_hit = False  # for a move that is meant to press a switch
        self._number = 0

    def greet(self) -> None:
        """Wait for a first `ok`, then for the replies to all that was sent while waiting."""
        heard = list(self.link.boot_lines())
        began_s, wait_s = time.monotonic(), self._reply_s

        def left_s() -> float:
            patience_s = 4 * self._reply_s + _WAKING_S * any(map(AWAKE.search, heard))
            return began_s + patience_s - time.monotonic()

        while not any(map(_OK.fullmatch, heard)):
            if any(re.search(r"Grbl(HAL)? \d", line) for line in heard):
                raise self.link.fault(
                    'it speaks GRBL, not Marlin. Set driver = "grbl", "grblhal" or "fluidnc"'
                )
            if left_s() <= 0:
                raise self.link.silence()
            self._send(0, "M110 N0")  # it may drop this while it starts, or queue it
            for line in self.link.lines(min(wait_s, left_s())):
                heard.append(line)
                if _OK.fullmatch(line):
                    break
            wait_s *= 1.5  # its input buffer is small
        self.link.send("M115\n")  # no earlier reply looks like this one
        named = False
        for line in self.link.lines(max(self._reply_s, left_s())):
            named |= "FIRMWARE" in line or "_URL" in line
            if named and _OK.fullmatch(line):
                break
        self.command("M110 N0")

    def command(self, text: str, within_s: float = 0.0) -> list[str]:
        """Send a line, and return what came before its `ok`. It gets `reply_s` more than this."""
        for line in self._hear(0):
            if self.armed and line.startswith("ok"):
                raise self.link.fault(
                    "lost sync: 'ok' came with no line to answer. Check that nothing else "
                    "writes to the port, and the USB cable"
                )
        self._number = 0 if text.startswith("M110") else self._number + 1
        for _ in range(4):
            self._send(self._number, text)
            lines = self._reply(text, within_s + self._reply_s)
            if not any(line.startswith("Resend") for line in lines):
                return lines
        raise self.link.fault("lines keep arriving damaged. Check `baud` and the USB cable")

    def _send(self, number: int, text: str) -> None:
        numbered = f"N{number} {text}"
        self.link.send(f"{numbered}*{reduce(xor, numbered.encode())}\n")

    def _reply(self, text: str, wait_s: float) -> list[str]:
        quiet_s = SLOWNESS * self.busy_s + self._reply_s if self.busy_s else wait_s
        deadline = time.monotonic() + wait_s
        lines: list[str] = []
        busy = False
        while line := next(self._hear(min(quiet_s, deadline - time.monotonic())), None):
            if _OK.fullmatch(line):
                return lines
            busy |= line.startswith("echo:busy")
            if not re.match(r"echo:busy|wait$|T:", line):  # signs of life and temperatures
                lines.append(line)
            if time.monotonic() > deadline + self._reply_s:  # a flood ends too
                break
        if busy and time.monotonic() >= deadline:
            raise self.link.fault(
                f"{text!r} is still not done after {wait_s:.0f} s. "
                "Check the motors' power and the switches"
            )
        raise self.link.silence(connected=self.armed)

    def _hear(self, wait_s: float) -> Iterator[str]:
        for line in self.link.lines(wait_s):
            if self.armed and _RESTARTED.search(line):
                raise self.link.fault("the board restarted. Check its power and the USB cable")
            if self.expects_hit and "endstops hit" in line:
                self.was_hit = True
            elif self.armed and _TROUBLE.search(line):
                raise self.link.fault(f"it says {line!r}. Clear the cause and restart the board")
            yield line
