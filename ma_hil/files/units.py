"""Quantities as people type them, and as we print them."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ma_hil.errors import InputError

if TYPE_CHECKING:
    from ma_hil.geometry import Pose

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
WAVELENGTHS = ("wl", "lambda", "\N{GREEK SMALL LETTER LAMDA}", "wavelength", "wavelengths")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


Quantity = float | str  # a number in the unit of its name, or text with a unit


def _parse(text: Quantity, units: dict[str, float], examples: str) -> float:
    if isinstance(text, float) and math.isfinite(text):
        return float(text)
    match = _QUANTITY.fullmatch(str(text).lower())
    if match and (not match[2] or match[2] in units):
        # Rounded so that "2.4 GHz" and 2.4e9 are the same number.
        value = float(f"{float(match[1]) * units.get(match[2], 1.0):.15g}")
        if math.isfinite(value):
            return value
    raise InputError(f"cannot read {text!r}; write it like {examples}")


def parse_frequency_hz(text: Quantity) -> float:
    return _parse(text, HERTZ, '2.4e9 or "2.4 GHz"')


def parse_length_mm(text: Quantity, wavelength_mm: float) -> float:
    units = MILLIMETRES | dict.fromkeys(WAVELENGTHS, wavelength_mm)
    return _parse(text, units, "5 (mm), 5mm, 0.5cm or 0.25wl (wavelengths)")


def parse_duration_s(text: Quantity) -> float:
    return _parse(text, SECONDS, "90 (seconds), 90s, 15min or 2h")


def parse_pose(given: Any, wavelength_mm: float = math.nan) -> "Pose":
    """Read "x,y" or "x,y;x,y;...", or a list of points. Numbers are mm, unless a unit follows."""
    import numpy as np  # slow to import

    with suppress(ValueError, TypeError):
        points = (
            [p.split(",") for p in given.strip("; ").split(";")]
            if isinstance(given, str)
            else given
        )
        pose = np.array(
            [[parse_length_mm(value, wavelength_mm) for value in point] for point in points]
        )
        if pose.shape[1:] == (2,) and np.isfinite(pose).all():
            return pose
    raise InputError(f'cannot read the position {given!r:.200}; write "x,y" or "x,y;x,y", in mm')


def format_frequency(frequency_hz: float) -> str:
    for unit, scale in ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.9g} {unit}"
    return f"{frequency_hz:.9g} Hz"


def format_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def pose_text(pose: "Pose") -> str:
    return ";".join(",".join(f"{round(value, 4) + 0.0:.10g}" for value in p) for p in pose.tolist())


def at_option(pose: "Pose") -> str:
    """The option that tells the next command where the antennas stand."""
    return f'--at "{pose_text(pose)}"'
