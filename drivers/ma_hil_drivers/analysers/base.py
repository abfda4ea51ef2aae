"""What every family's driver does: set up, sweep once, and put back."""

import importlib
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ma_hil.errors import DeviceError, InputError, Stopped
from ma_hil.files.caps import MAX_TRACE_POINTS, MAX_TRACE_VALUES
from ma_hil.geometry import Complexes, Floats
from ma_hil_drivers.analysers.config import AnalyserTable

SLICE_S = 0.02  # a wait notices a stop this soon


class Glitch(DeviceError):
    """A fault that may be gone after connecting and setting up again."""


class Silence(Glitch):
    """No reply came in time."""


@dataclass(frozen=True)
class State:
    """The settings as read back. None is what the analyser does not tell."""

    model: str
    start_hz: float
    stop_hz: float
    points: int
    calibrated: bool | None
    if_bandwidth_hz: float | None = None
    power_dbm: float | None = None
    own_averages: int = field(default=1, compare=False)  # as found
    was_calibrated: bool | None = field(default=None, compare=False)
    longest_s: float = field(default=0.0, compare=False)  # that a sweep can take, by the settings


class Swept(NamedTuple):
    frequencies_hz: Floats
    values: Complexes  # (F, parameters)
    after_s: float  # it began no sooner, by `time.monotonic`
    before_s: float  # and had ended by then
    flags: tuple[str, ...] = ()


class Driver(ABC):
    def __init__(self, table: AnalyserTable) -> None:
        self.table = table
        self.found: dict[str, str] = {}  # the settings from before we came
        self.stopped = False  # set from any thread, to end the wait for a sweep

    @abstractmethod
    def connect(self) -> State:
        """Connect, or connect again, so that nothing from before can pass for a reply. Set up."""

    @abstractmethod
    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        """One whole sweep that begins after this call, with the settings of `connect`."""

    @abstractmethod
    def close(self) -> None:
        """Put back what was changed, even in the middle of a sweep, and disconnect."""

    def heed_stop(self) -> None:
        if self.stopped:
            raise Stopped("stopped on request")

    def sleep_until(self, when_s: float) -> None:
        self.heed_stop()
        while (left_s := when_s - time.monotonic()) > 0:
            time.sleep(min(left_s, SLICE_S))
            self.heed_stop()


def require_points(points: int, table: AnalyserTable) -> int:
    most = min(MAX_TRACE_POINTS, MAX_TRACE_VALUES // len(table.names))
    if not 2 <= points <= most:
        raise InputError(
            f"it is set to {points:,} point(s), and a trace holds 2 to {most:,}. "
            "Set points in [analyser]"
        )
    return points


def library(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this needs {package}: pip install {package}") from None


@contextmanager
def named(name: str) -> Iterator[None]:
    """Say in each error whose it is, once."""
    try:
        yield
    except (InputError, DeviceError) as error:
        kind = InputError if isinstance(error, InputError) else DeviceError
        raise kind(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None
