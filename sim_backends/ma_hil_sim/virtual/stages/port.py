"""A virtual board's serial port: a pseudo-terminal, or a loopback socket where there is none."""

import os
import select
import socket
import struct
import sys
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress

from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.stages.device import Device

_LOOK_S = 0.02  # how soon the thread notices a close or an injected fault


class Port(ABC):
    url: str

    def __init__(self, device: Device, clock: Clock) -> None:
        self._device, self._clock = device, clock
        self._closing = False
        device.send = self._send
        self._thread = threading.Thread(target=self._serve, name=self.url, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join()

    @abstractmethod
    def _listen(self, wait_s: float) -> None:
        """Hand the device what comes within this time."""

    @abstractmethod
    def _send(self, data: bytes) -> None:
        """Like a real board, lose what nobody reads."""

    @abstractmethod
    def _unplug(self) -> None: ...

    def _hand_over(self, data: bytes) -> None:
        if wait_s := self._device.delays.wait_s():
            time.sleep(wait_s)
        self._device.receive(data)

    def _serve(self) -> None:
        try:
            while not self._closing and not self._device.unplugged:
                wait_s = (self._device.advance() - self._clock.now_s()) / self._clock.scale
                self._listen(min(max(wait_s, 0.0), _LOOK_S))
        finally:
            self._device.disconnect()
            self._unplug()


class SocketPort(Port):
    def __init__(self, device: Device, clock: Clock) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        super().__init__(device, clock)

    def _listen(self, wait_s: float) -> None:
        client = self._client
        ready = select.select([self._server, *filter(None, [client])], [], [], wait_s)[0]
        if client and client in ready:
            with suppress(ConnectionError):
                if data := client.recv(4096):
                    return self._hand_over(data)
            self._client = None
            client.close()
        elif ready and client:
            self._server.accept()[0].close()  # a port has one user
        elif ready:
            client = self._server.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            time.sleep(0.05)  # pyserial throws away what comes while it opens
            self._client = client
            self._device.opened()

    def _send(self, data: bytes) -> None:
        if client := self._client:
            with suppress(OSError):
                client.send(data)

    def _unplug(self) -> None:
        for connection in filter(None, [self._client, self._server]):
            connection.close()


class TerminalPort(Port):
    """A terminal has no DTR. The flush with which pyserial opens it stands in for the pulse."""

    def __init__(self, device: Device, clock: Clock) -> None:
        assert sys.platform != "win32"
        import fcntl
        import termios
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(self._master, False)
        self._flushed = termios.TIOCPKT_FLUSHREAD
        self.url = os.ttyname(self._slave)
        super().__init__(device, clock)

    def _listen(self, wait_s: float) -> None:
        if select.select([self._master], [], [], wait_s)[0]:
            with suppress(BlockingIOError):
                packet = os.read(self._master, 4096)
                if packet[0] & self._flushed:
                    self._device.opened()
                elif packet[0] == 0:
                    self._hand_over(packet[1:])

    def _send(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._master, data)

    def _unplug(self) -> None:
        os.close(self._master)
        os.close(self._slave)
