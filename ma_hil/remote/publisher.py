"""Publish measurements and events. A slow subscriber loses messages; it never slows the rig."""

import time
from collections.abc import Sequence
from pathlib import Path

import zmq

from ma_hil.loop.observation import LateFlag, Observation
from ma_hil.remote.protocol import VERSION, Message, encode, from_measurement
from ma_hil.remote.sockets import Listening


class Publisher:
    def __init__(self, address: str, key: Path | None = None, allow: Sequence[Path] = ()) -> None:
        self._listening = Listening(zmq.PUB, address, key, allow)
        self.address = self._listening.address
        time.sleep(0.25)  # waiting subscribers try again every 0.1 to 0.2 s; let them in

    def observed(self, observation: Observation) -> None:
        names = "index", "purpose", "frequency_hz", "time_s", "rig_time_s", "phase_segment", "sweep"
        message = {name: getattr(observation, name) for name in names}
        message["commanded_mm"] = observation.commanded_mm.tolist()
        message["positions_mm"] = observation.positions_mm.tolist()
        self._send(b"measurement", message | from_measurement(observation.measurement))

    def flagged(self, flags: Sequence[LateFlag]) -> None:
        self._send(b"flag", {"flag": flags[0].flag, "indices": [each.index for each in flags]})

    def event(self, kind: str, text: str) -> None:
        self._send(b"event", {"kind": kind, "text": text, "time_s": time.time()})

    def close(self) -> None:
        self._listening.close()

    def _send(self, topic: bytes, message: Message) -> None:
        self._listening.socket.send_multipart([topic, encode({"version": VERSION} | message)])
