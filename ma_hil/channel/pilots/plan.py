"""Each user sends one complex tone, in a frequency slot of its own.

Unknown timing only turns a tone's phase and a clock error only shifts it, so users stay separable
with nothing synchronised, and any of them may be a signal generator. All slots lie above the
radios' centre frequency: DC, carrier leakage and IQ images then fall outside every slot.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ma_hil.geometry import Complexes, Floats

PASSBAND = 0.4  # of the sample rate, either side of the centre; the filters droop beyond
_GUARD = 1.1  # a slot is this much wider than the offsets need


@dataclass(frozen=True)
class PilotPlan:
    frequency_hz: float
    users: int = 1
    max_offset_ppm: float = 50.0

    @property
    def spacing_hz(self) -> float:
        needed_hz = round(2 * _GUARD * self.max_offset_ppm * 1e-6 * self.frequency_hz)
        return max(math.ceil(needed_hz / 1e4), 10) * 1e4

    @property
    def reach_hz(self) -> float:
        """How far from its nominal frequency a user's tone is looked for."""
        return 0.48 * self.spacing_hz

    @property
    def center_hz(self) -> float:
        """Where the radios are tuned, such that the tones lie around `frequency_hz`."""
        return self.frequency_hz - (self.users + 1) / 2 * self.spacing_hz

    @property
    def tones_hz(self) -> Floats:
        """Each user's frequency on the air."""
        return self.center_hz + self.spacing_hz * np.arange(1.0, self.users + 1)

    @property
    def rate_hz(self) -> float:
        """The lowest round sample rate that passes every slot."""
        top_hz = self.users * self.spacing_hz + self.reach_hz
        return max(math.ceil(top_hz / PASSBAND / 5e5), 5) * 5e5


def tones(cycles_per_sample: ArrayLike, samples: int) -> Complexes:
    """Unit tones (K, samples) with phase 0 in the middle.

    A phase taken there is not disturbed by a small error in frequency.
    """
    step = 2j * np.pi * np.reshape(cycles_per_sample, (-1, 1))
    # A product of two short tables is many times quicker than an exponential per sample.
    coarse = np.exp(step * (np.arange(0, samples, 128) - (samples - 1) / 2))
    product = coarse[:, :, None] * np.exp(step * np.arange(128))[:, None, :]
    return np.asarray(product.reshape(len(step), coarse.shape[1] * 128)[:, :samples])
