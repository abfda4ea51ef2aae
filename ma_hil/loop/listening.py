"""Captures of one pose as one row, so that holding for a day does not fill the log."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ma_hil.errors import DeviceError
from ma_hil.geometry import Complexes, Floats
from ma_hil.loop.controls import Controls
from ma_hil.platform import Measurement

_APART = 5.0  # deviations of the noise; a capture so far from the others is not averaged with them
_TOLERATED = 0.06  # of the amplitude, beyond that
_TIMELESS = 10_000  # captures; even a coarse clock ticks sooner
_FEWEST = 3  # captures that tell their own scatter


class _Sums(NamedTuple):
    last: Measurement
    captures: int
    values: Complexes  # the channel, or the magnitudes
    squares: float
    power: Floats
    noises: Floats  # per symbol, and per estimate
    trace: Complexes | None

    def joined(self, new: "_Sums") -> "_Sums":
        pairs: Iterable[tuple[Any, Any]] = zip(self[1:], new[1:], strict=True)
        parts: list[Any] = [None if ours is None else ours + theirs for ours, theirs in pairs]
        return _Sums(new.last, *parts)

    @property
    def variance(self) -> float:
        """Of one capture. A rig that understates it is found out by the scatter."""
        about_mean = self.squares - np.vdot(self.values, self.values).real / self.captures
        scatter = about_mean / self.values.size / max(self.captures - 1, 1)
        scatter *= 2 if self.last.channel is None else 1  # half of the noise turns the phase
        return max(float(self.noises[1]) / self.captures, float(scatter))


def listened(
    loop: Controls, capture: Callable[[], Measurement], seconds: float
) -> Iterator[Measurement]:
    """The mean of the captures. One that is unlike the others ends it, and comes alone."""
    began_s, phase = loop.rig_time_s, loop.platform.phase_reference
    until_s = began_s + seconds - loop.platform.motion.capture_s / 2
    sums, odd = _one(capture()), None
    try:
        while not (odd or loop.halted or "retract" in sums.last.details):
            if (now_s := loop.rig_time_s) >= until_s:
                break
            if sums.captures == _TIMELESS and now_s == began_s:
                raise DeviceError("the platform's clock_s stands still while it measures")
            each = capture()
            new = _one(each, sums.values if phase == "per_capture" else None)
            if _fits(sums, new):
                sums = sums.joined(new)
            else:
                odd = each
    finally:  # what was captured is logged, also if the next capture fails or is stopped
        yield _mean(sums, coherent=phase == "absolute")
    if odd:
        yield odd


def _one(taken: Measurement, like: Complexes | None = None) -> _Sums:
    """With each user's phase turned to be `like` those values, if they are given."""
    values, trace = taken.channel, taken.trace
    if values is None:
        values = np.sqrt(np.maximum(taken.power, 0)) + 0j
    elif like is not None:
        turn = np.exp(1j * np.angle((values.conj() * like).sum(axis=0)))
        values, trace = values * turn, None if trace is None else trace * turn
    noises = np.array([taken.noise_power, taken.estimate_variance])
    squares = float(np.vdot(values, values).real)
    return _Sums(taken, 1, values, squares, taken.power, noises, trace)


def _fits(sums: _Sums, new: _Sums) -> bool:
    if _kind(sums) != _kind(new):
        return False
    if sums.captures < _FEWEST or new.last.flags:
        return True
    mean = sums.values / sums.captures
    allowed = sums.variance**0.5 * (np.sqrt(2 * mean.size) + _APART)
    return bool(np.linalg.norm(new.values - mean) <= allowed + _TOLERATED * np.linalg.norm(mean))


def _kind(sums: _Sums) -> tuple[object, ...]:
    taken = sums.last
    told = taken.silent, taken.details.get("phase_epoch"), "retract" in taken.details
    return taken.flags, taken.channel is None, sums.trace is None or sums.trace.shape, *told


def _mean(sums: _Sums, coherent: bool) -> Measurement:
    last, count = sums.last, sums.captures
    if count == 1:
        return last
    details = last.details | {"averaged": count}
    if last.channel is not None and not coherent:
        # Aligning the phases turns some noise into signal, so the mean channel overstates a weak
        # user's power. Reported levels use each user's mean power over the captures instead.
        details["mean_power"] = (sums.power.sum(axis=0) / count).tolist()
    return Measurement(
        None if last.channel is None else sums.values / count,
        power=sums.power / count if last.channel is None else None,
        noise_power=sums.noises[0] / count,
        estimate_variance=sums.variance / count,
        flags=last.flags,
        details=details,
        trace=None if sums.trace is None else sums.trace / count,
    )
