"""Wrong values on dirty air, false alarms on clean: python -m tests.benchmarks.dirty_air"""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.drivers.radios.dirty import clean, dirty, tally


def run(make, seeds):
    total = Counter()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            total.update(counts := tally(make, seed, Path(folder)))
        if counts["wrong"]:
            faults = ", ".join(fault.__name__ for fault in getattr(make(seed), "faults", ()))
            print(
                f"seed {seed}: {counts['wrong']} wrong row(s) logged as good; {faults}", flush=True
            )
    print(
        f"{make.__name__}: {len(seeds)} runs, {total['refused']} refused at the start, "
        f"{total['unfinished']} ended by an error\n"
        f"  {total['rows']} rows, {total['good']} good, {total['wrong']} of them wrong; "
        f"{total['caught']} wrong rows flagged\n"
        f"  {total['troubled'] / total['rows']:.2%} flagged or retaken, {total['looks']} looks, "
        f"{total['rig_s'] / total['plain_s'] - 1:.2%} more rig time"
    )
    return total["wrong"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--dirty", type=int, default=1000, help="runs with faults")
    parser.add_argument("--clean", type=int, default=300, help="runs without")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        kinds = (clean, given.clean), (dirty, given.dirty)
        wrong = [run(make, range(given.first, given.first + runs)) for make, runs in kinds if runs]
    raise SystemExit(any(wrong))


if __name__ == "__main__":
    main()
