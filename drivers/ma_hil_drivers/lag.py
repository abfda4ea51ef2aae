"""What a hardware platform knows of the lag between its instrument and its stages."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ma_hil.geometry import Floats
from ma_hil.motion import Lag
from ma_hil_drivers.stages.positioner import Positioner

_GIVEN_S = 0.002  # the error of a lag from the rig file
_UNFORESEEN_S = 0.004  # of one that is only guessed, besides the instrument's `delay_s`
_BOARDS_S = 0.002  # between the lags of two boards: two USB frames
_SLACK_SHARE = 0.1  # the error of `backlash_mm`
_RECENT_ROWS = 60  # about as many as one calibration takes


class LagModel:
    """The rules for a lag that is not measured. Each array has one value per antenna."""

    def __init__(self, positioner: Positioner, instrument: Any) -> None:
        self._positioner = positioner
        self._given_s = np.array(positioner.lags_s, dtype=float)
        antennas = len(self._given_s)
        self._delay_s = np.broadcast_to(getattr(instrument, "delay_s", 0.0), antennas)
        self._guess_s = self._delay_s / 2
        self._guess_std_s = np.hypot(self._delay_s / math.sqrt(12), _UNFORESEEN_S)
        self._backlash_mm = positioner.motion.backlash_mm
        self._receivers = np.array(getattr(instrument, "receiver_numbers", [0] * antennas))

    def first(self) -> Lag:
        """What the rig file gives, or else a guess."""
        known = np.isfinite(self._given_s)
        slack_mm = np.full((len(known), 2), self._backlash_mm)
        return Lag(
            np.where(known, self._given_s, self._guess_s),
            np.where(known, _GIVEN_S, self._guess_std_s),
            slack_mm,
            _SLACK_SHARE * slack_mm,
            known,
        )

    def after_change(self, lag: Lag, changes_s: Floats) -> Lag:
        """The lag becomes a guess again, for each antenna whose change of delay is not NaN.

        Its value stays. Its error covers the first guess, and any part of the change.
        """
        changed = ~np.isnan(changes_s)
        least_s = np.hypot(self._guess_std_s, (lag.lag_s - self._guess_s) / math.sqrt(3))
        std_s = np.maximum(lag.std_s, least_s) + abs(changes_s) / math.sqrt(3)
        return replace(lag, std_s=np.where(changed, std_s, lag.std_s), known=lag.known & ~changed)

    def after_resume(self, lag: Lag) -> Lag:
        """Only the rig file's value stays known, and not for a stream, which may have restarted."""
        trusted = np.isfinite(self._given_s) & (self._delay_s == 0)
        return self.after_change(lag, np.where(trusted, np.nan, 0.0))

    def shared(self, lag: Lag) -> Lag:
        """An antenna takes the lag of another one on its receiver, if that is surer than its own.

        Their signals are equally late. Only the time that a request takes to reach their boards
        may differ, and that is at most the time of the quickest answer.
        """
        lag_s = lag.lag_s.copy()
        std_s = lag.std_s.copy()
        known = lag.known.copy()
        for receiver in set(self._receivers[lag.known].tolist()):
            group = np.flatnonzero(self._receivers == receiver)
            best = min(group[lag.known[group]], key=lambda antenna: lag.std_s[antenna])
            link_s = self._positioner.answers_s()[group].max() / math.sqrt(3)
            shared_s = round(math.hypot(lag.std_s[best], _BOARDS_S, link_s), 5)
            takers = group[~lag.known[group] | (lag.std_s[group] > shared_s)]
            lag_s[takers] = lag.lag_s[best]
            std_s[takers] = shared_s
            known[takers] = True
        return replace(lag, lag_s=lag_s, std_s=std_s, known=known)


class CalibrationBias:
    """The error that a lag has because the link was slow while it was calibrated.

    A capture is placed in the middle of its time bracket. If a slow link widens the bracket on one
    side only, the calibration takes half of that for lag, which is wrong once the link recovers.
    The narrowest bracket so far shows how much of the width was due to the link.
    """

    def __init__(self) -> None:
        self._recent_s: deque[Floats] = deque(maxlen=_RECENT_ROWS)
        self._narrowest_s: Floats = np.array(np.inf)
        self._calibrated_s: Floats = np.array(0.0)

    def note(self, widths_s: Floats) -> None:
        """The widths of one row's brackets, for each antenna."""
        self._recent_s.append(widths_s)
        self._narrowest_s = np.minimum(self._narrowest_s, widths_s)

    def note_calibration(self) -> None:
        """The lag has been set from the latest rows."""
        if self._recent_s:
            self._calibrated_s = np.median(self._recent_s, axis=0)

    def std_s(self) -> Floats:
        return np.asarray(np.maximum(self._calibrated_s - self._narrowest_s, 0) / math.sqrt(12))
