"""The text shell of the NanoVNA, -H and -H4."""

import os
import re
import time

import numpy as np

from ma_hil.errors import InputError
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept, require_points
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.serial_link import SerialLink

_PROMPT = b"ch> "
_BITS = {"S11": 2, "S21": 4}  # in the mask of `scan`, where 1 is the frequency
_NARROWEST_HZ = 10  # what to allow for where the firmware does not tell its bandwidth


class NanoVna(Driver):
    def __init__(self, table: AnalyserTable) -> None:
        super().__init__(table)
        self._link = SerialLink(table.address, table.reply_s, self.heed_stop)
        self._undo: dict[str, None] = {}
        self._longest_s, self._in_step = 0.0, False

    def connect(self) -> State:
        table = self.table
        self._link.reopen()
        # No reply to an earlier command can end with the complaint about this one.
        word = b"x" + os.urandom(4).hex().encode()
        self._link.write(b"\r" + word + b"\r")
        self._link.read_until(word + b"?\r\n" + _PROMPT, self._longest_s)
        model = f"NanoVNA {self._ask('version'):.60}"
        for command in "sweep", "cal", "bandwidth":
            self.found.setdefault(command, self._ask(command))
        if not (own := re.fullmatch(r"(\d+) (\d+) (\d+)", self.found["sweep"])):
            raise Glitch(f"it answers `sweep` with {self.found.pop('sweep')!r:.60}")
        start, stop = round(table.start_hz or int(own[1])), round(table.stop_hz or int(own[2]))
        self._points = require_points(table.points or int(own[3]), table)
        mask = 1 + sum(_BITS[name] for name in table.names)
        self._scan = f"scan {start} {stop} {self._points} {mask}"
        self._band_hz = start, stop
        bandwidth_hz = self._set_bandwidth()
        self._calibrated = "cal'ed" in self._ask("cal")
        self._longest_s = self._points * (3 / (bandwidth_hz or _NARROWEST_HZ) + 0.02)
        if self._points != int(own[3]):  # NanoVNA-D keeps the points of the last scan
            self._undo[f"sweep {own[0]}"] = None
        return State(
            model,
            start,
            stop,
            self._points,
            self._calibrated,
            bandwidth_hz,
            was_calibrated="cal'ed" in self.found["cal"],
            longest_s=self._longest_s,
        )

    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        self._undo["resume"] = None
        after_s = time.monotonic()
        reply, before_s = self._exchange(self._scan, limit_s)  # it prints once it has swept
        if "exceeds range" in reply or "range is invalid" in reply:
            raise InputError(f"it answers `{self._scan}` with: {reply:.60}. Change [analyser]")
        names = sorted(self.table.names)
        rows = [line.split() for line in reply.splitlines()]
        try:
            numbers = np.array(rows, dtype=float).reshape(self._points, 1 + 2 * len(names))
        except ValueError:
            old = "; its firmware may be too old" if "usage" in reply or not reply else ""
            raise Glitch(f"`scan` gave no {self._points} lines of numbers{old}") from None
        if abs(numbers[:, 0] - np.linspace(*self._band_hz, self._points)).max() > self._points:
            raise Glitch("`scan` gave other frequencies than were asked for")
        if self._calibrated != ("cal'ed" in self._ask("cal")):
            if "cal'ed" in self.found["cal"]:
                self._undo["cal on"] = None
            raise Glitch("its calibration was switched")
        values = numbers[:, 1:].copy().view(complex)[:, list(map(names.index, self.table.names))]
        return Swept(numbers[:, 0], values, after_s, before_s)

    def close(self) -> None:
        undo, self._undo = sorted(self._undo, key="resume".__eq__), {}
        try:
            if undo and not self._link.is_open:
                self._link.reopen()
            for command in undo:
                if self._in_step:
                    self._ask(command)
                else:  # nothing ends a scan early, so these wait their turn in the device
                    self._link.write(f"\r{command}\r".encode())
        finally:
            self._link.close()

    def _set_bandwidth(self) -> float | None:
        form = re.compile(r"bandwidth (\d+) \((\d+)Hz\)")
        own = form.fullmatch(self.found["bandwidth"])
        if wanted_hz := self.table.if_bandwidth_hz:
            if not own:
                raise InputError(
                    "this firmware does not tell its bandwidth. Set it on the screen, and leave "
                    "out if_bandwidth_hz"
                )
            self._undo[f"bandwidth {own[1]}"] = None
            # One argument is a divider; with any second one, the first is hertz, in 16 bits.
            self._ask(f"bandwidth {min(round(wanted_hz), 65535)} 1")
        now = form.fullmatch(self._ask("bandwidth"))
        return float(now[2]) if now else None

    def _ask(self, command: str) -> str:
        # On the original firmware, a command can wait for the end of the screen's own sweep.
        return self._exchange(command, self._longest_s)[0]

    def _exchange(self, command: str, extra_s: float) -> tuple[str, float]:
        self._in_step = False
        self._link.write(command.encode() + b"\r")
        data, replied_s = self._link.read_until(_PROMPT, extra_s)
        echo, _, reply = data.removesuffix(_PROMPT).decode("latin-1").partition("\r\n")
        if echo != command:
            raise Glitch(f"it echoes `{command}` as {echo!r:.60}")
        self._in_step = True
        return reply.strip(), replied_s
