"""Whether an analyser is quick enough to measure in motion, and at what speed."""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

from ma_hil.geometry import LIGHT_MM_S
from ma_hil.rig.model import LocalRig
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS, SMEAR_WAVELENGTHS, why_no_sweep

LEAST_DWELL = 0.8  # at a point, over the IF bandwidth: no filter of that width is quicker
_CLOCK_SHARE = 0.7  # of a position's allowed error; the rest is the stage's
_SMEAR_SHARE = 0.85  # of the allowed smear; the rest is for a sweep that is a little late


class Pace(NamedTuple):
    limit_mm_s: float
    no_sweep: str | None


def pace(rig: LocalRig, capture_s: float, open_s: float, top_hz: float) -> Pace:
    """The whole trace must lie within the smear, and its position be sure, though the moment
    of the rig's frequency is known only to within `open_s`."""
    geometry, error_s = rig.real_geometry, 3 * max(open_s, 1e-6) / math.sqrt(12)
    limit_mm_s = min(
        _SMEAR_SHARE * SMEAR_WAVELENGTHS * LIGHT_MM_S / top_hz / capture_s,
        _CLOCK_SHARE * POSITION_WAVELENGTHS * geometry.wavelength_mm / error_s,
    )
    as_platform = SimpleNamespace(
        sweep=lambda positions_mm, speed_mm_s: None,
        geometry=geometry,
        motion=replace(rig.motion_model(), capture_s=capture_s),
        sweep_limit_mm_s=limit_mm_s,
    )
    reason = why_no_sweep(as_platform)
    return Pace(limit_mm_s, reason and f"the analyser is too slow: {reason}")
