"""How often a comparison names a false winner, raises a false alarm, or misses a change.

python -m tests.benchmarks.comparing [COMPARISONS]
"""

import logging
import sys

import numpy as np

from ma_hil import compare
from tests.core.comparing.rigs import Eventful, Hasty


def rig(seed, **more):
    phase = ("absolute", "per_capture", "none")[seed // 3 % 3]
    snr_db = (0, 10, 20, 30)[seed // 9 % 4]
    return Eventful((1, 2, 4)[seed % 3], phase=phase, snr_db=snr_db, seed=seed, **more)


def tally(name, count, optimizers, trials=6, budget=15, **more):
    """Counts in all, and at 0, 10, 20 and 30 dB."""
    found = [
        compare(rig(seed, **more), optimizers, trials, budget=budget, seed=seed).summary()
        for seed in range(count)
    ]
    print(f"{name}: {count} comparisons")
    counted = {"a change": [bool(summary["changes"]) for summary in found]}
    for label in found[0]["optimizers"]:
        counted[f"{label} wins"] = [summary["winner"] == label for summary in found]
    for what, where in counted.items():
        print(f"  {what}: {sum(where)}", np.bincount(np.flatnonzero(where) // 9 % 4, minlength=4))


def main(count=360):
    logging.disable(logging.WARNING)
    twins, swaying = ["random", "random"], lambda s: 6 * np.sin(s / 100)
    tally("still, equals", count, twins)
    tally("still, long", count // 10, ["random", "zo-adamm"], 20, 60)
    tally("gain sways by 6 dB, equals", count // 2, twins, gain_db=swaying)
    tally("gain sways by 6 dB, a worse one", count // 5, ["random", Hasty], 20, gain_db=swaying)
    tally("new paths at 200 s, equals", count // 5, twins, step_s=200)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
