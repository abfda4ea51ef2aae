"""Against Analog Devices' own context dumps, served by code that shares nothing with the bench."""

import socketserver
import threading
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.drivers.radios.bench import PLUTO, db, tables


class Replay(socketserver.StreamRequestHandler):
    """Stores attributes as written, and hands out a tone of 200 counts at a fixed offset."""

    disable_nagle_algorithm = True

    def handle(self):
        xml, values = self.server.xml, self.server.values
        for line in self.rfile:
            match line.decode().split():
                case [] | ["EXIT"]:
                    continue
                case ["PRINT"]:
                    reply = b"%d\n%s\n" % (len(xml), xml)
                case ["VERSION"]:
                    reply = b"0.24.v0.24  \n"
                case ["READ", *key]:
                    reply = b"%d\n%s\0\n" % (len(values[*key]) + 1, values[*key])
                case ["WRITE", *key, size]:
                    values[*key] = self.rfile.read(int(size))[:-1]
                    reply = size.encode() + b"\n"
                case ["OPEN", _, samples, mask]:
                    reply = b"0\n"
                case ["READBUF", _, size]:
                    wave = 200 * np.exp(-0.2571j * np.arange(int(samples)))
                    counts = np.column_stack([wave, 0.5j * wave][: int(mask, 16).bit_count() // 2])
                    data = counts.view(float).round().astype("<i2").tobytes()
                    reply = f"{size}\n{mask}\n".encode() + data
                case _:
                    reply = b"0\n"
            self.wfile.write(reply)


@pytest.mark.parametrize(("dump", "antennas"), [("pluto.xml", 1), ("fmcomms2-3.xml", 2)])
def test_a_plain_tone_on_a_real_context(libiio, shared, dump, antennas):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Replay) as server:
        server.xml, server.values = (shared / "pluto" / dump).read_bytes().strip(), {}
        for device in ElementTree.fromstring(server.xml).iter("device"):
            for holder in device, *device.iter("channel"):
                at = () if holder is device else (holder.get("type").upper(), holder.get("id"))
                for each in holder.findall("attribute"):
                    server.values[device.get("id"), *at, each.get("name")] = each.get(
                        "value"
                    ).encode()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        uri = f"ip:127.0.0.1:{server.server_address[1]}"
        radio = PLUTO | {"uri": uri, "gain_db": 30, "antennas": antennas}
        try:
            with closing(tables(radio, antennas).open_radios()) as sounder:
                measurement = sounder.measure(np.zeros((antennas, 2)))
        finally:
            server.shutdown()
    assert db(measurement.power[0]) == pytest.approx(db(200**2 / 2048**2), abs=0.01)
    assert not measurement.flags
    if antennas == 2:
        assert measurement.channel[1] / measurement.channel[0] == pytest.approx(0.5j, abs=1e-3)
