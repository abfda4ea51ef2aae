"""Where a virtual analyser listens: a loopback socket or a pseudo-terminal."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from ma_hil_sim.virtual.analysers.device import Device, Wire

_LOOK_S = 0.02  # how soon a thread notices a close


class Server:
    def __init__(self, device: Device, serve: Callable[[Wire], None]) -> None:
        self._device, self._serve = device, serve
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._clients: list[_Client] = []
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._device.closing = True
        with suppress(OSError):  # wakes the thread, where the system allows it
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        for client in self._clients:
            client.hang_up()

    def _accept(self) -> None:
        while not self._device.closing:
            if select.select([self._listener], [], [], _LOOK_S)[0]:
                try:
                    connection = self._listener.accept()[0]
                except OSError:
                    continue
                self._clients = [client for client in self._clients if client.is_alive()]
                for client in self._clients if self._device.one_client else ():
                    client.hang_up()
                self._clients.append(_Client(connection, self._serve))
                self._clients[-1].start()


class _Client(threading.Thread):
    def __init__(self, connection: socket.socket, serve: Callable[[Wire], None]) -> None:
        super().__init__(daemon=True)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connection, self._serve = connection, serve

    def run(self) -> None:
        with self._connection, suppress(OSError):
            self._serve(self)

    def receive(self) -> bytes:
        if not (data := self._connection.recv(65536)):
            raise ConnectionResetError
        return data

    def send(self, data: bytes) -> None:
        self._connection.sendall(data)

    def hang_up(self) -> None:
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)


class Terminal:
    """Like a USB serial port, it holds back what nobody reads, and knows of no connections."""

    def __init__(self, device: Device) -> None:
        assert sys.platform != "win32"
        import tty

        self._device = device
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.name = os.ttyname(self._slave)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._device.closing = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def receive(self) -> bytes:
        self._await([self._master], [])
        return os.read(self._master, 4096)

    def send(self, data: bytes) -> None:
        while data:
            self._await([], [self._master])
            data = data[os.write(self._master, data) :]

    def _await(self, reading: list[int], writing: list[int]) -> None:
        while not self._device.closing:
            if any(select.select(reading, writing, [], _LOOK_S)):
                return
        raise ConnectionResetError

    def _serve(self) -> None:
        while not self._device.closing:
            with suppress(OSError):
                self._device.serve(self)
