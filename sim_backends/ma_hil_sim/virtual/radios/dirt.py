"""What a receiver may get besides the pilots and its own noise."""

from dataclasses import dataclass, field

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.channel.pilots.plan import tones
from ma_hil.geometry import Complexes

_BURST_S = 4e-4  # about one Wi-Fi frame


@dataclass
class Dirt:
    tones: dict[float, float] = field(default_factory=dict)  # steady ones: frequency, power in mW
    burst_power: float = 0.0  # in mW, over the whole band
    burst_duty: float = 0.1
    drops: list[range] = field(default_factory=list)  # the samples that each next block loses
    swapped: bool = False  # I and Q

    def soil(
        self,
        waves: Complexes,
        rng: np.random.Generator,
        center_hz: float,
        rate_hz: float,
        at_s: float,
    ) -> Complexes:
        samples = waves.shape[1]
        for hertz, power in self.tones.items():
            if abs(baseband_hz := hertz - center_hz) < rate_hz / 2:
                amplitude = np.sqrt(power) * np.exp(2j * np.pi * baseband_hz * at_s)
                waves = waves + amplitude * tones(baseband_hz / rate_hz, samples)
        if self.burst_power:
            length = max(round(_BURST_S * rate_hz), 1)
            on = (rng.random(samples // length + 1) < self.burst_duty).repeat(length)[:samples]
            waves = waves + np.sqrt(self.burst_power) * on * complex_normal(rng, waves.shape)
        return 1j * waves.conj() if self.swapped else waves
