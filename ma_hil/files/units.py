"""Poses as people type them, and quantities as we print them."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Pose
from ma_hil.geometry.quantities import Quantity, parse_length_mm


def parse_pose(given: Any, wavelength_mm: float = math.nan) -> Pose:
    """Read "x,y" or "x,y;x,y;...", or a list of points. Numbers are mm, unless a unit follows."""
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


def several(given: Quantity | Iterable[Quantity]) -> list[Quantity]:
    if isinstance(given, str):
        return [part for part in given.split(",") if part.strip()]
    return list(given) if isinstance(given, Iterable) else [given]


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


def plus_minus(error: float | None, digits: int = 2) -> str:
    """To follow a value. An error too small for the digits is rounded up, and none is left out."""
    if error is None or not error > 1e-9:
        return ""
    return f" +/- {max(error, 10.0**-digits):.{digits}f}"


def pose_text(pose: Pose) -> str:
    return ";".join(",".join(f"{round(value, 4) + 0.0:.10g}" for value in p) for p in pose.tolist())


def at_option(pose: Pose) -> str:
    """The option that tells the next command where the antennas stand."""
    return f'--at "{pose_text(pose)}"'
