"""An SCPI analyser's settings: change them, notice when another does, and put them back."""

import re

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.analysers.base import Glitch, Silence
from ma_hil_drivers.analysers.visa import Visa

_PLAIN = re.compile(r"[\w .,+\-]*")  # a reply that may be sent back as a value


class Panel:
    def __init__(self, link: Visa, error_queue: bool, found: dict[str, str]) -> None:
        self._link, self._error_queue, self._found = link, error_queue, found
        self._undo: dict[str, str] = {}  # commands, by what they put back
        self._unknown: set[str] = set()
        self._watched: dict[str, str] = {}
        self._needed: dict[str, str] = {}

    def ask_if_known(self, query: str) -> str | None:
        """None if this model does not have the query, which it shows only by silence."""
        for _ in range(0 if query in self._unknown else 2):
            try:
                return self._link.ask(query)
            except Silence:
                self._link.reopen()
                self._link.write("*CLS")
        self._link.ask("*IDN?")  # or it is silent to everything
        self._unknown.add(query)
        return None

    def note(self, header: str, optional: bool = False) -> str | None:
        """The value that it had when we first came."""
        if header not in self._found:
            query = f"{header}?"
            if (reply := self.ask_if_known(query) if optional else self._link.ask(query)) is None:
                return None
            self._found[header] = reply
        return self._found[header]

    def will_restore(self, header: str) -> None:
        value = str(self.note(header)).partition("(")[0]  # a receiver is told as A(1), set as A
        if _PLAIN.fullmatch(value):
            self.on_leaving(header, f"{header} {value}")

    def on_leaving(self, what: str, command: str) -> None:
        self._undo.setdefault(what, command)

    def change(self, header: str, value: str, key: str = "") -> None:
        """`key` is that of the rig file, if the value is the user's."""
        self.will_restore(header)
        self.command(f"{header} {value}", key)

    def insist(self, header: str, value: str, key: str = "") -> None:
        """Change a setting that must then read back as just that."""
        self._needed[header] = value
        self.change(header, value, key)

    def command(self, command: str, key: str = "") -> None:
        self._link.write(command)
        if errors := self.errors():
            if key:
                raise InputError(f"it refuses {command}: {errors}. Change {key} in [analyser]")
            raise Glitch(f"it refuses {command}: {errors}")

    def errors(self) -> str:
        if not self._error_queue:
            return "a command failed" if int(number(self._link.ask("*ESR?"))) & 48 else ""
        errors: list[str] = []
        while len(errors) < 100 and number((reply := self._link.ask("SYST:ERR?")).split(",")[0]):
            errors.append(reply[:120])
        return "; ".join(errors[:3])

    def watch(self, headers: list[str]) -> dict[str, str]:
        """Read back these and all that we insist on. `verify` will want them unchanged."""
        known = [header for header in headers if f"{header}?" not in self._unknown]
        self._watched = self._read([*self._needed, *known])
        for header, value in self._needed.items():
            if not _means(self._watched[header], value):
                raise Glitch(f"{header} was set to {value}, but is {self._watched[header]:.40}")
        return self._watched

    def verify(self) -> None:
        for header, now in self._read(list(self._watched)).items():
            if now != self._watched[header]:
                raise Glitch(f"{header} is {now:.40}, not {self._watched[header]:.40}")
        if errors := self.errors():
            raise Glitch(f"it reports {errors}")

    @property
    def changed(self) -> bool:
        return bool(self._undo)

    def restore(self) -> None:
        undo, self._undo = self._undo, {}
        self._link.write("*CLS")
        for command in reversed(undo.values()):
            self._link.write(command)
        if errors := self.errors():
            raise DeviceError(f"it reports {errors}")

    def _read(self, headers: list[str]) -> dict[str, str]:
        replies = self._link.ask_all([f"{header}?" for header in headers])
        if len(replies) != len(headers):
            raise Glitch(f"it gave {len(replies)} replies to {len(headers)} queries")
        return dict(zip(headers, replies, strict=True))


def number(reply: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?0*\d{1,2})?", reply.strip()[:60]):
        raise Glitch(f"it said {reply!r:.60} where a number was due")
    return float(reply[:60])


def is_on(reply: str) -> bool:
    return reply.strip("+'\"").upper() not in ("0", "OFF", "FALSE", "NONE", "")


def _means(reply: str, value: str) -> bool:
    said = re.sub(r"[+'\"\s]", "", reply).upper()
    said = {"ON": "1", "OFF": "0"}.get(said, said)
    return number(said) == int(value) if value.isdigit() else said.startswith(value.split(",0")[0])
