"""Run trials in parallel, and keep each as it finishes."""

import json
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from concurrent.futures.process import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from itertools import islice
from pathlib import Path

from threadpoolctl import threadpool_limits

from ma_hil.errors import DeviceError, InputError
from ma_hil_sim.bench.trial import Trial, run_trial
from ma_hil_sim.samples import Samples

Outcomes = dict[str, dict[str, float]]  # by the trial's key


def sweep(
    trials: Sequence[Trial],
    store: Path,
    samples: Samples | None,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> Outcomes:
    """The outcome of each trial. Those already in `store` are not run again."""
    release = version("ma-hil")
    outcomes = _load(store, release)
    wanted = {trial.key: trial for trial in trials}
    waiting = [trial for key, trial in wanted.items() if key not in outcomes]
    done = len(wanted) - len(waiting)
    on_progress(done, len(wanted))
    if not waiting:
        return outcomes
    running: dict[Future[dict[str, float]], Trial] = {}
    queue = iter(waiting)
    with _executor(workers, scheduler) as (executor, slots), store.open("a") as file:
        file.write("\n")  # ends a line that a killed sweep may have left unfinished
        while done < len(wanted):
            for trial in islice(queue, 4 * slots - len(running)):
                running[executor.submit(_work, trial, trial.own(samples))] = trial
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                key = running.pop(future).key
                outcomes[key] = future.result()
                print(json.dumps([release, key, outcomes[key]]), file=file, flush=True)
                done += 1
            on_progress(done, len(wanted))
    return outcomes


def _load(store: Path, release: str) -> Outcomes:
    outcomes = {}
    for line in store.read_bytes().splitlines() if store.exists() else ():
        with suppress(ValueError, TypeError):
            written_by, key, outcome = json.loads(line)
            if written_by == release:
                outcomes[key] = outcome
    return outcomes


def _work(trial: Trial, samples: Samples | None) -> dict[str, float]:
    _prepare()
    return run_trial(trial, samples)


@cache
def _prepare() -> None:
    # Threaded linear algebra would round differently from one machine's load to another's.
    threadpool_limits(1)
    logging.getLogger("ma_hil").setLevel(logging.ERROR)  # a draw that ends badly is a result


def _follow_parent() -> None:
    """Workers leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    if scheduler is None:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield pool, workers
        except BrokenExecutor:
            raise DeviceError("a worker was killed; run the same command to go on") from None
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the clone, pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeviceError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 8)
