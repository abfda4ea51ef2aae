"""The poses of a scan: a raster, a line, or a list."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_MEASUREMENTS
from ma_hil.files.lists import POSITION_COLUMNS, poses_of
from ma_hil.files.reading import read_sheet, warn_of
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.packing import SLACK_MM
from ma_hil.geometry.poses import fixed_array, shared_regions


def raster(geometry: Geometry, step_mm: float, within: Sequence[float] | None = None) -> Floats:
    """A serpentine over the region, or a rectangle of it, without the points in a keep-out.

    Several antennas move in formation, as far as all of them can, and share out a common region.
    `within` is for the first.
    """
    formation, low, high = room(geometry, step_mm, within)
    x, y = np.meshgrid(*steps(low, high, step_mm))
    x[1::2] = x[1::2, ::-1]
    poses = led_by(np.column_stack([x.ravel(), y.ravel()]), formation)
    poses = poses[~geometry.kept_out(poses).any(axis=1)]
    if not len(poses):
        raise InputError("every point of the raster is inside a keep-out rectangle")
    return poses


def room(
    geometry: Geometry, step_mm: float, within: Sequence[float] | None, along: int | None = None
) -> tuple[Pose, Floats, Floats]:
    """A raster's formation, and the corners between which its first antenna goes.

    For rows that are swept `along` an axis, each antenna gets whole rows if there is room for that.
    """
    formation = _formation(geometry)
    if within is None:
        shared = (_tiled(geometry, step_mm, whole) for whole in (along, None))
        formation = next(filter(geometry.allows, shared), formation)
    low = formation[0] + (geometry.low_mm - formation).max(axis=0)
    high = formation[0] + (geometry.high_mm - formation).min(axis=0)
    if within is not None:
        low, high = np.array(within[::2]), np.array(within[1::2])
        if (low > high).any():
            raise InputError("--region is X_MIN,X_MAX,Y_MIN,Y_MAX, each minimum below its maximum")
    elif (high - low).max() < SLACK_MM:
        raise InputError("these antennas have no room to move together; give --positions")
    return formation, low, high


def line(geometry: Geometry, step_mm: float, ends: Floats) -> Floats:
    """From one point towards another. Other antennas follow the first in formation."""
    formation, length = line_up(geometry, ends)
    (along,) = steps(np.zeros(1), np.array([length]), step_mm)
    return led_by(ends[0] + along[:, None] * (ends[1] - ends[0]) / (length or 1.0), formation)


def line_up(geometry: Geometry, ends: Floats) -> tuple[Pose, float]:
    """A line's formation and length."""
    if ends.shape != (2, 2):
        raise InputError('--line takes two points, as "0,0;100,0"')
    return _formation(geometry), float(np.hypot(*(ends[1] - ends[0])))


def listed(path: Path, wavelength_mm: float, options: ReadOptions | None = None) -> Floats:
    """Poses from a table with x and y, or x1, y1, x2, y2 and so on for several antennas."""
    poses = poses_of(sheet := read_sheet(path, POSITION_COLUMNS, options), wavelength_mm)
    warn_of(sheet)
    return poses


def _formation(geometry: Geometry) -> Pose:
    """Antennas with regions of their own start in the same corner of each."""
    return geometry.low_mm if geometry.allows(geometry.low_mm) else fixed_array(geometry)


def _tiled(geometry: Geometry, step_mm: float, whole: int | None) -> Pose:
    """Each antenna in the corner of its own part of its region, on one common raster.

    The `whole` axis is not divided.
    """
    pose = geometry.low_mm.copy()
    for group in shared_regions(geometry):
        x, y = steps(geometry.low_mm[group[0]], geometry.high_mm[group[0]], step_mm)
        rows = max(n for n in range(1, math.isqrt(len(group)) + 1) if len(group) % n == 0)
        rows = 1 if len(y) == 1 else len(group) if len(x) == 1 else rows
        rows = rows if whole is None else 1 if whole else len(group)
        starts = []
        for axis, parts in (x, len(group) // rows), (y, rows):
            each = math.ceil(len(axis) / parts)
            firsts = np.minimum(each * np.arange(parts), len(axis) - each)
            if whole is not None:  # evenly, or the last two could be too close to pass
                firsts = np.linspace(0, len(axis) - each, parts).round().astype(int)
            starts.append(axis[firsts])
        pose[group] = np.stack(np.meshgrid(*starts), axis=-1).reshape(-1, 2)
    return pose


def led_by(points: Floats, formation: Pose) -> Floats:
    require_positions(len(points) * len(formation))
    return np.asarray(points[:, None] + (formation - formation[0]))


def steps(low: Floats, high: Floats, step_mm: float) -> list[Floats]:
    if not step_mm > 0:
        raise InputError(f"the step is {step_mm:g} mm; it must be above 0")
    counts = [float(np.floor(size / step_mm + 1e-9)) + 1 for size in (high - low).tolist()]
    require_count(math.prod(counts), f"the step is {step_mm:g} mm; was it meant in another unit?")
    return [
        np.minimum(start + step_mm * np.arange(count), end)
        for start, end, count in zip(low, high, counts, strict=True)
    ]


def require_count(count: float, remedy: str) -> None:
    if count > MAX_MEASUREMENTS:
        raise InputError(
            f"the scan would take {count:,.0f} measurements, and the limit is "
            f"{MAX_MEASUREMENTS:,}: {remedy}"
        )


def require_positions(count: float) -> None:
    if count > 10 * MAX_MEASUREMENTS:
        raise InputError(f"the limit is {10 * MAX_MEASUREMENTS:,} antenna positions in a scan")
