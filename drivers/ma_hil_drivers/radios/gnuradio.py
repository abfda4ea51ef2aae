"""Any SDR that GNU Radio drives: read the stream of a ZMQ PUB Sink or ZMQ PUSH Sink."""

import re
import struct
import time
from collections.abc import Iterator
from threading import Lock
from typing import Any, Literal, Self

import numpy as np
import zmq
from pydantic import Field, model_validator

from ma_hil.errors import DeviceError, InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes
from ma_hil.rig.table import Hertz
from ma_hil_drivers.radios.base import RadioConfig, Receiver, Tuning, require_edited

_HEADER = struct.Struct("=HBQQ")  # with Pass Tags: magic, version, first item, number of tags
# A tag is its item's index, then key, value and source as PMTs, whose numbers are big-endian.
# The value of this one is a tuple, or a pair, of whole seconds and a fraction.
_RX_TIME = re.compile(
    rb"(.{8})\x02\x00\x07rx_time(?:(?:\x0c\0\0\0\x02|\x07)\x0b(.{8})\x04(.{8}))?", re.DOTALL
)
_PACE = 1.25  # a stream this much faster than its sample rate is still emptying a queue


class GnuRadioConfig(RadioConfig):
    address: str
    """The sink's address as seen from here, such as `"tcp://127.0.0.1:5555"`."""
    sink: Literal["pub", "push"] = "pub"
    """Which ZeroMQ sink the flowgraph ends in."""
    sample_rate_hz: Hertz = Field(ge=1e4, le=1e9)
    """The stream's sample rate."""
    center_hz: Hertz | None = Field(default=None, ge=0, le=1e13)
    """Where the flowgraph is tuned. Default: where `check` says to tune it."""
    full_scale: float = Field(default=1.0, gt=0)
    """The value of I or Q at which the SDR clips."""
    latency_s: float = Field(default=0.1, ge=0.01, le=60)
    """The longest way from antenna to sink. At least this much is discarded before a capture."""
    timeout_s: float = Field(default=5.0, ge=0.05, le=600)
    """How long the stream may stall, or take to catch up."""

    @model_validator(mode="after")
    def _no_gain(self) -> Self:
        if self.gain_db is not None:
            raise ValueError("gain_db cannot be set from here; fix the gain in the flowgraph")
        return self

    @property
    def overhead_s(self) -> float:
        return super().overhead_s + self.latency_s

    @property
    def delay_s(self) -> float:
        return self.latency_s

    def open(self) -> "GnuRadio":
        require_edited("the flowgraph's address", self.address, "tcp://127.0.0.1:5555")
        return GnuRadio(self)


class GnuRadio(Receiver):
    def __init__(self, config: GnuRadioConfig) -> None:
        self._config, self._context = config, zmq.Context()
        self._reading, self._closed = Lock(), False  # a sweep reads on a thread of its own
        self._came_s = 0.0  # of the message that was last made a piece
        self._asked_hz: float | None = None
        self._index = 0  # of the last message's first item
        self._stamp: tuple[int, int, float] | None = None  # the last rx_time: item and seconds

    def tune(self, center_hz: float, rate_hz: float) -> Tuning:
        if self._asked_hz not in (None, center_hz):
            raise InputError("a GNU Radio flowgraph cannot be retuned from here; use one frequency")
        self._asked_hz = center_hz
        told_hz = self._config.center_hz
        return Tuning(center_hz if told_hz is None else told_hz, self._config.sample_rate_hz)

    def capture(self, samples: int, gain_db: int) -> Complexes:
        with self._reading:
            return self._capture(samples)

    def _capture(self, samples: int) -> Complexes:
        config = self._config
        limit_s = config.timeout_s + 3 * config.latency_s + samples / config.sample_rate_hz
        # A new socket each time, so that nothing that was queued for the last one can arrive.
        with self._context.socket(zmq.SUB if config.sink == "pub" else zmq.PULL) as socket:
            socket.linger, socket.rcvhwm = 0, 0
            if config.sink == "pub":
                socket.subscribe(b"")
            try:
                socket.connect(config.address)
            except zmq.ZMQError as error:
                raise InputError(
                    f'address = "{config.address}": {error}; write it like "tcp://127.0.0.1:5555"'
                ) from None
            pieces = self._pieces(self._messages(socket, time.monotonic() + limit_s))
            arrivals = self._catch_up(socket, pieces)
            block: list[Complexes] = []
            while sum(map(len, block)) < samples:
                piece, follows = next(pieces)
                block = [*block, piece] if follows else [piece]
                arrivals.append((self._came_s, len(piece)))
        self.began_s = _began_s(arrivals, len(block), config.sample_rate_hz)
        return np.asarray(np.vstack(block)[:samples].T / config.full_scale, dtype=complex)

    def settings(self) -> dict[str, Any]:
        model = f"GNU Radio {self._config.sink.upper()} stream at {self._config.address}"
        return {"model": model, "libzmq": zmq.zmq_version()}

    def close(self) -> None:
        self._closed = True
        with self._reading:
            self._context.destroy(linger=0)

    def _catch_up(
        self, socket: zmq.Socket[bytes], pieces: Iterator[tuple[Complexes, bool]]
    ) -> list[tuple[float, int]]:
        """Discard until samples come at their own pace. A PUSH sink stalls full of old ones.

        Returns when each of the last pieces came, and its length.
        """
        next(pieces)
        while True:
            start, items, arrivals = time.monotonic(), 0, []
            while (elapsed_s := time.monotonic() - start) < self._config.latency_s or socket.poll(
                0
            ):
                items += (last := len(next(pieces)[0]))
                arrivals.append((self._came_s, last))
            if items - last <= _PACE * self._config.sample_rate_hz * elapsed_s:
                return arrivals

    def _messages(self, socket: zmq.Socket[bytes], deadline: float) -> Iterator[bytes]:
        config, count = self._config, 0
        while time.monotonic() < deadline:
            if self._closed:
                raise DeviceError(f"the stream from {config.address} is closed")
            if socket.poll(50):
                count += 1
                yield socket.recv_multipart()[-1]  # a key comes as a frame of its own
        if not count:
            raise DeviceError(
                f"no samples from {config.address}. Start the flowgraph, and check that it ends in "
                f"a ZMQ {config.sink.upper()} Sink that binds to this address"
            )
        raise DeviceError(
            f"the stream from {config.address} stalls, has gaps, or runs faster than "
            f"{format_frequency(config.sample_rate_hz)}. Check sample_rate_hz, and lower the rate "
            "if this computer cannot keep up"
        )

    def _pieces(self, messages: Iterator[bytes]) -> Iterator[tuple[Complexes, bool]]:
        """Each message's items (n, inputs), and whether they follow the last ones with no gap."""
        size, follows, message = 8 * self._config.inputs, True, next(messages)
        came_s = time.monotonic()
        for after in messages:
            self._came_s, came_s = came_s, time.monotonic()
            data, whole, skip = message, True, None
            if (head := _header(message)) and (next_head := _header(after)):
                # Tags have no length field, but the next header tells how many items follow them.
                length, room = (next_head[0] - head[0]) * size, len(message) - _HEADER.size
                whole = 0 <= length < room if head[1] else length == room
                data = message[len(message) - length :] if whole else b""
                skip = self._overflow(message[_HEADER.size : len(message) - len(data)], head[0])
            if len(data) % size:
                raise DeviceError(
                    f"{self._config.address} does not send complex items of vector length "
                    f"{self._config.inputs}; set the sink's type and vector length"
                )
            items = np.frombuffer(data, np.complex64).reshape(-1, self._config.inputs)
            yield items[skip:].astype(complex), follows and whole and skip is None
            message, follows = after, whole

    def _overflow(self, tags: bytes, first: int) -> int | None:
        """How many of a message's items come before the last gap that its source has marked."""
        self.restarts += first < self._index  # the flowgraph was started anew
        self._index, skip = first, None
        for index, whole, fraction in _RX_TIME.findall(tags):
            item, before, self._stamp = struct.unpack("=Q", index)[0], self._stamp, None
            if whole:
                self._stamp = item, *struct.unpack(">Qd", whole + fraction)
            if before and self._stamp:  # some sources tell the time although nothing was lost
                items, seconds, rest = (a - b for a, b in zip(self._stamp, before, strict=True))
                if abs((seconds + rest) * self._config.sample_rate_hz - items) < 0.5:
                    continue
            skip = max(item - first, skip or 0)
        return skip


def _began_s(arrivals: list[tuple[float, int]], pieces: int, rate_hz: float) -> tuple[float, float]:
    """When the last so many pieces began, had they come as promptly as any did.

    A stall only makes messages late, so the earliest count. If those of the two halves disagree,
    a queue grew or shrank, or samples were lost. So may some be just before pieces that are late.
    """
    came_s, lengths = np.array(arrivals).T
    began_s = came_s - (lengths.cumsum() - lengths[:-pieces].sum()) / rate_hz
    half = min(len(began_s) // 2, len(began_s) - pieces)
    early_s, late_s = began_s[: half or 1].min(), began_s[half:].min()
    doubt_s = 1.5 * abs(late_s - early_s)
    return late_s - doubt_s, max(late_s + doubt_s, began_s[-pieces:].min())


def _header(message: bytes) -> tuple[int, int] | None:
    """The index of the first item and the number of tags, if the sink passes tags."""
    if len(message) < _HEADER.size:
        return None
    magic, version, first, tags = _HEADER.unpack_from(message)
    return (first, tags) if (magic, version) == (0x5FF0, 1) and tags < len(message) else None
