"""Read every message of a GNU Radio ZeroMQ sink, and keep count of its samples.

The connection stays open between captures. Without Pass Tags that is the only way to count the
samples, and a PUSH sink with no reader would block its flowgraph until the source overflows.
"""

import re
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from threading import Event, Thread
from typing import NamedTuple

import numpy as np
import zmq
from numpy.typing import NDArray

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.radios.stream_clock import StreamClock

_HEADER = struct.Struct("=HBQQ")  # with Pass Tags: magic, version, first item, number of tags
# A tag is its item's index, then key, value and source as PMTs, whose numbers are big-endian.
# The value of this one is a tuple, or a pair, of whole seconds and a fraction.
_RX_TIME = re.compile(
    rb"(.{8})\x02\x00\x07rx_time(?:(?:\x0c\0\0\0\x02|\x07)\x0b(.{8})\x04(.{8}))?", re.DOTALL
)
_LONGEST_GAP_S = 10.0  # a longer jump of rx_time means that the source's clock was set
_MOST_QUEUED = 10_000  # messages; this bounds the memory if the computer cannot keep up


class Piece(NamedTuple):
    """The usable items of one message."""

    items: NDArray[np.complex64]  # (n, inputs)
    follows: bool  # whether there is no gap before them
    start_s: float  # of the first item, by the sample clock
    arrival_s: float  # `time.monotonic`
    offset_s: float  # see `StreamClock`
    more_waiting: bool  # whether further messages had already arrived


class StreamReader:
    """Receives on a thread of its own, and drops the samples unless a capture is listening."""

    def __init__(self, address: str, sink: str, inputs: int, rate_hz: float) -> None:
        self.clock = StreamClock()
        self.restarts = 0  # of the flowgraph
        self.has_tags = False  # whether the sink passes tags
        self._address = address
        self._inputs = inputs
        self._rate_hz = rate_hz
        self._count = 0.0  # the items so far, including those that are known to be lost
        self._follows = True
        self._stamp: tuple[int, int, float] | None = None  # the last rx_time: item and seconds
        self._listener: SimpleQueue[Piece | DeviceError] | None = None
        self._closed = Event()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB if sink == "pub" else zmq.PULL)
        self._socket.linger = 0
        self._socket.rcvhwm = _MOST_QUEUED
        if sink == "pub":
            self._socket.subscribe(b"")
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f'address = "{address}": {error}; write it like "tcp://127.0.0.1:5555"'
            ) from None
        self._thread = Thread(target=self._read, name=address, daemon=True)
        self._thread.start()

    @contextmanager
    def listening(self) -> Iterator["SimpleQueue[Piece | DeviceError]"]:
        """A queue of all that arrives from now on."""
        self._listener = SimpleQueue()
        try:
            yield self._listener
        finally:
            self._listener = None

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _read(self) -> None:
        held: tuple[bytes, float] | None = None  # a message is decoded when the next one arrives
        while not self._closed.is_set():
            if not self._socket.poll(50):
                continue
            message = self._socket.recv_multipart()[-1]  # a key comes as a frame of its own
            arrival_s = time.monotonic()
            if held:
                outcome: Piece | DeviceError
                try:
                    outcome = self._decode(*held, following=message)
                except DeviceError as error:
                    outcome = error
                if (listener := self._listener) is not None:
                    listener.put(outcome)
            held = message, arrival_s

    def _decode(self, message: bytes, arrival_s: float, following: bytes) -> Piece:
        item_bytes = 8 * self._inputs
        length = len(message)  # of the items, in bytes
        whole = True
        skip = None
        header = _header(message)
        next_header = _header(following)
        self.has_tags = header is not None
        if header and next_header:
            # Tags have no length field, but the next header tells how many items follow them.
            first, tags = header
            counted = next_header[0] - first
            length = counted * item_bytes
            space = len(message) - _HEADER.size
            whole = 0 <= length < space if tags else length == space
            if whole:
                skip = self._overflow(message[_HEADER.size : len(message) - length], first)
        elif header or next_header:  # the flowgraph was started anew with other settings
            counted = -1
            whole = False
        elif length % item_bytes:
            raise DeviceError(
                f"{self._address} does not send complex items of vector length "
                f"{self._inputs}; set the sink's type and vector length"
            )
        else:
            counted = length // item_bytes
        if counted < 0:
            self.restarts += 1
            self._stamp = None
            self.clock.note_restart()
        self._count += max(counted, 0)
        end_s = self._count / self._rate_hz
        offset_s = np.inf  # messages were lost after this one, so its end is not known
        items = np.empty((0, self._inputs), np.complex64)
        if whole:
            offset_s = arrival_s - end_s
            self.clock.note(arrival_s, offset_s)
            values = np.frombuffer(memoryview(message)[len(message) - length :], np.complex64)
            items = values.reshape(-1, self._inputs)[skip:]
        follows = self._follows and whole and skip is None
        self._follows = whole
        start_s = end_s - len(items) / self._rate_hz
        more_waiting = self._listener is not None and bool(self._socket.poll(0))
        return Piece(items, follows, start_s, arrival_s, offset_s, more_waiting)

    def _overflow(self, tags: bytes, first: int) -> int | None:
        """How many of a message's items come before the last gap that its source has marked.

        Two time stamps also tell how many items were lost between them, and those are counted.
        """
        skip = None
        for index, whole, fraction in _RX_TIME.findall(tags):
            item = struct.unpack("=Q", index)[0]
            before = self._stamp
            self._stamp = (item, *struct.unpack(">Qd", whole + fraction)) if whole else None
            if before and self._stamp:
                items, seconds, rest = (a - b for a, b in zip(self._stamp, before, strict=True))
                lost = (seconds + rest) * self._rate_hz - items
                if abs(lost) < 0.5:  # some sources tell the time although nothing was lost
                    continue
                if 0 < lost < _LONGEST_GAP_S * self._rate_hz:
                    self._count += lost
            skip = max(item - first, skip or 0)
        return skip


def _header(message: bytes) -> tuple[int, int] | None:
    """The index of the first item and the number of tags, if the sink passes tags."""
    if len(message) < _HEADER.size:
        return None
    magic, version, first, tags = _HEADER.unpack_from(message)
    return (first, tags) if (magic, version) == (0x5FF0, 1) and tags < len(message) else None
