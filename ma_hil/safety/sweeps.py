"""Whether a platform can measure in motion, and how fast."""

import inspect
import math
from typing import Any

from ma_hil.geometry import LIGHT_MM_S

# Over a tenth of a wavelength, a path's Doppler shift turns its phase by 36 degrees at most. The
# capture is then the value at its middle, less 0.14 dB.
SMEAR_WAVELENGTHS = 0.1
# A position is good if it is surely within this of the truth: three standard errors.
POSITION_WAVELENGTHS = 1 / 50


def top_speed_mm_s(platform: Any, frequency_hz: float = 0.0) -> float:
    """The fastest sweep, at the rig's frequency or a higher one, its traces' included."""
    motion, hertz = platform.motion, max(frequency_hz, platform.geometry.frequency_hz)
    if (band := getattr(platform, "trace_frequencies_hz", None)) is not None:
        hertz = max(hertz, *band[-1:])
    smear_mm = SMEAR_WAVELENGTHS * LIGHT_MM_S / hertz
    by_smear = smear_mm / motion.capture_s if motion.capture_s else math.inf
    return float(min(motion.speed_mm_s, getattr(platform, "sweep_limit_mm_s", math.inf), by_smear))


def why_no_sweep(platform: Any) -> str | None:
    """None if it is worth measuring in motion."""
    if not has_sweep(platform):
        return str(platform.no_sweep)
    motion, step_mm = platform.motion, platform.geometry.wavelength_mm / 2
    if not motion.capture_s:
        return "its motion model gives a capture no time"
    stopping_s = float(motion.travel_s(step_mm)) + motion.settle_s + motion.capture_s
    if (speed := top_speed_mm_s(platform)) < min(step_mm / stopping_s, motion.speed_mm_s):
        return (
            f"a capture takes {motion.capture_s:.3g} s, so a sweep may go only {speed:.3g} mm/s, "
            "and stopping every half wavelength is quicker"
        )
    return None


def has_sweep(platform: Any) -> bool:
    """A lab's platform may be older than `sweep`, and mean something else by that name."""
    method = getattr(platform, "sweep", None)
    try:
        signature = inspect.signature(method)  # type: ignore[arg-type]
        signature.bind("positions_mm", "speed_mm_s")
    except (TypeError, ValueError):
        return False
    names = " ".join(signature.parameters).lower()
    if any(word in names for word in ("hz", "freq", "span")):
        return False
    return inspect.isgeneratorfunction(method) or any(
        word in names for word in ("position", "pose", "speed", "args")
    )
