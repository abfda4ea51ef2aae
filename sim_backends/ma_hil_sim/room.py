"""A room whose paths' gains change: a pure function of the seed and the time."""

import math
import threading
from bisect import bisect_right
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.channel.plane_waves import PlaneWaves
from ma_hil.geometry import Complexes, Floats
from ma_hil.rig.model import SimulatorTable

_STEP_TIMES, _STEP_GAINS, _DRIFT, _BLOCKER_TIMES, _BLOCKED = range(5, 10)  # random streams
_BLOCK = 1024  # intervals that are drawn at once
_KNOTS = 2**13  # of the drift in a correlation time, with straight lines between
_APART = 32 * _KNOTS  # knots this far apart are independent, to 1e-14


class Room:
    """`paths` are those at time 0, and `spread` is the rms of each path's gain over time."""

    def __init__(self, paths: PlaneWaves, spread: Floats, table: SimulatorTable, seed: int) -> None:
        self.paths, self._spread, self._table, self._seed = paths, spread, table, seed
        self.changes = table.changes()
        self._steps = _Times(
            table.step_times_s, table.step_interval_s if table.steps else None, [seed, _STEP_TIMES]
        )
        self._blockers = _Times(
            table.blocker_times_s,
            table.blocker_interval_s if table.blocker else None,
            [seed, _BLOCKER_TIMES],
        )
        self._knot = lru_cache(48)(self._draw_knot)
        self._redrawn = lru_cache(2)(self._find_redrawn)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its caches and locks, so that a simulator can be sent to another process."""
        return type(self), (self.paths, self._spread, self._table, self._seed)

    def at(self, time_s: float) -> PlaneWaves:
        """The true paths. Times may be asked for in any order."""
        if not self.changes:
            return self.paths
        time_s, table = max(float(time_s), 0.0), self._table
        gain, since_s = self._redrawn(self._steps.count(time_s))
        if table.drift:
            gain = self._wander(time_s) + gain * np.exp((since_s - time_s) / table.drift_time_s)
        count = self._blockers.count(time_s)
        if count and time_s < self._blockers.time_s(count) + table.blocker_lasts_s:
            shadowed = self._rng(_BLOCKED, count).random(gain.shape) < table.blocker_share
            gain = gain * np.where(shadowed, 10 ** (-table.blocker_db / 20), 1.0)
        return replace(self.paths, gain=gain)

    def step_times_s(self, until_s: float) -> list[float]:
        return self._steps.until(until_s)

    def blocker_times_s(self, until_s: float) -> list[float]:
        """When each shadow begins."""
        return self._blockers.until(until_s)

    def _rng(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream, number])

    def _find_redrawn(self, steps: int) -> tuple[Complexes, Floats]:
        """Each path's latest new gain, less the drift at that time, and the time."""
        gain, since_s = self.paths.gain - self._wander(0.0), np.zeros(self.paths.gain.shape)
        waiting = np.ones(gain.shape, dtype=bool)
        for step in range(steps, 0, -1):
            rng, time_s = self._rng(_STEP_GAINS, step), self._steps.time_s(step)
            if (new := waiting & (rng.random(gain.shape) < self._table.step_share)).any():
                drawn = self._spread * complex_normal(rng, gain.shape) - self._wander(time_s)
                gain[new], since_s[new], waiting[new] = drawn[new], time_s, False
            if not waiting.any():
                break
        return gain, since_s

    def _wander(self, time_s: float) -> Complexes | float:
        """A stationary Gauss-Markov process for each path."""
        if not self._table.drift:
            return 0.0
        knot, part = divmod(time_s / self._table.drift_time_s * _KNOTS, 1)
        return (1 - part) * self._knot(int(knot)) + part * self._knot(int(knot) + 1)

    def _draw_knot(self, number: int) -> Complexes:
        """Given the two that it lies midway between, so that no earlier time need be worked out."""
        drawn = self._spread * complex_normal(self._rng(_DRIFT, number), self._spread.shape)
        if number % _APART == 0:
            return drawn
        half = number & -number
        like = math.exp(-half / _KNOTS)
        mean = (self._knot(number - half) + self._knot(number + half)) * (like / (1 + like**2))
        return mean + math.sqrt((1 - like**2) / (1 + like**2)) * drawn


class _Times:
    """Events, counted from 1: at the given times, or else at intervals drawn from a range."""

    def __init__(
        self, given_s: tuple[float, ...], range_s: tuple[float, float] | None, seed: list[int]
    ) -> None:
        self._given_s, self._range_s, self._seed = sorted(given_s), range_s, seed
        self._starts_s, self._growing = [0.0], threading.Lock()  # virtual devices are threads
        self._block = lru_cache(2)(self._draw_block)

    def count(self, until_s: float) -> int:
        if self._given_s or not self._range_s:
            return bisect_right(self._given_s, until_s)
        with self._growing:
            while self._starts_s[-1] <= until_s:
                self._starts_s.append(self._block(len(self._starts_s) - 1)[-1])
        block = bisect_right(self._starts_s, until_s) - 1
        return block * _BLOCK + bisect_right(self._block(block), until_s)

    def time_s(self, event: int) -> float:
        block, place = divmod(event - 1, _BLOCK)
        return self._given_s[event - 1] if self._given_s else self._block(block)[place]

    def until(self, until_s: float) -> list[float]:
        return [self.time_s(event + 1) for event in range(self.count(until_s))]

    def _draw_block(self, block: int) -> list[float]:
        assert self._range_s
        gaps_s = np.random.default_rng([*self._seed, block]).uniform(*self._range_s, _BLOCK)
        return [self._starts_s[block] + each for each in gaps_s.cumsum().tolist()]
