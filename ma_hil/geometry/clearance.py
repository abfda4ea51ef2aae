"""Distances between straight paths. Points are complex numbers, x + iy, which keeps this quick."""

from collections.abc import Sequence

from ma_hil.geometry.packing import SLACK_MM


def point_gap(point: complex, start: complex, end: complex) -> float:
    """The distance from a point to a segment."""
    if abs(end - start) < 1e-12:
        return abs(point - start)
    along = ((point - start) / (end - start)).real
    along = 0.0 if along < 0 else 1.0 if along > 1 else along
    return abs(point - start - along * (end - start))


def segment_gap(a: complex, b: complex, c: complex, d: complex) -> float:
    """The closest that two antennas can come, at any timing, going from a to b and from c to d."""
    if _side(a, b, c) * _side(a, b, d) < 0 and _side(c, d, a) * _side(c, d, b) < 0:
        # Rounding can make segments on one line seem to cross; those that do have boxes that meet.
        apart = any(
            max(p, q) < min(r, s) or max(r, s) < min(p, q)
            for p, q, r, s in ((a.real, b.real, c.real, d.real), (a.imag, b.imag, c.imag, d.imag))
        )
        if not apart:
            return 0.0
    return min(point_gap(a, c, d), point_gap(b, c, d), point_gap(c, a, b), point_gap(d, a, b))


def _side(start: complex, end: complex, point: complex) -> float:
    return ((end - start).conjugate() * (point - start)).imag


def enters(box: Sequence[float], start: complex, end: complex) -> bool:
    """Whether a segment goes deeper into a rectangle than its start already is."""
    x_min, x_max, y_min, y_max = box
    depth = min(start.real - x_min, x_max - start.real, start.imag - y_min, y_max - start.imag)
    inset = max(depth, 0.0) + SLACK_MM
    first, last = 0.0, 1.0
    for low, high, origin, change in (
        (x_min + inset, x_max - inset, start.real, end.real - start.real),
        (y_min + inset, y_max - inset, start.imag, end.imag - start.imag),
    ):
        if change == 0:
            if not low < origin < high:
                return False
        else:
            near, far = sorted(((low - origin) / change, (high - origin) / change))
            first, last = max(first, near), min(last, far)
    return first < last
