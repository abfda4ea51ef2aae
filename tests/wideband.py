"""Rigs that take traces."""

import numpy as np

from ma_hil import Measurement
from ma_hil.rig.loading import rig_from
from tests.rigs import LabRig, square

BAND = np.linspace(4.9e9, 5.1e9, 21)  # the carrier is point 10


def wide_document(antennas=1, half_mm=60, run=None, motion=None, **simulator):
    geometry = {"frequency_hz": 5e9, "antennas": antennas, "min_spacing_mm": 15}
    return {
        "geometry": geometry | {"region_mm": [-half_mm, half_mm] * 2},
        "simulator": {"band_hz": [4.9e9, 5.1e9], "points": 21, "delay_spread_ns": 10} | simulator,
        "run": run or {},
        "motion": motion or {},
    }


def wide_rig(*arguments, **keys):
    return rig_from(wide_document(*arguments, **keys))


class WideRig(LabRig):
    """A lab's platform whose paths all come 2 ns late. It remembers the traces that it gave."""

    def __init__(self, antennas=1, band=BAND, turn=1.0, cable_s=2e-9, **more):
        super().__init__(square(antennas), snr_db=60, **more)
        self.trace_frequencies_hz, self.turn, self.cable_s = band, turn, cable_s
        self.given = []

    def measure(self):
        self.measured += 1
        h = self.scale * self.turn * self.received()
        late = np.exp(-2j * np.pi * (self.trace_frequencies_hz - 5e9) * self.cable_s)
        self.given.append(late[:, None, None] * h)
        noise = self.noise * self.scale**2
        return Measurement(h, noise_power=noise, estimate_variance=noise, trace=self.given[-1])


def true_rate(platform, pose):
    """A simulator's mean sum rate over its band, behind the MMSE combiner."""
    real = getattr(platform, "real", platform)
    h = real.channel.over(pose, real.trace_frequencies_hz) / np.sqrt(real.noise_power)
    errors = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(h.shape[2]))
    return -np.log2(errors.diagonal(axis1=1, axis2=2).real).sum(axis=1).mean()
