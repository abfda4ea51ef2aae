"""Tell the user when a track hears nothing of use, and when that has passed."""

import numpy as np

from ma_hil.errors import DeviceError
from ma_hil.files.units import format_duration
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation, averaged
from ma_hil.optimizers.tracking.signal_loss import is_silent

_DEAF_S = 30.0  # before the user is told
_HEARD = 1.5  # times the power of the noise alone


class Hearing:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._good_s = loop.rig_time_s  # when the last good row was taken
        self._good_rows: list[int] = []  # their indices, as any may yet be flagged
        self._bad: Observation | None = None  # the latest row, if its step had no good one
        self._warned = False
        self._since_s = loop.rig_time_s
        self._ratios: list[Floats] = []  # since then, of each user's power to the noise
        self._unheard: set[int] = set()
        self._heard_before: set[int] = set()

    def note(self, rows: list[Observation]) -> None:
        """The rows of one step."""
        loop = self._loop
        deaf_s = loop.rig_time_s - self._good_s
        if good := [seen for seen in rows if seen.good]:
            if self._warned:
                loop.announce("passed", f"measurements are good after {format_duration(deaf_s)}")
            self._good_s = loop.rig_time_s
            self._good_rows.append(good[0].index)
            self._bad = None
            self._warned = False
            self._note_levels(good)
        elif rows:
            self._bad = rows[-1]
            # A start in a fade is no fault, so silence gets its time also before any good row.
            at_once = not (self._good_rows or is_silent(self._bad))
            if not self._warned and (deaf_s > _DEAF_S or at_once):
                self._warned = True
                loop.announce("warning", _trouble(self._bad))

    def conclude(self) -> None:
        """At the end of the track: say so if it has no signal, and fail if it never had one."""
        loop = self._loop
        bad = self._bad
        if (bad or self._good_rows) and all(index in loop.late for index in self._good_rows):
            cause = f": {_who(bad)} was never heard. Is it on?" if bad and is_silent(bad) else ""
            raise DeviceError(f"every measurement was flagged, so nothing was tracked{cause}")
        if bad is None:
            return
        last = f"for the last {format_duration(loop.rig_time_s - self._good_s)}"
        if is_silent(bad):
            cause = f"{_who(bad)} was not heard {last}"
        else:
            cause = f"measurements were flagged ({', '.join(bad.measurement.flags)}) {last}"
        loop.announce(
            "warning",
            f"the track ended without a signal: {cause}. The final positions may be poor",
        )

    def _note_levels(self, rows: list[Observation]) -> None:
        """Not every rig flags a transmitter that is off."""
        loop, taken = self._loop, rows[0].measurement
        coherent = loop.platform.phase_reference == "absolute" and taken.channel is not None
        if noise := taken.estimate_variance * (1 if coherent else averaged(taken)):
            noise *= 2 if taken.channel is None else 1  # the magnitudes of noise scatter less
            self._ratios.append(taken.power.mean(axis=0) / noise)
        if loop.rig_time_s < self._since_s + _DEAF_S or len(self._ratios) < 10:
            return
        unheard = set(np.flatnonzero(np.median(self._ratios, axis=0) < _HEARD).tolist())
        for user in sorted(unheard - self._unheard):
            when = f"since about {format_duration(self._since_s)} of rig time"
            loop.announce("warning", f"user {user + 1} is hardly above the noise {when}. Is it on?")
        for user in sorted(self._unheard - unheard):
            if user in self._heard_before:
                loop.announce("passed", f"user {user + 1} is heard again")
            else:  # a weak start is no disturbance: the antennas have found a better position
                when = format_duration(loop.rig_time_s)
                loop.announce("warning", f"user {user + 1} is above the noise at {when}")
        self._heard_before |= set(range(taken.power.shape[1])) - unheard
        self._since_s, self._ratios, self._unheard = loop.rig_time_s, [], unheard


def _trouble(bad: Observation) -> str:
    if is_silent(bad):
        return (
            f"{_who(bad)} has not been heard for {format_duration(_DEAF_S)}. Is it on? Other "
            "positions are tested at growing intervals, as far as duty and travel allow"
        )
    return f"measurements are flagged ({', '.join(bad.measurement.flags)}); holding until that ends"


def _who(silent: Observation) -> str:
    users = silent.measurement.silent
    return f"user {', '.join(map(str, users))}" if users else "a user"
