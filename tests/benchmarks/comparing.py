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


def tally(name, count, optimizers, **more):
    found = [
        compare(rig(seed, **more), optimizers, 6, budget=15, seed=seed).summary()
        for seed in range(count)
    ]
    winners = [summary["winner"] for summary in found]
    told = np.array([bool(summary["changes"]) for summary in found])
    print(f"{name}: {count} comparisons; winners", {w: winners.count(w) for w in set(winners)})
    print(f"  a change in {told.sum()}; by SNR", np.bincount(np.flatnonzero(told) // 9 % 4))


def main(count=360):
    logging.disable(logging.WARNING)
    twins, swaying = ["random", "random"], lambda s: 6 * np.sin(s / 100)
    tally("still, equals", count, twins)
    tally("gain sways by 6 dB, equals", count // 2, twins, gain_db=swaying)
    tally("gain sways by 6 dB, a worse one", count // 5, ["random", Hasty], gain_db=swaying)
    tally("new paths at 200 s, equals", count // 5, twins, step_s=200)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
