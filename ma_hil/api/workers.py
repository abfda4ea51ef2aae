"""Share independent pieces of work among this computer's cores, or a Dask cluster.

The local workers are plain child processes. Those of `multiprocessing` would run a script's top
level again, and could not be sent a class that was defined in a notebook.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from ma_hil.errors import DeviceError, InputError

Key = TypeVar("Key")
Value = TypeVar("Value")
_Submit: TypeAlias = Callable[[bytes], Future[Any]]
_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from ma_hil.api.workers import _serve; _serve()"
)


class Unsendable(InputError):
    """A piece of work cannot be rebuilt in another process."""


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def in_parallel(
    work: Iterable[tuple[Key, Callable[[], Value]]], workers: int, scheduler: str | None
) -> Generator[tuple[Key, Value], None, None]:
    """Each key with what its function returned, as they finish. Closing this ends the workers."""
    waiting = iter(work)
    running: dict[Future[Value], Key] = {}
    with _local(workers) if scheduler is None else _cluster(scheduler) as (submit, slots):
        while True:
            for key, function in islice(waiting, 4 * slots - len(running)):
                running[submit(_packed(function))] = key
            if not running:
                return
            # Windows delivers Ctrl-C only between two waits.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _packed(function: Callable[[], object]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise Unsendable(f"the work cannot be sent to a worker: {error}") from None


def _do(packed: bytes, sender: int = 0) -> Any:
    try:
        function = pickle.loads(packed)
    except Exception as error:
        raise Unsendable(f"a worker cannot load its work: {error}") from None
    _one_thread()
    if os.getpid() != sender:  # a cluster may live in the program's own process
        logging.getLogger("ma_hil").setLevel(logging.ERROR)  # a run that ends badly is a result
    return function()


@cache
def _one_thread() -> None:
    # Threaded linear algebra would round differently from one machine's load to another's.
    threadpool_limits(1)


@contextmanager
def _local(workers: int) -> Iterator[tuple[_Submit, int]]:
    started: list[subprocess.Popen[bytes]] = []
    own, lock, over = threading.local(), threading.Lock(), threading.Event()

    def ask(packed: bytes) -> Any:
        """Each thread of the pool has one process."""
        with lock:
            if not (over.is_set() or hasattr(own, "process")):
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                # In a session of its own, so that Ctrl-C reaches only this process.
                command = [sys.executable, "-P", "-c", _SERVE]
                own.process = subprocess.Popen(command, start_new_session=True, **pipes)
                started.append(own.process)
                pickle.dump(sys.path, own.process.stdin)
        try:
            pickle.dump(packed, own.process.stdin)
            own.process.stdin.flush()
            value, error = pickle.load(own.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise DeviceError("a worker was killed") from None
        if error:
            raise error from value
        return value

    pool = ThreadPoolExecutor(workers)
    try:
        yield (lambda packed: pool.submit(ask, packed)), workers
    finally:
        with lock:
            over.set()
        for process in started:
            process.kill()
        pool.shutdown(cancel_futures=True)
        for process in started:
            with suppress(OSError), process:  # closes its pipes, and waits
                pass


def _serve() -> None:
    """A worker ends as soon as its input does, and so also with a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the work prints must not mix with the replies
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply = cloudpickle.dumps((_do(requests.get()), None))
        except Exception as error:
            cause = RuntimeError(f"in a worker:\n{traceback.format_exc()}")
            try:
                pickle.loads(reply := cloudpickle.dumps((cause, error)))
            except Exception:  # not every error can be rebuilt
                reply = pickle.dumps((None, cause))
        sys.stdout.flush()
        replies.write(reply)
        replies.flush()


@contextmanager
def _cluster(scheduler: str) -> Iterator[tuple[_Submit, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the clone, pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeviceError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        executor, slots = client.get_executor(pure=False), max(sum(client.nthreads().values()), 8)
        yield (lambda packed: executor.submit(_do, packed, os.getpid())), slots
