"""Keep absolute phase absolute across a resumption, or a radio's restart or retuning.

A platform tells of such a break by a new `phase_epoch` in a measurement's details. The shift is
then measured at a known pose and taken off what follows. Failing that, a new phase segment begins.
"""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ma_hil.channel.change import change
from ma_hil.geometry import LIGHT_MM_S, Complexes
from ma_hil.loop.observation import Observation
from ma_hil.platform import Measurement

_SURE_RAD = np.radians(6)  # a shift known less well than this is not corrected


@dataclass
class _Tuning:
    """The state at one frequency."""

    epoch: object = None
    segment: int = 0
    turn: Complexes | None = None  # (K,)
    used: bool = False  # whether there are phases to agree with
    lost: bool = False


class Phases:
    def __init__(self, past: Sequence[Observation], broken: bool) -> None:
        self._at: dict[float, _Tuning] = defaultdict(_Tuning)
        self._segments = max((seen.phase_segment for seen in past), default=0)
        self.news: list[tuple[str, str]] = []  # events for the loop to announce
        for seen in past:
            state = self._at[seen.frequency_hz]
            state.segment = seen.phase_segment
            state.used |= seen.good and seen.measurement.channel is not None
            state.lost = state.used and broken

    def lost(self, frequency_hz: float) -> bool:
        return self._at[frequency_hz].lost

    def left(self, frequency_hz: float) -> None:
        """The rig is tuned away. If it has epochs, coming back will begin another."""
        state = self._at[frequency_hz]
        state.lost |= state.used and state.epoch is not None

    def refer(
        self, taken: Measurement, frequency_hz: float, known: Observation | None
    ) -> tuple[Measurement, int]:
        """The measurement as it is to be logged, and its segment. `known` is of the same pose."""
        state, epoch = self._at[frequency_hz], taken.details.get("phase_epoch")
        state.lost |= state.used and epoch != state.epoch
        state.epoch = epoch
        if state.lost and known and not taken.flags:
            self._align(state, known, taken)
        if state.lost:
            taken = taken.flagged("phase_jump")
        elif state.turn is not None and taken.channel is not None:
            taken = _turned(taken, state.turn)
        state.used |= not taken.flags and taken.channel is not None
        return taken, state.segment

    def begin_segment(self, frequency_hz: float, why: str) -> None:
        state = self._at[frequency_hz]
        self._segments += 1
        state.segment, state.turn, state.lost = self._segments, None, False
        text = f"phase segment {state.segment} begins; its phases do not compare with earlier ones"
        self.news.append(("warning", f"{text}: {why}"))

    def _align(self, state: _Tuning, known: Observation, now: Measurement) -> None:
        then, where = known.measurement, f"at the pose of measurement {known.index + 1}"
        if then.channel is None or now.channel is None:
            return self.begin_segment(known.frequency_hz, f"there is no phase {where}")
        product = (then.channel * now.channel.conj()).sum(axis=0)
        variance = then.estimate_variance + now.estimate_variance
        error, shift = np.sqrt(variance / (2 * np.abs(product) + 1e-300)), np.angle(product)
        if then.position_std_mm is not None:  # in motion, it was not taken quite at this pose
            astray = np.hypot(*then.position_std_mm.T).max() * known.frequency_hz / LIGHT_MM_S
            error = np.hypot(error, 2 * np.pi * astray)
        shifted, sure = (np.abs(shift) > 3 * error + 1e-9).any(), error.max() < _SURE_RAD
        turn = np.exp(1j * shift) if shifted else None
        if _moved(then, now if turn is None else _turned(now, turn)):
            return self.begin_segment(
                known.frequency_hz, f"more than the phase has changed {where}"
            )
        if not sure and (shifted or state.epoch is not None):
            return self.begin_segment(known.frequency_hz, f"the signal is too weak {where}")
        state.segment, state.turn, state.lost = known.phase_segment, turn, False
        if shifted:
            degrees = ", ".join(f"{-value:+.1f}" for value in np.degrees(shift))
            self.news.append(("phase", f"the phase is off by {degrees} degrees {where}; corrected"))


def _moved(then: Measurement, now: Measurement) -> bool:
    """Also across the band: a longer cable turns each frequency by another angle."""
    pairs = [(then, now)]
    if then.trace is not None and now.trace is not None:
        pairs.append((_unrolled(then), _unrolled(now)))
    return any(change(*pair, coherent=True).moved for pair in pairs)


def _unrolled(taken: Measurement) -> Measurement:
    return Measurement(
        np.asarray(taken.trace).reshape(-1, taken.power.shape[1]),
        noise_power=taken.noise_power,
        estimate_variance=taken.estimate_variance,
    )


def _turned(taken: Measurement, turn: Complexes) -> Measurement:
    assert taken.channel is not None
    turned = copy(taken)
    turned.channel = taken.channel * turn
    if (trace := taken.trace) is not None:
        turned.trace = trace * turn
    turned.details = taken.details | {"phase_correction_deg": np.angle(turn, deg=True).tolist()}
    return turned
