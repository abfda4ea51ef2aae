"""A simulated day of tracking, in a room that drifts, steps and has blockers. It takes a while."""

import resource
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from ma_hil import track
from ma_hil.channel.objectives import sum_rate
from ma_hil.rig.loading import read_template, rig_from

PART_S = 3 * 3600


def main(out):
    document = tomllib.loads(read_template("simulated"))
    document["simulator"] |= {"transmit_power_dbm": 10, "drift": True, "steps": True}
    document["simulator"] |= {"blocker": True, "step_interval_s": [450, 750]}
    gains, begun = [], [(0.0, time.process_time())]
    print("hours, rows, CPU time (s), peak memory (MB), gain over the fixed array (bit/s/Hz)")
    with rig_from(document, "benchmark").open() as rig:
        fixed = rig.positions()

        def note(seen):
            since_s, cpu_s = begun[-1]
            if seen.rig_time_s > since_s + 5 * len(gains):
                both = rig.room.at(seen.rig_time_s)(np.array([fixed, seen.positions_mm]), 5e9)
                gains.append(np.diff(sum_rate(both, rig.noise_power)))
            if seen.rig_time_s > since_s + PART_S - 2:
                peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                cost = f"{time.process_time() - cpu_s:.0f}, {peak_mb:.0f}"
                hours = (since_s + PART_S) / 3600
                print(f"{hours:g}, {seen.index + 1}, {cost}, {np.mean(gains):.2f}", flush=True)
                begun.append((since_s + PART_S, time.process_time()))
                gains.clear()

        track(rig, "24h", callback=note, out=out)
    if out:
        print(f"{out.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(None if "--no-file" in sys.argv else Path(folder, "day.sqlite"))
