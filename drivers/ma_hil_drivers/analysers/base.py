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
from ma_hil_drivers.analysers.calibration import Calibration
from ma_hil_drivers.analysers.config import AnalyserTable

SLICE_S = 0.02  # a wait notices a stop this soon


class Glitch(DeviceError):
    """A fault that may be gone after connecting and setting up again.

    `remedy` is the advice to give if it is not.
    """

    remedy = "Look at its screen for an error, and make sure that no other program is using it"

    def __init__(self, text: str, remedy: str | None = None) -> None:
        super().__init__(text)
        if remedy:
            self.remedy = remedy


class Silence(Glitch):
    """One reply did not come in time, though the analyser has answered before."""

    remedy = "If it is slower than its settings suggest, raise reply_s in [analyser]"


class NoAnswer(Glitch):
    """The analyser cannot be reached, or has not sent a single byte since it was."""

    remedy = "Check its cable, `address` and `driver`, and that no other program is using it"


@dataclass(frozen=True)
class State:
    """The settings as read back. None is what the analyser does not tell."""

    model: str
    start_hz: float
    stop_hz: float
    points: int
    # Whether all measured S-parameters are corrected over the band. `Sweeps` fills it in.
    calibrated: bool | None = field(default=None, compare=False)
    if_bandwidth_hz: float | None = None
    power_dbm: float | None = None
    own_averages: int = field(default=1, compare=False)  # as found
    was_calibrated: bool | None = field(default=None, compare=False)
    longest_s: float = field(default=0.0, compare=False)  # that a sweep can take, by the settings
    found_band_hz: tuple[float, float] | None = field(default=None, compare=False)
    uses_harmonics: bool = field(default=False, compare=False)


class Swept(NamedTuple):
    frequencies_hz: Floats
    values: Complexes  # (F, parameters)
    after_s: float  # it began no sooner, by `time.monotonic`
    before_s: float  # and had ended by then
    flags: tuple[str, ...] = ()
    calibration: Calibration = Calibration()
    unlevelled: bool = False  # whether the source fell short of its set power


class Driver(ABC):
    def __init__(self, table: AnalyserTable) -> None:
        self.table = table
        self.found: dict[str, str] = {}  # the settings from before we came
        self.stopped = False  # set from any thread, to end the wait for a sweep

    @abstractmethod
    def connect(self) -> State:
        """Connect, or connect again, so that nothing from before can pass for a reply. Set up.

        A band outside the model's range is refused before the analyser is set to it.
        """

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
