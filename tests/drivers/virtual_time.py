"""A discrete-event clock for the real drivers and the virtual bench, with GRBL and a stream.

Only one thread runs at a time, and time passes only while all of them wait. Serial ports and
ZeroMQ sockets are queues in memory. So a run is the same on any machine and under any load, and
takes only its CPU time. Computing takes no time here; instead, each wait ends a little late.
"""

import math
import random
import sys
import threading
from collections import deque
from contextlib import ExitStack
from functools import partial
from queue import Empty
from unittest.mock import patch

import zmq

_MEAN_WAKE_UP_S = 0.0002
_LONGEST_RUN_S = 3600.0
_THREADED_MODULES = (
    "ma_hil_drivers.underway",
    "ma_hil_drivers.stages.crew",
    "ma_hil_drivers.radios.gnuradio_stream",
    "ma_hil_sim.virtual.radios.stream",
)


class _Waiter:
    def __init__(self, ready, deadline_s):
        self.ready = ready
        self.deadline_s = deadline_s
        self.turn = threading.Lock()
        self.turn.acquire()


class VirtualTime(ExitStack):
    """Within this context, start a bench and open its rig as usual."""

    def __init__(self, seed=0):
        super().__init__()
        self.now_s = 1000.0
        self._end_s = self.now_s + _LONGEST_RUN_S
        self._random = random.Random(seed)
        self._waiters = []
        self.endpoints = {}  # ports and sinks, by address

    def __enter__(self):
        import ma_hil_drivers.rig  # noqa: F401 (its modules must be loaded to be patched)
        import ma_hil_sim.virtual.bench  # noqa: F401
        from ma_hil_drivers.radios import gnuradio  # noqa: F401

        replacements = {
            "time.monotonic": lambda: self.now_s,
            "time.sleep": self.sleep,
            "zmq.Context": partial(_Context, self),
            "serial.serial_for_url": lambda url, *_, **__: self.endpoints[url],
            "ma_hil_sim.virtual.stages.rig.TerminalPort": partial(_SerialPort, self),
        }
        for module in _THREADED_MODULES:
            for name, kind in ("Thread", _Thread), ("Event", _Event), ("SimpleQueue", _Queue):
                if hasattr(sys.modules.get(module), name):
                    replacements[f"{module}.{name}"] = partial(kind, self)
        for target, replacement in replacements.items():
            self.enter_context(patch(target, replacement))
        self.callback(self.sleep, 1.0)  # for the threads to end
        return self

    def sleep(self, seconds):
        self.wait(bool, seconds)

    def wait(self, ready, timeout_s=None):
        """Let the other threads run until `ready()` or the timeout. Returns `ready()`."""
        if not ready() and timeout_s != 0:
            late_s = self._random.expovariate(1 / _MEAN_WAKE_UP_S)
            deadline_s = math.inf if timeout_s is None else self.now_s + timeout_s + late_s
            self._waiters.append(waiter := _Waiter(ready, deadline_s))
            self._pass_turn()
            waiter.turn.acquire()
            assert self.now_s < self._end_s, "the run hangs"
        return bool(ready())

    def start(self, function):
        """Run a function on a thread of its own."""
        self._waiters.append(waiter := _Waiter(bool, self.now_s))

        def run():
            waiter.turn.acquire()
            try:
                function()
            finally:
                self._pass_turn()

        threading.Thread(target=run, daemon=True).start()

    def _pass_turn(self):
        waiter = next((each for each in self._waiters if each.ready()), None)
        if waiter is None:
            waiter = min(self._waiters, key=lambda each: each.deadline_s)
            self.now_s = max(self.now_s, waiter.deadline_s)
        self._waiters.remove(waiter)
        waiter.turn.release()


class _Event:
    def __init__(self, clock):
        self._clock = clock
        self._is_set = False

    def set(self):
        self._is_set = True

    def is_set(self):
        return self._is_set

    def wait(self, timeout=None):
        return self._clock.wait(self.is_set, timeout)


class _Thread:
    def __init__(self, clock, target, args=(), **_):
        self._clock = clock
        self._function = partial(target, *args)
        self._ended = _Event(clock)

    def start(self):
        self._clock.start(self._run)

    def join(self):
        self._ended.wait()

    def _run(self):
        try:
            self._function()
        finally:
            self._ended.set()


class _Queue(deque):
    def __init__(self, clock):
        self._clock = clock

    def put(self, item):
        self.append(item)

    def empty(self):
        return not self

    def get(self, timeout=None):
        if not self._clock.wait(self.__len__, timeout):
            raise Empty
        return self.popleft()


class _SerialPort:
    """Both ends: the virtual board's port, and what pyserial would open."""

    def __init__(self, clock, device, bench_clock):
        self._clock = clock
        self._device = device
        self._bench_clock = bench_clock
        self._received = bytearray()
        device.send = self._received.extend
        self.url = f"memory-{len(clock.endpoints)}"
        clock.endpoints[self.url] = self

    def open(self):
        self._device.advance()
        self._received.clear()
        self._device.opened()

    def close(self):
        pass

    def write(self, data):
        self._clock.sleep(0.0005)  # a USB frame, on average
        self._device.receive(data)

    @property
    def in_waiting(self):
        self._device.advance()
        return len(self._received)

    def read(self, size):
        deadline_s = self._clock.now_s + 0.02
        while size and not self._received and self._clock.now_s < deadline_s:
            next_event_s = self._device.advance() - self._bench_clock.now_s()
            self._clock.wait(self._received.__len__, max(min(next_event_s, 0.02), 1e-6))
        data = bytes(self._received[:size])
        del self._received[:size]
        return data


class _Context:
    def __init__(self, clock):
        self.socket = partial(_Socket, clock)

    def destroy(self, linger):
        pass


class _Socket(ExitStack):
    """A sink has at most one reader."""

    def __init__(self, clock, kind):
        super().__init__()
        self._clock = clock
        self._kind = kind
        self._messages = _Queue(clock)
        self.reader = None

    def bind_to_random_port(self, host):
        port = len(self._clock.endpoints) + 1
        self._clock.endpoints[f"{host}:{port}"] = self
        return port

    def connect(self, address):
        sink = self._clock.endpoints[address]
        sink.reader = self._messages
        self.callback(setattr, sink, "reader", None)

    def subscribe(self, key):
        pass

    def send(self, data, flags):
        if self.reader is not None:
            self.reader.put(data)
        elif self._kind == zmq.PUSH:
            raise zmq.Again

    def poll(self, timeout_ms):
        return self._clock.wait(self._messages.__len__, timeout_ms / 1000)

    def recv_multipart(self):
        return [self._messages.get()]
