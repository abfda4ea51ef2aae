"""Measure one pose again, to see whether the channel has moved."""

from dataclasses import dataclass

import numpy as np

from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.platform import Measurement

_TOLERATED = 0.12  # of the amplitude, which is about 1 dB or 7 degrees


@dataclass(frozen=True)
class Change:
    power_db: float
    phase_deg: float | None  # only where phase lasts across captures
    moved: bool  # by more than the tolerance plus what noise explains

    def __str__(self) -> str:
        phase = "" if self.phase_deg is None else f" and {self.phase_deg:+.0f} degrees"
        return f"{self.power_db:+.2f} dB{phase}"


def change(then: Measurement, now: Measurement, coherent: bool) -> Change:
    before, after = np.sqrt(np.abs(then.power)), np.sqrt(np.abs(now.power))
    difference, phase = np.linalg.norm(after - before), None
    if coherent and then.channel is not None and now.channel is not None:
        difference = np.linalg.norm(now.channel - then.channel)
        phase = float(np.angle(np.vdot(then.channel, now.channel), deg=True))
    noise = np.sqrt(then.estimate_variance + now.estimate_variance) * (np.sqrt(before.size) + 2)
    ratio = (np.sum(after**2) + 1e-300) / (np.sum(before**2) + 1e-300)
    moved = difference > _TOLERATED * np.linalg.norm(before) + noise
    return Change(float(10 * np.log10(ratio)), phase, bool(moved))


class DriftWatch:
    """Returns to a reference pose at intervals, and warns when the channel first moves."""

    def __init__(self, loop: Loop, every: int, pose: Pose, frequency_hz: float | None = None):
        self._loop, self._every, self._pose, self._frequency_hz = loop, every, pose, frequency_hz
        self._first: Observation | None = None
        self._next, self._warned = 0, False

    def before(self, taken: int) -> None:
        """Call before each measurement, with the number taken so far."""
        if not self._every or taken < self._next:
            return
        try:
            self.note(self._loop.visit(self._pose, "drift", self._frequency_hz), taken)
        except MoveRefused:
            self._next = taken + self._every

    def note(self, seen: Observation, taken: int) -> None:
        """Take in a measurement of the reference pose."""
        self._next = taken + self._every
        if seen.good:
            self._first = self._first or seen
            coherent = self._loop.platform.phase_reference == "absolute"
            drift = change(self._first.measurement, seen.measurement, coherent)
            if drift.moved and not self._warned:
                self._warned = True
                self._loop.event("warning", f"the channel has drifted by {drift} since the start")
