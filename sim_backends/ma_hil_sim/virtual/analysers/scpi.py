"""SCPI's grammar, error queue and data formats. A family adds its own commands."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ma_hil.geometry import Floats
from ma_hil_sim.virtual.analysers.device import Device, Wire
from ma_hil_sim.virtual.analysers.sweeper import Sweeper

SWITCH = "0|1"
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1, "S": 1}


class Refusal(Exception):
    """An SCPI error: its number and its text."""


ILLEGAL = -224, "Illegal parameter value"


class ScpiDevice(Device):
    """In a header, capitals are the short form, [] is optional, # the channel and @ any number."""

    identity: str
    faults = (
        *Device.faults,
        *("early_done", "ignored_trigger", "calibration_lost", "span_drops_calibration"),
        *("wild_values", "other_format", "other_band", "device_error"),
    )
    one_client = False
    separator = b";"  # of the replies to one message
    binary_on_socket = True
    range_hz = 1e5, 110e9
    vxi11_io_error = False  # whether a read with no reply fails as an I/O error, not a time-out
    count_digits = 1  # at least, in the head of a binary block

    def __init__(self, sweeper: Sweeper, channel: int = 1) -> None:
        super().__init__(sweeper)
        self.channel, self.over_hislip = channel, False
        self.errors: list[tuple[int, str]] = []
        self.values: dict[str, str] = {}  # of the settings that are one of a few words
        self._commands: list[tuple[re.Pattern[str], Callable[..., Any]]] = []
        self.add("*IDN?", lambda: self.identity)
        self.add("*CLS", self.errors.clear)
        self.add("*OPC?", lambda: "1")
        self.build()

    def build(self) -> None:
        raise NotImplementedError

    def add(self, header: str, action: Callable[..., Any]) -> None:
        """The action gets the header's @ numbers, then the arguments."""
        self._commands.insert(0, (_pattern(header, self.channel), action))

    def choice(
        self, header: str, key: str, words: str, first: str, then: Callable[[], None] | None = None
    ) -> None:
        def choose(*given: str) -> None:
            word = ",".join(given).upper().replace("+", "")
            word = {"ON": "1", "OFF": "0"}.get(word, word)
            fits = [each for each in words.split("|") if _pattern(each, 1).fullmatch(word)]
            if not fits:
                raise Refusal(*ILLEGAL)
            self.values[key] = re.sub(r"[a-z\[\]]", "", fits[0])
            if then:
                then()

        self.values[key] = first
        self.add(header, choose)
        self.add(f"{header}?", lambda: self.values[key])

    def quantity(self, header: str, name: str, low: float, high: float) -> None:
        """A number of the sweeper's. Out of range, it takes the nearest without a word."""
        self.add(header, partial(self._set, name, low, high))
        self.add(f"{header}?", lambda: self.written(getattr(self.sweeper, name)))

    def frequency(self, header: str, name: str) -> None:
        self.add(header, lambda *given: self._set(name, *self.range_hz, *given))
        self.add(f"{header}?", lambda: self.written(getattr(self.sweeper, name)))

    def add_range(self, lowest: str, highest: str) -> None:
        self.add(lowest, lambda: self.written(self.range_hz[0]))
        self.add(highest, lambda: self.written(self.range_hz[1]))

    def written(self, value: float) -> str:
        return f"{value:+d}" if isinstance(value, int) else f"{value:+.11E}"

    def parameter(self, given: str) -> str:
        if not re.fullmatch(f"S[1-{self.sweeper.ports}]{{2}}", given := given.upper()):
            raise Refusal(*ILLEGAL)
        return given

    def numbers(self, values: Floats) -> bytes:
        form = self.values["format"]
        if form.startswith("ASC") or not (self.binary_on_socket or self.over_hislip):
            return ",".join(f"{value:+.11E}" for value in values.tolist()).encode()
        order = "<" if self.values.get("order") == "SWAP" else ">"
        data = values.astype(order + ("f4" if "32" in form else "f8")).tobytes()
        count = b"%0*d" % (self.count_digits, len(data))
        return b"#%d%b%b" % (len(count), count, data)

    def data(self, name: str, formatted: bool = False) -> bytes:
        if self.strikes("other_format"):
            self.values |= {"order": "NORM"} if "order" in self.values else {"format": "REAL,32"}
        values = self.trace(name)
        if self.strikes("device_error"):
            self.errors.append((211, "Phase lock lost"))
            values *= 1j
        if formatted:  # as on a polar screen
            values = abs(values) + 1j * np.angle(values, deg=True)
        return self.damaged(self.numbers(values.view(float)))

    def serve(self, wire: Wire) -> None:
        waiting = b""
        while True:
            *messages, waiting = (waiting + wire.receive()).split(b"\n")
            for message in messages:
                self.deliver(wire, self.answer(message))

    def answer(self, message: bytes) -> bytes:
        replies, path = [], ""
        for unit in filter(None, map(str.strip, message.decode("latin-1").split(";"))):
            header, _, rest = unit.partition(" ")
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            if header.upper() in ("*OPC?", "*WAI"):
                self.await_operation()
            try:
                with self.lock:
                    reply = self._obey(header.upper(), rest.strip())
            except Refusal as refusal:
                self.errors.append((refusal.args[0], refusal.args[1]))
                break
            if header.endswith("?") and reply:
                replies.append(reply if isinstance(reply, bytes) else reply.encode())
        return self.separator.join(replies) + b"\n" if replies else b""

    def await_operation(self) -> None:
        self.await_sweep()

    def _obey(self, header: str, rest: str) -> Any:
        for pattern, action in self._commands:
            if found := pattern.fullmatch(header):
                numbers = [int(number or 1) for number in found.groups()]
                try:
                    return action(*numbers, *(re.split(r"\s*,\s*|\s+", rest) if rest else ()))
                except TypeError:
                    raise Refusal(-109, "Missing parameter") from None
                except (ValueError, LookupError):
                    raise Refusal(*ILLEGAL) from None
        raise Refusal(-113, "Undefined header")

    def _set(self, name: str, low: float, high: float, text: str, unit: str = "") -> None:
        sweeper, before = self.sweeper, getattr(self.sweeper, name)
        value = min(max(float(text) * _UNITS[unit.upper()], low), high)
        setattr(sweeper, name, round(value) if name == "points" else float(value))
        if sweeper.start_hz > sweeper.stop_hz:
            sweeper.start_hz = sweeper.stop_hz = value
        if name in ("start_hz", "stop_hz", "points") and value != before:
            self.band_changed()
            if sweeper.continuous or sweeper.left_s:
                sweeper.note_band()


@cache
def _pattern(header: str, channel: int) -> re.Pattern[str]:
    form = re.sub("[a-z]+", lambda long: f"[{long[0].upper()}]", header)
    marks = {"[": "(?:", "]": ")?", "*": r"\*", "?": r"\?", "@": r"(\d*)"}
    marks["#"] = "1?" if channel == 1 else str(channel)
    return re.compile("".join(marks.get(character, character) for character in form))
