"""Platforms with a clock of their own, on which something happens as the measurements go."""

import numpy as np

from ma_hil import DeviceError
from ma_hil.optimizers.baselines import RandomSelection
from tests.rigs import LabRig, square


class Eventful(LabRig):
    """`gain_db` is a function of rig time. The paths are drawn anew at `step_s`."""

    def __init__(self, antennas=2, gain_db=lambda s: 0.0, step_s=np.inf, fail_at=None, **more):
        super().__init__(square(antennas), **more)
        self.gain_db, self.step_s, self.fail_at, self.now_s = gain_db, step_s, fail_at, 0.0

    def clock_s(self):
        return self.now_s

    def move(self, positions_mm):
        self.now_s += self.motion.leg_s(self.positions(), positions_mm) + self.motion.settle_s
        super().move(positions_mm)

    def truth(self, points):
        if self.now_s > self.step_s:
            self.step_s, self.gains = np.inf, self.normal(self.gains.shape) / np.sqrt(30)
        return super().truth(points) * 10 ** (self.gain_db(self.now_s) / 20)

    def measure(self):
        if self.measured == self.fail_at:
            self.fail_at = None
            raise DeviceError("the radio is gone")
        self.now_s += self.motion.capture_s
        return super().measure()


class Hasty(RandomSelection):
    """Asks for only two poses, and so is both worse and over sooner."""

    def proposals(self):
        for _, pose in zip(range(2), super().proposals(), strict=False):
            yield pose
