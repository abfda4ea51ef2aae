"""Backlash. A carriage is where its motor says once that has risen through the slack.

When the motor turns back, the carriage stays until the slack is crossed, and then follows that
much higher. So its place depends on the motor's latest turning points, whatever the slack's size.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Floats, Pose

_KEPT = 32  # moves. What came before them counts as unknown


@dataclass(frozen=True)
class Slack:
    path_mm: tuple[Pose, ...] = ()  # the motors' poses since homing

    def after(self, motors_mm: Pose) -> "Slack":
        return Slack((*self.path_mm[-_KEPT:], motors_mm))

    def at(
        self, motors_mm: Pose, size_mm: Floats, std_mm: Floats
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """On a straight way from the last pose: how far each carriage is above its motor, the
        standard error of that, and whether it stands while its slack is taken up. All (M, 2).
        """
        sizes = np.array([size_mm, size_mm, size_mm + std_mm])
        ahead = sizes * np.reshape([0, 1, 0.5], (3, 1, 1))  # it may have begun at either end
        for step in np.diff([*self.path_mm, motors_mm], axis=0):
            ahead = np.minimum(np.maximum(ahead - step, 0), sizes)
        low, high, wider = ahead
        middle = (low + high) / 2
        doubt = np.hypot((high - low) / 12**0.5, wider - middle)
        return middle, doubt, (low > 0) & (high < size_mm)
