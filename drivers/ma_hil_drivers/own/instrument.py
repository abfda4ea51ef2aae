"""A lab's own `measure` function as an instrument. It is told the unit, and never guesses one."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.band import nearest_point
from ma_hil.errors import DeviceError, InputError, suggest
from ma_hil.files.caps import MAX_USERS
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Floats, Pose
from ma_hil.platform import Measurement, PhaseReference

_UNITS = ("dBm", "dBFS", "dB", "mW", "W", "magnitude", "complex")
_POWER_UNITS = {"dBm": "dBm", "mW": "dBm", "W": "dBm", "dBFS": "dBFS"}  # the others are in dB
_OVERFLOW = 9e37  # SCPI instruments answer 9.9e37 for infinity, and 9.91e37 for no number
_ASSUMED_SNR_DB = 30
_NEAR = 1e-3  # of the rig's frequency: how far off the point may be that stands for it


@dataclass(frozen=True)
class Meaning:
    """What the function's values mean."""

    unit: str
    noise_db: float | None
    users: int
    phase_reference: PhaseReference

    def __post_init__(self) -> None:
        for name, allowed in ("unit", _UNITS), ("phase_reference", get_args(PhaseReference)):
            if (given := getattr(self, name)) not in allowed:
                raise InputError(f"{name} is {given!r:.80}. {suggest(str(given), allowed)}")
        if not (isinstance(self.users, int | np.integer) and 1 <= self.users <= MAX_USERS):
            raise InputError(f"users is {self.users!r:.80}; give a count from 1 to {MAX_USERS}")
        noise = self.noise_db
        if not (noise is None or (isinstance(noise, Real) and -300 <= float(noise) <= 200)):
            raise InputError(f"noise_db is {noise!r:.80}; give a number from -300 to 200")


class Reading(NamedTuple):
    function: Callable[[], Any]
    meaning: Meaning
    band: Floats | None


class OwnInstrument:
    kind = "own instrument"
    no_sweep = "a measure function of your own does not tell when its signal arrived"

    def __init__(self, reading: Reading, carrier_hz: float) -> None:
        self._read, self._meaning, self.trace_frequencies_hz = reading
        self.power_unit = _POWER_UNITS.get(self._meaning.unit, "dB")
        self._carrier_hz = self._frequency_hz = carrier_hz
        self._assumed_db: float | None = None

    def measure(self, positions_mm: Pose) -> Measurement:
        given, band, unit = self._read(), self.trace_frequencies_hz, self._meaning.unit
        if isinstance(given, Measurement):
            return given
        values = self._numbers(given, len(positions_mm))
        overflow = np.abs(values) > _OVERFLOW
        overflow &= np.isfinite(values)
        with np.errstate(over="ignore"):
            amplitudes, power = _linear(np.where(overflow, np.nan, values), unit)
        at = ... if band is None else nearest_point(band, self._frequency_hz)
        has_phase = self._meaning.phase_reference != "none"
        noise_db = self._noise_db(power[at])
        noise = 0.0 if noise_db is None else 10 ** (noise_db / 10)
        return Measurement(
            amplitudes[at] if has_phase else None,
            power=power[at],
            noise_power=noise,
            estimate_variance=0.0 if self._meaning.noise_db is None else noise,
            flags=["overflow"] * bool(overflow.any()),
            details={} if self._assumed_db is None else {"assumed_noise_db": self._assumed_db},
            trace=None if band is None else amplitudes if has_phase else np.abs(amplitudes),
        )

    def _numbers(self, given: Any, antennas: int) -> NDArray[Any]:
        unit, band = self._meaning.unit, self.trace_frequencies_hz
        told = f"your measure function returned {given!r:.80}"
        if hasattr(given, "m_as"):  # numpy would drop the unit of a Pint quantity
            raise DeviceError(f'{told}, which has a unit of its own; return its .m_as("{unit}")')
        try:
            values = np.asarray(given)
        except ValueError:  # rows of unequal length
            values = np.array(None)
        if values.dtype.kind not in "iufc":
            raise DeviceError(f"{told}; it must be a number, an array of them, or a Measurement")
        if (values.dtype.kind == "c") != (unit == "complex"):
            remedy = "are not complex" if unit == "complex" else 'need unit="complex"'
            raise DeviceError(f'{told}, but unit is "{unit}", and such values {remedy}')
        if unit != "complex" and self._meaning.phase_reference != "none":
            raise DeviceError(f'{told}, which has no phase; leave phase_reference at "none"')
        if unit == "magnitude" and (values < 0).any():
            raise DeviceError(f'{told}, but a magnitude is not negative. Is the unit "dB"?')
        shape = (*(() if band is None else band.shape), antennas, self._meaning.users)
        if values.squeeze().shape != tuple(size for size in shape if size > 1):
            names = "frequencies, " * (band is not None) + "antennas, users"
            hint = "Give users, or for a trace frequencies_hz" if band is None else "Check users"
            raise DeviceError(
                f"your measure function returned shape {values.shape}; expected ({names}) = "
                f"{shape}, in which a 1 may be left out. {hint}"
            )
        return values.reshape(shape).astype(complex if unit == "complex" else float)

    def _noise_db(self, power: Floats) -> float | None:
        if self._meaning.noise_db is not None:
            return self._meaning.noise_db
        if self._assumed_db is None and 0 < power.mean() < np.inf:
            self._assumed_db = 10 * math.log10(power.mean()) - _ASSUMED_SNR_DB
            logging.getLogger(__name__).warning(
                "no noise_db was given, so rates assume a noise of %.1f %s, "
                "%d dB below the first reading",
                *(self._assumed_db, self.power_unit, _ASSUMED_SNR_DB),
            )
        return self._assumed_db

    def tune(self, frequency_hz: float) -> None:
        require_reach(self.trace_frequencies_hz, self._carrier_hz, frequency_hz)
        self._frequency_hz = frequency_hz

    def recall(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        self._assumed_db = details.get("assumed_noise_db")

    def settings(self) -> dict[str, Any]:
        return {"function": name_of(self._read)} | asdict(self._meaning)

    def close(self) -> None:
        """The instrument is the lab's to close."""


def _linear(values: NDArray[Any], unit: str) -> tuple[NDArray[Any], Floats]:
    """Amplitudes and powers."""
    if unit in ("complex", "magnitude"):
        return values, np.abs(values) ** 2
    power = values * {"W": 1e3, "mW": 1.0}[unit] if unit.endswith("W") else 10 ** (values / 10)
    return np.sqrt(np.maximum(power, 0)), power


def require_reach(band: Floats | None, carrier_hz: float, frequency_hz: float) -> None:
    if band is not None:
        nearest_hz = float(band[nearest_point(band, frequency_hz)])
        if abs(nearest_hz / frequency_hz - 1) > _NEAR:
            raise InputError(
                f"frequencies_hz has no point near {format_frequency(frequency_hz)}. "
                f"Add one, or use {format_frequency(nearest_hz)}"
            )
    elif frequency_hz != carrier_hz:
        raise InputError(
            f"your measure function cannot be tuned from {format_frequency(carrier_hz)} to "
            f"{format_frequency(frequency_hz)}. Let it return a trace, and give frequencies_hz"
        )


def name_of(function: Callable[..., Any]) -> str:
    names = (getattr(function, key, None) for key in ("__qualname__", "full_name"))  # as in QCoDeS
    return str(next(filter(None, names), type(function).__qualname__))
