"""Tell the user when a track hears nothing of use, and when that has passed."""

import numpy as np

from ma_hil.files.units import format_duration
from ma_hil.geometry import Floats
from ma_hil.loop.loop import Loop
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.tracking.samples import averaged

_DEAF_S = 30.0  # before the user is told
_HEARD = 1.5  # times the power of the noise alone


class Hearing:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._good_s, self._deaf, self.ever_good = loop, loop.rig_time_s, False, False
        self._since_s = loop.rig_time_s
        self._ratios: list[Floats] = []  # since then, of each user's power to the noise
        self._unheard: set[int] = set()

    def good(self, rows: list[Observation]) -> list[Observation]:
        loop, good = self._loop, [seen for seen in rows if seen.good]
        deaf_s = loop.rig_time_s - self._good_s
        if good:
            if self._deaf:
                loop.announce("passed", f"measurements are good after {format_duration(deaf_s)}")
            self._good_s, self._deaf, self.ever_good = loop.rig_time_s, False, True
            self._note_levels(good)
        elif rows and not self._deaf and (deaf_s > _DEAF_S or not self.ever_good):
            self._deaf, why = True, ", ".join(rows[-1].measurement.flags)
            loop.announce("warning", f"measurements are flagged ({why}); holding until that ends")
        return good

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
            loop.announce("passed", f"user {user + 1} is heard again")
        self._since_s, self._ratios, self._unheard = loop.rig_time_s, [], unheard
