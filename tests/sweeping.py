"""A platform that sweeps, written from the contract alone: no clock, and no uncertainty."""

import numpy as np

from tests.rigs import LabRig


class SweepingRig(LabRig):
    """Each antenna goes at its own timing. `spoil` may change or flag a measurement."""

    period_s = 0.05

    def __init__(self, *arguments, spoil=None, **keywords):
        super().__init__(*arguments, **keywords)
        self.spoil, self.here, self.speeds = spoil, None, []

    def received(self):
        h = self.truth(self.path[-1] if self.here is None else self.here)
        return h + np.sqrt(self.noise) * self.normal(h.shape)

    def measure(self):
        taken = super().measure()
        return (self.spoil and self.spoil(self, taken)) or taken

    def sweep(self, positions_mm, speed_mm_s):
        start, way = self.path[-1], positions_mm - self.path[-1]
        count = int(np.hypot(*way.T).max() / speed_mm_s / self.period_s)
        waits = np.arange(len(start))[:, None] % 3 * 2  # so many samples pass before each starts
        self.speeds.append(speed_mm_s)
        self.path.append(np.array(positions_mm))
        try:
            for sample in range(1, count + waits.max() + 1):
                come = speed_mm_s * self.period_s * (sample - waits).clip(0)
                self.here = start + way * (come / (np.hypot(*way.T)[:, None] + 1e-12)).clip(0, 1)
                yield self.here, self.measure()
        finally:
            self.here = None
