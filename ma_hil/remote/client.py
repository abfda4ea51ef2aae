"""A rig on another machine, as an ordinary platform."""

import json
import secrets
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from numpy.typing import ArrayLike

from ma_hil.errors import DeviceError, InputError, MaHilError, MoveRefused, Stopped
from ma_hil.geometry import Geometry, Pose
from ma_hil.motion import Lag, MotionModel
from ma_hil.platform import AntennaPlatform, Measurement, Sweeping
from ma_hil.remote.protocol import PENDING_S, VERSION, Message, encode, to_measurement
from ma_hil.remote.sockets import Socket, endpoint, read_key

_ERRORS = {"refused": MoveRefused, "stopped": Stopped, "bad_request": InputError}
_HEARTBEAT_S = 0.25


class Connection:
    """Requests and their replies, for one thread. A request is repeated until it is answered."""

    def __init__(
        self,
        address: str,
        key: Path | str | None,
        server_key: Path | str | None,
        timeout_s: float,
        client: str | None = None,
    ) -> None:
        if bool(key) != bool(server_key):
            raise InputError("key (your secret key) and server_key (its public key) go together")
        self._address, self._timeout_s, self._id = endpoint(address, bool(key)), timeout_s, 0
        self.client = client or f"{socket.gethostname()[:60]}-{secrets.token_hex(6)}"
        options = {zmq.LINGER: 0, zmq.IPV6: int("[" in address)}
        keys = {}
        if key and server_key:
            keys[zmq.CURVE_SERVERKEY] = read_key(Path(server_key), "public")
            keys[zmq.CURVE_PUBLICKEY] = read_key(Path(key), "public")
            keys[zmq.CURVE_SECRETKEY] = read_key(Path(key), "secret")
        self._socket: Socket = zmq.Context.instance().socket(zmq.DEALER)
        try:
            for option, value in (*options.items(), *keys.items()):
                self._socket.set(option, value)
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise InputError(f"cannot connect to {address}: {error}") from None

    def tell(self, operation: str, **arguments: Any) -> bytes:
        """Send a request without waiting, and drop the answers to earlier ones."""
        while self._socket.poll(0):
            self._socket.recv()
        self._id += 1
        head = {"version": VERSION, "id": self._id, "client": self.client, "op": operation}
        self._send(request := encode(head | arguments))
        return request

    def ask(self, operation: str, patience_s: float | None = None, **arguments: Any) -> Message:
        request = self.tell(operation, **arguments)
        heard_s, patience_s = time.monotonic(), patience_s or self._timeout_s
        while time.monotonic() - heard_s < patience_s:
            if not self._socket.poll(int(1000 * min(2 * PENDING_S, patience_s))):
                self._send(request)
                continue
            try:
                reply = json.loads(self._socket.recv())
                if reply["id"] != self._id:
                    continue
                if not reply["ok"]:
                    kind = _ERRORS.get(reply["error"]["code"], DeviceError)
                    raise kind(f"{self._address}: {reply['error']['message']}")
                if not reply.get("pending"):
                    return dict(reply["result"])
            except MaHilError:
                raise
            except (ValueError, KeyError, TypeError):
                raise DeviceError(f"{self._address} is not a ma-hil server") from None
            heard_s = time.monotonic()
            self._send(request)
        raise DeviceError(
            f"no answer from {self._address} for {self._timeout_s:g} s. Is `ma-hil serve` running "
            "there and, if it uses keys, does it allow yours?"
        )

    def close(self) -> None:
        self._socket.close()

    def _send(self, request: bytes) -> None:
        with suppress(zmq.Again):  # as good as lost on the way
            self._socket.send(request, zmq.NOBLOCK)


class RemotePlatform(AntennaPlatform):
    """Takes control of a served rig until `close`. Keys are files made by `ma-hil keys`."""

    has_own_guard = True

    def __init__(
        self,
        address: str,
        key: Path | str | None = None,
        server_key: Path | str | None = None,
        timeout_s: float = 10.0,
        at_mm: ArrayLike | None = None,
    ) -> None:
        self._main = Connection(address, key, server_key, timeout_s)
        self._side = Connection(address, key, server_key, timeout_s, self._main.client)
        self._bell, self._ring = socket.socketpair()
        self._stopped = self._closed = False
        self._thread = threading.Thread(target=self._keep_in_touch, daemon=True)
        self._thread.start()
        try:
            about = self._ask("acquire", at_mm=None if at_mm is None else np.asarray(at_mm))
        except BaseException:
            self.close()
            raise
        self.geometry, self.motion = Geometry(**about["geometry"]), MotionModel(**about["motion"])
        self.phase_reference, self.users = about["phase_reference"], about["users"]
        self.power_unit, self._settings = about["power_unit"], dict(about["settings"])
        self.data_source = about.get("data_source", self.data_source)  # an older server has none
        self._clock_runs = bool(about.get("clock_runs", self.data_source == "hardware"))
        self.no_sweep = about.get("no_sweep") or "the server is too old to measure in motion"
        if band := about.get("trace_frequencies_hz"):
            self.trace_frequencies_hz = np.array(band, dtype=float)
        if about.get("sweep_mm_s"):
            self.sweep, self.sweep_limit_mm_s = self._sweep, float(about["sweep_mm_s"])
        self._note_lag(about)

    def positions(self) -> Pose:
        if self._positions is None:
            self._ask("positions")
        return np.array(self._positions)

    def move(self, positions_mm: Pose) -> None:
        self._ask("move", positions_mm=self.geometry.check(positions_mm).tolist())

    def measure(self) -> Measurement:
        return to_measurement(self._ask("measure"))

    def _sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        goal = self.geometry.check(positions_mm).tolist()
        row = self._ask("sweep", positions_mm=goal, speed_mm_s=speed_mm_s)
        while not row["done"]:
            try:
                yield np.array(row["positions_mm"], dtype=float), to_measurement(row)
            except GeneratorExit:
                with suppress(Stopped):
                    self._ask("positions")  # any other job waits for the end of the leg
                raise
            row = self._ask("next")
        self._note_lag(row)

    def tune(self, frequency_hz: float) -> None:
        self._ask("tune", frequency_hz=float(frequency_hz))

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        with suppress(InputError):  # an older server does not know this
            self._note_lag(self._ask("recall", frequency_hz=frequency_hz, details=dict(details)))

    def set_lag(self, lag: Lag) -> None:
        self._note_lag(self._ask("lag", lag=lag.as_dict()))

    def _note_lag(self, told: Message) -> None:
        if told.get("lag"):
            self.lag = Lag.of(told["lag"], 1 if self.motion.in_turn else self.geometry.antennas)

    def clock_s(self) -> float:
        return self._clock_s + self._clock_runs * (time.monotonic() - self._heard_s)

    def settings(self) -> dict[str, Any]:
        return self._settings

    def stop(self) -> None:
        self._stopped = True
        with suppress(OSError):  # closed already
            self._ring.send(b"s")

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._ring.send(b"c")
            self._thread.join()
            for part in self._main, self._bell, self._ring:
                part.close()

    def _ask(self, operation: str, **arguments: Any) -> Message:
        self._positions: list[list[float]] | None = None  # unknown, if this fails
        if self._stopped or self._closed:
            raise Stopped("the rig was stopped or closed; open it again to go on")
        try:
            result = self._main.ask(operation, **arguments)
        except DeviceError:
            if self._stopped:  # the stop overtook this request
                raise Stopped("the rig was stopped") from None
            raise
        self._positions, self._clock_s = result["positions_mm"], float(result["clock_s"])
        self._heard_s = time.monotonic()
        self.odometer = result.get("odometer")  # of a virtual array
        return result

    def _keep_in_touch(self) -> None:
        """Heartbeats, and the stop that a signal handler must not send itself."""
        self._bell.settimeout(_HEARTBEAT_S)
        while True:
            try:
                word = self._bell.recv(1)
            except TimeoutError:
                word = b""
            # Releasing stops what this client set going, and never another's work.
            self._side.tell("release" if word else "heartbeat")
            if word == b"c":
                with suppress(MaHilError):  # so that the next client finds the rig free
                    self._side.ask("release", patience_s=0.5)
                self._side.close()
                return
