"""Stands in for a GNU Radio flowgraph that ends in a ZeroMQ sink."""

import threading
import time
from collections import deque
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
        queue: deque[tuple[float, bytes]] = deque()  # when each may leave
        while not self._closed.wait(
            max(min(due, queue[0][0] if queue else due) - time.monotonic(), 0)
        ):
            if (now := time.monotonic()) >= due:
                due = max(due, now - _CHUNK_S)  # a computer that cannot keep up loses samples
                start_s = self._clock.now_s() - (now - due) - samples / rate_hz
                block = self.air.receive(
                    self.oscillator, self._center_hz, rate_hz, start_s, samples, sample_s
                )
                data = (block.T * _GAIN * self._radio["full_scale"]).astype(np.complex64).tobytes()
                queue.append((due + self.air.delays.wait_s(), data))
                sample_s, due = sample_s + samples / rate_hz, due + samples / rate_hz
            while queue and queue[0][0] <= time.monotonic():
                with suppress(zmq.Again):  # nobody is reading
                    self._socket.send(queue.popleft()[1], zmq.NOBLOCK)
