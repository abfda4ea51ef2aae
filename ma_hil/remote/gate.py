"""Let in the holders of allowed keys, and log who is turned away, but never a flood of them."""

import logging
import threading
import time
from collections.abc import Callable

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

_MOST_LINES, _PERIOD_S = 5, 60.0
_FAILED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_log = logging.getLogger(__name__)


class Gate(ThreadAuthenticator):
    def __init__(
        self, socket: zmq.Socket[bytes], secret: bytes, allows: Callable[[str, bytes], bool]
    ) -> None:
        super().__init__(socket.context)
        self.callback = allows  # ZeroMQ asks this about each client
        self._name = "subscriber" if socket.type == zmq.PUB else "client"
        self._told: set[str] = set()
        self._untold, self._since_s = 0, time.monotonic()
        self._lock, self._ending = threading.Lock(), threading.Event()
        self.start()
        self.configure_curve_callback(credentials_provider=self)
        socket.curve_secretkey, socket.curve_server = secret, True
        # A handshake that fails for want of the right server key never comes to the list.
        self._failures = socket.get_monitor_socket(_FAILED)
        self._socket, self._watcher = socket, threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    async def handle_zap_message(self, msg: list[bytes]) -> None:
        """Only here is the client's address known."""
        if msg[5:-1] == [b"CURVE"] and not self.callback("*", key := z85.encode(msg[6])):
            address = msg[3].decode(errors="replace")
            self._rejected(f"at {address}: its public key {key.decode()} is not among the allowed")
        await super().handle_zap_message(msg)

    def close(self) -> None:
        """With its socket."""
        self._socket.disable_monitor()
        self._ending.set()
        self._watcher.join()
        self._failures.close(linger=0)
        self._socket.close(linger=200)  # first, or it would be open with nobody at the gate
        self.stop()
        self._sum_up()

    def _watch(self) -> None:
        while not self._ending.is_set():
            if self._failures.poll(50):
                self._failures.recv_multipart()
                self._rejected("whose handshake failed: it may have no keys, or a wrong server_key")
            if time.monotonic() - self._since_s > _PERIOD_S:
                self._sum_up()

    def _rejected(self, why: str) -> None:
        with self._lock:
            if why in self._told or len(self._told) >= _MOST_LINES:
                self._untold += 1
            else:
                self._told.add(why)
                _log.warning("rejected a %s %s", self._name, why)

    def _sum_up(self) -> None:
        with self._lock:
            if self._untold:
                _log.warning("rejected %d more attempt(s) of %ss", self._untold, self._name)
            self._told, self._untold, self._since_s = set(), 0, time.monotonic()
