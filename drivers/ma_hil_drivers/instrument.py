"""What the hardware platform needs of the thing that measures: radios, an analyser, a function."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from ma_hil.geometry import Floats, Pose
from ma_hil.platform import Measurement


class Timed(NamedTuple):
    """A measurement, and two `time.monotonic` times between which all its signal arrived."""

    measurement: Measurement
    after_s: float | Floats  # or one for each antenna
    before_s: float | Floats
    lasting_s: float | Floats  # how long the signal itself took, somewhere between the two
    whole_s: tuple[float, float] | None = None  # from when to when its whole trace is smeared


class Instrument(Protocol):
    """One that can measure in motion also has `measure_timed(positions_mm) -> Timed`.

    That is called from another thread, with positions that are only a guess. If its signal
    may be older than it tells, by a steady time, `delay_s` is the most. One that cannot
    says why in `no_sweep`. Also optional:
    - `trace_frequencies_hz` and `sweep_limit_mm_s`, as for a platform;
    - `capture_s`, as it has timed itself, in place of the rig file's estimate;
    - `receiver_numbers`, one per antenna, if they do not all share one receiver and its delay;
    - `take_delay_changes(tolerance_s)`, as in `Sounder`, if that delay can change for good;
    - `stop()`, which ends a measurement from any thread;
    - `kind`, the key of its settings in a campaign ("radios" if it has none).
    """

    power_unit: str

    def measure(self, positions_mm: Pose) -> Measurement: ...
    def tune(self, frequency_hz: float) -> None: ...
    def recall(self, frequency_hz: float, details: Mapping[str, Any]) -> None: ...
    def settings(self) -> dict[str, Any]: ...
    def close(self) -> None: ...
