"""Stands in for a GNU Radio flowgraph that ends in a ZeroMQ sink."""

import math
import struct
import time
from collections import deque
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np
import zmq

from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios.air import Air, Oscillator

_CHUNK_S = 0.01
_SOURCE_BUFFER_S = 1.0  # a computer that falls further behind loses samples
_GAIN = 10 ** (40 / 20)  # so -40 dBm at the antenna is full scale
_HEADER = struct.Struct("=HBQQ")  # with Pass Tags: magic, version, first item, number of tags


class _Chunk(NamedTuple):
    ready_s: float  # the earliest `time.monotonic` at which it may leave
    data: bytes


class VirtualStream:
    """Runs in real time, like the reader's clock, whatever the bench's time scale.

    Samples are taken at a constant rate and then wait in a queue for `air.delays`. The public
    attributes may be changed at any time.
    """

    def __init__(self, clock: Clock, air: Air, radio: dict[str, Any], center_hz: float) -> None:
        self.oscillator = Oscillator()
        self.air = air
        self.pass_tags = True
        self.drain_rate = math.inf  # how fast a backlog can leave, over the sample rate
        self.clock_ppm = 0.0  # how much faster the sample clock runs than the computer's
        self._clock = clock
        self._radio = radio
        self._center_hz = center_hz
        self._samples = round(_CHUNK_S * radio["sample_rate_hz"])
        self._chunk_s = self._samples / radio["sample_rate_hz"]
        self._queue: deque[_Chunk] = deque()
        self._next_item = 0
        self._free_s = 0.0  # when the next chunk of a backlog may leave
        self._stalled_until_s = 0.0
        self._losing_until_s = 0.0
        self._restarting = False
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB if radio["sink"] == "pub" else zmq.PUSH)
        self.uri = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._closed = Event()
        self._thread = Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stall(self, seconds: float) -> None:
        """Send nothing for so long. The backlog then leaves at `drain_rate`."""
        self._stalled_until_s = time.monotonic() + seconds

    def overflow(self, seconds: float) -> None:
        """Lose so many samples at the source, which leaves no gap in the sink's item index."""
        self._losing_until_s = time.monotonic() + seconds

    def restart(self, seconds: float) -> None:
        """Stop the flowgraph for so long. Its item index then starts at 0 again."""
        self.overflow(seconds)
        self._restarting = True

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self) -> None:
        due_s = time.monotonic()  # when the next chunk is complete
        stream_s = 0.0  # its start, by the sample clock
        while not self._closed.wait(max(min(due_s, self._departure_s()) - time.monotonic(), 0)):
            if self._restarting:
                self._restarting = False
                self._queue.clear()
                self._next_item = 0
            if (behind_s := time.monotonic() - due_s) >= 0:
                if due_s >= self._losing_until_s and behind_s < _SOURCE_BUFFER_S:
                    self._take(due_s, stream_s)
                stream_s += self._chunk_s
                due_s += self._chunk_s / (1 + 1e-6 * self.clock_ppm)
            while (departure_s := self._departure_s()) <= time.monotonic():
                self._free_s = departure_s + self._chunk_s / self.drain_rate
                self._send(self._queue.popleft().data)

    def _take(self, due_s: float, stream_s: float) -> None:
        start_s = self._clock.now_s() - (time.monotonic() - due_s) - self._chunk_s
        rate_hz = self._radio["sample_rate_hz"]
        block = self.air.receive(
            self.oscillator, self._center_hz, rate_hz, start_s, self._samples, stream_s
        )
        data = (block.T * _GAIN * self._radio["full_scale"]).astype(np.complex64).tobytes()
        delays = self.air.delays
        self._queue.append(_Chunk(due_s + delays.buffer_s + delays.wait_s(), data))

    def _departure_s(self) -> float:
        if not self._queue:
            return math.inf
        return max(self._queue[0].ready_s, self._free_s, self._stalled_until_s)

    def _send(self, data: bytes) -> None:
        if self.pass_tags:
            data = _HEADER.pack(0x5FF0, 1, self._next_item, 0) + data
        try:
            self._socket.send(data, zmq.NOBLOCK)
        except zmq.Again:
            # A PUSH sink with no reader blocks its flowgraph, so the source loses the samples
            # and the sink never counts them.
            return
        self._next_item += self._samples
