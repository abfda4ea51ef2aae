"""Where each antenna was at any moment of a sweep, from its board's reports, and how surely."""

import math
import time
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ma_hil.geometry import Floats, Pose
from ma_hil_drivers.stages.board import Board, Fix, Position
from ma_hil_drivers.stages.carrier import Carrier

_NEAR = 4  # reports on each side of a moment that may serve
_LONG_S = 1e3
_LONGEST_BRAKING_S = 1.0  # only keeps the stated error of a very late capture within reason


class Spot(NamedTuple):
    """Of the motors, in the rig's frame."""

    point_mm: Floats
    std_mm: Floats
    velocity_mm_s: Floats


class Track:
    """The boards' threads add to it while another thread reads."""

    def __init__(
        self, carriers: Sequence[Carrier], targets: Sequence[Position], speed_mm_s: float
    ) -> None:
        self._carriers = carriers
        self.start_mm = np.array([c.point_mm(c.board.position) for c in carriers])
        self.end_mm = np.array([c.point_mm(t) for c, t in zip(carriers, targets, strict=True)])
        ways = self.end_mm - self.start_mm
        self._speeds_mm_s = np.abs(ways) * speed_mm_s / (np.hypot(*ways.T).max() or 1.0)
        self._accelerations = [
            np.abs(c.shift_mm({k: axis.acceleration_mm_s2 for k, axis in c.board.axes.items()}))
            for c in carriers
        ]
        # For each antenna, rows of: when it was asked, how late the answer came, x, y.
        self._began_s = time.monotonic()
        before_s = self._began_s - np.array([2, 1, 0]) * _LONG_S
        self._fixes = [[(at_s, 0.0, x, y) for at_s in before_s] for x, y in self.start_mm]
        self._waiting = {c.board for c in carriers}
        self._moving = set(self._waiting)

    @property
    def begun(self) -> bool:
        return not self._waiting

    @property
    def arrived(self) -> bool:
        return not self._moving

    def note(self, board: Board, fix: Fix) -> bool:
        """Returns whether more reports are wanted: a board at rest could restart, too."""
        late_s = max(fix.heard_s - fix.asked_s - board.quickest_s, 0.0)
        for carrier, fixes in zip(self._carriers, self._fixes, strict=True):
            if carrier.board is board:
                x, y = carrier.point_mm(fix.position)
                fixes.append((fix.asked_s, late_s, x, y))
        self._waiting.discard(board)
        if fix.arrived:
            self.arrive(board)
        return not self.arrived

    def arrive(self, board: Board) -> None:
        self._moving.discard(board)

    def finish(self) -> None:
        """All boards have proved that they stand at the end, and have since they arrived."""
        after_s = time.monotonic() + np.array([0, 1, 2]) * _LONG_S
        for fixes, (x, y) in zip(self._fixes, self.end_mm, strict=True):
            fixes += [(at_s, 0.0, x, y) for at_s in after_s]

    def latest(self) -> Pose:
        return np.array([fixes[-1][2:] for fixes in self._fixes])

    def covers(self, times_s: Floats) -> bool:
        """Whether two later reports vouch for each antenna's moment."""
        return all(f[-2][0] > at_s for f, at_s in zip(self._fixes, times_s, strict=True))

    def locate(self, times_s: Floats, stds_s: Floats) -> Spot:
        """Each antenna at a moment of its own, which is known only so well."""
        spots = map(self._locate, range(len(times_s)), times_s, stds_s)
        return Spot(*map(np.array, zip(*spots, strict=True)))

    def _locate(self, antenna: int, at_s: float, std_s: float) -> Spot:
        point, std, velocity = self._interpolate(antenna, at_s)
        # Not simply the speed times that: the antenna may have stood then, and moved just before.
        reach_s = math.sqrt(3) * std_s
        ends = [self._interpolate(antenna, at_s + s).point_mm for s in (-reach_s, reach_s)]
        # A late signal may be from before this sweep, when the antenna was braking somewhere else.
        early_s = min(max(self._began_s - (at_s - reach_s), 0.0), _LONGEST_BRAKING_S)
        braking_mm = self._accelerations[antenna] * early_s**2 / 2
        reach_mm = np.maximum(np.abs(ends - point).max(axis=0), braking_mm)
        return Spot(point, np.hypot(std, reach_mm / math.sqrt(3)), velocity)

    def _interpolate(self, antenna: int, at_s: float) -> Spot:
        """Between the two reports that promise the least error. Two others must agree."""
        fixes = self._fixes[antenna]
        split = min(max(bisect_right(fixes, at_s, key=lambda fix: fix[0]), 2), len(fixes) - 2)
        first = np.array(fixes[max(split - _NEAR, 0) : split])[:, None]
        last = np.array(fixes[split : split + _NEAR])[None]
        gap_s = np.maximum(last[..., :1] - first[..., :1], 1e-6)
        share, way = ((at_s - first[..., :1]) / gap_s).clip(0, 1), last[..., 2:] - first[..., 2:]
        points = first[..., 2:] + share * way
        # A report holds for the moment that its request arrived, which a late answer leaves open.
        late_s = (1 - share) * first[..., 1:2] + share * last[..., 1:2]
        bend = self._accelerations[antenna] * share * (1 - share) * gap_s**2 / 2
        stds = np.hypot(self._speeds_mm_s[antenna] * late_s, np.minimum(bend, abs(way))) / 3**0.5
        sizes = (stds**2).sum(axis=2)
        best = np.unravel_index(sizes.argmin(), sizes.shape)
        sizes[best[0], :] = sizes[:, best[1]] = np.inf
        other = np.unravel_index(sizes.argmin(), sizes.shape)
        unexplained = np.maximum(abs(points[other] - points[best]) - 3**0.5 * stds[other], 0)
        return Spot(points[best], np.hypot(stds[best], unexplained), (way / gap_s)[best])
