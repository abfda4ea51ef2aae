"""Bytes over a pyserial port, with waits that a stop can end."""

import time
from collections.abc import Callable
from contextlib import suppress

import serial

from ma_hil.errors import InputError
from ma_hil_drivers.analysers.base import SLICE_S, Glitch, Silence

_LONGEST = 1 << 20


class SerialLink:
    def __init__(self, address: str, reply_s: float, heed_stop: Callable[[], None]) -> None:
        self._address, self._reply_s, self._heed_stop = address, reply_s, heed_stop
        self._port = serial.Serial()
        self.is_open = False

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
            raise Glitch(
                f"{error.strerror or error}. `python -m serial.tools.list_ports` lists the ports; "
                "on Linux you must be in the group dialout"
            ) from None
        self.is_open = True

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
            if count:
                return self._port.read(count)
            data = self._port.read(1)
            while (waiting := self._port.in_waiting) and len(data) < 4096:
                data += self._port.read(waiting)
            return data
        except OSError as error:
            raise self._vanished(error) from None

    def _vanished(self, error: OSError) -> Glitch:
        self.close()
        return Glitch(f"the port vanished ({error})")
