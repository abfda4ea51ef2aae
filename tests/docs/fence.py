"""Keeps the manual's examples away from every port and address that the tests did not make.

The manual names real ones, and the computer that runs the tests may have a rig on them.
As a script, `fence.py OURS ARGUMENTS...` is `ma-hil ARGUMENTS...` behind the fence.
"""

import json
import re
import socket
import sys
from contextlib import suppress

import pytest
import pyvisa
import serial
import zmq

from ma_hil.cli.app import main
from ma_hil_sim.virtual.bench import VirtualBench


class Fenced(Exception):
    pass


class Fence:
    def __init__(self, monkeypatch, ours=()):
        patch = monkeypatch.setattr
        self.ours, self.refused = set(ours), []
        doors = [
            (serial, "serial_for_url", lambda url, *_, **__: self._reach(url)),
            (serial.Serial, "open", lambda port: self._reach(port.port)),
            (pyvisa.ResourceManager, "open_resource", lambda _, name, **__: self._reach(name)),
            (zmq.Socket, "connect", lambda _, address: self._reach(address)),
            (zmq.Socket, "bind", lambda _, address: self._listen(address)),
            (socket.socket, "connect", lambda _, address: self._dial(address)),
        ]
        with suppress(ImportError, OSError, AttributeError):  # no libiio, so no Pluto to reach
            import iio

            patch(iio.Context, "_context", None, raising=False)  # for a refused one's `__del__`
            doors.append((iio.Context, "__init__", lambda _, uri=None: self._reach(uri)))
        for owner, name, check in doors:
            patch(owner, name, _checked(getattr(owner, name), check))
        start = VirtualBench.__init__

        def admitting(bench, *arguments, **options):
            start(bench, *arguments, **options)
            self.admit(bench.document)

        patch(VirtualBench, "__init__", admitting)

    def admit(self, document):
        """The devices of a rig file that a virtual bench wrote."""
        tables = [*document["stage"], *document.get("radio", ()), *document.get("transmitter", ())]
        for table in [*tables, document.get("analyser", {})]:
            self.ours |= {table[key] for key in ("port", "uri", "address") if key in table}

    def _reach(self, address):
        self._require(address in self.ours or str(address).startswith("inproc://"), address)

    def _listen(self, address):
        self._require(address.startswith(("tcp://127.0.0.1:", "inproc://")), address)
        self.ours.add(address)

    def _dial(self, address):
        ports = re.findall(r"127\.0\.0\.1\S*?[:,](\d+)\b", " ".join(self.ours))
        self._require(address[0] == "127.0.0.1" and str(address[1]) in ports, address)

    def _require(self, allowed, address):
        if not allowed:
            self.refused.append(address)  # also kept, since an example may catch the error
            raise Fenced(f"{address} is no device of the virtual bench; see following.py")


def _checked(function, check):
    def call(*arguments, **options):
        check(*arguments, **options)
        return function(*arguments, **options)

    return call


if __name__ == "__main__":
    Fence(pytest.MonkeyPatch(), json.loads(sys.argv[1]))
    main(sys.argv[2:])
