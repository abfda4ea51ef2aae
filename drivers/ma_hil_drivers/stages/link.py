"""Lines of text over a pyserial port, and the stop that may come from any thread."""

import errno
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

import serial

from ma_hil.errors import DeviceError, InputError, Stopped

PLACEHOLDER = "CHANGE-ME"
_SLICE_S = 0.02  # a wait notices a stop this soon
_LONGEST_LINE = 4096
_PERMISSION = (
    "On Linux, run `sudo usermod -aG dialout $USER` and log in again; "
    "on Windows, close the program that holds the port"
)
_HUNG = "It has hung or lost power; check its supply and the USB cable"
_IN_USE = "Another program holds the port; close it"
_NOT_THERE = "Check the cable, the power and `port`; `python -m serial.tools.list_ports` lists them"


class Wiring(Protocol):
    """The keys of a [[stage]] table that tell how to reach its board."""

    port: str
    baud: int
    boot_s: float
    reply_s: float
    dtr: bool
    rts: bool


class Link:
    """One thread at a time reads and sends. `stop` may interrupt it, and takes no lock."""

    def __init__(self, config: Wiring, name: str, stop_bytes: bytes) -> None:
        self.name, self.stop_bytes = name, stop_bytes
        self.last_heard = ""
        self.heard_s = 0.0  # when the latest line began to come
        self._stopped = self._halting = False
        self._buffer = b""
        self._port = _open(config, name)
        self._boot_s, self._opened_s = config.boot_s, time.monotonic()

    def fault(self, text: str) -> DeviceError:
        return DeviceError(f"{self.name}: {text}")

    def silence(self, connected: bool = False) -> DeviceError:
        heard = f"it last said {self.last_heard:.80}" if self.last_heard else "it said nothing"
        remedy = _HUNG if connected else "Check its power, `port`, `baud` and `driver`"
        return self.fault(f"the board does not answer ({heard}). {remedy}")

    def stop(self) -> None:
        """Only the first call writes: repeats would fill Marlin's queue, which then hears none."""
        repeated, self._stopped = self._stopped, True
        if not repeated:
            self._write_stop()

    def begin_halt(self) -> None:
        """Stop, and from now on let the driver talk undisturbed, to drop what is queued."""
        self._halting = True
        self._write(self.stop_bytes)

    def send(self, text: str) -> None:
        self._heed_stop()
        self._write(text.encode("latin-1"))
        if self._stopped:  # the stop may have gone out just before this text
            self._write_stop()

    def lines(self, wait_s: float) -> Iterator[str]:
        """The lines that have come, then those that come within the time."""
        deadline = time.monotonic() + wait_s
        overdue_reads = 0
        while True:
            self._heed_stop()
            line, ended, rest = self._buffer.partition(b"\n")
            if ended or len(line) > _LONGEST_LINE:
                self._buffer = rest
                if text := line.decode("ascii", errors="replace").strip():
                    self.last_heard = repr(text)
                    yield text
                continue
            overdue = time.monotonic() >= deadline
            data = self._read(wait=not overdue)
            if data and not self._buffer:
                self.heard_s = time.monotonic()
            self._buffer += data
            overdue_reads += overdue * len(data)
            if overdue and (not data or overdue_reads > _LONGEST_LINE):  # a flood ends too
                return

    def boot_lines(self) -> Iterator[str]:
        """What the board says after the port was opened, until it has been quiet for `boot_s`."""
        since_s = self._opened_s
        while True:
            for line in self.lines(_SLICE_S):
                if not line.startswith("<"):  # automatic status reports never end
                    since_s = min(time.monotonic(), self._opened_s + 4 * self._boot_s)
                yield line
            if time.monotonic() > since_s + self._boot_s:
                return

    def close(self) -> None:
        self._halting = True
        with suppress(OSError):
            self._port.close()

    def _heed_stop(self) -> None:
        if self._stopped and not self._halting:
            raise Stopped("the stages were stopped")

    def _write_stop(self) -> None:
        if not self._halting:
            with suppress(DeviceError):  # a dead port must not keep the stop from other boards
                self._write(self.stop_bytes)

    def _read(self, wait: bool) -> bytes:
        try:
            return self._port.read(max(self._port.in_waiting, wait))
        except OSError as error:
            raise self._vanished(error) from None

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._vanished(error) from None

    def _vanished(self, error: OSError) -> DeviceError:
        return self.fault(
            f"the port vanished ({error}). The board may finish its move. "
            "Check the cable and the power, and turn off USB power saving"
        )


def _open(config: Wiring, name: str) -> serial.Serial:
    if config.port.startswith(PLACEHOLDER):
        raise InputError(
            f'{name}: set `port` in the rig file, as "/dev/ttyUSB0" or "COM3". '
            "`python -m serial.tools.list_ports` lists them; `ma-hil emulate` needs no hardware"
        )
    try:
        port = serial.serial_for_url(
            config.port, config.baud, timeout=_SLICE_S, exclusive=True, do_not_open=True
        )
        if not config.port.startswith("rfc2217:"):  # which cannot time a write
            port.write_timeout = config.reply_s
        port.dtr, port.rts = config.dtr, config.rts
        port.open()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{name}: pyserial cannot use this port: {error}") from None
    except OSError as error:
        denied = error.errno == errno.EACCES or "PermissionError" in str(error)
        busy = error.errno in (errno.EBUSY, errno.EAGAIN)
        remedy = _PERMISSION if denied else _IN_USE if busy else _NOT_THERE
        raise DeviceError(f"{name}: {error.strerror or error}. {remedy}") from None
    if connection := getattr(port, "_socket", None):  # or a stop could wait 40 ms behind a poll
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port
