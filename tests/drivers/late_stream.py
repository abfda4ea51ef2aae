"""Whole scans in motion with a GNU Radio stream whose delay changes, on a virtual clock."""

import time
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ma_hil import run_scan
from tests.drivers.moving import STREAM, WAVELENGTH_MM, Moving, Witness, errors_mm
from tests.drivers.virtual_time import VirtualTime

LIMIT_MM = WAVELENGTH_MM / 50
_RAMP_STEP_S = 0.05
# A narrow stream spares the CPU. A capture still lasts 8 ms, as at a usual sample rate.
_RADIO = STREAM | {"sample_rate_hz": 125e3, "center_hz": 5e9 - 25e3}
_TABLES = {
    "pilot": {"max_offset_ppm": 2},
    "capture": {"samples": 1024},
    "simulator": {"noise_dbm": -96},
    "motion": {"backlash_mm": 0.2},
}


class Outcome(NamedTuple):
    """Of one scan. The rows that calibrate the lag count only in `wrong` and `worst_mm`."""

    rows: int
    flagged: int
    at_rest: int
    wrong: int  # good rows that are more than a fiftieth of a wavelength off
    worst_mm: float
    worst_deviations: float  # the error of any row in motion, over its stated standard error
    calibrations: int
    gaps: int
    rig_time_s: float


class StreamBench(ExitStack):
    """GRBL with 0.2 mm of backlash, and a stream that is 30 ms late at first."""

    def __init__(self, seed=0, pass_tags=True, delay_s=0.03, radio=None, **rig):
        super().__init__()
        self.clock = self.enter_context(VirtualTime(seed))
        tables = _TABLES | {"radios": [_RADIO | (radio or {})]}
        self.moving = self.enter_context(Moving(seed, **tables | rig))
        self.stream = self.moving.radio
        self.stream.pass_tags = pass_tags
        self.delays = self.moving.air.delays
        self.delays.buffer_s = delay_s

    def open(self):
        self.platform = self.moving.open()
        Witness(self.moving, self.platform)
        return self.platform

    def at(self, seconds, event, *arguments):
        """Call `event` so many seconds from now."""

        def later():
            time.sleep(seconds)
            event(*arguments)

        self.clock.start(later)

    def stall(self, seconds, drain_rate):
        self.stream.drain_rate = drain_rate
        self.stream.stall(seconds)

    def step(self, seconds):
        self.delays.buffer_s = max(self.delays.buffer_s + seconds, 0.0)

    def ramp(self, slope, seconds):
        for _ in range(round(seconds / _RAMP_STEP_S)):
            time.sleep(_RAMP_STEP_S)
            self.step(slope * _RAMP_STEP_S)

    def disturb_at_random(self, rng, within_s):
        """One to four stalls, steps, ramps and overflows, with jitter and a sample clock error."""
        self.stream.clock_ppm = rng.uniform(-100, 100)
        self.delays.jitter_s = rng.uniform(0, 0.002)
        for _ in range(rng.integers(1, 5)):
            when_s = rng.uniform(0, within_s)
            kind = rng.choice(["stall", "step", "ramp", "overflow"], p=[0.4, 0.25, 0.25, 0.1])
            sign = rng.choice([1, -1], p=[0.7, 0.3])
            if kind == "stall":
                drain_rate = 1 + _log_uniform(rng, 0.02, 10)
                self.at(when_s, self.stall, _log_uniform(rng, 0.02, 0.5), drain_rate)
            elif kind == "step":
                self.at(when_s, self.step, sign * _log_uniform(rng, 0.003, 0.15))
            elif kind == "ramp":
                slope = sign * _log_uniform(rng, 0.0005, 0.02)
                self.at(when_s, self.ramp, slope, rng.uniform(1, 10))
            else:
                self.at(when_s, self.stream.overflow, _log_uniform(rng, 0.01, 0.2))

    def scan(self, rows=4, **options):
        """Rows of 100 mm, a quarter wavelength apart."""
        region = 10, 110, 40, 40 + 14.9 * (rows - 1)
        return run_scan(self.platform, 14.9, region=region, in_motion=True, **options)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def judge(campaign):
    rows = [campaign.observation(row) for row in range(len(campaign))]
    errors = errors_mm(rows)
    planned = campaign.purpose == "scan"
    in_motion = campaign.sweep > 0
    stated_mm = np.hypot(*campaign.position_std_mm.T).max(axis=0)
    calibration_sweeps = set(campaign.sweep[campaign.purpose == "lag"].tolist())
    summary = campaign.summary()
    return Outcome(
        rows=int(planned.sum()),
        flagged=int((planned & ~campaign.good).sum()),
        at_rest=int((planned & ~in_motion).sum()),
        wrong=int((errors[campaign.good] > LIMIT_MM).sum()),
        worst_mm=float(errors[campaign.good].max(initial=0)),
        worst_deviations=float((errors / stated_mm)[planned & in_motion].max(initial=0)),
        calibrations=-(-len(calibration_sweeps) // 3),
        gaps=summary["gaps"],
        rig_time_s=summary["rig_time_s"],
    )


def seeded_scan(seed, disturbed, rows=4):
    """One seed in four has no Pass Tags, and one in three has a PUSH sink."""
    rng = np.random.default_rng([seed, 7])
    radio = {"sink": "push" if seed % 3 == 2 else "pub"}
    with StreamBench(seed, seed % 4 != 3, rng.uniform(0.005, 0.05), radio) as bench:
        bench.open()
        if disturbed:
            bench.disturb_at_random(rng, within_s=5 + 2.5 * rows)
        else:
            bench.stream.clock_ppm = rng.uniform(-100, 100)
            bench.delays.jitter_s = rng.uniform(0, 0.002)
        return judge(bench.scan(rows))
