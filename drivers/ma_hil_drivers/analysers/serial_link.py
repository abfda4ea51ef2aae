"""Bytes over a pyserial port, with waits that a stop can end."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import serial

from ma_hil.errors import InputError
from ma_hil_drivers.analysers.base import SLICE_S, Glitch, NoAnswer, Silence

_LONGEST = 1 << 20


class SerialLink:
    def __init__(self, address: str, reply_s: float, heed_stop: Callable[[], None]) -> None:
        self._address, self._reply_s, self._heed_stop = address, reply_s, heed_stop
        self._port = serial.Serial()
        self.is_open = False
        self._answered = False  # whether any byte has come since the port was opened

    def reopen(self) -> None:
        """A USB device that has restarted is a new port with the old name."""
        self.close()
        try:
            self._port = serial.serial_for_url(
                self._address, 115200, timeout=SLICE_S, exclusive=True, do_not_open=True
            )
            if not self._address.startswith("rfc2217:"):  # which cannot time a write
                self._port.write_timeout = self._reply_s
            self._port.open()
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f"pyserial cannot use this address: {error}") from None
        except OSError as error:
            cause = str(error.strerror or error)
            if error.errno == errno.EACCES:
                raise Glitch(cause, "On Linux you must be in the group dialout") from None
            if error.errno in (errno.EBUSY, errno.EAGAIN):
                raise Glitch(cause, "Close the other program that is using it") from None
            raise NoAnswer(
                f"{cause}. `python -m serial.tools.list_ports` lists the ports"
            ) from None
        self.is_open = True
        self._answered = False

    @contextmanager
    def greeting(self, remedy: str) -> Iterator[None]:
        """Around the first exchange. `remedy` is for a device that answers, but not as expected."""
        try:
            yield
        except Glitch as glitch:
            if not self._answered:
                raise NoAnswer(str(glitch)) from None
            raise Glitch(f"it answers, but not as expected: {glitch}", remedy) from None

    def close(self) -> None:
        self.is_open = False
        with suppress(OSError):
            self._port.close()

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._vanished(error) from None

    def read_until(
        self, ending: bytes, extra_s: float = 0.0, past: bytes = b""
    ) -> tuple[bytes, float]:
        """All up to an ending after which nothing has come, and when its second line began."""
        data, second_s = b"", 0.0
        deadline = time.monotonic() + self._reply_s + extra_s
        while not (data.endswith(ending) and past in data):
            late = time.monotonic() > deadline
            data += (more := self._some(None))
            second_s = second_s or (time.monotonic() if data.partition(b"\n")[2] else 0.0)
            if (late and not more) or len(data) > _LONGEST:
                raise Silence(f"no whole reply within {self._reply_s + extra_s:.3g} s")
        return data, second_s

    def read(self, count: int, gap_s: float = 0.0) -> bytes:
        """So many bytes, which may come with gaps."""
        data, heard_s = b"", time.monotonic()
        while len(data) < count:
            late = time.monotonic() > heard_s + self._reply_s + gap_s
            if more := self._some(count - len(data)):
                data, heard_s = data + more, time.monotonic()
            elif late:
                raise Silence(f"a reply ended after {len(data)} of {count} bytes")
        return data

    def _some(self, count: int | None) -> bytes:
        self._heed_stop()
        try:
            data = self._port.read(count or 1)
            self._answered |= bool(data)
            while not count and (waiting := self._port.in_waiting) and len(data) < 4096:
                data += self._port.read(waiting)
            return data
        except OSError as error:
            raise self._vanished(error) from None

    def _vanished(self, error: OSError) -> Glitch:
        self.close()
        return Glitch(f"the port vanished ({error})")
