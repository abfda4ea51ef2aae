"""The lag and the backlash that make rows taken both ways, fast and slowly, show one field."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ma_hil.geometry import Floats

_CLEAR = 50.0  # a field must vary this many times as much as noise would, for each term
_CAUTION = 1.3  # noise and timing errors are not even along the way
_NUDGES = np.diag([1e-4, 5e-3])  # s and mm


class Fitted(NamedTuple):
    """What to add to the lag and to the slack that the rows were placed with."""

    lag_s: float
    std_s: float
    slack_mm: float
    slack_std_mm: float


def fit(
    places_mm: Callable[[float, float], Floats],
    values: Floats,
    rad_mm: float,
    reach_s: float,
    slack_std_mm: float,
) -> Fitted | None:
    """None if the field is too flat or too noisy to tell.

    `places_mm(lag_s, slack_mm)` are the rows' places (N,) along the way, given those additions.
    `values` (N, F) turn by `rad_mm` at most. The slack is held within `slack_std_mm` unless the
    rows contradict that.
    """
    count = len(values)
    terms = math.ceil(rad_mm * np.ptp(places_mm(0, 0)) / 2) + 4 if count else 0
    if count < terms + 8:
        return None

    def left(guess: Floats) -> Floats:
        places = places_mm(*guess)
        basis = chebvander(2 * (places - places.min()) / np.ptp(places) - 1, terms - 1)
        return np.asarray(values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0])

    def noise(guess: Floats) -> Floats:
        least = 1e-8 * (values**2).mean() + 1e-300
        return np.asarray((left(guess) ** 2).sum(axis=0) / (count - terms - 2) + least)

    def refined(guess: Floats, held_mm: float) -> Fitted:
        prior = np.diag([reach_s**-2, held_mm**-2])
        for _ in range(8):
            scale, now = _CAUTION * np.sqrt(noise(guess)), left(guess)
            slopes = np.array(
                [((left(guess + d) - now) / scale).ravel() / d.sum() for d in _NUDGES]
            )
            spread = np.linalg.inv(slopes @ slopes.T + prior)
            guess = guess - spread @ (slopes @ (now / scale).ravel() + prior @ guess)
        std_s, std_mm = np.sqrt(spread.diagonal()).tolist()
        return Fitted(float(guess[0]), std_s, float(guess[1]), std_mm)

    tries = [np.array([lag_s, 0.0]) for lag_s in np.linspace(-reach_s, reach_s, 25)]
    start = min(tries, key=lambda guess: np.log(noise(guess)).sum())
    found = refined(start, 10 * slack_std_mm)
    if abs(found.slack_mm) < 2 * found.slack_std_mm:
        found = refined(start, slack_std_mm)
    ratios = count * values.var(axis=0) / (terms * noise(np.array(found[::2])))
    return found if ratios.max() > _CLEAR and abs(found.lag_s) < 1.5 * reach_s else None
