"""Captures on a thread of their own, and their places on the track of a sweep."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from threading import Thread
from typing import Any

import numpy as np

from ma_hil.errors import DeviceError, Stopped
from ma_hil.geometry import LIGHT_MM_S, Floats, Pose
from ma_hil.motion import Lag, MotionModel
from ma_hil.platform import Measurement
from ma_hil.procedures.thinking import thinking
from ma_hil.safety.guard import Rows
from ma_hil.safety.sweeps import SMEAR_WAVELENGTHS
from ma_hil_drivers.instrument import Timed
from ma_hil_drivers.lag import CalibrationBias
from ma_hil_drivers.stages.positioner import Positioner
from ma_hil_drivers.stages.track import Track

_TICK_S = time.get_clock_info("monotonic").resolution  # 16 ms on Windows before Python 3.13


class Underway:
    """One sweep. Captures go on at their pace, however slowly its rows are read."""

    def __init__(
        self,
        positioner: Positioner,
        instrument: Any,
        motion: MotionModel,
        lag: Lag,
        noted: Callable[[Measurement], Measurement],
        bias: CalibrationBias | None = None,
    ) -> None:
        self._bias = bias or CalibrationBias()
        self._noted = noted
        self._positioner, self._instrument = positioner, instrument
        self._motion, self._lag, self._slack = motion, lag, positioner.slack
        self.track: Track | None = None
        self.unread: deque[Timed] = deque()
        self._errors: list[BaseException] = []
        self._ended = self._capturing = False

    def rows(self, positions_mm: Pose, speed_mm_s: float) -> Rows:
        """Closed early, it waits for the end of the leg. After any error the stages are halted."""
        stages = self._positioner
        leg = stages.sweep(positions_mm, speed_mm_s)
        try:
            with suppress(GeneratorExit):
                for _, track in leg:
                    if self.track is None:
                        self.track, self._capturing = track, True
                        Thread(target=self._capture, args=(track,), daemon=True).start()
                    yield from self._vouched(track)
                self._wait_for_captures()
                stages.verify()
                track.finish()
                yield from self._vouched(track)
            self._ended = True
            if _close(leg, sys.exception()):
                self._wait_for_captures()
        except BaseException as error:
            self._ended = True
            stages.stop()
            _close(leg, error)
            raise

    def _capture(self, track: Track) -> None:
        due_s, period_s = 0.0, self._motion.capture_s
        try:
            with thinking:  # BLAS threads would take the cores that the clocks are read on
                while not (self._ended or track.arrived):
                    if (now_s := time.monotonic()) < due_s or not track.begun:
                        time.sleep(min(max(due_s - now_s, 0.001), 0.01))
                        continue
                    due_s = (due_s if now_s - due_s < period_s / 4 else now_s) + period_s
                    self._positioner.positions()  # raises once the stages were stopped
                    self.unread.append(self._instrument.measure_timed(track.latest()))
        except BaseException as error:
            self._errors.append(error)
        finally:
            self._capturing = False

    def _wait_for_captures(self) -> None:
        while self._capturing:
            time.sleep(0.002)
            self._positioner.positions()  # so a stop ends the wait for a radio that hangs

    def _vouched(self, track: Track) -> Rows:
        """The captures that later reports have shown the boards to be sound for."""
        while self.unread:
            at_s, _, std_s = self._moments(timed := self.unread[0])
            ended_s = timed.whole_s[1] if timed.whole_s else timed.before_s
            if not track.covers(np.maximum(at_s + 3**0.5 * std_s, ended_s)):
                break
            yield self._placed(self.unread.popleft(), track)
        if self._errors:
            raise self._errors[0]

    def _placed(self, timed: Timed, track: Track) -> tuple[Pose, Measurement]:
        self._bias.note(self._open_s(timed))
        at_s, jitter_s, std_s = self._moments(timed)
        motors, stds, velocities = track.locate(at_s, std_s)
        ahead, doubt, still = self._slack.at(motors, self._lag.slack_mm, self._lag.slack_std_mm)
        stds = np.sqrt(stds**2 + doubt**2 + self._motion.step_mm**2 / 12)
        taken = timed.measurement.in_motion(stds, np.where(still, 0.0, velocities))
        if not self._lag.known.all():  # a calibration needs the error apart from the lag's
            own_mm = np.hypot(*track.locate(at_s, jitter_s).std_mm.T)
            taken.details = taken.details | {"jitter_mm": own_mm.round(3).tolist()}
        if self._smeared(timed, track):
            taken = taken.flagged("position_uncertain")
        return motors + ahead, self._noted(taken)

    def _smeared(self, timed: Timed, track: Track) -> bool:
        """The speed limit holds for a trace that takes its usual time, and this one may not."""
        if not timed.whole_s:
            return False
        lag_s = self._lag.lag_s
        start, end = (track.locate(at_s - lag_s, 0 * lag_s).point_mm for at_s in timed.whole_s)
        allowed_mm = SMEAR_WAVELENGTHS * LIGHT_MM_S / self._instrument.trace_frequencies_hz[-1]
        return bool(np.hypot(*(end - start).T).max() > allowed_mm)

    def _moments(self, timed: Timed) -> tuple[Floats, Floats, Floats]:
        """For each antenna: the middle of its capture, this row's own error of that, and all."""
        lag = self._lag
        jitter_s = np.hypot(self._open_s(timed), 2**0.5 * _TICK_S) / 12**0.5
        hidden_s = self._positioner.answers_s() * ~lag.known / 3**0.5  # on the way to a board
        std_s = np.sqrt(jitter_s**2 + lag.std_s**2 + hidden_s**2 + self._bias.std_s() ** 2)
        return (timed.after_s + timed.before_s) / 2 - lag.lag_s, jitter_s, std_s

    def _open_s(self, timed: Timed) -> Floats:
        """For each antenna, the length of the time in which the middle of its capture may lie."""
        span_s = np.broadcast_to(timed.before_s - timed.after_s, len(self._lag.lag_s))
        # One that lasts longer than it should is smeared over more than the speed limit allows.
        lasting_s = np.minimum(timed.lasting_s, self._motion.capture_s)
        return np.asarray(np.maximum(span_s - lasting_s, 0))


def _close(leg: Generator[Any, None, None], cause: BaseException | None) -> bool:
    """Whether it ended well. A stop is no news, but what the boards then told is."""
    try:
        leg.close()
    except (Stopped, DeviceError) as error:
        if cause is None and not isinstance(error, Stopped):
            raise
        if cause and cause is not error:
            for note in getattr(error, "__notes__", ()):
                cause.add_note(note)
        return False
    return True
