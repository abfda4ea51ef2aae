"""When the sweeps of one measurement were taken, however unevenly they followed each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ma_hil.platform import Measurement
from ma_hil_drivers.instrument import Timed


class Bracket(NamedTuple):
    """The points at the rig's frequency took `lasting_s`, somewhere between two times."""

    after_s: float
    before_s: float
    lasting_s: float


def timed(
    measurement: Measurement, brackets: Sequence[Bracket], began_s: float, ended_s: float
) -> Timed:
    """An average holds at the mean of its sweeps' moments, which a stall takes off the middle."""
    after_s, before_s, lasting_s = np.transpose(brackets)
    first_s, last_s, middles_s = after_s[0], before_s[-1], (after_s + before_s) / 2
    aside_s = abs(middles_s.mean() - (first_s + last_s) / 2)
    open_s = (before_s - after_s - lasting_s).mean() + 2 * aside_s
    # Sweeps at both ends of a stretch blur the field as much as even ones over a longer stretch.
    # One that took longer than the quickest may lie that much further out.
    stalls_s = before_s - after_s - (before_s - after_s).min()
    spread_s = middles_s.std() + math.sqrt((stalls_s**2).mean()) / 2
    more_s = max(math.sqrt(12) * spread_s - (ended_s - began_s), 0.0) / 2
    whole_s = began_s - more_s, ended_s + more_s
    return Timed(measurement, first_s, last_s, last_s - first_s - open_s, whole_s)
