"""A room, a stage and a plug-in receiver, made sample by sample with none of the product's code."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ma_hil.motion import MotionModel
from ma_hil_drivers.platform import HardwarePlatform
from ma_hil_drivers.radios.base import RadioConfig, Receiver, Tuning
from tests.drivers.radios.bench import PLUTO, tables

NOISE = 1e-10  # per sample; full scale is 1


def waves_from_all_sides(rng, frequency_hz, paths=12):
    """A field of mean power 1, as a function of points (M, 2)."""
    angles, gains = 2 * np.pi * rng.random(paths), rng.normal(size=(paths, 2)) @ [1, 1j]
    vectors = 2 * np.pi * frequency_hz / 299_792_458e3 * np.array([np.cos(angles), np.sin(angles)])
    return lambda points: np.exp(1j * points @ vectors) @ gains / np.linalg.norm(gains)


@dataclass
class Emitter:
    hz: float  # on the air
    size: Any  # amplitude over the noise's, or a function of the inputs' positions that gives it
    on: Any = lambda capture: True
    drift_hz_s: float = 0.0
    wander: tuple[float, float] = (0.0, 1.0)  # how many Hz, and how often a second
    walk_deg: float = 28.0  # rms after a second
    harmonics: dict[int, float] = field(default_factory=dict)  # of its baseband, by order

    def at(self, points):
        return self.size(points) if callable(self.size) else np.full(len(points), self.size)


class World(Receiver):
    """Stage and receiver in one. Each of `spoilers` may change a capture's parts or samples."""

    def __init__(self, seed=0, users=1, antennas=1, reference=False, frequency_hz=2.45e9, **more):
        self.rng, self.captures, self.time_s = np.random.default_rng(seed), 0, 0.0
        radio = PLUTO | {"antennas": antennas, "reference": reference}
        geometry = {"frequency_hz": frequency_hz, "antennas": antennas, "min_spacing_mm": 10}
        geometry["region_mm"] = [0, 3000, 0, 200]
        rig = tables(radio, geometry=geometry, pilot={"users": users}, **more)
        config = Config(driver="world", antennas=antennas, reference=reference, world=self)
        self.rig = rig.model_copy(update={"radio": (config,)})
        self.pose = np.array([[0.0, 100.0 * m] for m in range(antennas)])
        self.fixed = np.array([[-300.0, -300.0]] * reference).reshape(-1, 2)
        ppms = self.rng.uniform(-45, 45, users)
        self.pilots = [Emitter(hz, 10.0) for hz in rig.plan.tones_hz * (1 + 1e-6 * ppms)]
        self.foreign, self.clock_hz = [], 0.0
        self.before = []  # called with the capture's number
        self.envelopes = []  # (capture, user, time in s) to a factor for that user's pilot
        self.spoilers = []  # (capture, samples) to samples; they get twice as many as are needed
        self.motion = MotionModel()

    def tune(self, center_hz, rate_hz):
        self.center_hz, self.rate_hz = center_hz, rate_hz
        return Tuning(center_hz, rate_hz)

    def capture(self, samples, gain_db):
        number, self.captures, rng = self.captures, self.captures + 1, self.rng
        for call in self.before:
            call(number)
        points = np.vstack([self.pose, self.fixed])
        time_s = np.arange(samples * (2 if self.spoilers else 1)) / self.rate_hz
        total = rng.normal(scale=np.sqrt(0.5), size=(len(points), 2 * len(time_s))).view(complex)
        for user, each in enumerate(self.pilots + self.foreign):
            if not each.on(number):
                continue
            hz = each.hz + each.drift_hz_s * self.time_s - self.center_hz - self.clock_hz
            turns = rng.random() + hz * time_s + each.drift_hz_s * time_s**2 / 2
            if each.wander[0]:
                depth = each.wander[0] / (2 * np.pi * each.wander[1])
                turns += depth * np.sin(2 * np.pi * each.wander[1] * (self.time_s + time_s))
            walk, jitter = rng.normal(size=(2, len(time_s) // 8 + 1))
            noise_deg = each.walk_deg * np.sqrt(8 / self.rate_hz) * walk.cumsum() + jitter
            wave = np.exp(2j * np.pi * (turns + noise_deg.repeat(8)[: len(turns)] / 360))
            if each.harmonics:
                baseband_hz = self.rig.plan.tones_hz[user] - self.center_hz
                steps = np.outer(np.array([*each.harmonics]) - 1, baseband_hz * time_s)
                wave *= 1 + np.array([*each.harmonics.values()]) @ np.exp(2j * np.pi * steps)
            for envelope in self.envelopes if user < len(self.pilots) else ():
                wave *= envelope(number, user, time_s)
            total += each.at(points)[:, None] * wave
        total += 0.003 * total.conj() + (3 - 2j)
        for spoil in self.spoilers:
            total = spoil(number, total)
        self.time_s += samples / self.rate_hz + 0.04
        return np.sqrt(NOISE) * total[:, :samples]

    def measure(self, x_mm):
        """With no loop."""
        if not hasattr(self, "sounder"):
            self.sounder = self.rig.open_radios()
        self.move(self.pose * [0, 1] + [x_mm, 0])
        return self.sounder.measure(self.pose)

    def platform(self):
        platform = HardwarePlatform(self.rig, Stage(self), self.rig.open_radios())
        platform.clock_s = lambda: self.time_s
        return platform

    def move(self, pose):
        if not np.array_equal(pose, self.pose):
            self.time_s += self.motion.leg_s(self.pose, pose) + self.motion.settle_s
        self.pose = np.array(pose, dtype=float)

    def is_wrong(self, power, variance, pose):
        """Off by more than 0.5 dB and four stated deviations, in any entry."""
        truth = np.sqrt(NOISE) * np.abs([each.at(pose) for each in self.pilots]).T
        size = np.sqrt(power)
        far = (size > truth * 10 ** (0.5 / 20)) | (size < truth / 10 ** (0.5 / 20))
        return bool((far & (np.abs(size - truth) > 4 * np.sqrt(variance))).any())

    def verdict(self, measurement):
        wrong = self.is_wrong(measurement.power, measurement.estimate_variance, self.pose)
        return "flagged" if measurement.flags else "wrong" if wrong else "right"


class Config(RadioConfig):
    world: Any

    def open(self):
        return self.world


class Stage:
    """What `HardwarePlatform` asks of a positioner."""

    def __init__(self, world):
        self.motion, self.move, self.pass_through = world.motion, world.move, world.move
        self.positions = lambda: world.pose.copy()
        self.settings, self.can_touch = dict, False
        self.verify = self.stop = self.close = lambda: None
