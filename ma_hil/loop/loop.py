"""The one loop: move through the guard, measure, log, and only then go on."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from ma_hil.errors import DeviceError, MoveRefused, Stopped
from ma_hil.geometry import Floats, Pose
from ma_hil.loop.controls import Controls, Listener
from ma_hil.loop.doubts import retraction, settle_silence, unconfirmed
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.landmarks import Landmarks
from ma_hil.loop.listening import listened
from ma_hil.loop.observation import CHECKS, LateFlag, Observation, Purpose, averaged
from ma_hil.loop.past import Past
from ma_hil.loop.phases import Phases
from ma_hil.loop.underway import judged, on_the_leg, stuck
from ma_hil.motion import Sweep
from ma_hil.platform import AntennaPlatform, Measurement
from ma_hil.safety.guard import Guard

_RETRACTABLE = 20_000  # rows whose frequency and captures are kept, in case they are retracted


class Loop(Controls):
    """Visits poses for a search or a scan.

    Given the `past` of an unfinished campaign, it answers from that until it runs out. The same
    procedure therefore resumes where it ended, and takes no measurement twice.
    """

    def __init__(
        self,
        platform: AntennaPlatform,
        listeners: Iterable[Listener] = (),
        past: Sequence[Observation] = (),
        start_mm: Pose | None = None,
        late_flags: Sequence[LateFlag] = (),
    ) -> None:
        super().__init__(platform, listeners, past[-1].rig_time_s if past else 0.0)
        self.guard = Guard(platform)
        self.limits = self.guard.limits
        self.start_mm = self.guard.positions() if start_mm is None else start_mm
        self.users = platform.users
        self.over_band = False  # what the score of an observation is to be
        self.count = len(past)
        self.past = Past(past, late_flags)
        self.late: dict[int, str] = {}  # rows flagged after the fact, as far as the procedure is
        self.looks, self.spare_looks = 0, math.inf
        self.last_look_s = 0.0  # the rig time at which the latest look ended
        self._wrong = {raised.index for raised in late_flags}  # the same, the whole past included
        self._frequencies_hz = deque((seen.frequency_hz for seen in past), _RETRACTABLE)
        self._captures = deque((averaged(seen.measurement) for seen in past), _RETRACTABLE)
        self.landmarks = Landmarks(self._wrong)
        for seen in past:
            self.landmarks.note(seen)
        self._refusals = 0
        self.sweeps = max((seen.sweep for seen in past), default=0)
        self._frequency_hz = platform.geometry.frequency_hz
        self._at: Pose | None = None
        self.restored = False  # whether a simulator is back in the state where the past ended
        if past:
            last = past[-1]
            self.guard.moves, self.guard.travel_mm = last.moves, last.travel_mm
            if platform.restore(len(past), last.positions_mm, last.measurement):
                self.restored, self.guard.taken_up, self._at = True, True, last.commanded_mm
        self._phases = (
            Phases(past, not self.restored) if platform.phase_reference == "absolute" else None
        )

    @property
    def replaying(self) -> bool:
        return bool(self.past)

    @property
    def settled(self) -> bool:
        """Whether the antennas stand ready at the last pose that they were sent to."""
        return self._at is not None

    def relax_spacing(self) -> None:
        """Let antennas overlap on the way and in measured poses. `self.limits` stays strict."""
        if self.platform.may_overlap:
            self.guard.limits = Guard(self.platform, min_spacing_mm=0.0).limits

    def visit(
        self, pose: Pose | None, purpose: Purpose, frequency_hz: float | None = None
    ) -> Observation:
        """Measure at a pose, or in place if it is None. `MoveRefused` means that nothing moved.

        A doubt about the result is settled before it is returned, which can take looks elsewhere.
        """
        if self.past and purpose not in CHECKS:
            return self.as_known(self.past.answer(pose, purpose))
        hertz = frequency_hz or self._frequency_hz
        try:
            if pose is not None and self._phases and self._phases.lost(hertz):
                self.guard.plan(pose)
                self._realign(self._phases, hertz)
            seen = self._take(pose, purpose, hertz)
        except MoveRefused:
            self._refusals += purpose not in CHECKS
            raise
        settle_silence(self, seen)
        return self.as_known(seen)

    def listen(self, pose: Pose | None, seconds: float, purpose: Purpose) -> list[Observation]:
        """Go to a pose and measure for so long. The mean is one row, and any odd capture another.

        It never leaves to settle a doubt.
        """
        hertz, rows = self._frequency_hz, []
        if self._phases and self._phases.lost(hertz):
            self._realign(self._phases, hertz)
        self.go(pose)
        here = self.guard.positions()
        aim = here if pose is None else np.array(pose, dtype=float)
        for taken in listened(self, lambda: self._checked(self.platform.measure()), seconds):
            rows.append(self._log(aim, here, unconfirmed(taken), purpose, hertz, None))
        return [self.as_known(seen) for seen in rows]

    def sweep(
        self,
        sweep: Sweep,
        purpose: Purpose,
        frequency_hz: float | None = None,
        most: float = math.inf,
        until_s: float = math.inf,
    ) -> list[Observation]:
        """Go to its start and measure on the way to its end: `most` times, or `until_s`, at most.

        Each row is logged as it comes. The past is not replayed: a procedure takes the logged rows
        with `past.skip`, and sweeps what they leave open.
        """
        hertz, last, cut = frequency_hz or self._frequency_hz, self.count + most, False
        rows: list[Observation] = []
        self._wait()
        self.guard.limits.straight(self.guard.limits.check(sweep.start_mm), sweep.end_mm)
        if self._phases and self._phases.lost(hertz):
            self._realign(self._phases, hertz)
        self._at, motion = None, self.platform.motion
        if abs(self.guard.positions() - sweep.start_mm).max() > motion.step_mm + 1e-6:
            self.guard.pass_through(sweep.start_mm)
        self._tune(hertz)
        self._wait()
        with closing(self.guard.sweep(sweep.end_mm, sweep.speed_mm_s)) as underway:
            self.sweeps += 1
            try:
                for positions, taken in underway:
                    aim = on_the_leg(sweep, positions)
                    taken = judged(self._checked(taken), positions, aim, motion, hertz)
                    rows.append(self._log(aim, positions, taken, purpose, hertz, None, self.sweeps))
                    if self._stopped:
                        raise Stopped("stopped on request")
                    if cut := self.count >= last or rows[-1].rig_time_s > until_s:
                        break
            except BaseException:
                with suppress(Exception):  # first, or closing would wait for the end of the leg
                    self.platform.stop()
                raise
        if cut:
            self.guard.pass_through(sweep.end_mm)
        elif stuck(sweep, rows, hertz):
            why = "the sweep told nearly the same positions all the way"
            self.flag([seen.index for seen in rows], "position_uncertain", why)
        return [self.as_known(seen) for seen in rows]

    def look(self, known: Observation, purpose: Purpose = "look") -> Observation:
        """Measure an earlier row's pose again."""
        seen = self._take(known.commanded_mm, purpose, known.frequency_hz, known)
        if purpose == "look":
            self.looks, self.spare_looks = self.looks + 1, self.spare_looks - 1
            self.last_look_s = seen.rig_time_s
        return seen

    def flag(self, indices: Iterable[int], flag: str, why: str | None) -> None:
        """Mark rows that were logged as good and have proved wrong. They stay as they were.

        The user gets a warning, unless `why` is None.
        """
        raised = [
            LateFlag(self.count, index, flag) for index in indices if index not in self._wrong
        ]
        if not raised:
            return
        first, last = raised[0].index + 1, raised[-1].index + 1
        which = (
            f"measurement {first} is" if first == last else f"measurements {first} to {last} are"
        )
        self._wrong.update(each.index for each in raised)
        self.past.late_flags += raised
        with deferred():
            for listener in self.listeners:
                if hasattr(listener, "flagged"):
                    listener.flagged(raised)
            if why is not None:
                self.announce("warning", f"{which} flagged {flag}: {why}")
        self.catch_up()

    def catch_up(self) -> None:
        """Bring `looks` and `late` up to the row that the procedure has come to."""
        looks, flags = self.past.aftermath()
        for seen in looks:
            self.looks, self.last_look_s = self.looks + 1, seen.rig_time_s
        for raised in flags:
            self.late[raised.index] = raised.flag

    def as_known(self, seen: Observation) -> Observation:
        self.catch_up()
        if seen.index not in self.late:
            return seen
        return replace(seen, measurement=seen.measurement.flagged(self.late[seen.index]))

    def lost_steps(self) -> Floats:
        """Touch the switches. See `AntennaPlatform.lost_steps`."""
        self._wait()
        self._at, self.guard.taken_up = None, False
        return self.platform.lost_steps()

    def _realign(self, phases: Phases, frequency_hz: float) -> None:
        if self.spare_looks < 1:
            return
        for known in self.landmarks.strongest(frequency_hz):
            with suppress(MoveRefused):
                self.look(known)
                return
        phases.begin_segment(frequency_hz, "no known pose can be measured again")

    def _take(
        self,
        pose: Pose | None,
        purpose: Purpose,
        frequency_hz: float,
        known: Observation | None = None,
    ) -> Observation:
        self.go(pose)
        self._tune(frequency_hz)
        measurement = self.platform.measure()
        with deferred():
            here = self.guard.positions()
            aim = here if pose is None else np.array(pose, dtype=float)
            return self._log(aim, here, self._checked(measurement), purpose, frequency_hz, known)

    def _tune(self, frequency_hz: float) -> None:
        if frequency_hz != self._frequency_hz:
            if self._phases:
                self._phases.left(self._frequency_hz)
            self.platform.tune(frequency_hz)
            self._frequency_hz = frequency_hz

    def _log(
        self,
        commanded_mm: Pose,
        positions_mm: Pose,
        measurement: Measurement,
        purpose: Purpose,
        frequency_hz: float,
        known: Observation | None,
        sweep: int = 0,
    ) -> Observation:
        segment = 0
        with deferred():
            if self._phases:
                measurement, segment = self._phases.refer(measurement, frequency_hz, known)
            seen = Observation(
                index=self.count,
                purpose=purpose,
                commanded_mm=commanded_mm,
                positions_mm=positions_mm,
                measurement=measurement,
                frequency_hz=frequency_hz,
                time_s=time.time(),
                rig_time_s=self.rig_time_s,
                moves=self.guard.moves,
                travel_mm=self.guard.travel_mm,
                refusals=0 if purpose in CHECKS else self._refusals,
                phase_segment=segment,
                sweep=sweep,
                over_band=self.over_band,
            )
            self.count += 1
            self._refusals -= seen.refusals
            self._frequencies_hz.append(frequency_hz)
            self.landmarks.note(seen)
            for listener in self.listeners:
                listener.observed(seen)
            retracted = retraction(seen, reversed(self._captures))
            self._captures.append(averaged(measurement))
            if retracted:
                tunings = dict(
                    zip(range(seen.index, -1, -1), reversed(self._frequencies_hz), strict=False)
                )
                rows = (r for r in retracted[0] if tunings.get(r, frequency_hz) == frequency_hz)
                self.flag(rows, *retracted[1:])
            while self._phases and self._phases.news:
                self.announce(*self._phases.news.pop(0))
        return seen

    def go(self, pose: Pose | None) -> None:
        """Move without measuring. Staying at a pose costs no second settling."""
        self._wait()
        if pose is not None and not (self._at is not None and np.array_equal(pose, self._at)):
            self.guard.move(pose)
            self._at = np.array(pose, dtype=float)

    def event(self, kind: str, text: str) -> None:
        if not self.past:  # else it was told the first time
            self.announce(kind, text)

    def _checked(self, measurement: object) -> Measurement:
        if not isinstance(measurement, Measurement):
            raise DeviceError(f"measure() must return a Measurement, not {measurement!r:.80}")
        self.users = self.users or measurement.power.shape[1]
        expected = (self.platform.geometry.antennas, self.users)
        if measurement.power.shape != expected:
            raise DeviceError(
                f"a measurement has shape {measurement.power.shape}; "
                f"expected (antennas, users) = {expected}"
            )
        return measurement
