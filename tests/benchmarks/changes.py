"""Noticing a room that changes: python -m tests.benchmarks.changes still|found|regained [MAP...]

`still` counts false alarms, also on the measured maps named, which are taken to be of 920 MHz.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from ma_hil import Geometry, Measurement, optimize, run_scan
from ma_hil.channel.objectives import complex_normal
from ma_hil.procedures.drift import DriftWatch
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.bench.trial import truth, upper_bound
from ma_hil_sim.channel import room_for
from ma_hil_sim.field_table import FieldTable
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.replay import replay
from ma_hil_sim.samples import read_samples
from tests import maps
from tests.rigs import SQUARE

PHASES = "absolute", "per_capture", "none"
FAULTS = "unequal receivers", "outliers", "position errors", "variance / 10", "variance 0"
JOBS = {
    "zo-adamm": lambda rig, seed: optimize(rig, "zo-adamm", 100, seed).campaign,
    "random": lambda rig, seed: optimize(rig, "random", 100, seed).campaign,
    "csi": lambda rig, seed: optimize(rig, "csi", 100, seed).campaign,
    "field": lambda rig, seed: optimize(rig, "field", 100, seed).campaign,
    "field in motion": lambda rig, seed: (
        optimize(rig, "field", None, seed, time_budget_s=30).campaign
    ),
    "scan": lambda rig, seed: run_scan(rig, _step_mm(rig)),
    "scan in motion": lambda rig, seed: run_scan(rig, _step_mm(rig), in_motion=True),
}
STILL_DRAWS = 1400
SLOW = {"csi": 5, "field": 3, "field in motion": 5, "scan in motion": 3}  # one draw in so many
SKIPPED = ("csi", 4), ("csi", 1), ("field in motion", 1)  # csi measures as random does
REGAINED = [
    ("zo-adamm", {"step_times_s": [150]}),
    ("field", {"step_times_s": [120]}),
    ("field in motion", {"step_times_s": [15]}),
    ("zo-adamm", {"drift": True}),
    ("field", {"drift": True}),
    ("field in motion", {"blocker_times_s": [15]}),
]


def _step_mm(rig):
    """A quarter wavelength in the simulator's square."""
    return np.ptp(rig.geometry.regions_mm[0][:2]) / 16.01


class Faulty(SimulatedPlatform):
    fault = ""

    def _capture(self, estimate, poses):
        rng, fault = np.random.default_rng([self.seed, 20, self._taken]), self.fault
        if fault == "unequal receivers":  # by 2 dB rms, and any phase
            own = np.random.default_rng([self.seed, 21])
            shape = len(estimate), 1
            gains = 10 ** own.normal(0, 0.1, shape) * np.exp(2j * np.pi * own.random(shape))
            estimate = estimate * gains
        if fault == "position errors":  # 1 mm rms on each axis
            estimate = self.channel(poses.mean(axis=0) + rng.normal(size=poses.shape[1:]), 5e9)
        if fault == "outliers" and rng.random() < 0.03:  # a dropout, or a spike of 10 or 20 dB
            estimate = estimate * rng.choice([0, 3, 10]) * complex_normal(rng, (1,))
        taken = super()._capture(estimate, poses)
        share = {"variance / 10": 0.1, "variance 0": 0.0}.get(fault, 1.0)
        return Measurement(
            taken.channel,
            power=taken.power,
            noise_power=taken.noise_power,
            estimate_variance=share * taken.estimate_variance,
        )


def simulated(seed, antennas=4, phase="absolute", power_dbm=10, fault="", users=1, **changes):
    room = room_for(SimulatorTable(users=users, transmit_power_dbm=power_dbm, **changes), seed)
    geometry = Geometry(5e9, 15.0, [SQUARE] * antennas)
    rig = Faulty(room.paths, geometry, 1e-9, seed, phase_reference=phase, room=room)
    rig.fault = fault
    return rig


@cache
def _samples(path):
    return read_samples(path, 920e6, FieldTable(file=path).reading())


def measured(path, seed, antennas, snr_db):
    samples = _samples(path)
    names = list(samples.users)
    own = replace(samples, users={(name := names[seed % len(names)]): samples.users[name]})
    return replay(FieldTable(file=path, antennas=antennas, snr_db=snr_db), seed, own)


def still_case(seed, files=()):
    """A job, the kind of room, and the rig."""
    rng = np.random.default_rng([seed, 22])
    job = list(JOBS)[seed % len(JOBS)]
    antennas = 1 if "scan" in job else int(rng.choice([1, 2, 4, 4]))
    phase = "absolute" if job == "csi" else str(rng.choice(PHASES))
    kind = str(rng.choice(["multipath", "fault", "fault", "map", *["measured"] * bool(files)]))
    snr_db = [None, 20, 5][rng.integers(3)]
    if kind in ("map", "measured") and job == "csi":
        kind = "multipath"
    if kind == "map":
        large = (maps.wide_scan, maps.room) * (job == "scan in motion")  # too slow to sweep
        shape = rng.choice([each for each in maps.KINDS if each not in large])
        rig = maps.platform_for(shape, seed, antennas=min(antennas, 2), phase=phase, snr_db=snr_db)
        return job, "not multipath", rig
    if kind == "measured":
        return job, "measured map", measured(Path(rng.choice(files)), seed, antennas, snr_db)
    fault = str(rng.choice(FAULTS)) * (kind == "fault")
    users = 3 if phase != "none" and antennas == 4 and rng.random() < 0.2 else 1
    rig = simulated(seed, antennas, phase, int(rng.choice([-5, 10, 10, 25])), fault, users)
    return job, fault or "multipath", rig


def below_best_db(rig, time_s=None):
    """Of the power at the final pose, against the best pose in the room as it then is."""
    rig.channel = rig.room.at(rig.clock_s() if time_s is None else time_s)
    best, here = (abs(truth(rig, pose)) ** 2 for pose in (upper_bound(rig, 0), rig.positions()))
    return float(10 * np.log10(best.sum() / here.sum()))


def still(files):
    runs, alarms = Counter(), Counter()
    for seed in range(10_000, 10_000 + STILL_DRAWS):
        job, kind, rig = still_case(seed, files)
        if job in SLOW and seed // len(JOBS) % SLOW[job]:
            continue
        alarmed = bool(JOBS[job](rig, seed).summary()["changes"])
        for key in job, kind, "all":
            runs[key] += 1
            alarms[key] += alarmed
    for key in sorted(runs):
        print(f"{key}: {alarms[key]} of {runs[key]}")


def found(_):
    """A step half-way through the measurements."""
    cases = [(job, antennas) for job in JOBS for antennas in (4, 1)[("scan" in job) :]]
    for job, antennas in (case for case in cases if case not in SKIPPED):
        cells, errors_s, inside = [], [], []
        for phase, power_dbm in ("absolute", 10), ("none", 10), ("absolute", 25), ("none", 25):
            times_s = JOBS[job](simulated(0, antennas, phase, power_dbm), 0).rig_time_s
            at_s, draws, count = float(np.median(times_s)), 10 if job in SLOW else 20, 0
            for seed in range(200, 200 + draws):
                rig = simulated(seed, antennas, phase, power_dbm, step_times_s=[at_s])
                for first in JOBS[job](rig, seed).summary()["changes"][:1]:
                    count += 1
                    errors_s.append(abs(first["rig_time_s"] - at_s))
                    inside.append(first["earliest_s"] - 0.05 <= at_s <= first["latest_s"])
            cells.append(f"{count}/{draws}")
        timing = f"{np.median(errors_s):.1f} s, {sum(inside)} of {len(inside)} inside"
        print("|", " | ".join([job, str(antennas), *cells, timing]), "|", flush=True)


def regained(_):
    for job, changes in REGAINED:
        short_db, noticed = [], 0
        for stale in DriftWatch.stale, lambda *arguments: ():
            short_db.append([])
            with patch.object(DriftWatch, "stale", stale):
                for seed in range(300, 310):
                    told = JOBS[job](rig := simulated(seed, **changes), seed).summary()["changes"]
                    noticed += bool(told) and len(short_db) == 1
                    short_db[-1].append(below_best_db(rig))
        acting, ignoring = np.mean(short_db, axis=1)
        print(f"| {job} | {changes} | {noticed}/10 | {ignoring:.1f} | {acting:.1f} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        {"still": still, "found": found, "regained": regained}[sys.argv[1]](sys.argv[2:])
