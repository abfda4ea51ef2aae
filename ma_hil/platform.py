"""The interface between the loop and a rig, real or simulated."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.motion import Lag, MotionModel

PhaseReference: TypeAlias = Literal["absolute", "per_capture", "none"]
DataSource: TypeAlias = Literal[
    "simulator", "replayed map", "virtual bench", "hardware", "import", "own platform"
]


class Measurement:
    """One capture: a complex `channel` or, with no phase, a linear `power`. Both are (M, K).

    `noise_power` is the noise per symbol that rates are computed with, and `estimate_variance`
    the error variance of one channel entry. Reported levels have that subtracted, also from a
    `power`. A measurement with `flags` is logged but never used as good.
    `details` is anything else worth logging, as JSON values. One taken in motion may tell the
    standard error of its position and its velocity, both (M, 2). A wideband one has a `trace`:
    (F, M, K), complex, at the platform's `trace_frequencies_hz`.
    """

    channel: Complexes | None
    power: Floats
    position_std_mm: Floats | None = None
    velocity_mm_s: Floats | None = None
    _trace: Complexes | Callable[[], Complexes] | None = None

    def __init__(
        self,
        channel: ArrayLike | None = None,
        *,
        power: ArrayLike | None = None,
        noise_power: float,
        estimate_variance: float = 0.0,
        flags: Iterable[str] = (),
        details: Mapping[str, Any] | None = None,
        position_std_mm: ArrayLike | None = None,
        velocity_mm_s: ArrayLike | None = None,
        trace: ArrayLike | None = None,
    ) -> None:
        # Copies, because a driver may reuse its buffer.
        self.channel = None if channel is None else np.array(channel, dtype=complex)
        if power is not None:
            self.power = np.array(power, dtype=float)
        elif self.channel is not None:
            self.power = np.abs(self.channel) ** 2
        else:
            raise InputError("a Measurement needs a channel or a power")
        shape = self.power.shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(f"a Measurement must have shape (antennas, users), not {shape}")
        if self.channel is not None and self.channel.shape != shape:
            raise InputError(f"channel has shape {self.channel.shape} but power has {shape}")
        if noise_power < 0 or estimate_variance < 0:
            raise InputError(
                f"noise_power ({noise_power}) and estimate_variance ({estimate_variance}) "
                "are linear powers, not dB, and cannot be negative"
            )
        self.noise_power = float(noise_power)
        self.estimate_variance = float(estimate_variance)
        self.flags = (flags,) if isinstance(flags, str) else tuple(flags)
        self.details = dict(details or {})
        self._set_motion(position_std_mm, velocity_mm_s)
        total = self.power.sum() + self.noise_power + self.estimate_variance
        if trace is not None:
            self._trace = _as_trace(trace, shape)
            total += 0.0 if np.isfinite(self._trace).all() else np.nan
        if self.channel is not None:
            total += abs(self.channel.sum())
        if not np.isfinite(total) and "not_finite" not in self.flags:
            self.flags += ("not_finite",)
        # Taking the noise off can leave a little less than nothing. More than that is decibels.
        floor = -10 * (self.noise_power + self.estimate_variance)
        if channel is None and self.power.min() < floor and "negative_power" not in self.flags:
            self.flags += ("negative_power",)

    @property
    def trace(self) -> Complexes | None:
        """Once it is logged, it is read back from the log on each use."""
        return self._trace() if callable(self._trace) else self._trace

    @trace.setter
    def trace(self, values: Complexes | Callable[[], Complexes] | None) -> None:
        self._trace = values

    @property
    def silent(self) -> list[int]:
        """The users, from 1, that `details` say could not be heard."""
        told, users = self.details.get("silent"), range(1, self.power.shape[1] + 1)
        return [user for user in users if user in told] if isinstance(told, list | tuple) else []

    def flagged(self, *flags: str) -> Self:
        """A copy with more flags."""
        other = copy(self)
        other.flags = tuple(dict.fromkeys(self.flags + flags))
        return other

    def in_motion(self, position_std_mm: ArrayLike | None, velocity_mm_s: ArrayLike | None) -> Self:
        """A copy that was taken on the way."""
        other = copy(self)
        other._set_motion(position_std_mm, velocity_mm_s)
        return other

    def _set_motion(self, std_mm: ArrayLike | None, velocity_mm_s: ArrayLike | None) -> None:
        shape = len(self.power), 2
        for name, given in ("position_std_mm", std_mm), ("velocity_mm_s", velocity_mm_s):
            if given is not None:
                try:
                    setattr(self, name, np.broadcast_to(given, shape).astype(float))
                except ValueError:
                    raise InputError(f"{name} must be numbers of shape {shape}") from None

    def __repr__(self) -> str:
        shown = (f"{k}={v!r}" if k != "_trace" else "trace=..." for k, v in vars(self).items())
        return f"Measurement({', '.join(shown)})"


def _as_trace(given: ArrayLike, shape: tuple[int, ...]) -> Complexes:
    try:
        trace = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"a trace must be an array of numbers, not {given!r:.80}") from None
    if trace.ndim == 1 and shape == (1, 1):
        trace = trace[:, None, None]
    if trace.shape[1:] != shape or not len(trace):
        raise InputError(
            "a trace must have shape (frequencies, antennas, users), here "
            f"(F, {shape[0]}, {shape[1]}), not {trace.shape}"
        )
    return trace


Sweeping: TypeAlias = Iterator[tuple[Pose, Measurement]]


class AntennaPlatform(ABC):
    """M movable antennas and a way to measure their channel to K users.

    A subclass needs `geometry`, `positions`, `move` and `measure`; the rest has defaults.

    One that can measure in motion adds `sweep(positions_mm, speed_mm_s) -> Sweeping`. It goes
    like `pass_through`, and yields where it was and what it measured about every
    `motion.capture_s`. If it is closed early and was not stopped, it ends its leg or halts on it.
    """

    geometry: Geometry
    phase_reference: PhaseReference = "per_capture"
    motion: MotionModel = MotionModel()
    users: int | None = None  # if not given, the first measurement, taken in place, tells
    power_unit: str = "dB"  # the unit of 10 log10(power): "dBm", "dBFS", or "dB" if uncalibrated
    data_source: DataSource = "own platform"  # what a campaign says of its data
    checks_steps: bool = False  # whether it has `lost_steps`
    may_overlap: bool = False  # true only where antennas that meet cannot collide
    trace_frequencies_hz: Floats | None = None  # (F,), rising, if measurements have traces
    no_sweep: str = "the platform has no `sweep`"  # why it has none, if so
    sweep_limit_mm_s: float = math.inf  # for reasons of its own; the smear is limited anyway
    lag: Lag | None = None  # if its sweeps need calibrating; see `set_lag`

    @abstractmethod
    def positions(self) -> Pose:
        """Where the antennas are: (M, 2), in mm."""

    @abstractmethod
    def move(self, positions_mm: Pose) -> None:
        """Take each antenna straight to its position, and return once all have settled."""

    @abstractmethod
    def measure(self) -> Measurement:
        """Measure where the antennas stand."""

    def pass_through(self, positions_mm: Pose) -> None:
        """Like `move`, for a waypoint: the antennas must arrive but need not settle."""
        self.move(positions_mm)

    def stop(self) -> None:  # noqa: B027
        """Halt all motion now. Called from any thread or a signal handler, so it must not wait."""

    def close(self) -> None:  # noqa: B027
        """Release the devices."""

    def tune(self, frequency_hz: float) -> None:
        """Measure at another frequency from now on."""
        if frequency_hz != self.geometry.frequency_hz:
            raise InputError(
                f"this rig measures only at {self.geometry.frequency_hz:g} Hz, "
                f"not at {frequency_hz:g} Hz"
            )

    def clock_s(self) -> float:
        """Rig time, from any origin. A simulator counts it instead of waiting."""
        return time.monotonic()

    def settings(self) -> dict[str, Any]:
        """Device settings as read back, in JSON values, to be stored with a campaign."""
        return {}

    def restore(self, taken: int, positions_mm: Pose, last: Measurement) -> bool:
        """For simulators: go back to the state after `taken` measurements, and return True."""
        return False

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:  # noqa: B027
        """On resuming: the `details` of the last good measurement at each frequency."""

    def set_lag(self, lag: Lag) -> None:
        """If it has a `lag`: place the rows of sweeps with this one from now on."""
        self.lag = lag

    def lost_steps(self) -> Floats:
        """If `checks_steps`: touch the switches, and return the slip (real antennas, 2) in mm.

        That is the true position less the counted one, or 0 where it is too small to be sure of.
        """
        raise InputError("this rig cannot check for lost steps")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
