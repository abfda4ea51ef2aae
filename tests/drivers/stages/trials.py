"""One seeded optimization on virtual stages with an injected fault, judged by the true path."""

import random
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ma_hil import DeviceError, Measurement, open_campaign, optimize
from ma_hil.geometry.packing import distances
from ma_hil_drivers.platform import HardwarePlatform
from tests.drivers.stages.bench import (
    DRIVERS,
    SHARED_REGION,
    TWO_REGIONS,
    StageBench,
    one_board,
    two_stages,
)

KEEP_OUT = {"region_mm": [10, 110, 10, 110], "keep_out_mm": [[40, 70, 40, 70]]}


@dataclass
class Outcome:
    fault: str
    injected: bool
    completed: bool
    good: int  # measurements logged as good
    wrong: int  # of those, taken more than a micrometre from the logged position
    broken: list[str]  # limits that the true path broke


class TruthfulRadio:
    """Logs with each capture where the antennas truly were, before and after it."""

    power_unit = "dB"

    def __init__(self, bench, during=lambda: None):
        self.truth, self.during = bench.truth, during

    def measure(self, positions_mm):
        before = self.truth()
        self.during()
        channel = np.exp(0.1j * before[:, :1]) + np.exp(0.07j * before[:, 1:])
        truth = {"true_mm": [before.tolist(), self.truth().tolist()]}
        return Measurement(channel, noise_power=0.1, details=truth)

    def settings(self):
        return {}


def platform_of(bench, positioner, radio):
    facts = {"capture_s": 0.0, "phase_reference": "absolute", "users": 1}
    rig = SimpleNamespace(real_geometry=bench.rig.real_geometry, **facts)
    return bench.rig.as_array(HardwarePlatform(rig, positioner, radio))


def broken_limits(geometry, path):
    """An independent look at true poses. Regions count once the antennas have entered them."""
    inside = ((path >= geometry.low_mm - 1e-6) & (path <= geometry.high_mm + 1e-6)).all(axis=2)
    broken = ["region"] if (np.maximum.accumulate(inside) & ~inside).any() else []
    if min(distances(pose).min() for pose in path) < geometry.min_spacing_mm - 1e-6:
        broken.append("spacing")
    x, y = path[..., 0], path[..., 1]
    for x_min, x_max, y_min, y_max in geometry.keep_out_mm:
        if ((x > x_min) & (x < x_max) & (y > y_min) & (y < y_max)).any():
            broken.append("keep-out")
    return broken


def some_bench(chance):
    first, second = chance.choice(DRIVERS), chance.choice(DRIVERS)
    quick, by_word = {"reply_s": 1.0, "boot_s": 1.0}, {"homing": "manual"}
    virtual = {"geometry": SHARED_REGION, "virtual_array": True}
    stages, tables = chance.choice(
        [
            ([{"driver": first}], {}),
            ([{"driver": first} | by_word], {"geometry": KEEP_OUT}),
            ([{"driver": first}], virtual),
            (two_stages(first, second), {"geometry": TWO_REGIONS}),
            (two_stages(first, second, **by_word), {"geometry": SHARED_REGION}),
            (one_board(chance.choice(DRIVERS[1:3])), {"geometry": TWO_REGIONS}),
            (one_board(chance.choice(DRIVERS[1:3]), **by_word), {"geometry": SHARED_REGION}),
        ]
    )
    mechanics = {"steps_per_mm": chance.choice([5, 80]), "backlash_mm": chance.choice([0, 0.5])}
    bench = StageBench(*(stage | quick for stage in stages), **tables, **mechanics)
    for device in bench.stages.devices:
        if hasattr(device, "settings"):
            device.settings |= {10: chance.choice([0, 1]), 13: chance.choice([0, 1])}
            device.stored_offset_mm[:2] = chance.uniform(-50, 50), chance.uniform(-50, 50)
    return bench


def trial(seed, out):
    chance = random.Random(seed)
    with some_bench(chance) as bench:
        device = chance.choice(bench.stages.devices)
        device.random.seed(seed)
        # No board can see lost steps, and only Marlin has checksums to refuse a damaged command.
        unseen = {"stall", "slip"} | ({"corrupt"} if hasattr(device, "settings") else set())
        fault = chance.choice(sorted(device.faults.keys() - unseen))
        when, captures = (
            chance.choice(["move", "move", "capture", "any time"]),
            [chance.randint(1, 5)],
        )

        if when == "any time" and fault in ("silence", "flood", "quiet_restart"):
            when = "move"  # in homing, which is silent anyway, only a timeout of minutes tells

        def during_capture():
            captures[0] -= 1
            if when == "capture" and captures[0] == 0:
                device.inject(fault)

        at = bench.truth() if bench.rig.stage[0].homing == "manual" else None
        if when == "move":
            device.inject(fault, move=chance.randint(1, 5), share=chance.random())
        elif when == "any time":  # connecting and homing included
            device.inject(fault, after_s=chance.uniform(0, 40))
        completed, since_s = False, None
        with suppress(DeviceError):
            positioner = bench.open(at)
            since_s = bench.clock.now_s()
            platform = platform_of(bench, positioner, TruthfulRadio(bench, during_capture))
            optimize(platform, "zo-adamm", 8, seed, out=out)
            completed = True
        bench.clock.sleep(10)  # for a move that nothing could stop
        geometry = bench.rig.real_geometry
        broken = [b for b in broken_limits(geometry, bench.stages.path_mm()) if b != "region"]
        if since_s is not None:  # homing leaves the regions
            broken += broken_limits(geometry, bench.stages.path_mm(since_s))
        return Outcome(fault, bool(device.injected), completed, *judge(out), broken)


def judge(out):
    if not out.exists():
        return 0, 0
    campaign, wrong = open_campaign(out), 0
    for row in np.flatnonzero(campaign.good):
        details = campaign.details[row]
        true_mm = np.hstack([part["true_mm"] for part in details.get("captures", [details])])
        wrong += bool(np.abs(true_mm - campaign.positions_mm[row]).max() > 0.001)
    return int(campaign.good.sum()), wrong
