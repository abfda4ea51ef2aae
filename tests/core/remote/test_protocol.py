"""The server, through a bare pyzmq client that knows only docs/remote.md."""

import json

import pytest
import zmq

from tests.conftest import wait_for
from tests.rigs import assert_safe

APART = [[-50, 0], [50, 0]]


class Bare:
    def __init__(self, address, name):
        self.socket = zmq.Context.instance().socket(zmq.REQ)
        self.socket.linger, self.socket.rcvtimeo = 0, 30_000
        self.socket.connect(address)
        self.name, self.id = name, 0

    def raw(self, *frames):
        self.socket.send_multipart(frames)
        return json.loads(self.socket.recv())

    def begin(self, op, **arguments):
        self.id += 1
        self.request = {"version": 1, "id": self.id, "client": self.name, "op": op} | arguments
        return self.raw(json.dumps(self.request).encode())

    def again(self):
        while (reply := self.raw(json.dumps(self.request).encode())).get("pending"):
            pass
        return reply

    def ask(self, op, **arguments):
        reply = self.begin(op, **arguments)
        reply = self.again() if reply.get("pending") else reply
        return reply["result"] if reply["ok"] else reply["error"]["code"]


@pytest.fixture
def clients(serve):
    made = []

    def connect(**options):
        address = serve(**options)
        made.extend(Bare(address, name) for name in ("first", "second"))
        assert made[0].ask("acquire")["geometry"]["min_spacing_mm"] == 15
        return made

    yield connect
    for client in made:
        client.socket.close()


def test_move_and_measure(clients, rig):
    first, _ = clients()
    assert first.ask("move", positions_mm=APART)["positions_mm"] == APART
    measured = first.ask("measure")
    assert abs(measured["re"][1][0] + 1j * measured["im"][1][0] - rig.truth(APART)[1, 0]) < 0.4
    assert first.ask("tune", frequency_hz=2.4e9) == "bad_request"


def test_the_guard_runs_on_the_server(clients, rig):
    first, _ = clients()
    for pose in [[0, 0], [1, 0]], [[0, 0], [999, 0]], [[0, 0]], []:
        assert first.ask("move", positions_mm=pose) == "refused"
    for pose in [[0, 0], [float("nan"), 0]], [[0, 0], ["50", 0]], [[0, 0], [10**400, 0]], None:
        assert first.ask("move", positions_mm=pose) == "bad_request"
    assert len(rig.path) == 1
    first.ask("move", positions_mm=APART)
    first.ask("move", positions_mm=APART[::-1])
    assert_safe(rig.path, rig.geometry)


def test_one_client_controls_at_a_time(clients):
    first, second = clients()
    assert (second.ask("acquire"), second.ask("measure")) == ("busy", "not_in_control")
    assert second.ask("release")["in_control"] is False
    assert first.ask("heartbeat")["in_control"] is True
    first.ask("release")
    assert "geometry" in second.ask("acquire")
    assert first.ask("measure") == "not_in_control"


def test_a_retried_request_moves_and_measures_once(clients, rig):
    first, _ = clients()
    rig.free.clear()
    assert first.begin("move", positions_mm=APART)["pending"]
    rig.free.set()
    assert first.again() == first.again()
    legs = len(rig.path)
    first.begin("measure")
    assert first.again() == first.again()
    first.id -= 2
    assert first.ask("move", positions_mm=APART[::-1]) == "stale_id"
    assert (rig.measured, len(rig.path)) == (1, legs)


def test_anybody_can_stop_a_move(clients, rig):
    first, second = clients()
    rig.free.clear()
    first.begin("move", positions_mm=APART)
    second.ask("stop")
    assert rig.stopped.is_set()
    assert first.again()["error"]["code"] == "stopped"
    assert (first.ask("measure"), len(rig.path)) == ("not_in_control", 1)
    first.ask("acquire")
    assert rig.opened == 2  # the position was established anew


def test_a_silent_client_loses_control_and_the_stages_stop(clients, rig):
    first, second = clients(lease_s=1.5)
    rig.free.clear()
    first.begin("move", positions_mm=APART)
    assert rig.stopped.wait(30)
    wait_for(lambda: second.ask("acquire") != "busy")
    assert first.ask("measure") == "not_in_control"


@pytest.mark.parametrize(
    ("frames", "code"),
    [
        ([b"\x80\x04pickle"], "bad_request"),
        ([b""], "bad_request"),
        ([b"[1]"], "bad_request"),
        ([b"[" * 60_000], "bad_request"),
        ([b"{}", b"{}"], "bad_request"),
        ([b" " * 5_000_000], "too_large"),
        ([b'{"version": 2, "id": 1, "client": "a", "op": "stop"}'], "version"),
        ([b'{"version": 1, "id": "x", "client": "a", "op": "stop"}'], "bad_request"),
        ([b'{"version": 1, "id": 1, "client": [], "op": "stop"}'], "bad_request"),
        ([b'{"version": 1, "id": 1, "client": "a", "op": "connect"}'], "bad_request"),
        ([b'{"version": 1, "id": 1, "client": "a", "op": {}}'], "bad_request"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_malformed_message_gets_an_error_and_the_server_lives(clients, frames, code):
    first, second = clients()
    assert second.raw(*frames)["error"]["code"] == code
    assert "power" in first.ask("measure")
