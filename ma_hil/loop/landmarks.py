"""Poses where the signal is known to be strong. In doubt, the loop goes back to one and looks."""

from collections import defaultdict, deque
from collections.abc import Container

import numpy as np

from ma_hil.loop.observation import Observation

_KEPT = 40  # per frequency; older ones are far away, and the room may have changed
_STRONG = 300.0  # times the variance of an estimate


class Landmarks:
    def __init__(self, wrong: Container[int]) -> None:
        self._wrong = wrong  # the rows that were flagged after the fact
        self._recent: dict[float, deque[Observation]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def note(self, seen: Observation) -> None:
        if seen.good and not seen.measurement.silent:
            self._recent[seen.frequency_hz].append(seen)

    def strongest(self, frequency_hz: float) -> list[Observation]:
        """By the user that is heard worst, the best first."""
        found = [seen for seen in self._recent[frequency_hz] if seen.index not in self._wrong]
        return sorted(found, key=lambda seen: -seen.measurement.power.sum(axis=0).min())

    def near(self, doubted: Observation) -> list[Observation]:
        """Those that are strong enough, the nearest first; then the rest."""

        def distance(seen: Observation) -> float:
            if seen.measurement.power.min() < _STRONG * seen.measurement.estimate_variance:
                return np.inf
            return float(np.abs(seen.commanded_mm - doubted.commanded_mm).max())

        return sorted(self.strongest(doubted.frequency_hz), key=distance)
