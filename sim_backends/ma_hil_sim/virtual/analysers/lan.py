"""As much of HiSLIP and of VXI-11 as a VISA client needs to send messages and read replies."""

import struct

from ma_hil_sim.virtual.analysers.device import Wire
from ma_hil_sim.virtual.analysers.scpi import ScpiDevice

_HEADER = struct.Struct("!2sBBIQ")
_DATA, _DATA_END, _MAXIMUM_SIZE = 6, 7, 15
# Initialize, DeviceClearComplete, AsyncMaximumMessageSize, AsyncInitialize, AsyncDeviceClear
_ACKNOWLEDGED = {0: 1, 8: 9, _MAXIMUM_SIZE: 16, 17: 18, 19: 23}
_CREATE_LINK, _WRITE, _READ = 10, 11, 12
_IO_ERROR = 17
_LAST_FRAGMENT, _END, _COUNT_REACHED, _IO_TIMEOUT = 1 << 31, 4, 1, 15


class _Stream:
    def __init__(self, wire: Wire) -> None:
        self._wire, self._waiting = wire, b""

    def take(self, count: int) -> bytes:
        while len(self._waiting) < count:
            self._waiting += self._wire.receive()
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken


def serve_hislip(device: ScpiDevice, wire: Wire) -> None:
    stream, message = _Stream(wire), b""
    while True:
        _, kind, _, number, size = _HEADER.unpack(stream.take(_HEADER.size))
        payload = stream.take(size)
        if kind in _ACKNOWLEDGED:
            payload = payload if kind == _MAXIMUM_SIZE else b""
            version_and_session = 0x0100_0001 if kind == 0 else 0
            head = _HEADER.pack(b"HS", _ACKNOWLEDGED[kind], 0, version_and_session, len(payload))
            wire.send(head + payload)
        elif kind == _DATA:
            message += payload
        elif kind == _DATA_END:
            reply, message = device.answer(message + payload), b""
            if reply:
                device.deliver(wire, _HEADER.pack(b"HS", _DATA_END, 0, number, len(reply)) + reply)


def serve_vxi11(device: ScpiDevice, wire: Wire) -> None:
    """The core channel alone, so a client names its port and asks no portmapper."""
    stream, query, reply = _Stream(wire), b"", b""
    while True:
        call = stream.take(int.from_bytes(stream.take(4)) & ~_LAST_FRAGMENT)
        number, procedure = struct.unpack_from("!I16xI", call)
        arguments, result = call[40:], struct.pack("!I", 0)
        if procedure == _CREATE_LINK:
            result += struct.pack("!III", 1, 0, 1 << 20)
        elif procedure == _WRITE:
            (size,) = struct.unpack_from("!16xI", arguments)
            query, reply = arguments[20 : 20 + size], b""
            if b"?" not in query:
                query = device.answer(query)
            result += struct.pack("!I", size)
        elif procedure == _READ:
            (most,) = struct.unpack_from("!4xI", arguments)
            reply, query = reply or device.answer(query), b""
            part, reply = reply[:most], reply[most:]
            failure = _IO_ERROR if device.vxi11_io_error else _IO_TIMEOUT
            error, reason = 0 if part else failure, _COUNT_REACHED if reply else _END
            result = struct.pack("!III", error, reason, len(part)) + part + bytes(-len(part) % 4)
        body = struct.pack("!II16x", number, 1) + result
        device.deliver(wire, struct.pack("!I", _LAST_FRAGMENT | len(body)) + body)
