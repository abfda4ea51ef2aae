"""A verified level in a figure, in the figure's data, and in a table."""

import math
from typing import Any

from matplotlib.axes import Axes

from ma_hil.channel.levels.intervals import Estimate
from ma_hil.report.style import COLOURS

_FACES = {"start": "white", "final": COLOURS[0]}


def is_upper_limit(level: Estimate, in_decibels: bool) -> bool:
    """Whether the level cannot be told from noise."""
    nothing = -math.inf if in_decibels else 0.0
    return level.low == nothing and level.high > level.value


def draw_level(
    axes: Axes, place: float, level: Estimate, pose: str, in_decibels: bool, upright: bool = True
) -> None:
    """Draw a dot with its interval, or a triangle at the upper limit. `pose` is start or final."""
    look: dict[str, Any] = {"color": COLOURS[0], "mfc": _FACES[pose], "ms": 5}
    if is_upper_limit(level, in_decibels):
        point = (place, level.high) if upright else (level.high, place)
        axes.plot(*point, "v" if upright else "<", label=f"{pose}, upper limit", **look)
        return
    margins = [[max(level.value - level.low, 0)], [max(level.high - level.value, 0)]]
    if upright:
        axes.errorbar(place, level.value, yerr=margins, fmt="o", label=pose, **look)
    else:
        axes.errorbar(level.value, place, xerr=margins, fmt="o", label=pose, **look)


def level_columns(name: str, level: Estimate) -> dict[str, float]:
    """The value, the ends of its interval, and half of its width. What is unknown is NaN."""
    known = level.error is not None
    low = level.low if known and math.isfinite(level.low) else math.nan
    high = level.high if known else math.nan
    return {
        name: level.value,
        f"{name}_ci95": (high - low) / 2,
        f"{name}_low": low,
        f"{name}_high": high,
    }


def level_cell(level: Estimate, in_decibels: bool) -> str:
    if is_upper_limit(level, in_decibels):
        return f"below {level.high:.2f}"
    if level.error is None:
        return f"{level.value:.2f}"
    return f"{level.value:.2f} ({level.low:.2f} to {level.high:.2f})"
