"""Traces: their band, their limits, and their bytes in a file or on the wire."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ma_hil.errors import DeviceError, InputError
from ma_hil.files.caps import MAX_TRACE_POINTS, MAX_TRACE_VALUES
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats
from ma_hil.platform import AntennaPlatform, Measurement


def require_size(points: int, pairs: int = 1) -> None:
    """`pairs` is antennas times users."""
    if points > MAX_TRACE_POINTS:
        raise InputError(f"a trace has {points:,} points; the limit is {MAX_TRACE_POINTS:,}")
    if points * pairs > MAX_TRACE_VALUES:
        raise InputError(
            f"a trace of {points:,} points for {pairs} pairs of antenna and user has "
            f"{points * pairs:,} values; the limit is {MAX_TRACE_VALUES:,}"
        )


def checked_band(frequencies_hz: ArrayLike, pairs: int = 1) -> Floats:
    try:
        band = np.asarray(frequencies_hz, dtype=float)
    except (TypeError, ValueError):
        band = np.empty(0)
    if band.ndim != 1 or not len(band):
        raise InputError(
            f"trace_frequencies_hz must be a list of numbers, not {frequencies_hz!r:.80}"
        )
    require_size(len(band), pairs)
    if not (np.isfinite(band).all() and (np.diff(band) > 0).all()):
        raise InputError("trace_frequencies_hz must be finite, and rise from each to the next")
    if band[0] <= 0 or band[-1] < 1e6:
        raise InputError(f"trace_frequencies_hz is {band[0]:g} to {band[-1]:g}; give them in Hz")
    return band.copy()


def band_of(platform: AntennaPlatform) -> Floats | None:
    """None if it takes no traces."""
    if platform.trace_frequencies_hz is None:
        return None
    pairs = platform.geometry.antennas * (platform.users or 1)
    return checked_band(platform.trace_frequencies_hz, pairs)


def band_text(band: Floats | None) -> str:
    if band is None:
        return "no band"
    return f"{len(band):,} points from {format_frequency(band[0])} to {format_frequency(band[-1])}"


def same_band(one: Floats | None, other: Floats | None) -> bool:
    if one is None or other is None:
        return one is other
    # An instrument may round what it reads back.
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-9, atol=1.0)


def require_fit(taken: Measurement, band: Floats | None) -> None:
    """Only a flagged measurement may lack the trace that its platform has promised."""
    trace = taken.trace
    if trace is None:
        if band is not None and not taken.flags:
            raise DeviceError("a measurement has no trace, though trace_frequencies_hz is set")
    elif band is None:
        raise DeviceError("a measurement has a trace, but trace_frequencies_hz is not set")
    elif trace.shape != (expected := (len(band), *taken.power.shape)):
        raise DeviceError(
            f"a trace has shape {trace.shape}; expected (frequencies, antennas, users) = {expected}"
        )
    else:
        require_size(len(band), taken.power.size)


def packed(trace: Complexes) -> bytes:
    """Single precision rounds 140 dB below each value, provided that they are in its range."""
    sizes = np.abs(trace[np.isfinite(trace) & (trace != 0)])
    fits = sizes.min(initial=1) > 1e-30 and sizes.max(initial=1) < 1e30
    return trace.astype("<c8" if fits else "<c16").tobytes()


def unpacked(data: bytes, shape: tuple[int, ...]) -> NDArray[Any]:
    return np.frombuffer(data, f"<c{len(data) // np.prod(shape)}").reshape(shape)


def nearest_point(band: Floats, frequency_hz: float) -> int:
    """The index of the point that stands for a frequency within the band."""
    if not band[0] * (1 - 1e-9) <= frequency_hz <= band[-1] * (1 + 1e-9):
        raise InputError(
            f"{format_frequency(frequency_hz)} is outside the traces, which have {band_text(band)}"
        )
    return int(np.abs(band - frequency_hz).argmin())
