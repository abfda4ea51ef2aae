"""Tell a fade from a transmitter that is off. At one position they look the same."""

import numpy as np

from ma_hil.geometry import Pose

_TRIES_PER_PLACE = 5  # so that a rig that hardly moves also learns of a missing transmitter
_BACK = 5.0  # the margin that ends a long silence; noise alone now and then passes for less


class Silence:
    """Follows one user at one radio. A fade is local; a dead transmitter is silent everywhere."""

    def __init__(self, wavelength_mm: float, lost_after: int) -> None:
        self._wavelength_mm, self._lost_after = wavelength_mm, lost_after
        self._places: list[Pose] = []
        self._fade: Pose | None = None  # where it was silent before it was last heard
        self._last: tuple[Pose, float] | None = None  # where it was last heard, and how well
        self._best = 0.0
        self._ever_heard = self._abrupt = False
        self.count = 0  # silent measurements in a row

    def note(self, heard: bool, ever_heard: bool, pose: Pose, margin: float) -> None:
        """`margin` is the amplitude in units of its deviation."""
        gone, self._ever_heard = self._ever_heard and self.doubtful, ever_heard
        if heard and not (gone and margin < _BACK):
            self._fade = self._places[-1] if self._places else None
            self._places, self._last, self._best = (
                [],
                (pose.copy(), margin),
                max(self._best, margin),
            )
            self.count = 0
            return
        if self._fade is not None and not _apart_mm(pose, self._fade):
            self._fade = self._last = None  # silent here, heard elsewhere, and silent here again
            return
        self.count += 1
        if self.count == 1:
            self._abrupt = False
            if self._last:  # no field changes faster than its strongest wave turns
                turn_rad = 2 * np.pi * _apart_mm(pose, self._last[0]) / self._wavelength_mm
                self._abrupt = self._last[1] > 10 + 2 * self._best * turn_rad
        if all(_apart_mm(pose, old) >= self._wavelength_mm / 4 for old in self._places):
            self._places.append(pose.copy())

    @property
    def doubtful(self) -> bool:
        return len(self._places) > 1 or (self._abrupt and self.count > 1) or not self._ever_heard

    @property
    def lost(self) -> bool:
        never = not self._ever_heard and self.count >= _TRIES_PER_PLACE * self._lost_after
        return never or len(self._places) >= self._lost_after


def _apart_mm(pose: Pose, other: Pose) -> float:
    return float(np.hypot(*(pose - other).T).max())
