"""The rows of a scan in motion: parallel lines, cut where an antenna would enter a keep-out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import LIGHT_MM_S, Floats, Pose
from ma_hil.geometry.packing import SLACK_MM
from ma_hil.procedures import shapes
from ma_hil.safety.margins import Limits

_CLEARLY = 0.8  # rows run along y only if that takes less than this share of the time


@dataclass(frozen=True, eq=False)
class Rows:
    """Antennas go in formation. A place on a row is its distance in mm from the row's origin."""

    origins_mm: Floats  # (R, M, 2)
    direction: Floats  # (2,), of length 1
    spans_mm: Floats  # (S, 3): a row's number, and from where to where it is measured; sorted
    step_mm: float

    def pose(self, row: int, along_mm: Floats | float) -> Pose:
        """At one place for all antennas, or one for each."""
        return np.asarray(self.origins_mm[row] + np.reshape(along_mm, (-1, 1)) * self.direction)

    def spans(self, row: int) -> Floats:
        first, after = np.searchsorted(self._numbers, (row, row + 1))
        return self.spans_mm[first:after, 1:]

    @cached_property
    def _numbers(self) -> Floats:
        return self.spans_mm[:, 0].astype(int)

    def locate(self, poses_mm: Floats) -> tuple[int, Floats]:
        """The row that some poses (N, M, 2) lie on, and their places (N, M)."""
        across = (self.origins_mm[:, 0] - poses_mm[0, 0]) @ (self.direction[::-1] * (1, -1))
        row = int(abs(across).argmin())
        return row, (poses_mm - self.origins_mm[row]) @ self.direction

    def widest_mm(self, frequency_hz: float) -> float:
        """How far apart samples may be along a row. With a large step, they still tell a power."""
        return min(self.step_mm, LIGHT_MM_S / frequency_hz / 4)

    def longest_mm(self, limits: Limits) -> float:
        """The longest leg that keeps the spacing, at any relative timing of the antennas."""
        spacing, longest = limits.geometry.min_spacing_mm, math.inf
        spacing += 2 * limits.motion.step_mm * bool(spacing)  # a leg starts from a rounded pose
        for first, second in combinations(self.origins_mm[0] @ (1, 1j), 2):
            apart = (second - first) / complex(*self.direction)
            if abs(apart.imag) < spacing - SLACK_MM / 2:
                longest = min(longest, abs(apart.real) - math.sqrt(spacing**2 - apart.imag**2))
        return longest

    def rough_s(self, limits: Limits) -> float:
        if (longest := self.longest_mm(limits)) < self.least_leg_mm(limits):
            return math.inf
        lengths = self.spans_mm[:, 2] - self.spans_mm[:, 1]
        legs, motion = np.ceil(lengths / longest).clip(1), limits.motion
        return float((legs * motion.travel_s(lengths / legs) + motion.travel_s(self.step_mm)).sum())

    def least_leg_mm(self, limits: Limits) -> float:
        """Legs shorter than this are no better than stopping."""
        return min(self.step_mm, limits.geometry.wavelength_mm / 10)


def of_raster(limits: Limits, step_mm: float, within: Sequence[float] | None) -> Rows:
    found = []
    for axis, direction in enumerate(np.eye(2)):
        formation, low, high = shapes.room(limits.geometry, step_mm, within, axis)
        # Counted over both axes, which refuses a mistaken step before anything is built.
        places = shapes.steps(low, high, step_mm)[1 - axis]
        points = np.where(direction, low, places[:, None])
        length = float((high - low)[axis])
        if length > 0 or (low == high).all():
            found.append(_cut(shapes.led_by(points, formation), direction, length, step_mm, limits))
    usable = [rows for rows in found if len(rows.spans_mm)]
    if not usable:
        raise InputError("every row of the raster is inside a keep-out rectangle")
    first, last = usable[0], usable[-1]
    return last if last.rough_s(limits) < _CLEARLY * first.rough_s(limits) else first


def of_line(limits: Limits, step_mm: float, ends: Floats) -> Rows:
    formation, length = shapes.line_up(limits.geometry, ends)
    shapes.steps(np.zeros(1), np.array([length]), step_mm)
    direction = (ends[1] - ends[0]) / length if length else np.array([1.0, 0.0])
    rows = _cut(shapes.led_by(ends[:1], formation), direction, length, step_mm, limits)
    if not len(rows.spans_mm):
        raise InputError("the whole line is inside a keep-out rectangle")
    return rows


def _cut(origins: Floats, direction: Floats, length: float, step_mm: float, limits: Limits) -> Rows:
    boxes = np.reshape(limits.geometry.keep_out_mm, (-1, 2, 2))
    boxes = boxes + limits.motion.step_mm * np.array([-1, 1])  # a leg starts from a rounded pose
    kept, spans = list[Pose](), list[tuple[int, float, float]]()
    for origin in origins:
        if free := list(_free(origin, direction, length, boxes)):
            spans += [(len(kept), *span) for span in free]
            kept.append(origin)
    return Rows(np.array(kept), direction, np.reshape(spans, (-1, 3)).astype(float), step_mm)


def _free(
    origin: Pose, direction: Floats, length: float, boxes: Floats
) -> Iterator[tuple[float, float]]:
    """The stretches of a row on which no antenna is inside a box."""
    edges = (boxes - origin[:, None, :, None]).reshape(-1, 2, 2)  # by axis, then low and high
    moving = abs(direction) > 1e-12
    beside = (edges[:, ~moving, 0] >= -SLACK_MM / 2) | (edges[:, ~moving, 1] <= SLACK_MM / 2)
    crossings = np.sort(edges[~beside.any(axis=1)][:, moving] / direction[moving, None])
    inside = zip(crossings[..., 0].max(axis=1), crossings[..., 1].min(axis=1), strict=True)
    blocked = sorted((a, b) for a, b in inside if a < b and a < length and b > 0)
    reached = 0.0
    for enters, leaves in [*blocked, (length, length)]:
        if enters > reached + SLACK_MM or not blocked:
            yield reached, enters
        reached = max(reached, leaves)
