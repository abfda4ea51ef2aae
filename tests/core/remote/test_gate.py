from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import zmq

from ma_hil.remote.publisher import Publisher
from ma_hil.remote.sockets import Listening, make_keys, read_key
from tests.conftest import wait_for


@pytest.fixture(params=["client", "subscriber"])
def gate(request, tmp_path):
    """What listens, and a function that connects to it with a new key."""
    public, secret = make_keys(Path(tmp_path / "bench"))
    served, keys = request.param == "client", ("tcp://127.0.0.1:*", secret, [public])
    with ExitStack() as stack:
        listening = Listening(zmq.ROUTER, *keys) if served else Publisher(*keys)
        stack.enter_context(closing(listening))
        context = stack.enter_context(zmq.Context())

        def knock(server_key=None, keyed=True):
            socket = stack.enter_context(context.socket(zmq.DEALER if served else zmq.SUB))
            socket.linger, pair = 0, zmq.curve_keypair()
            if keyed:
                socket.curve_publickey, socket.curve_secretkey = pair
                socket.curve_serverkey = server_key or read_key(public, "public")
            socket.connect(listening.address)
            return pair[0].decode(), socket

        yield request.param, listening, knock


def test_a_rejected_key_is_logged_with_its_address(gate, caplog):
    who, _, knock = gate
    key, _ = knock()
    wait_for(lambda: caplog.messages, 10)
    assert caplog.messages[0].startswith(f"rejected a {who} at ")
    assert "127.0.0.1" in caplog.text and key in caplog.text


@pytest.mark.parametrize("keyed", [True, False])
def test_so_is_a_wrong_server_key_or_none(gate, caplog, keyed):
    gate[2](zmq.curve_keypair()[0], keyed)
    wait_for(lambda: "a wrong server_key" in caplog.text, 10)


def test_many_rejections_make_few_lines(gate, caplog):
    _, listening, knock = gate
    for _ in range(20):
        _, socket = knock()
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as refusals:
            refusals.poll(300)
            socket.disable_monitor()
    listening.close()
    assert len(caplog.messages) == 6
    assert "more attempt(s)" in caplog.messages[-1]
