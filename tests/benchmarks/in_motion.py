"""Position error by the virtual bench's true path: `python -m tests.benchmarks.in_motion`.

Each case calibrates its lag, and then sweeps rows of 100 mm at 50 mm/s and 5 GHz on a real clock.
Arguments: the number of rooms, and words that choose among the cases.
"""

import os
import sys

import numpy as np

from ma_hil.loop.loop import Loop
from ma_hil.motion import Sweep
from ma_hil.procedures.lag import calibrate
from tests.drivers.moving import NARROW, PLUTO, STREAM, WAVELENGTH_MM, Moving, Witness, errors_mm

SLACK = {"motion": {"backlash_mm": 0.5}}
TWO = {
    "geometry": {"regions_mm": [[0, 120, 0, 50], [0, 120, 80, 130]], "min_spacing_mm": 15},
    "radios": [PLUTO | {"reference": False, "antennas": 2}],
}
BOARDS = [{"driver": "fluidnc", "port": "CHANGE-ME-1"}, {"port": "CHANGE-ME-2"}]
CASES = {
    "Pluto": ({}, False),
    "Pluto, faults": (SLACK, True),
    "Pluto, faults, backlash not in the rig file": (SLACK | {"filed": {"backlash_mm": 0}}, True),
    "Pluto, faults, two boards, no phase": (SLACK | TWO | {"stages": BOARDS}, True),
    "GNU Radio": (NARROW | {"radios": [STREAM]}, False),
    "GNU Radio, faults": (SLACK | NARROW | {"radios": [STREAM]}, True),
}


def one_room(seed, rig, faults):
    with Moving(seed, **rig) as moving:
        if faults:
            moving.air.delays.buffer_s = 0.03
            for delays in moving.air.delays, *(d.delays for d in moving.bench.stages.devices):
                delays.jitter_s, delays.stall_s, delays.stall_share = 0.001, 0.15, 0.01
        loop = Loop(platform := moving.open())
        Witness(moving, platform)
        speed, took_s, rows = calibrate(loop), loop.rig_time_s, []
        low = loop.limits.geometry.low_mm
        for row in range(4):
            ends = low + np.array([[[5, 10 * row]], [[105, 10 * row]]])
            moving.device.missed_reports += faults * (row == 2)
            rows += loop.sweep(Sweep(*ends[:: (-1) ** row], speed), "scan")
        lag_s = platform.lag.lag_s - moving.air.delays.buffer_s
        return rows, speed, took_s, abs(lag_s).max(), platform.lag.known.all()


def main(rooms="5", *words):
    print(f"a fiftieth of a wavelength is {WAVELENGTH_MM / 50:.2f} mm")
    for name, case in CASES.items():
        if all(word in name for word in words):
            rows, speeds, times_s, lags_s, known = zip(
                *(one_room(seed, *case) for seed in range(int(rooms))), strict=True
            )
            good = [seen for room in rows for seen in room if seen.good]
            errors = errors_mm(good)
            stds = [np.hypot(*seen.measurement.position_std_mm.T).max() for seen in good]
            print(
                f"{name}: {len(good)} of {sum(map(len, rows))} rows good at {min(speeds):.0f} mm/s "
                f"or more; error rms {np.sqrt((errors**2).mean()):.2f} mm, worst {errors.max():.2f}"
                f" mm or {(errors / stds).max():.1f} deviations; lag found in {sum(known)} of "
                f"{rooms}, in {np.median(times_s):.1f} s, within {1e3 * max(lags_s):.1f} ms of the "
                f"buffer's delay; load {os.getloadavg()[0]:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
