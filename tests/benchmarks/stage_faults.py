"""Seeded runs with an injected stage fault: `python -m tests.benchmarks.stage_faults [RUNS]`."""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.drivers.stages.trials import trial


def run(seed):
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        return trial(seed, Path(folder, "run.sqlite"))


def main(runs=1000):
    """Seeds whose run ended before its fault was due do not count."""
    outcomes, seeds = {}, 0
    with ProcessPoolExecutor(4) as pool:  # a run mostly waits
        while (missing := runs - sum(o.injected for o in outcomes.values())) > 0:
            batch, seeds = range(seeds, seeds + missing), seeds + missing
            outcomes |= dict(zip(batch, pool.map(run, batch), strict=True))
    print(f"{'fault':14} runs  completed  good measurements  at a wrong position  broken limits")
    for fault in [*sorted({o.fault for o in outcomes.values()}), "all"]:
        some = [o for o in outcomes.values() if o.injected and fault in (o.fault, "all")]
        counts = [(o.completed, o.good, o.wrong, bool(o.broken)) for o in some]
        print(
            "{:14}{:5}{:11}{:19}{:21}{:15}".format(
                fault, len(some), *map(sum, zip(*counts, strict=True))
            )
        )
    failed = {seed: o for seed, o in outcomes.items() if o.wrong or o.broken}
    print(f"{seeds} seeds tried; failed: {failed or 'none'}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
