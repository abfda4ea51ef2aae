"""Run trials in parallel, and keep each as it finishes."""

import json
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

from ma_hil.api.workers import in_parallel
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
    """The outcome of each trial. Those already in `store` are not run again."""
    release = version("ma-hil")
    outcomes = _load(store, release)
    wanted = {trial.key: trial for trial in trials}
    waiting = [trial for key, trial in wanted.items() if key not in outcomes]
    done = len(wanted) - len(waiting)
    on_progress(done, len(wanted))
    if not waiting:
        return outcomes
    work = (
        (t.key, partial(run_tracked, t) if t.case.room else partial(run_trial, t, t.own(samples)))
        for t in waiting
    )
    with closing(in_parallel(work, workers, scheduler)) as finished, store.open("a") as file:
        file.write("\n")  # ends a line that a killed sweep may have left unfinished
        for key, outcome in finished:
            outcomes[key], done = outcome, done + 1
            print(json.dumps([release, key, outcome]), file=file, flush=True)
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
