"""The analysers' figures: `python -m tests.benchmarks.analysers cost|stalls|faults [RUNS]`."""

import logging
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from ma_hil import run_scan
from tests.drivers.analysers.bench import HISLIP, VXI11
from tests.drivers.analysers.stalls import PLACES, Stalled
from tests.drivers.analysers.trials import staged, trial

WAYS = [
    ("pna", "CHANGE-ME", 1601),
    ("znb", HISLIP, 1601),
    ("ena", VXI11, 1601),
    ("fieldfox", "CHANGE-ME", 1601),
    ("librevna", "CHANGE-ME", 1601),
    ("litevna", "CHANGE-ME", 1601),
    ("nanovna", "CHANGE-ME", 401),
]


def cost(count=100):
    """The CPU time of the thread that measures and logs, from one logged row to the next."""
    for driver, address, points in WAYS:
        band = {"start_hz": 2.4e9, "stop_hz": 2.5e9, "points": points, "address": address}
        with (
            tempfile.TemporaryDirectory() as folder,
            staged(driver, 1000, **band) as (_, rig, at),
        ):
            times = []
            run_scan(
                rig,
                positions=[[50, 30]],
                repeats=count + 1,
                out=Path(folder, "scan.sqlite"),
                callback=lambda seen, times=times: times.append(time.thread_time()),
                at_mm=at(),
            )
        median, high = 1e3 * np.percentile(np.diff(times), [50, 95])
        print(f"{driver:9}{address:33}{points:5} points: median {median:.1f}, 95% {high:.1f} ms")


def stalls():
    """Every length to 300 ms at each place of each sweep, after a quick and a slow opening."""
    counts = Counter()
    for averages, slow_s, speed in product((1, 2, 4), (0, 0.03), (50, 500)):
        rig = Stalled(averages, {(sweep, "reading"): slow_s for sweep in range(6)}, speed)
        for sweep, place, ms in product(range(averages), PLACES, range(301)):
            good = not rig.row({(sweep, place): ms / 1e3}).flags
            counts.update(rows=1, good=good, wrong=good and rig.breaks_a_limit())
    for sweeps, place, ms in product(([2], range(6)), PLACES, range(301)):  # and in the opening
        rig = Stalled(2, {(sweep, place): ms / 1e3 for sweep in sweeps}, 500)
        for between_s in 0, ms / 1e3, 2 * ms / 1e3:
            good = not rig.row({(0, "reading"): between_s}).flags
            counts.update(rows=1, good=good, wrong=good and rig.breaks_a_limit())
    print(dict(counts))
    return bool(counts["wrong"])


def run(seed):
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        outcome = trial(seed, Path(folder, "run.sqlite"))
    print(seed, outcome, file=sys.stderr)  # so a run that is cut off still tells something
    return outcome


def faults(runs=300):
    """Seeds in which no fault struck do not count."""
    outcomes, seeds = {}, 0
    with ProcessPoolExecutor(3) as pool:  # a run mostly waits
        while (missing := runs - sum(bool(o.faults) for o in outcomes.values())) > 0:
            batch, seeds = range(seeds, seeds + missing), seeds + missing
            outcomes |= dict(zip(batch, pool.map(run, batch), strict=True))
    struck = [o for o in outcomes.values() if o.faults]
    print(f"{len(struck)} runs of {seeds} seeds:", dict(Counter(o.ending for o in struck)))
    print("did not open:", [seed for seed, o in outcomes.items() if o.ending == "unopened"])
    print("faults:", dict(Counter(fault for o in struck for fault in o.faults)))
    for name in "good", "moving", "wrong", "blurred", "restored":
        print(name, sum(getattr(o, name) for o in struck))
    failed = {seed: o for seed, o in outcomes.items() if o.wrong or not o.restored}
    print("failed:", failed or "none")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(
        {"cost": cost, "stalls": stalls, "faults": faults}[sys.argv[1]](*map(int, sys.argv[2:]))
    )
