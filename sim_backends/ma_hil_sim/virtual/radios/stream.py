"""Stands in for a GNU Radio flowgraph that ends in a ZeroMQ sink."""

import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios.air import Air, Oscillator

_CHUNK_S = 0.01
_GAIN = 10 ** (40 / 20)  # so -40 dBm at the antenna is full scale


class VirtualStream:
    """Runs in real time, like the reader's clock, whatever the bench's time scale."""

    def __init__(self, clock: Clock, air: Air, radio: dict[str, Any], center_hz: float) -> None:
        self.oscillator = Oscillator()
        self._clock, self.air, self._radio, self._center_hz = clock, air, radio, center_hz
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB if radio["sink"] == "pub" else zmq.PUSH)
        self.uri = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self) -> None:
        rate_hz = self._radio["sample_rate_hz"]
        samples = round(_CHUNK_S * rate_hz)
        sample_s, due = 0.0, time.monotonic()
        while not self._closed.wait(max(due - time.monotonic(), 0)):
            due = max(due, time.monotonic() - _CHUNK_S) + samples / rate_hz
            now_s = self._clock.now_s()
            block = self.air.receive(
                self.oscillator, self._center_hz, rate_hz, now_s, samples, sample_s
            )
            sample_s += samples / rate_hz
            data = (block.T * _GAIN * self._radio["full_scale"]).astype(np.complex64).tobytes()
            with suppress(zmq.Again):  # nobody is reading
                self._socket.send(data, zmq.NOBLOCK)
