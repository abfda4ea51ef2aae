"""A survey in motion: each antenna takes a tile of its region, and sweeps it in a square spiral.

A spiral is as long as a serpentine, and ends in the middle, from where no place is far.
"""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import nearest_assignment, shared_regions
from ma_hil.motion import MotionModel, Sweep
from ma_hil.safety.routing import is_clear

_INSET = 0.3  # of the pitch, from the region's edge
_MOST_ROWS = 60  # per antenna


def spirals(
    geometry: Geometry, motion: MotionModel, first: Sweep, pitch_mm: float, most_s: float
) -> tuple[list[Pose], float]:
    """The corners of the quickest way with rows so close; if that takes too long, with fewer.

    `first` tells where the antennas are, and the speed. Also returns how far apart the rows are.
    """
    start = first.start_mm

    def seconds(way: Floats) -> float:
        # Antennas that would meet must go one after the other.
        return sum(
            motion.sweep_s(Sweep(*leg, first.speed_mm_s))
            * (1 if is_clear(*leg, geometry) else len(start))
            for leg in pairwise([start, *way])
        )

    plans = []
    for axis, abreast in product((0, 1), (False, True)):
        tiles = _Tiles(geometry, start, axis, abreast)
        rows = tiles.rows_for(pitch_mm)
        while True:
            ways = (w for way in tiles.ways(rows) for w in _entries(start, way, geometry))
            taken_s, way = min(((seconds(w), w) for w in ways), key=lambda p: p[0])
            if taken_s <= most_s or rows == 1:
                break
            rows = max(min(rows - 1, int(rows * most_s / taken_s) + 1), 1)
        plans.append((taken_s > most_s, max(tiles.pitch_mm(rows), pitch_mm), taken_s, list(way)))
    _, apart_mm, _, corners = min(plans, key=lambda plan: plan[:3])
    return corners, apart_mm


def _entries(start: Pose, way: Floats, geometry: Geometry) -> Iterator[Floats]:
    """Antennas that stand in a close row can leave it together only at a right angle."""
    yield way
    if not is_clear(start, way[0], geometry):
        for along in np.eye(2, dtype=bool):
            yield np.array([np.where(along, way[0], start), *way])


def in_turn(
    geometry: Geometry, motion: MotionModel, speed_mm_s: float, pitch_mm: float, most_s: float
) -> list[Sweep]:
    """For a virtual array in one region: the real antenna's serpentine, M rows to a sweep."""
    low, high, count = geometry.low_mm[0], geometry.high_mm[0], geometry.antennas
    axis = int((high - low).argmax())
    length, width = (high - low)[[axis, 1 - axis]]
    row_s = float(motion.travel_s(length, speed_mm_s) + motion.travel_s(pitch_mm))
    rows = count * max(int(min(np.ceil((width / pitch_mm + 1) / count), most_s / row_s / count)), 1)
    corners = np.empty((rows, 2, 2))
    corners[..., axis] = low[axis], high[axis]
    corners[1::2] = corners[1::2, ::-1]
    steps = (np.arange(rows) + _INSET) / (rows - 1 + 2 * _INSET)
    corners[..., 1 - axis] = low[1 - axis] + width * steps[:, None]
    return [Sweep(part[:, 0], part[:, 1], speed_mm_s) for part in corners.reshape(-1, count, 2, 2)]


class _Tiles:
    """Rows run along `axis`. Tiles are strips of whole rows or, if `abreast`, near to square."""

    def __init__(self, geometry: Geometry, start: Pose, axis: int, abreast: bool) -> None:
        self._geometry, self._start, self._axes = geometry, start, [axis, 1 - axis]
        self._low = geometry.low_mm[:, self._axes]
        self._size = geometry.high_mm[:, self._axes] - self._low
        self._place, self._count = np.zeros_like(start), np.ones_like(start)  # along, and across
        for group in shared_regions(geometry):
            length, width = self._size[group[0]]
            even = max(n for n in range(1, int(len(group) ** 0.5) + 1) if len(group) % n == 0)
            along = 1 if not length else len(group) if not width else even if abreast else 1
            self._count[group] = along, len(group) // along
            self._place[group] = np.column_stack(divmod(np.arange(len(group)), len(group) // along))
        middles = (self._low + self._size * (self._place + 0.5) / self._count)[:, self._axes]
        chosen = nearest_assignment(geometry, start, middles)
        for group in shared_regions(geometry):
            order = [abs(middles[group] - own).sum(axis=1).argmin() for own in chosen[group]]
            self._place[group] = self._place[group][order]

    def pitch_mm(self, rows: int) -> float:
        return float((self._size[:, 1] / (rows * self._count[:, 1] - 1 + 2 * _INSET)).max())

    def rows_for(self, pitch_mm: float) -> int:
        return next((n for n in range(1, _MOST_ROWS) if self.pitch_mm(n) <= pitch_mm), _MOST_ROWS)

    def ways(self, rows: int) -> Iterator[Floats]:
        """(corners, M, 2): each from its own nearest corner, and in formation from every one."""
        geometry, (place, tier), (abreast, tiers) = self._geometry, self._place.T, self._count.T
        gap = 1.02 * geometry.min_spacing_mm
        inset = np.minimum(0.1 * geometry.wavelength_mm, self._size[:, 0] / abreast / 10)
        length = np.maximum(self._size[:, 0] - 2 * inset - gap * (abreast - 1), 0) / abreast
        ends = self._low[:, 0] + inset + place * (length + gap) + np.outer([0, 1], length)
        pitch = self._size[:, 1] / (rows * tiers - 1 + 2 * _INSET)
        lines = self._low[:, 1] + pitch * (tier * rows + np.arange(rows)[:, None] + _INSET)
        here = self._start[:, self._axes].T
        nearest = [
            abs(e[-1] - at) < abs(e[0] - at) for e, at in zip((ends, lines), here, strict=True)
        ]
        corner = np.arange(2 * rows)
        row, turn = corner // 2, (corner + 1) // 2  # a row's end, and the next one's start
        line = np.where(row % 2, rows - 1 - row // 2, row // 2)
        inward = (
            np.maximum(turn - 1, 0)[:, None] // 2 * np.minimum(pitch / (length + 1e-9), 1 / rows)
        )
        share = np.where(turn[:, None] % 2, 1 - inward, inward)
        for back, down in [nearest, *product((False, True), repeat=2)]:
            along = ends[0] + length * np.where(back, 1 - share, share)
            across = np.where(down, lines[::-1], lines)[line]
            yield np.stack([along, across], axis=-1)[..., self._axes]
