"""Tell a fade from a transmitter that is off. At one position they look the same."""

import numpy as np

from ma_hil.geometry import Pose

_TRIES_PER_PLACE = 5  # so that a rig that hardly moves also learns of a missing transmitter


class Silence:
    """Follows one user at one radio. A fade is local; a dead transmitter is silent everywhere."""

    def __init__(self, wavelength_mm: float, lost_after: int) -> None:
        self._apart_mm, self._lost_after = wavelength_mm / 4, lost_after
        self._places: list[Pose] = []
        self._ever_heard = False
        self.count = 0  # silent measurements in a row

    def note(self, heard: bool, ever_heard: bool, pose: Pose) -> None:
        self._ever_heard = ever_heard
        self.count = 0 if heard else self.count + 1
        if heard:
            self._places.clear()
        elif all(np.hypot(*(pose - old).T).max() >= self._apart_mm for old in self._places):
            self._places.append(pose.copy())

    @property
    def doubtful(self) -> bool:
        return len(self._places) > 1 or not self._ever_heard

    @property
    def lost(self) -> bool:
        never = not self._ever_heard and self.count >= _TRIES_PER_PLACE * self._lost_after
        return never or len(self._places) >= self._lost_after
