"""The bias of the verified rate, and the coverage of its intervals, against the simulator's truth.

python -m tests.benchmarks.verified_gain [DRAWS [FIRST_SEED]]
"""

import logging
import sys

import numpy as np

from ma_hil import optimize
from tests.core.levels.truth import covers, simulator, true_level

CASES = [
    ("absolute", 1),
    ("per_capture", 1),
    ("none", 1),
    ("absolute", 3),
    ("per_capture", 3),
]
POWERS_DBM = (-100, -5, 10)  # the first is no signal at all
HEADER = (
    "| Phase reference | Users | Power (dBm) | Rate bias: start, final, gain "
    "| Coverage (%): start, final, gain, power gain | Significant (%) |"
)


def draw(phase, users, power_dbm, seed):
    platform = simulator(phase, users, power_dbm).open(seed)
    start_rate, start_db = true_level(platform)
    gain = optimize(platform, "random", budget=10, seed=seed, verify=5).gain
    final_rate, final_db = true_level(platform)
    rates = [(gain["start"], start_rate), (gain["final"], final_rate)]
    rates.append((gain, final_rate - start_rate))
    return [
        *(found["sum_rate"] - truth for found, truth in rates),
        *(covers(found["sum_rate_interval"], truth) for found, truth in rates),
        covers(gain["power_interval_db"], final_db - start_db),
        gain["significant"],
    ]


def main(draws=500, first_seed=10_000):
    logging.disable(logging.WARNING)
    print(HEADER)
    for phase, users in CASES:
        for power_dbm in POWERS_DBM:
            seeds = range(first_seed, first_seed + draws)
            means = np.mean([draw(phase, users, power_dbm, seed) for seed in seeds], axis=0)
            biases = ", ".join(f"{bias:+.2f}" for bias in means[:3])
            coverages = ", ".join(f"{100 * share:.1f}" for share in means[3:7])
            cells = [f"`{phase}`", users, power_dbm, biases, coverages, f"{100 * means[7]:.1f}"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
