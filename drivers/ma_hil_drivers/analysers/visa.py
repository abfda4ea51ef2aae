"""SCPI messages and binary blocks through PyVISA."""

import logging
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ma_hil.errors import InputError, MaHilError
from ma_hil.files.caps import MAX_TRACE_POINTS
from ma_hil_drivers.analysers.base import Glitch, Silence, library

_LONGEST = 100 * MAX_TRACE_POINTS  # bytes in a reply
_CHUNK = 1 << 16
_SLOWEST_BYTES_S = 100e3
BRIEF_S = 0.2  # the wait for a reply that may never come


class Visa:
    def __init__(self, address: str, reply_s: float) -> None:
        self._pyvisa = library("pyvisa", "pyvisa")
        library("pyvisa_py", "pyvisa-py")
        # VISA takes any case, and PyVISA only capitals for the class.
        address = re.sub("(?i)::(socket|instr)$", lambda found: found[0].upper(), address)
        if bare := re.fullmatch(r"(?i)(TCPIP\d*::.+::\d+)(::INSTR)?", address):
            raise InputError(f"a port number needs ::SOCKET after it: write {bare[1]}::SOCKET")
        try:
            name = self._pyvisa.rname.parse_resource_name(address)
        except (ValueError, IndexError):
            name = None
        if name is None or name.resource_class not in ("SOCKET", "INSTR") or "?" in address:
            raise InputError(
                "the address is no VISA resource. Write it like TCPIP::HOST::5025::SOCKET, "
                "TCPIP::HOST::hislip0::INSTR, TCPIP::HOST::INSTR or USB::MAKER::MODEL::SN::INSTR"
            )
        if name.interface_type == "USB":
            library("usb", "pyusb")
        # A stream marks the end of a reply only by a line feed; the others have a signal for it.
        self.stream = name.resource_class == "SOCKET" or name.interface_type == "ASRL"
        self.hislip = "::hislip" in address.lower()
        self._address, self._reply_s = address, reply_s
        self._resource: Any = None
        self.in_step = False  # whether every query has had its whole reply

    def reopen(self) -> None:
        """A late reply survives `clear` on a socket, but not a new connection."""
        self.close()
        self._blocks_end: bool | None = None  # in a line feed; the first block shows it
        with _quietly(), self._talking("connecting"):
            self._resource = resource = self._pyvisa.ResourceManager("@py").open_resource(
                self._address, open_timeout=round(1e3 * self._reply_s)
            )
            resource.timeout = 1e3 * self._reply_s
            if self.stream:
                resource.read_termination = "\n"
            else:
                resource.clear()
            # Or a query waits 40 ms behind a command. pyvisa-py cannot set VISA's attribute.
            connection = resource.visalib.sessions[resource.session].interface
            if isinstance(connection, socket.socket):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        resource, self._resource, self.in_step = self._resource, None, False
        if resource is not None:
            with _quietly(), suppress(Exception):
                resource.close()

    def write(self, command: str) -> None:
        with self._talking(command):
            self._resource.write_raw(command.encode("latin-1") + b"\n")

    def ask(self, query: str, extra_s: float = 0.0, briefly: bool = False) -> str:
        with self._asking(query, extra_s, briefly):
            return self._message().decode("latin-1").strip()

    def ask_all(self, queries: list[str], briefly: bool = False) -> list[str]:
        """In one message. The replies come on one line, or from a LibreVNA on one each."""
        replies: list[str] = []
        with self._asking(";:".join(queries), 0.0, briefly):
            while len(replies) < len(queries):
                replies += self._message().decode("latin-1").split(";")
        return [reply.strip() for reply in replies]

    def ask_text(self, query: str, numbers: int) -> str:
        return self.ask(query, 25 * numbers / _SLOWEST_BYTES_S)

    def ask_block(self, query: str, size: int) -> bytes:
        """Read by count, since the data holds line feeds too."""
        with self._asking(query, size / _SLOWEST_BYTES_S):
            reply = self._read(2) if self.stream else self._message()
            if not re.match(b"#[1-9]", reply):
                raise Glitch(f"{query} gave no binary block, but {reply[:20]!r}")
            start = 2 + int(reply[1:2])
            reply += self._read(start - 2) if self.stream else b""
            if (count := reply[2:start]) != b"%0*d" % (start - 2, size):
                raise Glitch(f"{query} announced {count.decode('latin-1')} bytes, not {size}")
            if self.stream:
                self._resource.read_termination = None
                reply += self._read(size)
                self._resource.read_termination = "\n"
                reply += self._block_end()
            if len(reply) < start + size or reply[start + size :] not in (b"", b"\n", b"\r\n"):
                raise Glitch(f"{query} gave more or less than the {size} bytes it announced")
            return reply[start : start + size]

    def _read(self, count: int) -> bytes:
        return bytes(self._resource.read_bytes(count, _CHUNK))

    def _block_end(self) -> bytes:
        if self._blocks_end is not None:
            return self._message() if self._blocks_end else b""
        self._blocks_end, ending = False, b""
        with suppress(Silence), self._talking("a block's end"):
            self._resource.timeout = 1e3 * min(BRIEF_S, self._reply_s)
            ending, self._blocks_end = self._message(), True
        return ending

    def _message(self) -> bytes:
        data = bytearray()
        while len(data) < _LONGEST:
            data += (part := self._resource.read_bytes(_CHUNK, _CHUNK, break_on_termchar=True))
            # pyvisa-py loses VXI-11's end signal if the reply just fills a chunk.
            if len(part) < _CHUNK or (part.endswith(b"\n") and not data.startswith(b"#")):
                break
        return bytes(data)

    @contextmanager
    def _asking(self, query: str, extra_s: float, briefly: bool = False) -> Iterator[None]:
        self.write(query)
        wait_s = min(BRIEF_S, self._reply_s) if briefly else self._reply_s + extra_s
        with self._talking(f"{query:.60} within {wait_s:.3g} s"):
            self._resource.timeout = min(1e3 * wait_s, 2**31)
            yield

    @contextmanager
    def _talking(self, what: str) -> Iterator[None]:
        self.in_step = False
        try:
            yield
        except MaHilError:
            raise
        except Exception as error:  # pyvisa-py raises all kinds, the bare one too
            codes = self._pyvisa.constants.StatusCode
            # Over VXI-11, a query that is never answered may end in an I/O error instead.
            unanswered = (
                [codes.error_timeout] if self.stream else [codes.error_timeout, codes.error_io]
            )
            if getattr(error, "error_code", None) in unanswered:
                raise Silence(f"no whole reply to {what}") from None
            raise Glitch(f"the connection failed ({error.__cause__ or error})") from None
        self.in_step = True


@contextmanager
def _quietly() -> Iterator[None]:
    """pyvisa-py logs a traceback for a failure that we report in a line."""
    logger = logging.getLogger("pyvisa")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
