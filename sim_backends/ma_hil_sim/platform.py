"""A rig with no devices: any channel, measured with pilots and noise, on a counted clock."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ma_hil.channel.band import band_of
from ma_hil.channel.objectives import complex_normal
from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.geometry.poses import fixed_array
from ma_hil.motion import MotionModel, Sweep
from ma_hil.platform import AntennaPlatform, DataSource, Measurement, PhaseReference, Sweeping
from ma_hil_sim.room import Room

Channel = Callable[[Floats, float], Complexes]  # points (N, 2) and a frequency to (N, K)
_INSTANTS = 0.5 + np.array([-1, 0, 1]) / 8**0.5  # Chebyshev's rule for a mean, in captures


@dataclass(eq=False)
class SimulatedPlatform(AntennaPlatform):
    channel: Channel
    geometry: Geometry
    noise_power: float
    seed: int = 0
    motion: MotionModel = field(default_factory=MotionModel)
    phase_reference: PhaseReference = "absolute"
    pilots: int | None = None
    noisy: bool = True  # if not, `noise_power` only sets the rates
    may_overlap: bool = True
    power_unit: str = "dBm"
    source: dict[str, Any] = field(default_factory=dict)  # what the channel was made from
    data_source: DataSource = "simulator"
    trace_frequencies_hz: Floats | None = None
    room: Room | None = None  # if it changes, each capture takes its `channel` from it
    room_ahead_s: float = 0.0  # the room's time less the clock's

    def __init_subclass__(cls) -> None:
        if "measure" in vars(cls) and cls.sweep is SimulatedPlatform.sweep:
            cls.no_sweep = "it has its own `measure`, which the simulator's `sweep` would bypass"
            cls.sweep = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        self._pose = fixed_array(self.geometry)
        self._frequency_hz = self.geometry.frequency_hz
        self._clock_s, self._taken = 0.0, 0
        self.users = users = self.channel(self._pose, self._frequency_hz).shape[1]
        self.trace_frequencies_hz = band_of(self)
        self.pilots = symbols = self.pilots or (1 if users == 1 else users + 1)
        if symbols < users:
            raise InputError(f"pilots = {symbols}: {users} users need at least {users}")
        self._symbols = np.exp(2j * np.pi * np.outer(range(users), range(symbols)) / symbols)
        self._matched = self._symbols.conj().T / symbols  # least squares, as they are orthogonal

    def positions(self) -> Pose:
        return self._pose.copy()

    def pass_through(self, positions_mm: Pose) -> None:
        self._clock_s += self.motion.leg_s(self._pose, positions_mm)
        self._pose = np.array(positions_mm, dtype=float)

    def move(self, positions_mm: Pose) -> None:
        self.pass_through(positions_mm)
        self._clock_s += self.motion.settle_s

    def sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        """The antennas start and end together, and each row is the mean over its capture."""
        start, end, began_s = self._pose, np.array(positions_mm, dtype=float), self._clock_s
        motion, longest = self.motion, float(np.hypot(*(end - start).T).max())
        way = (end - start) / (longest or 1.0)
        try:
            for row in range(motion.rows(Sweep(start, end, speed_mm_s))):
                times_s = (row + _INSTANTS) * motion.capture_s
                come, speeds = motion.progress(longest, speed_mm_s, times_s)
                poses = start + come[:, None, None] * way
                values = self._channel_now()(poses.reshape(-1, 2), self._frequency_hz)
                taken = self._capture(values.reshape(3, len(start), -1).mean(axis=0), poses)
                self._pose = poses[1]
                yield poses[1].copy(), taken.in_motion(0.0, speeds[1] * way)
        finally:
            self._pose = end
            self._clock_s = began_s + float(motion.travel_s(longest, speed_mm_s))

    def measure(self) -> Measurement:
        return self._capture(self._channel_now()(self._pose, self._frequency_hz), self._pose[None])

    def _channel_now(self) -> Channel:
        """In the middle of the capture that is about to begin."""
        if self.room and self.room.changes:
            self.channel = self.room.at(self.room_time_s + self.motion.capture_s / 2)
        return self.channel

    @property
    def room_time_s(self) -> float:
        return self._clock_s + self.room_ahead_s

    def _capture(self, estimate: Complexes, poses: Floats) -> Measurement:
        """`estimate` is the mean channel of the `poses`."""
        # A stream per measurement, so that a resumed run meets the same noise.
        rng = np.random.default_rng([self.seed, 2, self._taken])
        self._taken += 1
        self._clock_s += self.motion.capture_s
        flags = ["off_the_map"] if np.isnan(estimate).any() else []
        variance = 0.0
        if self.noisy:
            received = estimate @ self._symbols
            received += np.sqrt(self.noise_power) * complex_normal(rng, received.shape)
            estimate = received @ self._matched
            variance = self.noise_power / received.shape[1]
        trace = self._trace(poses, estimate, variance)
        if self.phase_reference == "per_capture":
            turn = np.exp(2j * np.pi * rng.random(estimate.shape[1]))
            estimate, trace = estimate * turn, None if trace is None else trace * turn
        return Measurement(
            None if self.phase_reference == "none" else estimate,
            power=np.abs(estimate) ** 2,
            noise_power=self.noise_power,
            estimate_variance=variance,
            flags=flags,
            details={"room_s": self.room_time_s} if self.room and self.room.changes else None,
            trace=trace,
        )

    def _trace(self, poses: Floats, estimate: Complexes, variance: float) -> Complexes | None:
        if (band := self.trace_frequencies_hz) is None:
            return None
        if isinstance(self.channel, PlaneWaves):
            trace = self.channel.over(poses, band).mean(axis=1)
        else:
            trace = np.mean([[self.channel(pose, hertz) for hertz in band] for pose in poses], 0)
        # Its own stream, so that a band leaves the values at the carrier as they were.
        rng = np.random.default_rng([self.seed, 3, self._taken])
        trace = trace + np.sqrt(variance) * complex_normal(rng, trace.shape)
        trace[np.abs(band - self._frequency_hz) < 1e-3] = estimate
        return np.asarray(np.abs(trace) if self.phase_reference == "none" else trace, complex)

    def tune(self, frequency_hz: float) -> None:
        self.channel(self._pose, frequency_hz)  # a map refuses a frequency that it lacks
        self._frequency_hz = frequency_hz

    def clock_s(self) -> float:
        return self._clock_s

    def settings(self) -> dict[str, Any]:
        return {"channel": self.source, "noise_power": self.noise_power, "pilots": self.pilots}

    def restore(self, taken: int, positions_mm: Pose, last: Measurement | None) -> bool:
        self._taken, self._pose = taken, positions_mm.copy()
        if last is not None:  # a virtual array's measurement has several captures
            told = [each.get("room_s") for each in last.details.get("captures", [last.details])]
            if None not in told:
                self.room_ahead_s = max(told) - self._clock_s
        return True
