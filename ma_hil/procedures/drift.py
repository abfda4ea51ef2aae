"""Notice when the room changes: in the rows that a job takes, and on returns to one pose."""

from collections.abc import Iterable

from ma_hil.channel.change import between, change
from ma_hil.channel.noticing.detector import Detector, Found
from ma_hil.channel.noticing.repeats import steps
from ma_hil.errors import MoveRefused
from ma_hil.geometry import LIGHT_MM_S, Pose
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation

_SHADOW_S, _SHADOW_ROWS = 15.0, 20  # a weak signal that lasts longer, or more rows at rest, stays
_MOST_KEPT = 100  # findings, to tell the stale rows by
_MOST_TOLD = 20  # changes; a room that never rests is not worth a warning for each


class DriftWatch:
    """Is shown each row, and tells of changes. With `every`, it also returns to a reference pose
    at intervals, and warns when the channel there first moves.
    """

    def __init__(self, loop: Loop, every: int, pose: Pose, frequency_hz: float | None = None):
        self._loop, self._every, self._pose, self._frequency_hz = loop, every, pose, frequency_hz
        self._returns: list[Observation] = []
        self._next, self._warned = 0, False
        self._detectors: dict[float, tuple[Detector, int]] = {}  # with the first phase segment
        self._times_s: dict[int, float] = {}  # by row
        self._found: dict[int, tuple[Found, int]] = {}  # by likeliest row, with the latest by then
        self._told: list[tuple[int, int, float | None]] = []  # two rows, and a frequency
        self._shadow: Found | None = None  # one that may still pass
        self._latest = -1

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
            self._returns.append(seen)
            first = next((s for s in self._returns if s.index not in self._loop.late), seen)
            drift = change(first.measurement, seen.measurement, self._coherent(first, seen))
            if drift.moved and not self._warned:
                self._warned = True
                self._loop.event("warning", f"the channel has drifted by {drift} since the start")
        self.see([seen])

    def see(self, rows: Iterable[Observation]) -> None:
        """Take in any other rows, in order."""
        loop = self._loop
        for seen in rows:
            if not seen.good:
                continue
            if (hertz := seen.frequency_hz) not in self._detectors:
                coherent = loop.platform.phase_reference == "absolute"
                made = Detector(LIGHT_MM_S / hertz, coherent, loop.late)
                self._detectors[hertz] = made, seen.phase_segment
            detector, segment = self._detectors[hertz]
            if seen.phase_segment != segment:
                detector.lose_phase()
            self._latest, self._times_s[seen.index] = seen.index, seen.rig_time_s
            sweep = seen.sweep or -(seen.purpose == "scan")
            if found := detector.add(seen.index, seen.positions_mm, seen.measurement, sweep):
                self._record(found, hertz)
            if (shadow := self._shadow) and (
                seen.rig_time_s > self._times_s[shadow.likeliest] + _SHADOW_S
                or (not seen.sweep and seen.index > shadow.likeliest + _SHADOW_ROWS)
            ):
                self._shadow = None

    def conclude(self) -> None:
        """Judge what is left to judge. Call when no more rows are to come, or none that matter."""
        for hertz, (detector, _) in self._detectors.items():
            if found := detector.finish():
                self._record(found, hertz)
        if returns := [seen for seen in self._returns if seen.index not in self._loop.late]:
            coherent = self._coherent(returns[0], returns[-1])
            for at in steps([seen.measurement for seen in returns], coherent):
                self._tell(returns[at - 1].index, returns[at].index, None, "the room changed")

    def stale(self, ending: bool = False) -> tuple[range, ...]:
        """The rows that are not of the room as it is to be expected from now on."""
        first, spans = 0, []
        for found, latest in self._found.values():
            if found.back:
                spans.append(range(found.last_before + 1, found.back[1]))
            elif found is self._shadow:
                spans += [range(found.last_before + 1, self._latest + 1)] * ending
            else:  # after a slight change, old rows are better than too few
                most = 2 * latest // 3 if found.slight else latest
                first = max(first, min(found.likeliest, most))
        return tuple(span for span in (range(first), *spans) if span and span.stop >= first)

    def _record(self, found: Found, hertz: float) -> None:
        if not (found.back and found.likeliest in self._found):
            how = "the signal fell into a shadow" if found.dim else "the room changed"
            how = "the room changed a little, or slowly," if found.slight and not found.dim else how
            self._tell(found.last_before, found.first_after, hertz, how)
        if found.back:
            self._tell(*found.back, hertz, "the room became as it was", "")
        self._found[found.likeliest] = found, self._latest
        if len(self._found) > _MOST_KEPT:
            del self._found[next(iter(self._found))]
        self._shadow = found if found.dim and not found.back else None

    def _tell(
        self,
        first: int,
        last: int,
        hertz: float | None,
        what: str,
        so: str = "; measurements before and after that may not agree",
    ) -> None:
        """Unless another frequency has told of it. The returns, with none, only fill in."""
        if any(a < last and first < b and not (hertz and at == hertz) for a, b, at in self._told):
            return
        self._told.append((first, last, hertz))
        early_s, late_s = self._times_s[first], self._times_s[last]
        digits = 1 if late_s - early_s > 0.1 else 3
        times = f"{early_s:.{digits}f} to {late_s:.{digits}f} s of rig time"
        # Also when resuming: the version that logged these rows may not have noticed.
        self._loop.announce("change", text := f"{what} {between(first, last)} ({times}){so}")
        if len(self._told) <= _MOST_TOLD:
            self._loop.announce("warning", text)

    def _coherent(self, then: Observation, now: Observation) -> bool:
        absolute = self._loop.platform.phase_reference == "absolute"
        return absolute and then.phase_segment == now.phase_segment
