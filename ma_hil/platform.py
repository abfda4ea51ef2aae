"""The interface between the loop and a rig, real or simulated."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.motion import MotionModel

PhaseReference: TypeAlias = Literal["absolute", "per_capture", "none"]
DataSource: TypeAlias = Literal[
    "simulator", "replayed map", "virtual bench", "hardware", "import", "own platform"
]


class Measurement:
    """One capture: a complex `channel` or, with no phase, a linear `power`. Both are (M, K).

    `noise_power` is the noise per symbol that rates are computed with, and `estimate_variance`
    the error of one channel entry. A measurement with `flags` is logged but never used as good.
    `details` is anything else worth logging, as JSON values.
    """

    channel: Complexes | None
    power: Floats

    def __init__(
        self,
        channel: ArrayLike | None = None,
        *,
        power: ArrayLike | None = None,
        noise_power: float,
        estimate_variance: float = 0.0,
        flags: Iterable[str] = (),
        details: Mapping[str, Any] | None = None,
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
        total = self.power.sum() + self.noise_power + self.estimate_variance
        if self.channel is not None:
            total += abs(self.channel.sum())
        if not np.isfinite(total) and "not_finite" not in self.flags:
            self.flags += ("not_finite",)
        # Taking the noise off can leave a little less than nothing. More than that is decibels.
        floor = -10 * (self.noise_power + self.estimate_variance)
        if channel is None and self.power.min() < floor and "negative_power" not in self.flags:
            self.flags += ("negative_power",)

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

    def __repr__(self) -> str:
        return f"Measurement({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"


class AntennaPlatform(ABC):
    """M movable antennas and a way to measure their channel to K users.

    A subclass needs `geometry`, `positions`, `move` and `measure`; the rest has defaults.
    """

    geometry: Geometry
    phase_reference: PhaseReference = "per_capture"
    motion: MotionModel = MotionModel()
    users: int | None = None  # if not given, the first measurement, taken in place, tells
    power_unit: str = "dB"  # the unit of 10 log10(power): "dBm", "dBFS", or "dB" if uncalibrated
    data_source: DataSource = "own platform"  # what a campaign says of its data
    checks_steps: bool = False  # whether it has `lost_steps`
    may_overlap: bool = False  # true only where antennas that meet cannot collide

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

    def lost_steps(self) -> Floats:
        """If `checks_steps`: touch the switches, and return the slip (real antennas, 2) in mm.

        That is the true position less the counted one, or 0 where it is too small to be sure of.
        """
        raise InputError("this rig cannot check for lost steps")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
