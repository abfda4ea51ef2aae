"""Scans in motion with a late GNU Radio stream: `python -m tests.benchmarks.late_stream`.

The real drivers run against the virtual bench on a virtual clock, so the figures do not depend on
the computer or its load. Each row is judged by where the carriage truly was.
"""

import argparse
import logging
import time

import numpy as np

from tests.drivers.late_stream import LIMIT_MM, Outcome, seeded_scan


def report(name, outcomes):
    each = Outcome(*np.transpose(outcomes))
    rows = each.rows.sum()
    print(
        f"{name}: {len(outcomes)} scans, {rows:.0f} rows, {each.flagged.sum() / rows:.2%} flagged, "
        f"{each.at_rest.sum() / rows:.2%} at rest, {each.gaps.sum():.0f} gaps left; "
        f"{each.wrong.sum():.0f} wrong good rows in {np.count_nonzero(each.wrong)} scans; "
        f"worst good row {each.worst_mm.max():.2f} mm; "
        f"largest error {each.worst_deviations.max():.1f} stated deviations; "
        f"mean of {each.calibrations.mean():.2f} calibrations and {each.rig_time_s.mean():.2f} s",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--disturbed", type=int, default=200, help="scans with changes of delay")
    parser.add_argument("--steady", type=int, default=30, help="scans with a steady stream")
    parser.add_argument("--verbose", action="store_true", help="print each scan")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"a fiftieth of a wavelength is {LIMIT_MM:.2f} mm")
    for name, count in ("steady", options.steady), ("disturbed", options.disturbed):
        outcomes = []
        for seed in range(options.first, options.first + count):
            outcomes.append(seeded_scan(seed, disturbed=name == "disturbed"))
            if options.verbose:
                print(name, seed, outcomes[-1], flush=True)
        if outcomes:
            report(name, outcomes)
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
