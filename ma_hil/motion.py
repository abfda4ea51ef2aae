"""How a rig moves: what that costs in seconds, and how exactly it follows a command."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Pose


@dataclass(frozen=True)
class MotionModel:
    speed_mm_s: float = 50.0
    acceleration_mm_s2: float = 200.0
    settle_s: float = 0.2
    capture_s: float = 0.05
    step_mm: float = 0.0  # the coarsest motor step; the guard keeps a margin for it
    backlash_mm: float = 0.0  # slack per axis; the guard then approaches every pose from below
    in_turn: bool = False  # one real antenna visits the M positions one after another

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            rate = name in ("speed_mm_s", "acceleration_mm_s2")
            if isinstance(value, str):
                raise InputError(f"{name} is {value!r}; give a number, in the unit of its name")
            if not 0 <= value < np.inf or (rate and value == 0):
                allowed = "above 0" if rate else "0 or more"
                raise InputError(f"{name} is {value}; it must be finite and {allowed}")

    def travel_s(self, distance_mm: ArrayLike) -> Floats:
        """Seconds for straight moves from rest to rest, with a trapezoidal speed profile."""
        distance: Floats = np.asarray(distance_mm, dtype=float)
        speed, acceleration = self.speed_mm_s, self.acceleration_mm_s2
        return np.where(
            distance < speed**2 / acceleration,
            2 * np.sqrt(distance / acceleration),
            distance / speed + speed / acceleration,
        )

    def leg_s(self, start: Pose, end: Pose) -> float:
        """Seconds for all antennas to go straight, at the same time."""
        return float(self.travel_s(np.hypot(*(end - start).T).max()))

    def visit_s(self, start: Pose, end: Pose) -> float:
        """Seconds to go to a pose, settle and measure, with no detour."""
        dwell = self.settle_s + self.capture_s
        if not self.in_turn:
            return self.leg_s(start, end) + dwell
        hops = np.diff(np.vstack([start[-1:], end]), axis=0)
        return float((self.travel_s(np.hypot(*hops.T)) + dwell).sum())
