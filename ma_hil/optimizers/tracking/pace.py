"""How fast the room changes, as the antennas that stand still tell it.

Each rate of a ladder has a filter of its own for each of their values. The rates whose filters
foretell the next values best are believed. No map is involved, so its errors cannot pass for drift.
"""

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.tracking.memory import KEPT
from ma_hil.optimizers.tracking.samples import Samples

_RATES = np.append(0, np.geomspace(1 / 20_000, 1 / 2, 21))  # per second: 1 / correlation time
_STILL = 2.0  # the log of the odds for a still room, before any evidence
_RECALLED_S = 600.0  # evidence of drift fades in this time, as a room can calm down
_STEPS_RECALLED_S = 1800.0
_JUMP = np.log(1e-3)  # the chance that a value has jumped, which says nothing about drift
_GUESS = 0.4, 100.0  # so many whole changes in so many seconds are assumed at first


class Pace:
    def __init__(self, antennas: int, users: int, real: bool) -> None:
        shape = len(_RATES), antennas, users
        self._mean, self._variance = np.zeros(shape, complex), np.full(shape, np.inf)
        self._half = 2 if real else 1  # real values tell half as much
        self._evidence, self._waited_s = np.zeros(len(_RATES)), 0.0
        self._renewed, self._watched_s = _GUESS
        self.usual_steps: Floats = np.array([0.1, 0.15, 0.25, 0.3, 0.2, 0.2])  # counts, by `KEPT`

    @property
    def drift(self) -> float:
        """The rate at which the field loses its correlation, per second."""
        return self._rate_at(0.5)

    @property
    def drift_time_s(self) -> float | None:
        """The correlation time, if the room surely drifts."""
        return 1 / self.drift if self._rate_at(0.001) > _RATES[2] else None

    @property
    def lasting_s(self) -> float:
        """For how long a good place can be expected to stay good."""
        return 1 / (2 * self.drift + self._renewed / self._watched_s)

    def _rate_at(self, quantile: float) -> float:
        odds = np.exp(self._evidence + _STILL * (_RATES == 0)).cumsum()
        return float(_RATES[np.searchsorted(odds, quantile * odds[-1])])

    def wait(self, seconds: float) -> None:
        fading = np.exp(-seconds / _STEPS_RECALLED_S)
        self._renewed, self._watched_s = fading * self._renewed, fading * self._watched_s + seconds
        self._waited_s += seconds

    def leave(self, moved: NDArray[np.bool_]) -> None:
        self._variance[:, moved] = np.inf

    def step(self, chances: Floats) -> None:
        """The room has changed at once, and left each of `KEPT` with these chances."""
        self.usual_steps = 0.95 * self.usual_steps + chances
        self._renewed += float(chances @ (1 - KEPT**2)) / 0.75
        self._variance[:] = np.inf

    def hear(self, held: Samples, level: Complexes, power: Floats, means: bool) -> None:
        """`level` and `power` (K,) are the mean and variance that the fields drift towards.

        Values that are `means` over their steps differ by two thirds of what instants would.
        """
        seconds, self._waited_s = self._waited_s, 0.0
        kept = np.exp(-_RATES * seconds * (2 / 3 if means else 1))[:, None, None]
        self._mean = level + kept * (self._mean - level)
        self._variance = np.maximum(kept**2, 1e-30) * self._variance + (1 - kept**2) * power
        mean, variance = self._mean[:, held.antenna], self._variance[:, held.antenna]
        values, known = np.broadcast_to(held.values, mean.shape), np.isfinite(variance[0])
        noise = held.noise + 1e-4 * squared(held.values) + 1e-5 * power
        if known[:, 0].sum() > 1 and self._half == 1:  # a phase that all share is the radio's
            turn = (values.conj() * mean * known).sum(axis=1, keepdims=True)
            values = values * np.exp(1j * np.angle(turn))
        spread, missed = np.where(known, variance + noise, 1), (values - mean) * known
        calm = -(squared(missed) / spread + np.log(spread)).sum(axis=(1, 2)) / self._half
        wide = squared(missed) + spread.min(axis=0) + power
        jump = _JUMP - ((1 + np.log(wide)) * known).sum(axis=(1, 2)) / self._half
        self._evidence = np.exp(-seconds / _RECALLED_S) * self._evidence + np.logaddexp(calm, jump)
        self._evidence -= self._evidence.max()
        weight = np.where(known & (calm > jump)[:, None, None], 1 - noise / spread, 1)
        self._mean[:, held.antenna] = mean + weight * (values - mean)
        self._variance[:, held.antenna] = weight * noise
