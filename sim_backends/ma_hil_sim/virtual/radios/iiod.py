"""The text protocol of iiod 0.24 on a loopback port, with faults to inject."""

import errno
import socket
import socketserver
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Literal

import numpy as np

from ma_hil_sim.virtual.radios.context import ADC, DAC, Key, context_xml
from ma_hil_sim.virtual.radios.pluto import KernelQueue, VirtualPluto

Fault = Literal[
    "short_read",  # half a block, and no error
    "timeout",  # the server reports that no block came
    "silence",  # a block is never answered
    "trickle",  # a block comes byte by byte, so that the client's timeout never fires
    "disconnect",  # every connection drops in the middle of a capture
    "late_reply",  # an attribute is answered only when the next command arrives
]
_MAX_BYTES = 1 << 26


class IiodServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, pluto: VirtualPluto) -> None:
        super().__init__(("127.0.0.1", 0), _Client)
        self.pluto, self.uri = pluto, f"ip:127.0.0.1:{self.server_address[1]}"
        self.plugged = True  # if not, new connections are dropped
        self.hidden: set[str] = set()  # attributes that this firmware lacks
        self.faults: Counter[Fault] = Counter()  # how often each is still to strike
        self.clients: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def strikes(self, fault: Fault) -> bool:
        due = self.faults[fault] > 0
        self.faults[fault] -= due
        return due

    def disconnect(self) -> None:
        for client in list(self.clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self.disconnect()


class _Client(socketserver.StreamRequestHandler):
    """One connection: libiio makes one for control and one for each open buffer."""

    server: IiodServer
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._pluto, self._device, self._held = self.server.pluto, "", b""
        self.server.clients.add(self.connection)
        with suppress(OSError):
            while self.server.plugged and (line := self.rfile.readline(1024)):
                words = line.decode(errors="replace").split()
                if words == ["EXIT"]:
                    break
                if words:
                    late, self._held = self._held, b""
                    self._dawdle(words[0])
                    reply = self._answer(words)
                    self._dawdle(words[0])
                    if late or (words[0] == "READ" and self.server.strikes("late_reply")):
                        reply, self._held = late, reply
                    self.wfile.write(reply)
        self.server.clients.discard(self.connection)
        self._close()

    def _dawdle(self, command: str) -> None:
        air = self._pluto.air
        if air and command in ("OPEN", "READBUF") and (wait_s := air.delays.wait_s()):
            time.sleep(wait_s)

    def _answer(self, words: list[str]) -> bytes:
        try:
            return self._obey(words)
        except KeyError:
            return b"%d\n" % -errno.ENOENT
        except (ValueError, IndexError):
            return b"%d\n" % -errno.EINVAL
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)

    def _obey(self, words: list[str]) -> bytes:
        pluto = self._pluto
        match words:
            case ["PRINT"]:
                keys = [key for key in pluto.attributes if key[3] not in self.server.hidden]
                model = f"ma-hil virtual Pluto ({pluto.pairs}R{pluto.pairs}T)"
                return _sized(context_xml(keys, model).encode())
            case ["VERSION"]:
                return b"0.24.virtual\n"
            case ["TIMEOUT", _]:
                pass
            case ["SET", _, "BUFFERS_COUNT", count]:
                pluto.kernel_blocks = min(max(int(count), 1), 64)
            case ["READ", *where]:
                return _sized(pluto.attributes[self._key(where)].encode() + b"\0")
            case ["WRITE", *where, size]:
                text = self.rfile.read(_size(size)).rstrip(b"\0").decode()
                pluto.write(self._key(where), text)
                return b"%d\n" % int(size)
            case ["OPEN", device, samples, mask, *_] if device in (ADC, DAC):
                if device in pluto.buffers:
                    raise OSError(errno.EBUSY, device)
                self._mask = int(mask, 16)
                self._queue = KernelQueue(pluto, _size(samples))
                self._device = device
                pluto.buffers.add(device)
            case ["READBUF", device, size] if device == self._device == ADC:
                return self._block(_size(size))
            case ["WRITEBUF", device, size] if device == self._device == DAC:
                self.wfile.write(b"0\n")
                values = np.frombuffer(self.rfile.read(_size(size)), "<i2") & ~15  # a 12-bit DAC
                values = values.reshape(-1, self._mask.bit_count())
                pluto.repeat((values[:, 0] + 1j * values[:, 1]) * (self._mask & 1))
                return b"%d\n" % int(size)
            case ["CLOSE", _]:
                self._close()
            case _:
                raise ValueError(words)
        return b"0\n"

    def _block(self, size: int) -> bytes:
        strikes = self.server.strikes
        counts = self._queue.read().T.copy().view(float)  # I0 Q0 I1 Q1
        enabled = [index for index in range(counts.shape[1]) if self._mask >> index & 1]
        data, end = counts[:, enabled].astype("<i2").tobytes()[:size], b""
        if strikes("timeout"):
            return b"-110\n"
        if strikes("silence"):
            return b""
        if strikes("disconnect"):
            self.server.disconnect()
        if strikes("short_read"):
            data = data[: len(data) // 16 * 8]
        if len(data) < size:
            end = b"0\n"
        reply = b"%d\n%08x\n%s%s" % (len(data), self._mask, data, end)
        if strikes("trickle"):
            self._close()  # the buffer is free for a new connection
            for index in range(len(reply)):
                self.wfile.write(reply[index : index + 1])
                time.sleep(0.01)
            return b""
        return reply

    def _key(self, where: list[str]) -> Key:
        device, side, channel, name = *[*where[:-1], "", ""][:3], where[-1]
        if (device, side, channel, name) not in self._pluto.attributes:
            raise KeyError(name)
        return device, side, channel, name

    def _close(self) -> None:
        self._pluto.buffers.discard(self._device)
        self._device = ""


def _sized(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)


def _size(word: str) -> int:
    if not 0 < int(word) <= _MAX_BYTES:
        raise ValueError(word)
    return int(word)
