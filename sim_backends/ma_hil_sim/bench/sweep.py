"""Run trials in parallel, and keep each as it finishes."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

from ma_hil.api.workers import in_parallel
from ma_hil.errors import InputError
from ma_hil_sim.bench.fingerprint import source_digest
from ma_hil_sim.bench.tracking import run_tracked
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
    """The outcome of each trial. Those that the same code has put in `store` are not run again."""
    source = source_digest()
    code = " ".join([source, *map(version, ("numpy", "scipy"))])
    outcomes, outdated = _load(store, code)
    wanted = {trial.key: trial for trial in trials}
    waiting = [trial for key, trial in wanted.items() if key not in outcomes]
    if repeated := sum(trial.key in outdated for trial in waiting):
        logging.getLogger(__name__).warning(
            "the code has changed, so %d trial(s) in %s are run again", repeated, store
        )
    done = len(wanted) - len(waiting)
    on_progress(done, len(wanted))
    if not waiting:
        return outcomes
    work = ((t.key, partial(_run, t, t.own(samples), source)) for t in waiting)
    with closing(in_parallel(work, workers, scheduler)) as finished, store.open("a") as file:
        file.write("\n")  # ends a line that a killed sweep may have left unfinished
        for key, outcome in finished:
            outcomes[key], done = outcome, done + 1
            print(json.dumps([code, key, outcome]), file=file, flush=True)
            on_progress(done, len(wanted))
    return outcomes


# A worker keeps running the code that it has loaded, whatever happens to the files.
_loaded_digest = cache(source_digest)


def _run(trial: Trial, samples: Samples | None, source: str) -> dict[str, float]:
    """In a worker. It may have other code: on a cluster, or if a file was edited meanwhile."""
    if _loaded_digest() != source:
        raise InputError(
            "a worker has other code than this command, so its results would not be comparable. "
            "If a file was edited just now, start again. On a cluster, install the same ma-hil "
            "as here, and restart the workers"
        )
    return run_tracked(trial) if trial.case.room else run_trial(trial, samples)


def _load(store: Path, code: str) -> tuple[Outcomes, set[str]]:
    """The outcomes that this code gave, and the keys of those that other code gave."""
    outcomes = {}
    outdated = set()
    for line in store.read_bytes().splitlines() if store.exists() else ():
        with suppress(ValueError, TypeError):
            written_by, key, outcome = json.loads(line)
            if written_by == code:
                outcomes[key] = outcome
            else:
                outdated.add(key)
    return outcomes, outdated
