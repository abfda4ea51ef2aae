"""One measurement with where and when it was taken: a row of a campaign."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from ma_hil.channel import objectives
from ma_hil.geometry import Pose
from ma_hil.platform import Measurement

# "start" and "final" verify the gain; "recheck" is taken when a campaign is resumed, and "look"
# to settle a doubt; "lag" calibrates the timing of rows in motion; "hold" is a track's, at rest.
Purpose: TypeAlias = Literal[
    "search", "scan", "hold", "start", "final", "drift", "recheck", "look", "lag"
]
PLANNED = ("search", "scan", "hold")  # what a job is there for
CHECKS = ("recheck", "look", "lag")  # the loop's own, which no procedure asked for


@dataclass(frozen=True, eq=False)
class Observation:
    index: int
    purpose: Purpose
    commanded_mm: Pose  # in motion: the point of the leg that is nearest to the position
    positions_mm: Pose  # as the platform reported them
    measurement: Measurement
    frequency_hz: float
    time_s: float  # Unix time
    rig_time_s: float  # this and the next two count from the start of the campaign
    moves: int
    travel_mm: float
    refusals: int  # poses that the guard refused since the observation before
    phase_segment: int = 0  # absolute phases can be compared only within one
    sweep: int = 0  # the number, from 1, of the sweep that it was taken on; 0 at rest
    over_band: bool = False  # whether the objective is the mean rate over the band

    @property
    def good(self) -> bool:
        return not self.measurement.flags

    @cached_property
    def score(self) -> float:
        """The objective; higher is better. Only for good observations."""
        if self.over_band:
            return objectives.rate_of(self.measurement, over_band=True)
        return objectives.score(self.measurement)


def averaged(taken: Measurement) -> int:
    """The number of captures that a row is the mean of."""
    count = taken.details.get("averaged")
    return count if isinstance(count, int) and count > 0 else 1


@dataclass(frozen=True)
class LateFlag:
    """A measurement was found wrong after it had been logged."""

    measurements: int  # how many had been taken by then
    index: int
    flag: str
