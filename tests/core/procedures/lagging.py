"""A lab's rig whose rows in motion are placed wrongly, on a counted clock."""

from dataclasses import replace

import numpy as np

from ma_hil.motion import Lag, Sweep
from tests.rigs import LabRig, square


class Lagging(LabRig):
    """`late_s` and `slack_mm` are the truth. Like hardware, it corrects rows by its `lag`."""

    def __init__(self, geometry=None, late_s=0.03, slack_mm=0.0, guess_std_s=0.02, **keys):
        super().__init__(geometry or square(1), **{"snr_db": 40} | keys)
        count, self.users = self.geometry.antennas, len(self.gains)
        self.late_s, self.slack_mm, self.time_s = late_s * np.ones(count), slack_mm, 0.0
        zeros = np.zeros((count, 2))
        guess = np.zeros(count), np.full(count, guess_std_s), zeros, zeros, np.zeros(count, bool)
        self.lag = Lag(*guess)

    def clock_s(self):
        return self.time_s

    def change_delay(self, late_s):
        """As hardware does when it notices that, it drops its lag."""
        self.late_s[:] = late_s
        self.lag = replace(self.lag, std_s=self.lag.std_s + 0.02, known=self.lag.known & False)

    def move(self, positions_mm):
        self.time_s += self.motion.leg_s(self.path[-1], positions_mm)
        super().move(positions_mm)

    def measure(self):
        taken = super().measure()
        self.time_s += self.motion.capture_s
        return taken

    def sweep(self, positions_mm, speed_mm_s):
        start, motion, lag = self.path[-1], self.motion, self.lag
        longest = np.hypot(*(positions_mm - start).T).max()
        way = (positions_mm - start) / longest

        def at(times_s, slack_mm):
            moved = motion.progress(longest, speed_mm_s, times_s)[0][:, None] * way
            return start + moved + np.minimum(-moved, slack_mm).clip(0)

        self.path.append(start)
        try:
            for row in range(motion.rows(Sweep(start, positions_mm, speed_mm_s))):
                now_s = (row + 0.5) * motion.capture_s
                jitter_s = self.rng.normal(0, 5e-4, len(start))
                self.path[-1] = true = at(now_s - self.late_s + jitter_s, self.slack_mm)
                taken = self.measure()
                taken.details |= {"jitter_mm": [0.03] * len(start), "true_mm": true.tolist()}
                std = np.hypot(speed_mm_s * lag.std_s[:, None], lag.slack_std_mm) * abs(way)
                yield at(now_s - lag.lag_s, lag.slack_mm), taken.in_motion(std, speed_mm_s * way)
        finally:
            self.path[-1] = np.array(positions_mm)
