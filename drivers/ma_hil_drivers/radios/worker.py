"""A thread for calls into a C library that may block for ever."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from ma_hil.errors import DeviceError, MaHilError


class Closable(Protocol):
    def close(self) -> None: ...


Device = TypeVar("Device", bound=Closable)
Result = TypeVar("Result")


class LinkLost(DeviceError):
    """The connection failed or cannot be trusted any more. A new one may work."""


class Worker(Generic[Device]):
    """Makes a device, uses it and closes it, all on one daemon thread.

    No other thread ever holds the device, so no destructor can block the caller, and a call that
    hangs keeps neither Ctrl-C from working nor the process from ending.
    """

    def __init__(self, connect: Callable[[], Device]) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[Device], Any], SimpleQueue[Any]] | None]
        self._jobs = SimpleQueue()
        self._retired = False
        self._thread = threading.Thread(target=self._serve, args=(connect,), daemon=True)
        self._thread.start()

    def call(self, job: Callable[[Device], Result], deadline_s: float) -> Result:
        reply: SimpleQueue[Result | MaHilError] = SimpleQueue()
        self._jobs.put((job, reply))
        end = time.monotonic() + deadline_s
        while time.monotonic() < end:
            try:
                outcome = reply.get(timeout=0.1)  # on Windows, Ctrl-C cannot end a longer wait
            except Empty:
                continue
            if isinstance(outcome, MaHilError):
                raise outcome
            return outcome
        raise LinkLost(f"no answer within {deadline_s:.3g} s")

    def retire(self, wait_s: float) -> None:
        """Drop waiting jobs, and close the device as soon as the current one returns."""
        self._retired = True
        self._jobs.put(None)
        self._thread.join(wait_s)

    def _serve(self, connect: Callable[[], Device]) -> None:
        device, lost = None, ""
        while (item := self._jobs.get()) and not self._retired:
            job, reply = item
            try:
                if lost:  # a late reply would shift every later answer by one
                    raise LinkLost(lost)
                device = device or connect()
                reply.put(job(device))
            except Exception as error:
                # A new error, because this one's traceback holds the device.
                kind = type(error) if isinstance(error, MaHilError) else LinkLost
                reply.put(kind(str(error)))
                lost = str(error) or "lost" if kind is LinkLost else ""
        if device is not None:
            with suppress(Exception):
                device.close()
