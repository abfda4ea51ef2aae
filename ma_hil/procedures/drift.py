"""Measure one pose again, to see whether the channel has moved."""

from ma_hil.channel.change import change
from ma_hil.errors import MoveRefused
from ma_hil.geometry import Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation


class DriftWatch:
    """Returns to a reference pose at intervals, and warns when the channel first moves."""

    def __init__(self, loop: Loop, every: int, pose: Pose, frequency_hz: float | None = None):
        self._loop, self._every, self._pose, self._frequency_hz = loop, every, pose, frequency_hz
        self._first: Observation | None = None
        self._next, self._warned = 0, False

    def due(self, taken: int) -> list[Pose]:
        """The pose that `before` would visit, if any."""
        return [self._pose] if self._every and taken >= self._next else []

    def before(self, taken: int) -> None:
        """Call before each measurement, with the number taken so far."""
        if not self.due(taken):
            return
        try:
            self.note(self._loop.visit(self._pose, "drift", self._frequency_hz), taken)
        except MoveRefused:
            self._next = taken + self._every

    def note(self, seen: Observation, taken: int) -> None:
        """Take in a measurement of the reference pose."""
        self._next = taken + self._every
        if seen.good:
            if self._first is None or self._first.index in self._loop.late:
                self._first = seen
            coherent = self._loop.platform.phase_reference == "absolute"
            coherent &= self._first.phase_segment == seen.phase_segment
            drift = change(self._first.measurement, seen.measurement, coherent)
            if drift.moved and not self._warned:
                self._warned = True
                self._loop.event("warning", f"the channel has drifted by {drift} since the start")
