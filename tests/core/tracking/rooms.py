"""A lab's platform in a room that changes. It has only the contract's members, and a clock."""

import numpy as np

from ma_hil import Geometry
from tests.rigs import WAVELENGTH_MM, LabRig

SMALL = (-75, 75, -75, 75)


def small(antennas=3, **more):
    return Geometry(5e9, 15.0, [SMALL] * antennas, **more)


class Timed(LabRig):
    """`spoil(h, time_s)` is what a blocker or the radio makes of the channel."""

    def __init__(self, geometry=None, steps_s=(), drift_s=None, spoil=None, seed=0, **more):
        super().__init__(geometry or small(), seed=seed, **more)
        self.time_s, self.moves = 0.0, []
        self._steps_s, self._drift_s, self._spoil = list(steps_s), drift_s, spoil
        self._room = np.random.default_rng(7 + seed)

    def clock_s(self):
        return self.time_s

    def wait(self, seconds):
        self.time_s += seconds
        kept = np.exp(-seconds / self._drift_s) if self._drift_s else 1.0
        if self._steps_s and self.time_s > self._steps_s[0]:
            kept = 0 * self._steps_s.pop(0)
        if kept < 1:
            new = self._room.normal(size=(*self.gains.shape, 2)) @ [1, 1j] / np.sqrt(60)
            self.gains = kept * self.gains + np.sqrt(1 - kept**2) * new

    def leg_s(self, goal):
        way_mm = np.hypot(*(goal - self.path[-1]).T)
        seconds = float(self.motion.travel_s(way_mm.max()))
        self.moves.append((self.time_s, seconds, way_mm.sum()))
        return seconds

    def move(self, positions_mm):
        self.wait(self.leg_s(positions_mm) + 0.2)
        super().move(positions_mm)

    def received(self):
        self.wait(0.05)
        h = self.truth(self.path[-1])
        h = self._spoil(h, self.time_s) if self._spoil else h
        return h + np.sqrt(self.noise) * self.normal(h.shape)

    def travel_mm(self, since_s=0.0):
        return sum(way_mm for began_s, _, way_mm in self.moves if began_s >= since_s)

    def pose_at(self, time_s):
        """The end of the last move that began before that time."""
        return self.path[sum(began_s < time_s for began_s, _, _ in self.moves)]

    def loss_since(self, time_s):
        """In bit/s/Hz: how much worse the present pose is now than the pose of that time."""
        return self.rate(self.pose_at(time_s)) - self.rate(self.positions())

    def shortfall(self, pose=None):
        """In bit/s/Hz, against the best that a greedy search of the true field finds now."""
        x_min, x_max, y_min, y_max = self.geometry.regions_mm[0]
        axes = np.linspace(x_min, x_max, 21), np.linspace(y_min, y_max, 21)
        points, best = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2), np.empty((0, 2))
        points = points[~self.geometry.kept_out(points)]
        for _ in self.geometry.regions_mm:
            best = max((np.vstack([best, point]) for point in points), key=self.rate)
            points = points[np.hypot(*(points - best[-1]).T) >= 15]
        return self.rate(best) - self.rate(self.positions() if pose is None else pose)


class Sweeping(Timed):
    def sweep(self, positions_mm, speed_mm_s):
        start, seconds = self.path[-1], self.leg_s(positions_mm)
        end_s, far_mm = self.time_s + seconds, np.hypot(*(positions_mm - start).T).max()
        self.path.append(start)
        for row in range(int(seconds / 0.05)):
            come_mm = self.motion.progress(far_mm, speed_mm_s, 0.05 * row + 0.025)[0]
            self.path[-1] = start + (positions_mm - start) * come_mm / far_mm
            yield self.positions(), self.measure()
        self.path[-1] = np.array(positions_mm)
        self.wait(max(end_s - self.time_s, 0))


class Detecting:
    """Put before `Timed` or `Sweeping`: a receiver that reports users below its threshold.

    A user is silent if its strongest antenna is below the threshold, or with `by=np.min` its
    weakest. Noise alone passes a threshold of 11 dB SNR once in 300,000 captures.
    """

    def __init__(self, *given, flags=(), by=np.max, threshold_db=11, **more):
        super().__init__(*given, **more)
        self._flags = flags
        self._by = by
        self._threshold = 10 ** (threshold_db / 10)

    def measure(self):
        taken = super().measure()
        below = self._by(taken.power, axis=0) < self._threshold * self.noise
        if not below.any():
            return taken
        taken.details["silent"] = (np.flatnonzero(below) + 1).tolist()
        return taken.flagged(*self._flags)

    def fade_here(self):
        """Change the room as little as it takes to put a null of user 1 on each antenna."""
        phases = 2 * np.pi / WAVELENGTH_MM * self.path[-1] @ self.waves[0].T
        steering = np.exp(-1j * phases)
        self.gains[0] -= np.linalg.pinv(steering) @ steering @ self.gains[0]


class DetectingAtRest(Detecting, Timed):
    pass


class DetectingInMotion(Detecting, Sweeping):
    pass
