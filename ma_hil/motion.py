"""How a rig moves: what that costs in seconds, and how exactly it follows a command."""

from dataclasses import astuple, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Pose


@dataclass(frozen=True, eq=False)
class Sweep:
    """A straight leg from rest to rest, measured on the way. The speed is the fastest antenna's."""

    start_mm: Pose
    end_mm: Pose
    speed_mm_s: float


@dataclass(frozen=True, eq=False)
class Lag:
    """What places a row taken in motion, for each real antenna. Each has its standard error."""

    lag_s: Floats  # (M,): how much older a signal is than the clocks of radio and board say
    std_s: Floats
    slack_mm: Floats  # (M, 2): the backlash
    slack_std_mm: Floats
    known: NDArray[np.bool_]  # (M,): measured or given, and not just a guess

    def completed(self, other: "Lag") -> "Lag":
        """With the other's values for the antennas that only it knows."""
        new, pairs = other.known & ~self.known, zip(astuple(self), astuple(other), strict=True)
        return Lag(*(np.where(new, theirs.T, ours.T).T for ours, theirs in pairs))

    def as_dict(self) -> dict[str, Any]:
        return {key: values.tolist() for key, values in vars(self).items()}

    @classmethod
    def of(cls, told: Any, antennas: int) -> Self:
        """The reverse of `as_dict`."""
        try:
            parts = [np.array(told[each.name], dtype=float) for each in fields(cls)]
        except (KeyError, IndexError, TypeError, ValueError):
            parts = []
        shapes = [(antennas,)] * 2 + [(antennas, 2)] * 2 + [(antennas,)]
        if [part.shape for part in parts] != shapes or not all(
            (abs(part) <= 1e3).all() and (part is parts[0] or part.min() >= 0) for part in parts
        ):
            raise InputError(f"this is no lag of {antennas} antenna(s): {told!r:.200}")
        return cls(parts[0], parts[1], parts[2], parts[3], parts[4] > 0)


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

    def travel_s(self, distance_mm: ArrayLike, speed_mm_s: float | None = None) -> Floats:
        """Seconds for straight moves from rest to rest, with a trapezoidal speed profile."""
        distance: Floats = np.asarray(distance_mm, dtype=float)
        speed, acceleration = speed_mm_s or self.speed_mm_s, self.acceleration_mm_s2
        return np.where(
            distance < speed**2 / acceleration,
            2 * np.sqrt(distance / acceleration),
            distance / speed + speed / acceleration,
        )

    def progress(
        self, distance_mm: float, speed_mm_s: float, time_s: ArrayLike
    ) -> tuple[Floats, Floats]:
        """How far such a move has come at some times, and how fast it is then."""
        rate, whole_s = self.acceleration_mm_s2, float(self.travel_s(distance_mm, speed_mm_s))
        ramp_s, now = min(speed_mm_s / rate, whole_s / 2), np.clip(time_s, 0, whole_s)
        rising, falling = np.minimum(now, ramp_s), np.maximum(now - whole_s + ramp_s, 0)
        come = rate * (rising**2 / 2 + ramp_s * (now - rising) - falling**2 / 2)
        return np.asarray(come, float), np.asarray(rate * (rising - falling), float)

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

    def sweep_s(self, sweep: Sweep) -> float:
        """Seconds for a sweep, from its start."""
        start, end = sweep.start_mm, sweep.end_mm
        each = float(self.travel_s(np.hypot(*(end - start).T).max(), sweep.speed_mm_s))
        if not self.in_turn:
            return each
        hops = np.hypot(*(start - np.vstack([start[-1:], end[:-1]])).T)
        return len(start) * each + float(self.travel_s(hops).sum())

    def rows(self, sweep: Sweep) -> int:
        """About how many measurements a sweep gives."""
        longest = np.hypot(*(sweep.end_mm - sweep.start_mm).T).max()
        return int(self.travel_s(longest, sweep.speed_mm_s) / self.capture_s + 1e-9)
