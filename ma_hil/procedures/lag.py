"""Calibrate the lag between radio and stage, on a short row that is swept to and fro.

A lag shifts the field by its product with the speed, and backlash by the same at any speed. So
a third, slow pass tells the two apart.
"""

import math
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.files.units import plus_minus
from ma_hil.geometry import LIGHT_MM_S, Pose
from ma_hil.loop.loop import Loop
from ma_hil.motion import Lag, Sweep
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.lag_fit import SLACK_MM, Fitted, Pass, fitted
from ma_hil.procedures.thinking import thinking
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS, top_speed_mm_s
from ma_hil.safety.virtual_array import with_antennas

_WAVELENGTHS, _FEWEST_ROWS = 0.6, 10  # of a fast pass
_SLOW = 0.35  # of the speed, over half the way
_FLOOR_S = 0.0005  # a lag does not stay the same more closely than this
_FILED_S = 0.002  # a lag from the rig file is trusted to this
_SHARE = 0.7  # of a row's allowed error, for the lag
_NO_STREAM = "Unless its radio is a GNU Radio stream"  # whose delay differs with each start
_MOST_REPEATS = 1  # of passes during which the delay changed


class LagWatch:
    """Calibrates before a job's first sweep, and again after the platform has dropped its lag.

    With `retries`, a failed calibration that limits the speed is also repeated, after 1, 2, 4, ...
    sweeps: its cause may have been a stall, or a flat part of the field.
    """

    def __init__(self, loop: Loop, retries: bool = False) -> None:
        self._loop = loop
        self._real = with_antennas(loop.platform, 1)
        self._retries = retries
        self._begun = False
        self._result: Lag | None = None  # of the last calibration
        self._failures = 0
        self._sweeps_to_retry = math.inf

    def due_before_sweep(self) -> bool:
        """Ask once for each sweep, as this counts them."""
        self._sweeps_to_retry -= 1
        return not self._begun or self.dropped() or self._sweeps_to_retry <= 0

    def calibrate(
        self, most: float = math.inf, within_s: float = math.inf, frequency_hz: float | None = None
    ) -> float:
        """See the function `calibrate`."""
        loop = self._loop
        if self._begun and self.dropped():
            loop.announce("warning", "the delay of a radio has changed, so the lag is found again")
        speed_mm_s = calibrate(loop, most, within_s, frequency_hz)
        self._begun = True
        self._result = self._real.lag
        self._sweeps_to_retry = math.inf
        slowed = speed_mm_s < top_speed_mm_s(loop.platform, frequency_hz or 0.0)
        if self._retries and slowed and self._unknown():
            self._sweeps_to_retry = 2**self._failures
            self._failures += 1
        return speed_mm_s

    def _unknown(self) -> bool:
        return isinstance(self._real.lag, Lag) and not self._real.lag.known.all()

    def dropped(self) -> bool:
        """Whether the platform has dropped its lag since the last calibration."""
        return self._unknown() and not _same(self._real.lag, self._result)


def calibrate(
    loop: Loop,
    most: float = math.inf,
    within_s: float = math.inf,
    frequency_hz: float | None = None,
) -> float:
    """Where it is needed, and if it takes no more rows and rig seconds than these.

    The rows count as `loop.looks`. Returns `sure_speed_mm_s`.
    """
    real, top = with_antennas(loop.platform, 1), top_speed_mm_s(loop.platform, frequency_hz or 0.0)
    if not isinstance(real.lag, Lag):
        return top
    wavelength_mm = LIGHT_MM_S / (frequency_hz or real.geometry.frequency_hz)
    last, until_s, motion = loop.count + most, loop.rig_time_s + within_s, loop.platform.motion
    waiting = [] if loop.replaying else np.flatnonzero(~real.lag.known).tolist()
    why_not = dict.fromkeys(waiting, "there is no room for a row")
    enough_s = _allowed_mm(wavelength_mm) / top
    fits: dict[int, Fitted] = {}
    taken: list[tuple[list[Pass], Lag]] = []
    repeats = 0
    while waiting:
        sweeps = _plan(loop.limits, loop.guard.positions(), waiting, top, wavelength_mm)
        if not sweeps:
            break
        rows, takes_s = sum(motion.rows(s) + 2 for s in sweeps), sum(map(motion.sweep_s, sweeps))
        if loop.count + rows > last or loop.rig_time_s + takes_s > until_s:
            why_not |= dict.fromkeys(waiting, "the budget leaves no room")
            break
        guess = real.lag
        passes = _swept(loop, sweeps, frequency_hz, last)
        if not _same(real.lag, guess):
            # The platform has moved its time reference, so the passes do not belong together.
            _flag_passes(loop, passes)
            fits.clear()
            waiting = np.flatnonzero(~real.lag.known).tolist()
            why_not |= dict.fromkeys(waiting, "the delay of its radio keeps changing")
            repeats += 1
            if repeats > _MOST_REPEATS:
                break
            continue
        taken.append((passes, guess))
        moved = (sweeps[0].end_mm != sweeps[0].start_mm).any(axis=1)
        for antenna in np.flatnonzero(moved).tolist():
            waiting.remove(antenna)
            why_not[antenna] = (
                "too few rows were good (a busy computer or a late stream causes that), or the "
                "field is too flat or noisy"
            )
            if not guess.std_s[antenna]:  # the simulator of a dry run: only the time counts
                fits[antenna] = Fitted(0.0, 0.0, 0.0, 0.0)
                del why_not[antenna]
                continue
            with thinking:
                found = fitted(loop, passes, antenna, guess.std_s[antenna], wavelength_mm, enough_s)
            if found:
                fits[antenna] = found
    if fits:  # all at once, as a platform may complete one antenna's lag from another's
        real.set_lag(_with_all(real.lag, fits))
    for passes, guess in taken:
        _disown(loop, passes, guess, real.lag, wavelength_mm)
    for antenna, why in why_not.items():
        _tell(loop, real.lag, antenna, why)
    if (speed := sure_speed_mm_s(loop.platform, frequency_hz)) < top and why_not:
        loop.announce("warning", f"the lag is so unsure that sweeps may go only {speed:.3g} mm/s")
    return speed


def sure_speed_mm_s(platform: AntennaPlatform, frequency_hz: float | None = None) -> float:
    """The top speed for sweeps at which the lag's error leaves their rows good."""
    lag, top = with_antennas(platform, 1).lag, top_speed_mm_s(platform, frequency_hz or 0.0)
    if not isinstance(lag, Lag):
        return top
    wavelength_mm = LIGHT_MM_S / (frequency_hz or platform.geometry.frequency_hz)
    return min(top, float(_allowed_mm(wavelength_mm) / max(lag.std_s.max(), _FLOOR_S)))


def _allowed_mm(wavelength_mm: float) -> float:
    """The standard error of a row's position that the lag may cause."""
    return _SHARE * POSITION_WAVELENGTHS * wavelength_mm / 3


def _same(one: Lag | None, other: Lag | None) -> bool:
    return (one and one.as_dict()) == (other and other.as_dict())


def calibration_s(platform: AntennaPlatform, limits: Limits, frequency_hz: float) -> float:
    """About how long one calibration takes from where the antennas stand. 0 if none is due."""
    lag = with_antennas(platform, 1).lag
    if not isinstance(lag, Lag):
        return 0.0
    waiting = np.flatnonzero(~lag.known).tolist()
    speed_mm_s = top_speed_mm_s(platform, frequency_hz)
    sweeps = _plan(limits, platform.positions(), waiting, speed_mm_s, LIGHT_MM_S / frequency_hz)
    return float(sum(map(platform.motion.sweep_s, sweeps)))


def _plan(
    limits: Limits, here: Pose, antennas: list[int], speed_mm_s: float, wavelength_mm: float
) -> list[Sweep]:
    """From where they stand, along x or y, for as many of these antennas as can go at once."""
    motion = limits.motion
    start = limits.entry(here)
    ramps_mm = speed_mm_s**2 / motion.acceleration_mm_s2 + 2 * motion.backlash_mm
    wanted_mm = max(
        _WAVELENGTHS * wavelength_mm, ramps_mm + _FEWEST_ROWS * speed_mm_s * motion.capture_s
    )
    for length_mm in wanted_mm * np.array([1, 0.7, 0.5, 0.35]):
        end = start
        for antenna in antennas:
            for way in (1, 0), (-1, 0), (0, 1), (0, -1):
                goal = end.copy()
                goal[antenna] += length_mm * np.array(way)
                with suppress(MoveRefused):
                    limits.straight(limits.straight(start, goal), start)
                    end = goal
                    break
        if end is not start:
            speed = speed_mm_s * length_mm / wanted_mm  # a short row needs as many captures
            slow = Sweep(start, (start + end) / 2, _SLOW * speed)
            return [Sweep(start, end, speed), Sweep(end, start, speed), slow]
    return []


def _swept(loop: Loop, sweeps: list[Sweep], hertz: float | None, last: float) -> list[Pass]:
    passes, looks, before = [], loop.looks, loop.count
    with suppress(MoveRefused):
        for sweep in sweeps:
            if loop.count + 1 < last:  # one may go on a look
                passes.append((sweep, loop.sweep(sweep, "lag", hertz, last - loop.count)))
    loop.looks, loop.last_look_s = looks + loop.count - before, loop.rig_time_s
    return passes


def _disown(loop: Loop, passes: list[Pass], guess: Lag, lag: Lag, wavelength_mm: float) -> None:
    """The rows of the calibration itself were placed by the guess."""
    speed_mm_s = max((sweep.speed_mm_s for sweep, _ in passes), default=0.0)
    off_mm = speed_mm_s * abs(lag.lag_s - guess.lag_s) + abs(lag.slack_mm - guess.slack_mm).max()
    if off_mm.max() > POSITION_WAVELENGTHS * wavelength_mm / 2:
        _flag_passes(loop, passes)


def _flag_passes(loop: Loop, passes: list[Pass]) -> None:
    good = [seen.index for _, rows in passes for seen in rows if seen.good]
    loop.flag(good, "position_uncertain", None)  # this is no fault, so there is no warning


def _with_all(lag: Lag, fits: dict[int, Fitted]) -> Lag:
    for antenna, found in fits.items():
        lag = _with(lag, found, antenna)
    return lag


def _with(lag: Lag, found: Fitted, antenna: int) -> Lag:
    """A slack that is clearly another is taken to be so on the other axis too, but less surely."""
    lag, axis = Lag(*(values.copy() for values in astuple(lag))), found.axis
    lag.lag_s[antenna] = round(lag.lag_s[antenna] + found.lag_s, 5)
    lag.std_s[antenna] = round(math.hypot(found.std_s, _FLOOR_S), 5)
    lag.slack_mm[antenna, axis] = round(max(lag.slack_mm[antenna, axis] + found.slack_mm, 0), 3)
    if abs(found.slack_mm) > 3 * found.slack_std_mm:
        lag.slack_mm[antenna] = lag.slack_mm[antenna, axis]
        lag.slack_std_mm[antenna] = round(abs(found.slack_mm) / 3, 3)
    lag.slack_std_mm[antenna, axis] = round(found.slack_std_mm, 3)
    lag.known[antenna] = True
    return lag


def _tell(loop: Loop, lag: Lag, antenna: int, why_not: str) -> None:
    name, size = f"stage {antenna + 1}", f"{1e3 * lag.lag_s[antenna]:.1f} ms"
    if error := plus_minus(1e3 * lag.std_s[antenna], 1):
        size += f"{error} ms"
    if not lag.known[antenna]:
        text = f"the lag of {name} is not calibrated, as {why_not}. It is taken as {size}"
        advice = f"{_NO_STREAM}, you can give a known lag_s in the rig file"
        return loop.announce("warning", f"{text}. {advice}")
    key = f"lag_s = {lag.lag_s[antenna]:.4f}"
    advice = f". {_NO_STREAM}, add {key} to its [[stage]] to spare this calibration"
    loop.announce("lag", f"{name}: {size}" + advice * bool(lag.std_s[antenna] <= _FILED_S))
    slack_mm, filed_mm = lag.slack_mm[antenna, 0], loop.platform.motion.backlash_mm
    if not np.ptp(lag.slack_mm[antenna]) and abs(slack_mm - filed_mm) > SLACK_MM:
        text = f"{name} shows {slack_mm:.2f} mm of backlash, but backlash_mm is {filed_mm:g}"
        loop.announce("warning", f"{text}. Sweeps allow for it; correct it for poses at rest too")
