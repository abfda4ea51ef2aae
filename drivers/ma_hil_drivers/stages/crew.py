"""All boards at once, each on a thread of its own. A fault on one stops them all, for good.

The caller's thread only waits, so Ctrl-C never cuts a conversation with a board in two, and a
signal handler that calls `stop` never interrupts a write.
"""

from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import TypeVar

from ma_hil.errors import DeviceError, Stopped
from ma_hil_drivers.stages.board import Board, Position

News = TypeVar("News")
_UNKNOWN = "The position counts as unknown until you home or give it with --at."


class Crew:
    def __init__(self) -> None:
        self._jobs: dict[Board, SimpleQueue[Callable[[], None] | None]] = {}
        self._faults: list[BaseException] = []
        self.halted_at: dict[Board, Position | None] = {}

    def add(self, board: Board) -> None:
        jobs = self._jobs[board] = SimpleQueue()

        def work() -> None:
            for job in iter(jobs.get, None):
                job()

        Thread(target=work, name=board.link.name, daemon=True).start()

    def each(self, job: Callable[[Board], object], boards: Iterable[Board] | None = None) -> None:
        """Do a job on the boards at the same time, and wait for all."""
        self.raise_any_fault()
        try:
            self._finish(self._start(job, self._jobs if boards is None else boards))
        except BaseException as error:
            self._abort(error)
            raise

    def meanwhile(
        self, job: Callable[[Board], object], news: Callable[[], News]
    ) -> Generator[News, None, None]:
        """Like `each`, but it yields the news while it waits. Closing it waits for the rest."""
        self.raise_any_fault()
        try:
            busy = self._start(job, self._jobs)
            with suppress(GeneratorExit):
                yield news()
                while busy() and not self._faults:
                    yield news()
            self._finish(busy)
        except BaseException as error:
            self._abort(error)
            raise

    def raise_any_fault(self) -> None:
        for fault in self._faults[:1]:
            kind = Stopped if isinstance(fault, Stopped) else DeviceError
            raise kind(f"{fault}. {_UNKNOWN}")

    def stop(self) -> None:
        self._fail(Stopped("the stages were stopped"))

    def close(self) -> None:
        def release(board: Board) -> None:
            if self._faults:
                self._halt(board)
            board.link.close()

        self._run(release, self._jobs)
        while self._jobs:
            self._jobs.popitem()[1].put(None)
        self._faults.append(DeviceError("the stages are closed"))

    def _fail(self, fault: BaseException) -> None:
        if len(self._faults) < 2:  # only the first is ever told
            self._faults.append(fault)
        for board in list(self._jobs):
            board.link.stop()

    def _halt(self, board: Board) -> None:
        if board not in self.halted_at:
            self.halted_at[board] = None
            with suppress(DeviceError):
                self.halted_at[board] = board.halt()

    def _finish(self, busy: Callable[[], bool]) -> None:
        while busy():
            pass
        if self._faults:
            raise self._faults[0]

    def _abort(self, error: BaseException) -> None:
        self.stop()
        self._run(self._halt, self._jobs)
        error.add_note(_UNKNOWN)

    def _run(self, job: Callable[[Board], object], boards: Iterable[Board]) -> None:
        busy = self._start(job, boards)
        while busy():
            pass

    def _start(self, job: Callable[[Board], object], boards: Iterable[Board]) -> Callable[[], bool]:
        """Returns a function that waits a moment, and tells whether any board is still busy."""
        busy = set(boards)
        done: SimpleQueue[None] = SimpleQueue()  # unlike a lock, safe to interrupt anywhere

        def attempt(board: Board) -> None:
            try:
                job(board)
            except Exception as fault:
                self._fail(fault)
            busy.discard(board)
            done.put(None)

        def wait() -> bool:
            if busy:
                with suppress(Empty):
                    done.get(timeout=0.02)  # Windows delivers Ctrl-C only between waits
            return bool(busy)

        for board in list(busy):
            self._jobs[board].put(partial(attempt, board))
        return wait
