"""Ctrl-C and SIGTERM: stop the stages at once, but never in the middle of a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from ma_hil.errors import MaHilError, Stopped


class Stoppable(Protocol):
    def stop(self) -> None: ...


class _State(threading.local):  # handlers run in the main thread and see its state
    deferring = False
    pending = False


_state = _State()


@contextmanager
def stopping(target: Stoppable | None = None) -> Iterator[None]:
    """Within this block, a signal calls `target.stop()` and then raises `Stopped`."""

    def handle(number: int, frame: object) -> None:
        if target is not None:
            with suppress(MaHilError, OSError):  # a dead port must not hide the interrupt
                target.stop()
        if not _state.deferring:
            raise Stopped("interrupted")
        _state.pending = True

    names = ["SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"]
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # started with nohup
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Within this block, a signal still stops the stages, but `Stopped` waits for its end."""
    outer, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = outer
        pending, _state.pending = _state.pending, _state.pending and outer
    if pending and not outer:
        raise Stopped("interrupted")
