"""Warn of numbers in the wrong unit, and keep real antennas still if their spacing is one."""

import logging
import math

from ma_hil.errors import InputError
from ma_hil.geometry import Geometry
from ma_hil.geometry.plausibility import SPACING, UnitDoubt, is_spacing_implausible, unit_doubts
from ma_hil.motion import MotionModel
from ma_hil.rig.findings import Finding

_SLOWEST_MM_S = 0.5  # a usual speed in m/s is below this
_LONGEST_CROSSING_S = 300.0  # a small stage may well be slow, so the region counts too
_FASTEST_MM_S = 1000.0  # a usual G-code feed rate in mm/min is above this
_LONGEST_SETTLING_S = 50.0  # a usual time in ms is not below this


def doubts_about(geometry: Geometry, motion: MotionModel | None = None) -> list[UnitDoubt]:
    """A spacing that the user has confirmed is not among them."""
    doubts = [d for d in unit_doubts(geometry) if d.key != SPACING or not _is_confirmed(geometry)]
    if motion is None:
        return doubts
    speed = motion.speed_mm_s
    crossing_s = float((geometry.high_mm - geometry.low_mm).max()) / speed
    if speed < _SLOWEST_MM_S and crossing_s > _LONGEST_CROSSING_S:
        text = f"is {speed:g} mm/s. Did you mean metres per second ({1000 * speed:g} mm/s)?"
        doubts.append(UnitDoubt("speed_mm_s", text))
    if _FASTEST_MM_S < speed < math.inf:
        text = f"is {speed:g} mm/s. Did you mean mm per minute ({speed / 60:.4g} mm/s)?"
        doubts.append(UnitDoubt("speed_mm_s", text))
    if motion.settle_s >= _LONGEST_SETTLING_S:
        text = (
            f"is {motion.settle_s:g} s. Did you mean milliseconds ({motion.settle_s / 1000:g} s)?"
        )
        doubts.append(UnitDoubt("settle_s", text))
    return doubts


def warn_of(doubts: list[UnitDoubt]) -> None:
    for doubt in doubts:
        logging.getLogger("ma_hil").warning("%s", doubt)


def as_findings(doubts: list[UnitDoubt]) -> list[Finding]:
    return [Finding("warning", "units", str(doubt)) for doubt in doubts]


def spacing_refusal(real: Geometry) -> str | None:
    """Why these real antennas may not move yet, and how to confirm that they may."""
    if _is_confirmed(real) or not is_spacing_implausible(real):
        return None
    spacing = f"{real.min_spacing_mm:.10g}"
    return (
        f"{real.antennas} real antennas could collide at a spacing of {spacing} mm, so nothing "
        f"will move. Correct {SPACING}. Or, if it is right, confirm it with confirm_spacing_mm = "
        f"{spacing}, in the rig file's [geometry] table or as an argument of Geometry"
    )


def require_confirmed_spacing(real: Geometry) -> None:
    if refusal := spacing_refusal(real):
        meanings = [str(doubt) for doubt in unit_doubts(real) if doubt.key == SPACING]
        raise InputError(" ".join([*meanings, refusal]))


def _is_confirmed(geometry: Geometry) -> bool:
    """The confirmation repeats the value, so that it does not outlive an edit of the spacing."""
    confirmed_mm = geometry.confirm_spacing_mm
    return confirmed_mm is not None and math.isclose(confirmed_mm, geometry.min_spacing_mm)
