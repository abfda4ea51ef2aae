import threading
from contextlib import ExitStack, closing

import pytest
import zmq

from ma_hil.errors import Stopped
from ma_hil.remote.server import Server
from ma_hil.remote.service import Service
from ma_hil.remote.sockets import Listening
from tests.rigs import LabRig, square


class SlowRig(LabRig):
    """While `free` is clear, a move hangs until it is set or the rig is stopped."""

    def __init__(self):
        super().__init__(square(2))
        self.free, self.moving, self.stopped = (threading.Event() for _ in range(3))
        self.free.set()
        self.opened = 0

    def open(self, at_mm):
        self.opened += 1
        self.stopped.clear()
        return self

    def move(self, positions_mm):
        self.moving.set()
        while not self.free.wait(0.01):
            if self.stopped.is_set():
                raise Stopped("stopped on the way")
        super().move(positions_mm)

    def stop(self):
        self.stopped.set()


@pytest.fixture
def rig():
    return SlowRig()


@pytest.fixture
def serve(rig):
    with ExitStack() as stack:

        def start(opener=rig.open, lease_s=60, key=None, allow=()):
            listening = Listening(zmq.ROUTER, "tcp://127.0.0.1:*", key, allow)
            service = stack.enter_context(closing(Service(opener, None)))
            server = Server(stack.enter_context(closing(listening)), service, lease_s)
            thread = threading.Thread(target=server.serve)
            thread.start()
            stack.callback(thread.join)
            stack.callback(server.stop)
            return listening.address

        yield start
