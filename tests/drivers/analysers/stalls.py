"""One row in motion on a clock of our own, so that a stall can be put at any point of it."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from ma_hil.loop.underway import judged
from ma_hil.motion import Lag
from ma_hil.rig.table import validate
from ma_hil.safety.sweeps import top_speed_mm_s
from ma_hil_drivers.analysers import analyser as module
from ma_hil_drivers.analysers.base import Driver, State, Swept
from ma_hil_drivers.stages.track import Spot
from ma_hil_drivers.underway import Underway
from ma_hil_sim.rig import stand_in_channel
from tests.drivers.analysers.bench import Alone, document
from tests.drivers.analysers.trials import SOURCE, WAVELENGTH_MM, is_wrong

AXIS_HZ, POINT_S = np.linspace(2.35e9, 2.55e9, 21), 1.12e-3
PLACES = "trigger", "early", "late", "reply", "reading"  # early and late are inside a sweep


class Stalling(Driver):
    """`stalls` has the seconds lost at each (sweep, place). It notes where each point was taken."""

    now_s = speed_mm_s = start_mm = 0.0

    def __init__(self, rig, seed):
        super().__init__(rig.analyser)
        self.channel, self.rng = stand_in_channel(rig, seed), np.random.default_rng(seed)
        self.stalls, self.taken_mm = {}, []

    def connect(self):
        return State("", AXIS_HZ[0], AXIS_HZ[-1], len(AXIS_HZ), True, 1e3)

    def close(self):
        pass

    def pose(self, at_s):
        return np.array([[self.start_mm + self.speed_mm_s * at_s, 30.0]])

    def sweep(self, usual_s, limit_s):
        lost = {place: self.stalls.get((len(self.taken_mm), place), 0.0) for place in PLACES}
        steps_s = np.full(len(AXIS_HZ), POINT_S)
        steps_s[[0, 5, 15]] += lost["trigger"], lost["early"], lost["late"]
        after_s, times_s = self.now_s, self.now_s + steps_s.cumsum()
        before_s = times_s[-1] + POINT_S + lost["reply"]
        self.now_s = before_s + 0.002 + lost["reading"]
        poses = [self.pose(at_s) for at_s in times_s]
        self.taken_mm.append([pose[0, 0] for pose in poses])
        values = np.array(list(map(self.channel, poses, AXIS_HZ)))[:, 0] / SOURCE
        values += 7e-7 * self.rng.normal(size=(len(values), 2)).view(complex)
        return Swept(AXIS_HZ, values, after_s, before_s)

    def locate(self, times_s, stds_s):
        velocity = np.array([[self.speed_mm_s, 0.0]])
        return Spot(self.pose(times_s[0]), velocity * stds_s[0], velocity)


class Stalled:
    """The real analyser, placing and flagging, at the highest speed that they allow."""

    def __init__(self, averages, opening=(), most_mm_s=54.0, seed=121):
        whole = document("ena", averages=averages) | {"motion": {"speed_mm_s": most_mm_s}}
        rig = validate(Alone, whole, "rig")
        self.driver = driver = Stalling(rig, seed)
        driver.stalls = dict(opening)
        clock = SimpleNamespace(monotonic=lambda: driver.now_s)
        with patch.multiple(module, time=clock, driver_for=lambda table: driver):
            self.analyser = analyser = module.Analyser(rig)
        motion = SimpleNamespace(**vars(rig.motion_model()) | {"capture_s": analyser.capture_s})
        platform = SimpleNamespace(**vars(analyser), motion=motion, geometry=rig.geometry)
        driver.speed_mm_s, self._motion = top_speed_mm_s(platform), motion
        stages = SimpleNamespace(slack=SimpleNamespace(at=lambda *_: (0, 0, False)))
        stages.answers_s, none = lambda: 0.0, np.zeros((1, 2))
        lag = Lag(np.zeros(1), np.full(1, 0.002), none, none, np.ones(1, bool))
        self._underway = Underway(stages, analyser, motion, lag, lambda taken: taken)

    def row(self, stalls, start_mm=40.0):
        driver = self.driver
        driver.stalls, driver.taken_mm, driver.now_s, driver.start_mm = stalls, [], 0.0, start_mm
        self.pose, taken = self._underway._placed(self.analyser._measure(driver.pose(0)), driver)
        self.taken = judged(taken, self.pose, self.pose, self._motion, 2.45e9)
        return self.taken

    def breaks_a_limit(self):
        """By where the points of the last row were truly taken."""
        taken_mm = np.array(self.driver.taken_mm)
        own_mm = taken_mm[:, self.analyser.point.index]
        return bool(
            abs(own_mm.mean() - self.pose[0, 0]) > WAVELENGTH_MM / 50
            or max(np.ptp(taken_mm), 12**0.5 * own_mm.std()) > WAVELENGTH_MM / 10
        )

    def is_judged_wrong(self, shift_mm=0.0, **how):
        taken, campaign = self.taken, SimpleNamespace(trace_frequencies_hz=AXIS_HZ, sweep=[1])
        campaign.positions_mm = [self.pose + np.array([shift_mm, 0])]
        campaign.frequency_hz, campaign.estimate_variance = [2.45e9], [taken.estimate_variance]
        campaign.traces, campaign.channel = [taken.trace], [taken.channel]
        campaign.metadata = {"settings": {"analyser": self.analyser.settings()}}
        bench = SimpleNamespace(channel=self.driver.channel, analyser=SimpleNamespace(truth=None))
        return is_wrong(bench, campaign, 0, **how)
