"""What the positioner needs of a controller board. Everything here is in machine coordinates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from ma_hil.motion import MotionModel
from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.link import Link, Wiring

Position: TypeAlias = dict[str, float]  # mm, by axis letter
Reading = TypeVar("Reading")

SLOWNESS = 5  # a board may take this many times as long as its settings promise
MANUAL_ORIGIN = 'set homing = "manual" and give the position with --at "x,y"'


@dataclass(frozen=True)
class Axis:
    steps_per_mm: float
    speed_mm_s: float
    acceleration_mm_s2: float
    low_mm: float  # the travel that is clear of the switches, once homed
    high_mm: float
    home_mm: float | None  # where homing ends; None if the board does not home this axis
    soft_limits: bool  # whether the board keeps to that travel even when it was not homed

    @property
    def homeward(self) -> int:
        """1 if the switch is at the high end, else -1."""
        return 1 if 2 * (self.home_mm or 0.0) > self.low_mm + self.high_mm else -1

    def whole_step(self, machine_mm: float) -> float:
        return round(machine_mm * self.steps_per_mm) / self.steps_per_mm


class Fix(NamedTuple):
    """A position on the way, which held at some `time.monotonic` between these two."""

    asked_s: float
    heard_s: float
    position: Position
    arrived: bool


class Board(ABC):
    """Methods block, and raise `DeviceError` on any doubt about the position."""

    least_steps = 1  # the shortest move that the firmware carries out
    homes_singly = True  # whether it can home some axes and leave the others
    reads_switches = False  # whether `pressed` works, so that lost steps can be measured
    turn_on_homing = "Turn homing on in the firmware"
    turn_off_soft_limits = "Turn them off in the firmware"

    def __init__(self, config: Wiring, name: str, stop_bytes: bytes) -> None:
        self.config, self.link = config, Link(config, name, stop_bytes)
        self.firmware = ""
        self.axes: dict[str, Axis] = {}
        self.settings: dict[str, str] = {}
        self.position: Position = {}  # as last proven
        self.quickest_s = math.inf  # from the request of a `Fix` to its answer

    @abstractmethod
    def connect(self) -> None:
        """Fill in `firmware`, `axes` and `settings`. Move nothing and store nothing."""

    @abstractmethod
    def findings(self, letters: str, homing: bool) -> Iterator[Finding]:
        """What only this firmware knows about the axes in use. An error keeps the rig shut."""

    @abstractmethod
    def home(self, letters: str, only: bool) -> None:
        """Home these axes; others too, unless `only`."""

    @abstractmethod
    def start(self, homed: str) -> None:
        """Get ready to move and read `position`. `homed` has the letters that were homed."""

    @abstractmethod
    def move(self, target: Position, speed_mm_s: float) -> None:
        """Go straight to whole steps, prove arrival and update `position`."""

    @abstractmethod
    def verify(self) -> None:
        """Prove that the board still stands at `position`, and has since it arrived."""

    @abstractmethod
    def halt(self) -> Position | None:
        """After a stop, drop all queued motion. Return the position if no step can be lost."""

    def sweep(self, target: Position, speed_mm_s: float, note: Callable[[Fix], bool]) -> None:
        """Like `move`, with a `Fix` about every 20 ms for as long as `note` returns True.

        The target may be where it stands. Only called if the config's `no_sweep` is None.
        """
        raise self.link.fault("its driver has no `sweep`")

    def pressed(self) -> str:
        """The letters of the axes whose switch is pressed now."""
        return ""

    def lift_limits(self, letters: str) -> None:  # noqa: B027
        """Let these axes move onto their switches, until `restore_limits` or `halt`."""

    def restore_limits(self) -> None:  # noqa: B027
        """Undo `lift_limits`."""

    def travel_s(self, target: Position, speed_mm_s: float) -> float:
        """An upper bound on the time of a move, from the board's own settings."""
        axes = [self.axes[letter] for letter in target]
        slowest = MotionModel(
            min(speed_mm_s, *(axis.speed_mm_s for axis in axes)),
            min(axis.acceleration_mm_s2 for axis in axes),
        )
        return float(slowest.travel_s(sum(abs(target[k] - self.position[k]) for k in target)))

    def agrees(self, reported: Position, expected: Position, reading_mm: float) -> bool:
        """Whether a report shows the expected step, given how coarsely it is printed."""
        return all(
            letter in reported
            and abs(reported[letter] - value) <= 0.6 / self.axes[letter].steps_per_mm + reading_mm
            for letter, value in expected.items()
        )

    def steady(self, read: Callable[[], Reading]) -> Reading:
        """Read until a reading repeats, since a line that lost a digit still looks right."""
        seen: list[Reading] = []
        for _ in range(8):
            if (reading := read()) in seen:
                return reading
            seen.append(reading)
        raise self.link.fault("its replies are garbled. Use a short, shielded USB cable")

    def finding(
        self, subject: str, fine: bool, text: str, remedy: str, level: Literal["warning", "error"]
    ) -> Finding:
        subject = f"{self.link.name}: {subject}"
        return Finding("ok", subject, text) if fine else Finding(level, subject, text, remedy)


def words(position: Position) -> str:
    """G-code words. Fixed decimals, because no firmware reads an exponent."""
    return " ".join(f"{letter}{value:.4f}" for letter, value in position.items())
