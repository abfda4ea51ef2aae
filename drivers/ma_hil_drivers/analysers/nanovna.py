"""The text shell of the NanoVNA, -H and -H4."""

import os
import re
import time

import numpy as np

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept, require_points
from ma_hil_drivers.analysers.calibration import Calibration
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.ranges import format_band, require_in_range, shell_model
from ma_hil_drivers.analysers.serial_link import SerialLink

_PROMPT = b"ch> "
_BITS = {"S11": 2, "S21": 4}  # in the mask of `scan`, where 1 is the frequency
_BANDWIDTH = re.compile(r"bandwidth (\d+) \((\d+)Hz\)")
_CALIBRATION = re.compile(r"((load|open|short|thru|isoln|Es|Er|Et|cal'ed) ?)*")
# The tracking term that corrects each parameter: its name in `cal`, and its array in `data`.
_TRACKING = {"S11": ("Er", 4), "S21": ("Et", 5)}
_MOST_POINTS = 401
_SHELL_NUMBERS = 2**32  # the open firmware drops the higher bits of a frequency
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
        # No reply to an earlier command can hold the echo of this one.
        word = b"x" + os.urandom(4).hex().encode()
        with self._link.greeting("Check `driver`: a V2 or a LiteVNA has no text shell"):
            self._link.write(b"\r" + word + b"\r")
            self._link.read_until(_PROMPT, self._longest_s, past=word)
        model = shell_model(self._ask("info"))
        version = self._ask("version")
        self.found.setdefault("bandwidth", self._ask("bandwidth"))
        own_hz, bandwidth_hz = _hertz(self.found["bandwidth"]), self._set_bandwidth()
        # `cal` waits for the end of the screen's own sweep.
        self._longest_s = max(_sweep_s(_MOST_POINTS, hertz) for hertz in (own_hz, bandwidth_hz))
        self.found.setdefault("sweep", self._ask("sweep"))
        self.found.setdefault("cal", told := self._ask("cal"))
        if "paused" not in self.found:
            self.found["paused"] = "yes" if self._is_paused() else "no"
        own = _screen_sweep(self.found["sweep"])
        if not (own or (table.start_hz and table.points)):
            raise Glitch(
                f"it answers `sweep` with {self.found.pop('sweep')!r:.60}; give start_hz, stop_hz "
                "and points"
            )
        start, stop, points = own or (0, 0, 0)
        self._band_hz = start, stop = round(table.start_hz or start), round(table.stop_hz or stop)
        require_in_range(start, stop, model, table.max_frequency_hz)
        if own and stop >= _SHELL_NUMBERS:
            self._require_band_understood(own)
        self._points = require_points(table.points or points, table)
        # NanoVNA-D's enhanced response corrects S21 with S11, even if that was not measured.
        self._names = sorted({*table.names, "S11"} if _is_on(told) else table.names)
        mask = 1 + sum(_BITS[name] for name in self._names)
        self._scan = f"scan {start} {stop} {self._points} {mask}"
        self._longest_s = _sweep_s(self._points, bandwidth_hz)
        if own and self._points != points:  # NanoVNA-D keeps the points of the last scan
            self._undo["sweep {} {} {}".format(*own)] = None
        return State(
            f"{model.name} {version:.60}",
            start,
            stop,
            self._points,
            if_bandwidth_hz=bandwidth_hz,
            was_calibrated=_is_on(self.found["cal"]),
            longest_s=self._longest_s,
            found_band_hz=own[:2] if own else None,
            uses_harmonics=model.uses_harmonics,
        )

    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        self._will_resume()
        after_s = time.monotonic()
        reply, before_s = self._exchange(self._scan, limit_s)  # it prints once it has swept
        if "exceeds range" in reply or "range is invalid" in reply:
            raise InputError(f"it answers `{self._scan}` with: {reply:.60}. Change [analyser]")
        if reply.startswith(("usage", "scan?")):
            raise DeviceError("its firmware is too old to print a `scan`; update it")
        names = self._names
        rows = [line.split() for line in _with_decimal_points(reply).splitlines()]
        try:
            numbers = np.array(rows, dtype=float).reshape(self._points, 1 + 2 * len(names))
        except ValueError:
            raise Glitch(f"`scan` gave no {self._points} lines of numbers") from None
        swept_hz = numbers[:, 0]
        wrong = abs(swept_hz - np.linspace(*self._band_hz, self._points)) > self._points
        if wrong.mean() > 0.5:  # no damaged reply, and another try would radiate there again
            raise DeviceError(
                f"it swept {format_band(swept_hz[0], swept_hz[-1])} in place of "
                f"{format_band(*self._band_hz)}. Choose a band that this model can sweep"
            )
        if wrong.any():
            raise Glitch("`scan` gave other frequencies than were asked for")
        values = numbers[:, 1:].copy().view(complex)[:, list(map(names.index, self.table.names))]
        return Swept(swept_hz, values, after_s, before_s, calibration=self._read_calibration())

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

    def _is_paused(self) -> bool:
        """No command tells that, but a whole sweep of the screen would change its buffer."""
        before = self._ask("data 0")
        self._ask("cal")  # which waits for that sweep's end
        return "\n" in before and self._ask("data 0") == before

    def _will_resume(self) -> None:
        """`resume` makes it sweep the band on its screen, so only if it did that before."""
        if self.found["paused"] == "no":
            self._undo["resume"] = None

    def _require_band_understood(self, own: tuple[int, int, int]) -> None:
        """Set the band while it is paused, and read it back. `scan` would transmit at once."""
        self._undo["sweep {} {} {}".format(*own)] = None
        self._will_resume()
        self._ask("pause")
        self._ask("sweep {} {}".format(*self._band_hz))
        told = _screen_sweep(self._ask("sweep"))
        self._ask("sweep {} {}".format(*own))
        if told and told[:2] != self._band_hz:
            raise InputError(
                f"it takes that band for {format_band(*told[:2])}, so it cannot sweep "
                f"{format_band(*self._band_hz)}. Choose a band that this model can sweep"
            )

    def _read_calibration(self) -> Calibration:
        told = self._ask("cal")
        active = _is_on(told)
        if active is None:
            return Calibration()
        if not active:
            if _is_on(self.found["cal"]):
                self._undo["cal on"] = None
            return Calibration(active, identity={"correction": "off"})
        identity = {"correction": told}
        uncorrected = []
        for name in self.table.names:
            term, array = _TRACKING[name]
            if term not in told.split():
                uncorrected.append(name)
                continue
            # Two calibrations may have the same terms, but never the same values.
            first = _with_decimal_points(self._ask(f"data {array}")).partition("\r")[0]
            if re.fullmatch(r"-?[\d.]+ -?[\d.]+ ?", first):
                identity[term] = first.strip()
        return Calibration(active, tuple(uncorrected), identity=identity)

    def _set_bandwidth(self) -> float | None:
        own = _BANDWIDTH.fullmatch(self.found["bandwidth"])
        if wanted_hz := self.table.if_bandwidth_hz:
            if not own:
                raise InputError(
                    "this firmware does not tell its bandwidth. Set it on the screen, and leave "
                    "out if_bandwidth_hz"
                )
            self._undo[f"bandwidth {own[1]}"] = None
            # One argument is a divider; with any second one, the first is hertz, in 16 bits.
            self._ask(f"bandwidth {min(round(wanted_hz), 65535)} 1")
        return _hertz(self._ask("bandwidth"))

    def _ask(self, command: str) -> str:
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


def _screen_sweep(reply: str) -> tuple[int, int, int] | None:
    """Start, stop and points. The original firmware prints a frequency as a signed number."""
    told = re.fullmatch(r"(-?\d+) (-?\d+) (\d+)", reply)
    if not told:
        return None
    start, stop, points = map(int, told.groups())
    if start < 0 or stop < 0:
        return start % _SHELL_NUMBERS, stop % _SHELL_NUMBERS, points
    return start, stop, points


def _with_decimal_points(reply: str) -> str:
    """NanoVNA-D prints decimal commas if its menu has SEPARATOR set to COMMA."""
    return reply.replace(",", ".")


def _hertz(reply: str) -> float | None:
    told = _BANDWIDTH.fullmatch(reply)
    return float(told[2]) if told else None


def _is_on(reply: str) -> bool | None:
    return "cal'ed" in reply if _CALIBRATION.fullmatch(reply) else None


def _sweep_s(points: int, bandwidth_hz: float | None) -> float:
    return points * (3 / (bandwidth_hz or _NARROWEST_HZ) + 0.02)
