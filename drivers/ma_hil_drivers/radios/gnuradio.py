"""Any SDR that GNU Radio drives: capture from the stream of a ZMQ PUB Sink or ZMQ PUSH Sink."""

import logging
import time
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Any, Literal, Self

import numpy as np
import zmq
from pydantic import Field, model_validator

from ma_hil.errors import DeviceError, InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes
from ma_hil.rig.table import Hertz
from ma_hil_drivers.radios.base import RadioConfig, Receiver, Tuning, require_edited
from ma_hil_drivers.radios.gnuradio_stream import Piece, StreamReader

_PACE = 1.25  # a stream this much faster than its sample rate is still emptying a queue
NO_TAGS = (
    "its sink does not pass tags, so lost messages, overflows and restarts show only as a change "
    "of delay, and a capture may span them"
)
NO_TAGS_REMEDY = "set Pass Tags to Yes in the flowgraph's ZMQ sink"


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
        self._config = config
        self._reader: StreamReader | None = None
        self._closed = False
        self._asked_hz: float | None = None
        self._warned: set[str] = set()

    def tune(self, center_hz: float, rate_hz: float) -> Tuning:
        if self._asked_hz not in (None, center_hz):
            raise InputError("a GNU Radio flowgraph cannot be retuned from here; use one frequency")
        self._asked_hz = center_hz
        told_hz = self._config.center_hz
        return Tuning(center_hz if told_hz is None else told_hz, self._config.sample_rate_hz)

    def capture(self, samples: int, gain_db: int) -> Complexes:
        return self._capture(samples, in_motion=False)

    def capture_in_motion(self, samples: int, gain_db: int) -> Complexes:
        return self._capture(samples, in_motion=True)

    def take_delay_change(self, tolerance_s: float) -> float | None:
        return self._reader.clock.take_lasting_change(tolerance_s) if self._reader else None

    def settings(self) -> dict[str, Any]:
        model = f"GNU Radio {self._config.sink.upper()} stream at {self._config.address}"
        settings: dict[str, Any] = {"model": model, "libzmq": zmq.zmq_version()}
        if self._reader:
            settings["pass_tags"] = self._reader.has_tags
        return settings

    def close(self) -> None:
        self._closed = True
        if self._reader:
            self._reader.close()

    def _capture(self, samples: int, in_motion: bool) -> Complexes:
        config = self._config
        self._require_open()
        if self._reader is None:
            self._reader = StreamReader(
                config.address, config.sink, config.inputs, config.sample_rate_hz
            )
        reader = self._reader
        called_s = time.monotonic()
        limit_s = config.timeout_s + 3 * config.latency_s + samples / config.sample_rate_hz
        with reader.listening() as queue:
            pieces = self._pieces(queue, called_s + limit_s)
            recent_s = self._catch_up(queue, pieces)
            block: list[Piece] = []
            count = 0
            while count < samples:
                piece = next(pieces)
                backlog_s = reader.clock.backlog_s(piece.offset_s)
                # At rest, samples that waited in a queue may be from before the antenna arrived.
                stale = not in_motion and piece.arrival_s - backlog_s < called_s + config.latency_s
                if stale or not piece.follows:
                    block.clear()
                    count = 0
                if not stale:
                    block.append(piece)
                    count += len(piece.items)
        own_s = min(piece.offset_s for piece in block)
        recent_s = min(recent_s, own_s)
        if in_motion:
            reader.clock.hold_reference()
        earliest_s, latest_s = reader.clock.bracket_s(recent_s, own_s)
        start_s = next(piece.start_s for piece in block if len(piece.items))
        self.began_s = start_s + earliest_s, start_s + latest_s
        self.restarts = reader.restarts
        if in_motion and not reader.has_tags:
            self._warn_once(f"{NO_TAGS}. To measure in motion, {NO_TAGS_REMEDY}")
        if reader.clock.backlog_s(recent_s) > config.latency_s:
            self._warn_once(
                "it has fallen behind by more than latency_s, which slows the job down. If that "
                "lasts, check sample_rate_hz, and lower the rate if this computer cannot keep up"
            )
        items = np.vstack([piece.items for piece in block])[:samples].astype(complex)
        return np.asarray(items.T / config.full_scale)

    def _catch_up(
        self, queue: "SimpleQueue[Piece | DeviceError]", pieces: Iterator[Piece]
    ) -> float:
        """Discard until samples come at their own pace. A PUSH sink starts with a backlog.

        Returns the lowest offset among the last pieces.
        """
        config = self._config
        piece = next(pieces)
        while True:
            start_s = time.monotonic()
            items = 0
            lowest_s = np.inf
            while (
                time.monotonic() - start_s < config.latency_s
                or piece.more_waiting
                or not queue.empty()
            ):
                piece = next(pieces)
                items += len(piece.items)
                lowest_s = min(lowest_s, piece.offset_s)
            most = _PACE * config.sample_rate_hz * (time.monotonic() - start_s)
            if items - len(piece.items) <= most:
                return lowest_s

    def _pieces(
        self, queue: "SimpleQueue[Piece | DeviceError]", deadline_s: float
    ) -> Iterator[Piece]:
        config = self._config
        received = False
        while time.monotonic() < deadline_s:
            self._require_open()
            try:
                piece = queue.get(timeout=0.05)
            except Empty:
                continue
            if isinstance(piece, DeviceError):
                raise piece
            received = True
            yield piece
        if not received:
            raise DeviceError(
                f"no samples from {config.address}. Start the flowgraph, and check that it ends in "
                f"a ZMQ {config.sink.upper()} Sink that binds to this address"
            )
        raise DeviceError(
            f"the stream from {config.address} stalls, has gaps, or runs faster than "
            f"{format_frequency(config.sample_rate_hz)}. Check sample_rate_hz, and lower the rate "
            "if this computer cannot keep up"
        )

    def _require_open(self) -> None:
        if self._closed:  # a sweep captures on a thread of its own, which may outlive the rig
            raise DeviceError(f"the stream from {self._config.address} is closed")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logging.getLogger(__name__).warning(
                "the stream from %s: %s", self._config.address, text
            )
