"""An SCPI analyser's settings: change them, notice when another does, and put them back."""

import re
from contextlib import suppress

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.analysers.base import Glitch, NoAnswer, Silence
from ma_hil_drivers.analysers.visa import Visa

_PLAIN = re.compile(r"[\w .,+\-]*")  # a reply that may be sent back as a value
_OFF = "0", "OFF", "FALSE", "NONE", "CAL OFF", "INV", ""  # INV is a PNA's invalid correction


class Panel:
    def __init__(self, link: Visa, error_queue: bool, found: dict[str, str]) -> None:
        self._link, self._error_queue, self._found = link, error_queue, found
        self._undo: dict[str, str] = {}  # commands, by what they put back
        self._unknown: set[str] = set()
        self._watched: dict[str, str] = {}
        self._needed: dict[str, str] = {}
        self._together = True  # whether it answers several queries in one message
        self.untold: set[str] = set()  # settings that we changed, and that it could not tell

    def connect(self) -> str:
        """Its identity, over a new connection with an empty error queue."""
        try:
            self._link.reopen()
            self._identity = self._link.ask("*IDN?")
        except Glitch as glitch:
            raise NoAnswer(str(glitch)) from None
        self._link.write("*CLS")  # only now, since an old LibreVNA answers it with "ERROR"
        return self._identity

    def ask_if_known(self, query: str) -> str | None:
        """None if this model does not have the query. It then never answers, but a slow one
        may yet: only an error in the queue spares the whole wait."""
        for briefly in () if query in self._unknown else (True, False, False):
            with suppress(Silence):
                return self._link.ask(query, briefly=briefly)
            if briefly and self._was_refused():
                break
            self.connect()
        self._unknown.add(query)
        return None

    def answers(self, query: str) -> bool:
        """Whether it answers this query, and reports no error for it."""
        return self.ask_if_known(query) is not None and not self.errors()

    def _was_refused(self) -> bool:
        with suppress(Glitch):
            if self._link.ask("*IDN?") == self._identity:  # and not a late reply
                # An error in the 400s tells only that a reply was due, or was thrown away.
                return bool(re.match(r"(?![-+]?4\d\d).", self.errors()))
        return False

    def note(self, header: str, optional: bool = False) -> str | None:
        """The value that it had when we first came."""
        if header not in self._found:
            query = f"{header}?"
            if (reply := self.ask_if_known(query) if optional else self._link.ask(query)) is None:
                return None
            self._found[header] = reply
        return self._found[header]

    def will_restore(self, header: str, otherwise: str | None = None) -> None:
        if (value := self.note(header, optional=True) or otherwise) is None:
            self.untold.add(header)
        elif _PLAIN.fullmatch(value := value.partition("(")[0]):  # told as A(1), set as A
            self.on_leaving(header, f"{header} {value}")

    def on_leaving(self, what: str, command: str) -> None:
        self._undo.setdefault(what, command)

    def change(self, header: str, value: str, key: str = "") -> None:
        """`key` is that of the rig file, if the value is the user's."""
        self.will_restore(header)
        self.command(f"{header} {value}", key)

    def insist(self, header: str, value: str, key: str = "") -> None:
        """Change a setting that must then read back as just that, if it can be read."""
        self.change(header, value, key)
        if header in self._found:
            self._needed[header] = value

    def attempt(self, command: str) -> None:
        """One that we can do without."""
        self._link.write(command)
        self.errors()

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

    def watch(self, headers: list[str], queries: list[str]) -> dict[str, str]:
        """Read back these and all that we insist on. `verify` will want them unchanged."""
        known = [*self._needed, *(header for header in headers if header in self._found), *queries]
        try:
            self._together = True
            self._watched = self._read(known, briefly=True)
        except Glitch:
            self._together = False
            self.connect()
            self._watched = self._read(known)
        for header, value in self._needed.items():
            if not _means(self._watched[header], value):
                raise Glitch(f"{header} was set to {value}, but is {self._watched[header]:.40}")
        return self._watched

    def verify(self, queries: list[str]) -> dict[str, str]:
        """Require the watched settings unchanged. `queries` are asked in the same message, and
        all replies are returned."""
        now = self._read([*self._watched, *queries])
        for header, before in self._watched.items():
            if now[header] != before:
                raise Glitch(f"{header} is {now[header]:.80}, not {before:.80}")
        if errors := self.errors():
            raise Glitch(f"it reports {errors}")
        return now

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

    def _read(self, headers: list[str], briefly: bool = False) -> dict[str, str]:
        link, queries = self._link, [each if "?" in each else f"{each}?" for each in headers]
        replies = link.ask_all(queries, briefly) if self._together else [*map(link.ask, queries)]
        if len(replies) != len(headers):
            raise Glitch(f"it gave {len(replies)} replies to {len(headers)} queries")
        return dict(zip(headers, replies, strict=True))


def number(reply: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?0*\d{1,2})?", reply.strip()[:60]):
        raise Glitch(f"it said {reply!r:.60} where a number was due")
    return float(reply[:60])


def is_on(reply: str) -> bool:
    return reply.strip("+'\"! ").upper() not in _OFF


def _means(reply: str, value: str) -> bool:
    said = re.sub(r"[+'\"\s]", "", reply).upper()
    said = {"ON": "1", "OFF": "0"}.get(said, said)
    return number(said) == int(value) if value.isdigit() else said.startswith(value.split(",0")[0])
