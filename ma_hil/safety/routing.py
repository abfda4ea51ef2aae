"""Split a move into legs that keep the spacing whatever the relative timing of the antennas."""

import cmath
import heapq
import math
import random
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from ma_hil.geometry import Geometry, Pose, where
from ma_hil.geometry.clearance import enters, point_gap, segment_gap
from ma_hil.geometry.packing import SLACK_MM

# An octagon whose sides stay just clear of a unit circle: the way around another antenna.
_RING = [cmath.rect(1.001 / math.cos(math.pi / 8), math.pi * (k + 0.5) / 4) for k in range(8)]
_EFFORT = 200_000  # straight lines tried before giving up, so that a refusal comes in seconds

Hop = tuple[int, complex]  # one antenna, and the point it goes straight to


def route(start: Pose, goal: Pose, limits: Geometry) -> list[Pose] | None:
    """Legs from `start` to the legal pose `goal`, or None if no way was found.

    Antennas that start closer than the spacing (by step rounding) never come closer still.
    """
    here, there = _points(start), _points(goal)
    if _conflict(here, there, limits) is None:
        return [goal]
    hops = _Planner(here, there, limits).solve()
    return None if hops is None else _merge(here, hops, limits)


def is_clear(start: Pose, goal: Pose, limits: Geometry) -> bool:
    """Whether all antennas may go straight."""
    return _conflict(_points(start), _points(goal), limits) is None


def obstacle(start: Pose, goal: Pose, limits: Geometry) -> str:
    """What is wrong with going straight, in words."""
    antenna, other = _conflict(_points(start), _points(goal), limits) or (0, None)
    trip = f"{where(start, antenna)} to ({goal[antenna, 0]:g}, {goal[antenna, 1]:g}) mm"
    if other is None:
        return f"no safe way takes {trip}: a keep-out rectangle is in the way"
    return (
        f"no safe way takes {trip}: it would pass antenna {other + 1} closer than the "
        f"minimum spacing of {limits.min_spacing_mm:g} mm"
    )


def _points(pose: Pose) -> list[complex]:
    return [complex(x, y) for x, y in pose.tolist()]


def _conflict(
    start: Sequence[complex], end: Sequence[complex], limits: Geometry
) -> tuple[int, int | None] | None:
    """The first antenna that cannot go straight, with the antenna (or None: keep-out) it meets."""
    for i, (a, b) in enumerate(zip(start, end, strict=True)):
        if limits.keep_out_mm and any(enters(box, a, b) for box in limits.keep_out_mm):
            return i, None
    spacing = limits.min_spacing_mm
    lengths = [abs(b - a) for a, b in zip(start, end, strict=True)]
    for i, j in combinations(range(len(start)), 2):
        between_middles = abs(start[i] + end[i] - start[j] - end[j]) / 2
        if between_middles - (lengths[i] + lengths[j]) / 2 >= spacing:
            continue
        gap = abs(start[i] - start[j])
        if segment_gap(start[i], end[i], start[j], end[j]) < min(spacing, gap) - SLACK_MM:
            return (i, j) if lengths[i] else (j, i)
    return None


def _merge(start: list[complex], hops: list[Hop], limits: Geometry) -> list[Pose]:
    """Let hops that cannot meet share a leg, since each leg costs rig time."""
    poses = [start, list(start)]
    for antenna, point in hops:
        before, joined = poses[-2], list(poses[-1])
        idle = joined[antenna] == before[antenna]
        joined[antenna] = point
        if idle and _conflict(before, joined, limits) is None:
            poses[-1] = joined
        else:
            poses.append(joined)
    return [np.array([(p.real, p.imag) for p in pose]) for pose in poses[1:]]


class _Planner:
    """Moves one antenna at a time: straight, else around the others, else after they step aside."""

    def __init__(self, start: list[complex], goal: list[complex], limits: Geometry) -> None:
        self.now, self.goal, self.limits = list(start), goal, limits
        self.spacing = limits.min_spacing_mm
        self.hops: list[Hop] = []
        self.effort = _EFFORT
        self.random = random.Random(0)  # the same move always gets the same legs

    def solve(self) -> list[Hop] | None:
        tries = 6 * len(self.now)
        while waiting := [i for i, point in enumerate(self.now) if point != self.goal[i]]:
            # First those whose arrival blocks the fewest others.
            blocked = {i: sum(self._blocks(self.goal[i], j) for j in waiting) for i in waiting}
            waiting.sort(key=blocked.__getitem__)
            if any(
                self._go(i, [self.goal[i]], around) for around in (False, True) for i in waiting
            ):
                continue
            tries -= 1
            if tries < 0 or self.effort < 0:
                return None
            self._make_way(self.random.choice(waiting))
        return self.hops

    def _blocks(self, point: complex, antenna: int) -> bool:
        return point_gap(point, self.now[antenna], self.goal[antenna]) < self.spacing - SLACK_MM

    def _make_way(self, antenna: int) -> None:
        """Move others off the way that `antenna` would take if it were alone."""
        way = self._search(antenna, [self.goal[antenna]], [], around=True)
        if way is None:
            self.effort = -1
            return
        segments = list(pairwise([self.now[antenna], *way]))

        def clear(point: complex) -> bool:
            return all(point_gap(point, a, b) >= self.spacing - SLACK_MM for a, b in segments)

        for other in range(len(self.now)):
            if other != antenna and not clear(self.now[other]):
                spots = self._spots(other)
                # If it cannot get clear, any other place may still loosen a jam.
                if not self._go(other, list(filter(clear, spots)), around=True):
                    self._go(other, self.random.sample(spots, 3), around=True)
        self._go(antenna, [self.goal[antenna]], around=True)

    def _spots(self, antenna: int) -> list[complex]:
        x_min, x_max, y_min, y_max = self.limits.regions_mm[antenna]
        uniform = self.random.uniform
        near = [self.now[antenna] + r * self.spacing * turn for r in (1, 2) for turn in _RING]
        far = [complex(uniform(x_min, x_max), uniform(y_min, y_max)) for _ in range(12)]
        return [self._inside(antenna, point) for point in near + far]

    def _inside(self, antenna: int, point: complex) -> complex:
        x_min, x_max, y_min, y_max = self.limits.regions_mm[antenna]
        return complex(min(max(point.real, x_min), x_max), min(max(point.imag, y_min), y_max))

    def _go(self, antenna: int, targets: list[complex], around: bool) -> bool:
        others = self.now[:antenna] + self.now[antenna + 1 :]
        way = self._search(antenna, targets, others, around)
        if way is not None:
            self.hops += [(antenna, point) for point in way]
            self.now[antenna] = way[-1]
        return way is not None

    def _search(
        self, antenna: int, targets: list[complex], others: list[complex], around: bool
    ) -> list[complex] | None:
        """The shortest way to any target past standing antennas: A* over their corners."""
        targets = [point for point in targets if self._open(point, others)]
        if not targets:
            return None
        nodes = dict.fromkeys(targets, 0.0)  # each with its least distance still to go
        for corner in self._corners(others) if around else ():
            point = self._inside(antenna, corner)
            if point not in nodes and self._open(point, others):
                nodes[point] = min(abs(point - target) for target in targets)
        ways = [[self.now[antenna]]]
        queue = [(abs(p - ways[0][0]) + left, 0, p.real, p.imag) for p, left in nodes.items()]
        heapq.heapify(queue)
        while queue and self.effort >= 0:
            total, parent, x, y = heapq.heappop(queue)
            point = complex(x, y)
            if point not in nodes or not self._straight(ways[parent][-1], point, others):
                continue
            ways.append([*ways[parent], point])
            if point in targets:
                return ways[-1][1:]
            so_far = total - nodes.pop(point)
            for p, left in nodes.items():
                heapq.heappush(
                    queue, (so_far + abs(p - point) + left, len(ways) - 1, p.real, p.imag)
                )
        return None

    def _corners(self, others: list[complex]) -> list[complex]:
        corners = [other + self.spacing * turn for other in others for turn in _RING]
        for box in self.limits.keep_out_mm:
            corners += [complex(x, y) for x in box[:2] for y in box[2:]]
        return corners

    def _open(self, point: complex, others: list[complex]) -> bool:
        if any(abs(point - other) < self.spacing - SLACK_MM for other in others):
            return False
        boxes = self.limits.keep_out_mm
        return not (boxes and self.limits.kept_out(np.array([point.real, point.imag])))

    def _straight(self, start: complex, end: complex, others: list[complex]) -> bool:
        self.effort -= 1
        return all(
            point_gap(other, start, end) >= min(self.spacing, abs(other - start)) - SLACK_MM
            for other in others
        ) and not any(enters(box, start, end) for box in self.limits.keep_out_mm)
