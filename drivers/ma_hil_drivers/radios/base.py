"""What a radio driver provides: a `RadioConfig`, named in the `ma_hil.radios` entry points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from ma_hil.errors import InputError
from ma_hil.geometry import MAX_ANTENNAS, Complexes
from ma_hil.rig.table import Table

PLACEHOLDER = "CHANGE-ME"


@dataclass(frozen=True)
class Tuning:
    """What a receiver is really set to."""

    center_hz: float
    rate_hz: float
    gains_db: tuple[int, int] = (0, 0)  # the lowest and highest that `capture` accepts


class Receiver(ABC):
    """Failures are `DeviceError`s. No call may block for long where Ctrl-C cannot end it."""

    restarts: int = 0  # a driver counts up whenever the phase between its inputs may have jumped
    # A driver that can tell more closely than by the call when its last block began: the earliest
    # and the latest `time.monotonic`. A steady `delay_s` of its config may come on top.
    began_s: tuple[float, float] | None = None

    @abstractmethod
    def tune(self, center_hz: float, rate_hz: float) -> Tuning:
        """Come as close to these as the radio can."""

    @abstractmethod
    def capture(self, samples: int, gain_db: int) -> Complexes:
        """One gapless block (inputs, samples), all taken after this call. Full scale is 1."""

    def capture_in_motion(self, samples: int, gain_db: int) -> Complexes:
        """Like `capture`, but the block may be older than this call if `began_s` says so."""
        return self.capture(samples, gain_db)

    def take_delay_change(self, tolerance_s: float) -> float | None:
        """If the steady delay has changed by more than this for good, by how much at most.

        `began_s` allows for a change until it is taken. After that the lag is calibrated again.
        """
        return None

    def settings(self) -> dict[str, Any]:
        """Versions and settings as read back, in JSON values."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release the radio."""


class RadioConfig(Table):
    """One receiver. Its inputs share an oscillator: the movable antennas, then the reference."""

    driver: str
    """`pluto`, `gnuradio`, or a plug-in."""
    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS)
    """Movable antennas on this radio. Radios take the rig's antennas in order."""
    reference: bool = False
    """The next input has a fixed antenna, which makes phase comparable across positions."""
    gain_db: int | None = Field(default=None, ge=-100, le=200)
    """Receive gain. Default: chosen once at the start, with powers referred to 0 dB of gain."""
    calibration_db: float | None = Field(default=None, ge=-300, le=300)
    """Added to the reported dBFS to give dBm at the antenna."""

    @property
    def inputs(self) -> int:
        return self.antennas + self.reference

    @property
    def overhead_s(self) -> float:
        """What dry runs allow for a capture, beyond the time that its samples span."""
        return 0.04

    @property
    def delay_s(self) -> float:
        """The most that a block may steadily be older than `Receiver.began_s` says."""
        return 0.0

    @abstractmethod
    def open(self) -> Receiver:
        """Make the driver. It may wait until `tune` to connect."""


def require_edited(key: str, value: str, example: str) -> None:
    if value == PLACEHOLDER:
        raise InputError(
            f'{key} is still "{PLACEHOLDER}": set it in the rig file, such as "{example}", '
            "or try the rig with `ma-hil emulate` or --dry-run"
        )
