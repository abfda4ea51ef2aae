"""A whole hardware rig on the virtual bench and a real clock, judged by the true path."""

from collections import deque
from contextlib import ExitStack

import numpy as np

from ma_hil.rig.table import validate
from ma_hil_drivers.rig import HardwareRig
from ma_hil_sim.virtual.bench import VirtualBench

WAVELENGTH_MM = 299_792_458e3 / 5e9
PLUTO = {"driver": "pluto", "uri": "CHANGE-ME", "reference": True}
STREAM = {"driver": "gnuradio", "address": "CHANGE-ME", "sample_rate_hz": 5e5, "latency_s": 0.06}
NARROW = {"pilot": {"max_offset_ppm": 10}, "capture": {"samples": 4096}}  # to spare the CPU
STAGE = {"driver": "grbl", "port": "CHANGE-ME", "homing": "manual"}


def moving_rig(stages=({},), radios=(PLUTO,), geometry=None, **tables):
    document = {
        "backend": "hardware",
        "geometry": {"frequency_hz": 5e9} | (geometry or {"region_mm": [0, 120, 0, 120]}),
        "stage": [STAGE | stage for stage in stages],
        "radio": list(radios),
        "simulator": {"transmit_power_dbm": 10},
    }
    return validate(HardwareRig, document | tables, "rig")


class Moving(ExitStack):
    """`filed` changes the driver's [motion] table, but not the bench's."""

    def __init__(self, seed=0, filed=None, **rig):
        super().__init__()
        self.bench = self.enter_context(VirtualBench(moving_rig(**rig), seed=seed))
        self.bench.document["motion"] |= filed or {}
        self.rig = validate(HardwareRig, self.bench.document, "rig")
        self.device, self.radio = self.bench.stages.devices[0], self.bench.radios.receivers[0]
        self.air = getattr(self.radio, "pluto", self.radio).air
        self.truth = self.bench.stages.positions_mm

    def open(self):
        return self.enter_context(self.rig.open(at_mm=self.truth()))


class Witness:
    """Notes when each block that the driver gets was truly in the air, and tells it in the details.

    It only watches: the driver places its rows as it would without.
    """

    def __init__(self, moving, platform):
        self.blocks = {}
        sounder = getattr(platform, "real", platform)._instrument
        first = np.cumsum([0] + [chain.config.antennas for chain in sounder.chains])
        for index, radio in enumerate(moving.bench.radios.receivers):
            self._watch(index, radio, sounder.chains[index])
        join = sounder._joined

        def joined(readings, positions_mm):
            measurement = join(readings, positions_mm)
            true = [
                moving.truth(self.blocks[index])[first[index] : first[index + 1]]
                for index in range(len(readings))
            ]
            measurement.details["true_mm"] = np.vstack(true).tolist()
            return measurement

        sounder._joined = joined

    def _watch(self, index, radio, chain):
        is_pluto = hasattr(radio, "pluto")
        air = radio.pluto.air if is_pluto else radio.air
        receive = air.receive
        capture = chain._capture
        chunks = deque(maxlen=1000)

        def receiving(own, center_hz, rate_hz, start_s, samples, *more):
            block = receive(own, center_hz, rate_hz, start_s, samples, *more)
            chunks.append((start_s, samples, block[0, 0] / block[0, 1]))
            return block

        def capturing(gain_db):
            block = capture(gain_db)
            samples = block.samples.shape[1]
            rate_hz = chain.tuning.rate_hz
            if is_pluto:  # whose first samples are dropped
                start_s, count, _ = chunks[-1]
                start_s += (count - samples) / rate_hz - air.delays.buffer_s
            else:  # the block begins with a chunk, which its noise identifies
                ratio = block.samples[0, 0] / block.samples[0, 1]
                start_s = min(chunks, key=lambda chunk: abs(chunk[2] - ratio))[0]
            self.blocks[index] = start_s + samples / rate_hz / 2
            return block

        air.receive = receiving
        chain._capture = capturing


def errors_mm(rows):
    """Of observations, or of (positions, measurement): the worst antenna's, for each."""
    pairs = [row if isinstance(row, tuple) else (row.positions_mm, row.measurement) for row in rows]
    return np.array([np.hypot(*(at - m.details["true_mm"]).T).max() for at, m in pairs])
