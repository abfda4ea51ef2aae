"""Calibrate the lag between radio and stage, on a short row that is swept to and fro.

A lag shifts the field by its product with the speed, and backlash by the same at any speed. So
a third, slow pass tells the two apart.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import LIGHT_MM_S, Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.motion import Lag, Sweep
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.lag_fit import Fitted, fit
from ma_hil.procedures.thinking import thinking
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS, top_speed_mm_s
from ma_hil.safety.virtual_array import with_antennas

_WAVELENGTHS, _FEWEST_ROWS = 0.6, 10  # of a fast pass
_SLOW = 0.35  # of the speed, over half the way
_REACH_S = 0.1  # how far off the guess may be, at least
_FLOOR_S = 0.0005  # a lag does not stay the same more closely than this
_SLACK_MM = 0.2  # how far off `backlash_mm` is expected to be
_SHARE = 0.7  # of a row's allowed error, for the lag

Pass = tuple[Sweep, list[Observation]]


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
    last, until_s, short = loop.count + most, loop.rig_time_s + within_s, False
    waiting = [] if loop.replaying else np.flatnonzero(~real.lag.known).tolist()
    tried = list(waiting)
    while waiting and (sweeps := _plan(loop, waiting, top, wavelength_mm)):
        motion, before = loop.platform.motion, loop.count
        rows = sum(motion.rows(sweep) + 2 for sweep in sweeps)
        if (
            short := before + rows > last
            or loop.rig_time_s + sum(map(motion.sweep_s, sweeps)) > until_s
        ):
            break
        passes, looks = [], loop.looks
        try:
            for sweep in sweeps:
                if loop.count + 1 < last:  # one may go on a look
                    passes.append(
                        (sweep, loop.sweep(sweep, "lag", frequency_hz, last - loop.count))
                    )
        except MoveRefused:
            break
        finally:
            loop.looks, loop.last_look_s = looks + loop.count - before, loop.rig_time_s
        for antenna in np.flatnonzero(
            (sweeps[0].end_mm != sweeps[0].start_mm).any(axis=1)
        ).tolist():
            waiting.remove(antenna)
            with thinking:
                found = _fitted(loop, passes, antenna, real.lag.std_s[antenna], wavelength_mm)
            if found:
                real.set_lag(_with(real.lag, found, antenna, _axis(sweeps[0], antenna)))
    speed = sure_speed_mm_s(loop.platform, frequency_hz)
    for antenna in tried:
        why = "the budget leaves no room" if short else "there is no room for a row"
        _tell(
            loop, real.lag, antenna, why if antenna in waiting else "the field is too flat or noisy"
        )
    if tried and speed < top:
        loop.announce("warning", f"the lag is so unsure that sweeps may go only {speed:.3g} mm/s")
    return speed


def sure_speed_mm_s(platform: AntennaPlatform, frequency_hz: float | None = None) -> float:
    """The top speed for sweeps at which the lag's error leaves their rows good."""
    lag, top = with_antennas(platform, 1).lag, top_speed_mm_s(platform, frequency_hz or 0.0)
    if not isinstance(lag, Lag):
        return top
    allowed_mm = (
        POSITION_WAVELENGTHS * LIGHT_MM_S / (frequency_hz or platform.geometry.frequency_hz)
    )
    return min(top, float(_SHARE * allowed_mm / 3 / max(lag.std_s.max(), _FLOOR_S)))


def _plan(loop: Loop, antennas: list[int], speed_mm_s: float, wavelength_mm: float) -> list[Sweep]:
    """From where they stand, along x or y, for as many of these antennas as can go at once."""
    motion, limits = loop.platform.motion, loop.limits
    start = limits.entry(loop.guard.positions())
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


def _axis(sweep: Sweep, antenna: int) -> int:
    return int(abs(sweep.end_mm - sweep.start_mm)[antenna].argmax())


def _fitted(
    loop: Loop, passes: Sequence[Pass], antenna: int, std_s: float, wavelength_mm: float
) -> Fitted | None:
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
    slack_std_mm = max(_SLACK_MM, motion.backlash_mm / 4)
    found = fit(places_mm, values, rad_mm, max(_REACH_S, 2 * std_s), slack_std_mm)
    better = found and (
        found.std_s < std_s or abs(found.lag_s) > 3 * math.hypot(std_s, found.std_s)
    )
    return found if better else None


def _usable(seen: Observation, antenna: int, wavelength_mm: float) -> bool:
    """Its position may be unsure for want of the lag, but for no other reason."""
    details = seen.measurement.details
    if "captures" in details:  # of a virtual array
        details = details["captures"][antenna]
    if set(seen.measurement.flags) - {"position_uncertain"} or "jitter_mm" not in details:
        return False
    return bool(details["jitter_mm"][antenna] < POSITION_WAVELENGTHS * wavelength_mm / 3)


def _with(lag: Lag, found: Fitted, antenna: int, axis: int) -> Lag:
    """A slack that is clearly another is taken to be so on the other axis too, but less surely."""
    lag = Lag(*(values.copy() for values in astuple(lag)))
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
    size += f" +- {1e3 * lag.std_s[antenna]:.1f} ms"
    if not lag.known[antenna]:
        text = f"the lag of {name} is not calibrated, as {why_not}. It is taken as {size}"
        return loop.announce("warning", f"{text}; if you know it, give its lag_s in the rig file")
    text = f"the radio of {name} lags by {size}; lag_s = {lag.lag_s[antenna]:.4f} in its [[stage]]"
    loop.announce("lag", f"{text} table saves this calibration")
    slack_mm, filed_mm = lag.slack_mm[antenna, 0], loop.platform.motion.backlash_mm
    if not np.ptp(lag.slack_mm[antenna]) and abs(slack_mm - filed_mm) > _SLACK_MM:
        text = f"{name} shows {slack_mm:.2f} mm of backlash, but backlash_mm is {filed_mm:g}"
        loop.announce("warning", f"{text}. Sweeps allow for it; correct it for poses at rest too")
