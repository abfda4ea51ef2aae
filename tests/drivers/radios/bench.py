"""The radio half of a rig on virtual radios, with antennas that the test moves by hand."""

from contextlib import ExitStack

import numpy as np

from ma_hil.rig.loading import document_of
from ma_hil.rig.table import validate
from ma_hil_drivers.radios.rig import RadioRig
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.radios import VirtualRadios

NOISE_MW = 1e-9
PLUTO = {"driver": "pluto", "uri": "CHANGE-ME"}
SENDER = {"uri": "CHANGE-ME", "driven": True}


class RadiosOnly(RadioRig):
    def open(self, seed=0, at_mm=None):
        raise NotImplementedError("it has no stages")


def tables(radio=PLUTO, antennas=1, frequency_hz=2.45e9, **more):
    geometry = {"frequency_hz": frequency_hz, "antennas": antennas, "min_spacing_mm": 10}
    geometry["region_mm"] = [0, 1000, 0, 1000]
    return validate(RadiosOnly, {"geometry": geometry, "radio": radio} | more, "rig")


def db(ratio):
    return 10 * np.log10(ratio)


class Bench(ExitStack):
    """`level(points)` scales a channel that is 20 dB over the noise and turns with x."""

    def __init__(self, radio=PLUTO, antennas=1, **more):
        super().__init__()
        rig = tables(radio, antennas, **more)
        self.users, self.clock = rig.users, Clock()
        self.level = lambda points: np.ones((len(points), 1))
        self.history = [(-1.0, np.array([[20.0 * m, 0.0] for m in range(antennas)]))]
        self.document = document_of(rig)
        self.radios = VirtualRadios(self.document, self.clock, self.channel, self.at, NOISE_MW, 0)
        self.callback(self.radios.close)
        self.radios.rewrite(self.document)
        self.server = self.radios.receivers[0]

    @property
    def rig(self):
        return validate(RadiosOnly, self.document, "rig")

    def channel(self, points, frequency_hz=None):
        turns = np.outer(points[:, 0], np.arange(1, self.users + 1)) / 170
        return 1e-3 / np.sqrt(10) * np.exp(2j * np.pi * turns) * self.level(points)

    def at(self, at_s=np.inf):
        return next(pose for since_s, pose in reversed(self.history) if since_s <= at_s)

    def move(self, *x_mm):
        self.history.append((self.clock.now_s(), np.array([[x, 0.0] for x in x_mm])))

    def open(self):
        self.sounder = self.rig.open_radios()
        self.callback(self.sounder.close)
        return self.sounder

    def measure(self, *x_mm):
        if x_mm:
            self.move(*x_mm)
        return self.sounder.measure(self.at())

    def error_db(self, measurement):
        """The worst error in power. On a virtual Pluto, dBFS at a gain of 0 dB equals dBm."""
        return np.abs(db(measurement.power / np.abs(self.channel(self.at())) ** 2)).max()


def is_muted(server):
    return all(abs(size) < 1e-4 for _, size in server.pluto.lines())
