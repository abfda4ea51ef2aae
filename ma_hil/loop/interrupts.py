"""Ctrl-C and SIGTERM: stop the stages at once, but never in the middle of a write."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from ma_hil.errors import MaHilError, Stopped


class Stoppable(Protocol):
    def stop(self) -> None: ...


class _State(threading.local):  # handlers run in the main thread and see its state
    deferring = False
    pending: BaseException | None = None
    latest: BaseException | None = None  # the error of the last signal


_state = _State()
_SIGNALS = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class _Handler:
    def __init__(self, target: Stoppable | None, native: bool) -> None:
        self._target, self.native = target, native

    def __call__(self, number: int, frame: object) -> None:
        if self._target is not None:
            with suppress(MaHilError, OSError):  # a dead port must not hide the interrupt
                self._target.stop()
        error: BaseException = Stopped("interrupted")
        if self.native:
            error = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        _state.latest = error
        if not _state.deferring:
            raise error
        _state.pending = error


@contextmanager
def stopping(target: Stoppable | None = None, guest: bool = False) -> Iterator[None]:
    """Within this block, a signal calls `target.stop()` and then raises `Stopped`.

    A `guest` in somebody's program leaves its handlers alone, and ends it as Python would.
    """
    before = {}
    for name in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
        number = getattr(signal, name)
        now = signal.getsignal(number)
        ours, usual = isinstance(now, _Handler), now in (signal.SIG_DFL, signal.default_int_handler)
        nohup = name == "SIGHUP" and now == signal.SIG_IGN
        if ours or usual or not (guest or nohup):
            native = guest and getattr(now, "native", True)
            before[number] = signal.signal(number, _Handler(target, native))
    hook = sys.unraisablehook

    def keep(dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops an error that is raised in a finalizer. A signal's waits for its turn."""
        if dropped.exc_value is not None and dropped.exc_value is _state.latest:
            _state.pending = _state.latest
        else:
            hook(dropped)

    if before:
        sys.unraisablehook = keep
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if before:
            sys.unraisablehook, _state.latest = hook, None
        with deferred():  # its end raises what still waits
            pass


@contextmanager
def deferred() -> Iterator[None]:
    """Within this block, a signal still stops the stages, but its error waits for the end."""
    outer, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = outer
        pending, _state.pending = _state.pending, _state.pending if outer else None
    if pending and not outer:
        raise pending
