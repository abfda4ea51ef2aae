"""The mean rate over a band that each objective reaches: python -m tests.benchmarks.over_band"""

import logging
import time

import numpy as np

from ma_hil import optimize
from tests.wideband import true_rate, wide_rig

ROOMS = 20
# 100 MHz is 6.3 times 1 / (2 pi x 10 ns), at which the channel's correlation has fallen to 0.7.
ROOM = {"band_hz": [4.95e9, 5.05e9], "points": 101, "delay_spread_ns": 10, "distance_m": [50, 50]}
CASES = [
    ("1 antenna, 1 user, 100 measurements", 1, {}, {"budget": 100}),
    ("The same, magnitudes only", 1, {"phase_reference": "none"}, {"budget": 100}),
    ("1 antenna, 1 user, 40 s of rig time", 1, {}, {"time_budget_s": 40}),
    ("4 antennas, 2 users, 25 measurements", 4, {"users": 2}, {"budget": 25}),
]
METHODS = [("fixed", "carrier")] + [
    (name, objective) for name in ("zo-adamm", "field") for objective in ("carrier", "band")
]


def trial(rig, seed, optimizer, objective, budget):
    platform, began_s = rig.open(seed), time.process_time()
    found = optimize(platform, optimizer, seed=seed, objective=objective, **budget)
    return true_rate(platform, found.positions_mm), time.process_time() - began_s


if __name__ == "__main__":
    logging.disable()
    print("| Case |", *(f"{name}, {objective} |" for name, objective in METHODS), "Lead | CPU |")
    for name, antennas, keys, budget in CASES:
        rig = wide_rig(antennas, 120, **ROOM, **keys)
        found = np.array([[trial(rig, s, *m, budget) for m in METHODS] for s in range(ROOMS)])
        rates, lead = found[..., 0], found[:, -1, 0] - found[:, -2, 0]
        error = lead.std(ddof=1) / ROOMS**0.5
        print(
            f"| {name} |",
            *(f"{rate:.2f} |" for rate in rates.mean(axis=0)),
            f"{lead.mean():+.2f} ± {error:.2f}, ahead in {(lead > 0).sum()} |",
            f"{found[:, -1, 1].mean():.1f} s |",
            flush=True,
        )
