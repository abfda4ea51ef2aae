"""What spares the motors, and bounds the log."""

import math
from dataclasses import dataclass

from ma_hil.files.caps import MAX_MEASUREMENTS

_DAY_S = 86_400.0
_SAVED_S = 600.0  # no more can be saved up than accrues in this time
_ROWS = 0.98 * MAX_MEASUREMENTS  # a step's rows are known only roughly beforehand
_LISTEN_S = 1.0
_FOR_HOLDING = 0.25  # of the rows, at most


class _Allowance:
    """Part of the `total` is there at once, for the first search. The rest accrues evenly."""

    def __init__(self, total: float, over_s: float) -> None:
        self._total, self._over_s, self._lapsed = total, over_s, 0.0
        self.left = self._most = total * min(_SAVED_S / over_s, 0.5)

    def update(self, now_s: float, used: float) -> None:
        if math.isfinite(self._total):
            given = self._most + (self._total - self._most) * now_s / self._over_s
            self._lapsed = max(self._lapsed, given - used - self._most)
            self.left = given - used - self._lapsed

    @property
    def plenty(self) -> float:
        return min(max(2 * self.left / self._most, 0), 1) if self._most < math.inf else 1.0


@dataclass(frozen=True)
class Means:
    """What may be spent now."""

    moving_s: float
    travel_mm: float  # of all antennas together
    plenty: float  # from 0 to 1. The less is left, the more a look must be worth


class Allowances:
    """The limits hold for the whole track or, if that has no end, for each day."""

    def __init__(
        self, duration_s: float | None, duty: float, travel_mm: float | None, row_s: float
    ) -> None:
        """`row_s` is the time that a row takes while the antennas move."""
        over_s, self._row_s = duration_s or _DAY_S, row_s
        moving_s = duty * over_s if duty < 1 else math.inf
        totals = moving_s, travel_mm or math.inf, _ROWS
        self._each = [_Allowance(total, over_s) for total in totals]
        self.listen_s = max(_LISTEN_S, over_s / (_FOR_HOLDING * _ROWS))  # for one row

    def update(self, now_s: float, moving_s: float, travel_mm: float, rows: int) -> None:
        """All four count from the start of the campaign."""
        for each, used in zip(self._each, (moving_s, travel_mm, rows), strict=True):
            each.update(now_s, used)

    def means(self, left_s: float) -> Means:
        moving_s, travel_mm, rows = (each.left for each in self._each)
        plenty = min(each.plenty for each in self._each)
        return Means(min(moving_s, rows * self._row_s, left_s), travel_mm, plenty)
