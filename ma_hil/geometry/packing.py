"""Find one pose that meets a rig's limits, or refuse the limits."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, starmap

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError

Points = NDArray[np.float64]
Boxes = Sequence[Sequence[float]]

SLACK_MM = 1e-9  # for floating-point rounding only


def distances(pose: Points) -> Points:
    """The distance between each two antennas; infinite from an antenna to itself."""
    points = pose[:, 0] + 1j * pose[:, 1]
    gaps: Points = np.abs(points[:, None] - points)
    np.fill_diagonal(gaps, np.inf)
    return gaps


def least_distance(pose: Points) -> float:
    """Between any two antennas. For a few, plain Python is many times quicker."""
    if len(pose) > 10:
        return float(distances(pose).min())
    return min(starmap(math.dist, combinations(pose.tolist(), 2)), default=math.inf)


def inside_any(points: Points, boxes: Boxes) -> NDArray[np.bool_]:
    """Which points are inside a rectangle. Its edge does not count."""
    x, y = points[..., 0], points[..., 1]
    inside = np.zeros(x.shape, dtype=bool)
    for x_min, x_max, y_min, y_max in boxes:
        inside |= (
            (x_min + SLACK_MM < x)
            & (x < x_max - SLACK_MM)
            & (y_min + SLACK_MM < y)
            & (y < y_max - SLACK_MM)
        )
    return inside


def pack(low: Points, high: Points, spacing: float, keep_out: Boxes) -> Points:
    """A legal pose. The search is not exhaustive: the very tightest packings may be missed."""
    _refuse_by_area(low, high, spacing)
    for pose in _attempts(low, high, spacing, keep_out):
        if distances(pose).min() >= spacing - SLACK_MM and not inside_any(pose, keep_out).any():
            return pose
    raise InputError(
        f"found no way to place {len(low)} antenna(s) {spacing:g} mm apart inside their regions"
        f"{' and outside the keep-out rectangles' if keep_out else ''}. "
        "Use larger regions, fewer antennas or a smaller min_spacing_mm"
    )


def _refuse_by_area(low: Points, high: Points, spacing: float) -> None:
    if spacing == 0:
        return
    for (x0, y0, x1, y1), count in Counter(map(tuple, np.hstack([low, high]))).items():
        width, height = (x1 - x0) / spacing, (y1 - y0) / spacing
        most = int(2 / np.sqrt(3) * width * height + width + height + 1 + 1e-9)  # Oler's bound
        if count > most:
            raise InputError(
                f"{count} antennas cannot be {spacing:g} mm apart in a region of {x1 - x0:g} x "
                f"{y1 - y0:g} mm; at most {most} fit. "
                "Use a larger region, fewer antennas or a smaller min_spacing_mm"
            )


def _attempts(low: Points, high: Points, spacing: float, keep_out: Boxes) -> Iterator[Points]:
    yield (low + high) / 2
    for row_pitch, shift in (1.0, 0.0), (np.sqrt(3) / 2, 0.5):  # square, then hexagonal
        for axes in [0, 1], [1, 0]:
            pose = (low + high) / 2
            placed: list[int] = []
            for index in np.argsort((high - low).sum(axis=1), kind="stable"):
                sites = _lattice(low[index, axes], high[index, axes], spacing, row_pitch, shift)
                sites = sites[:, axes]
                free = ~inside_any(sites, keep_out)
                for other in placed:
                    free &= np.hypot(*(sites - pose[other]).T) >= spacing - SLACK_MM
                pose[index] = sites[free.argmax()]
                placed.append(index)
            yield pose
    rng = np.random.default_rng(0)
    for _ in range(30):
        yield _push_apart(rng.uniform(low, high), low, high, spacing, keep_out, rng)


def _lattice(low: Points, high: Points, spacing: float, row_pitch: float, shift: float) -> Points:
    pitch = max(spacing, float((high - low).max()) / 80, 1e-6)
    xs = np.arange(low[0], high[0] + pitch / 2, pitch)
    ys = np.append(np.arange(low[1], high[1], pitch * row_pitch), high[1])
    x = xs + (np.arange(len(ys)) % 2 * shift * pitch)[:, None]
    return np.column_stack([np.minimum(x, high[0]).ravel(), np.repeat(ys, len(xs))])


def _push_apart(
    pose: Points,
    low: Points,
    high: Points,
    spacing: float,
    keep_out: Boxes,
    rng: np.random.Generator,
) -> Points:
    for _ in range(300):
        lost = inside_any(pose, keep_out)
        pose[lost] = rng.uniform(low[lost], high[lost])
        gaps = distances(pose)
        if gaps.min() >= spacing and not inside_any(pose, keep_out).any():
            break
        push = np.maximum(spacing * 1.002 - gaps, 0) / np.maximum(gaps, SLACK_MM)
        pose = np.clip(pose + 0.6 * (push[..., None] * (pose[:, None] - pose)).sum(1), low, high)
    return pose
