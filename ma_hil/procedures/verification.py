"""The levels of a pose, from the observations that repeat it."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.levels.combining import Repeats
from ma_hil.channel.levels.intervals import CONFIDENCE
from ma_hil.channel.levels.pose import Level, level_of
from ma_hil.channel.objectives import channel_of
from ma_hil.loop.observation import Observation
from ma_hil.platform import PhaseReference


def verified_level(
    rows: Sequence[Observation], phase: PhaseReference, confidence: float = CONFIDENCE
) -> Level:
    """The rows must be good, and of one pose. A search over the band is judged by its traces."""
    taken = [seen.measurement for seen in rows]
    if rows[0].over_band:
        channel = np.array([each.trace for each in taken])
        power = np.abs(channel) ** 2
    else:
        channel = np.array([[channel_of(each)] for each in taken])
        power = np.array([[each.power] for each in taken])
    has_phase = phase != "none" and all(each.channel is not None for each in taken)
    repeats = Repeats(
        power=power,
        channel=channel if has_phase else None,
        noise_power=np.array([each.noise_power for each in taken]),
        estimate_variance=np.array([each.estimate_variance for each in taken]),
        coherent=phase == "absolute" and len({seen.phase_segment for seen in rows}) == 1,
    )
    return level_of(repeats, confidence)
