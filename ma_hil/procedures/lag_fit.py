"""The lag and the backlash that make rows taken both ways, fast and slowly, show one field."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.motion import Sweep
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS

SLACK_MM = 0.2  # how far off `backlash_mm` is expected to be
_REACH_S = 0.1  # how far off the guess may be, at least
_TRIES = 25  # starting values over that reach
_CLEAR = 50.0  # a field must vary this many times as much as noise would, for each term
_CAUTION = 1.3  # noise and timing errors are not even along the way
_NUDGES = np.diag([1e-4, 5e-3])  # s and mm

Pass = tuple[Sweep, list[Observation]]


class Fitted(NamedTuple):
    """What to add to the lag and to the slack that the rows were placed with."""

    lag_s: float
    std_s: float
    slack_mm: float
    slack_std_mm: float
    axis: int = 0  # that the slack is of


def _axis(sweep: Sweep, antenna: int) -> int:
    return int(abs(sweep.end_mm - sweep.start_mm)[antenna].argmax())


def fitted(
    loop: Loop,
    passes: Sequence[Pass],
    antenna: int,
    std_s: float,
    wavelength_mm: float,
    enough_s: float = 0.0,
) -> Fitted | None:
    """None unless it tells more than the guess, whose error is `std_s`.

    A guess is only an assumption. So a fit whose error is below `enough_s` is preferred to it,
    up to twice the error of the guess.
    """
    motion, kept, ways = loop.platform.motion, [], []
    for sweep, rows in passes:
        axis = _axis(sweep, antenna)
        start, end = sweep.start_mm[antenna, axis], sweep.end_mm[antenna, axis]
        times_s = np.linspace(0, float(motion.travel_s(abs(end - start), sweep.speed_mm_s)), 400)
        come, speeds = motion.progress(abs(end - start), sweep.speed_mm_s, times_s)
        rows = [seen for seen in map(loop.as_known, rows) if _usable(seen, antenna, wavelength_mm)]
        places = np.array([seen.positions_mm[antenna, axis] for seen in rows])
        when_s = np.interp(abs(places - start), come, times_s)
        # At the ends the place tells the time poorly, and slack may still be taken up.
        moving = np.interp(when_s, times_s, speeds) > 0.5 * speeds.max()
        moving &= abs(places - start) > 1.5 + 2 * motion.backlash_mm
        kept += [seen for seen, keep in zip(rows, moving, strict=True) if keep]
        ways.append((places[moving], when_s[moving], times_s, np.sign(end - start) * come))
    if len(ways) < 3 or min(len(way[0]) for way in ways) < 3:
        return None

    def places_mm(lag_s: float, slack_mm: float) -> Floats:
        return np.concatenate(
            [
                told
                + np.interp(when - lag_s, times, gone)
                - np.interp(when, times, gone)
                + slack_mm * (gone[-1] < 0)
                for told, when, times, gone in ways
            ]
        )

    values = np.array([seen.measurement.power[antenna] for seen in kept])
    channels = [s.measurement.channel[antenna] for s in kept if s.measurement.channel is not None]
    coherent = loop.platform.phase_reference == "absolute" and len(channels) == len(kept)
    if coherent := coherent and len({seen.phase_segment for seen in kept}) == 1:
        values = np.array(channels).view(float)
    rad_mm = (2 if coherent else 4) * np.pi / wavelength_mm
    slack_std_mm = max(SLACK_MM, motion.backlash_mm / 4)
    found = _fit(places_mm, values, rad_mm, max(_REACH_S, 2 * std_s), slack_std_mm)
    accepted_s = min(max(enough_s, std_s), 2 * std_s)
    better = found and (
        found.std_s < accepted_s or abs(found.lag_s) > 3 * math.hypot(std_s, found.std_s)
    )
    return found._replace(axis=axis) if found and better else None


def _usable(seen: Observation, antenna: int, wavelength_mm: float) -> bool:
    """Its position may be unsure for want of the lag, but for no other reason."""
    details = seen.measurement.details
    if "captures" in details:  # of a virtual array
        details = details["captures"][antenna]
    if set(seen.measurement.flags) - {"position_uncertain"} or "jitter_mm" not in details:
        return False
    return bool(details["jitter_mm"][antenna] < POSITION_WAVELENGTHS * wavelength_mm / 3)


def _fit(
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

    steps = min(round(_TRIES * reach_s / _REACH_S), 10 * _TRIES)
    tries = [np.array([lag_s, 0.0]) for lag_s in np.linspace(-reach_s, reach_s, steps)]
    start = min(tries, key=lambda guess: np.log(noise(guess)).sum())
    found = refined(start, 10 * slack_std_mm)
    if abs(found.slack_mm) < 2 * found.slack_std_mm:
        found = refined(start, slack_std_mm)
    ratios = count * values.var(axis=0) / (terms * noise(np.array([found.lag_s, found.slack_mm])))
    return found if ratios.max() > _CLEAR and abs(found.lag_s) < 1.5 * reach_s else None
