"""`field` against `random` on maps that are not multipath: python -m tests.benchmarks.other_maps"""

import numpy as np
from threadpoolctl import threadpool_limits

from ma_hil import optimize
from tests import maps

DRAWS, BUDGET = 20, 20
RIGS = {
    "1 antenna": {},
    "1 antenna, 20 dB SNR": {"snr_db": 20},
    "3 antennas, 2 users": {"antennas": 3, "users": 2, "phase": "absolute"},
}


def gain_db(kind, rig, optimizer, seed):
    """Over the start. Unless the rig says otherwise, every other draw has only powers."""
    platform = maps.platform_for(kind, seed, **{"phase": ("none", "absolute")[seed % 2]} | rig)
    start = maps.level_db(platform, platform.positions())
    return maps.level_db(platform, optimize(platform, optimizer, BUDGET, seed).positions_mm) - start


if __name__ == "__main__":
    print("| Map |", " | ".join(RIGS), "|")
    over_start, over_random = [], []
    with threadpool_limits(1):
        for kind in maps.KINDS:
            cells = []
            for rig in RIGS.values():
                field, random = (
                    np.array([gain_db(kind, rig, name, seed) for seed in range(DRAWS)])
                    for name in ("field", "random")
                )
                cells.append(f"{field.mean():.1f} / {random.mean():.1f}")
                over_start += [*field]
                over_random += [*field - random]
            print(f"| {kind.__name__.replace('_', ' ')} |", " | ".join(cells), "|", flush=True)
    for name, gains in ("its start", over_start), ("random", over_random):
        below = np.less(gains, -1).sum()
        print(f"Over 1 dB below {name}: {below} of {len(gains)}; at worst {min(gains):.1f} dB")
