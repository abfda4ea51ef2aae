"""An analyser with no stages, on a virtual one whose antennas the test puts where it likes."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np

from ma_hil.rig.loading import document_of
from ma_hil.rig.table import validate
from ma_hil_drivers.analysers.rig import AnalyserRig
from ma_hil_sim.rig import stand_in_channel
from ma_hil_sim.virtual.analysers import VirtualAnalyser
from ma_hil_sim.virtual.clock import Clock

SCPI = ["pna", "ena", "fieldfox", "znb", "zva", "copper-mountain", "librevna"]
BINARY = ["nanovna-v2", "litevna"]
FAMILIES = [*SCPI, "nanovna", *BINARY]
BAND = {"start_hz": 2.4e9, "stop_hz": 2.5e9, "points": 51}
ROOM = {"distance_m": [2, 3], "delay_spread_ns": 10, "paths": 8, "noise_dbm": -85}
HISLIP, VXI11 = "TCPIP::127.0.0.1::hislip0::INSTR", "TCPIP::127.0.0.1::INSTR"


class Alone(AnalyserRig):
    def open(self, seed=0, at_mm=None):
        raise NotImplementedError


def document(driver, antennas=1, hertz=2.45e9, simulator=None, **keys):
    regions = [[10 + 200 * n, 190 + 200 * n, 10, 190] for n in range(antennas)]
    band = BAND if driver in BINARY else {}
    return {
        "geometry": {"frequency_hz": hertz, "regions_mm": regions, "min_spacing_mm": 10},
        "simulator": ROOM | {"band_hz": [2.35e9, 2.55e9], "points": 41} | (simulator or {}),
        "analyser": {"driver": driver, "address": "CHANGE-ME"} | band | keys,
    }


class Desk:
    def __init__(self, driver, scale=100, socket=False, seed=0, **keys):
        rig = validate(Alone, document(driver, **keys), "rig")
        self.pose = rig.geometry.limits.legal_pose.copy()
        self._document, self.clock = document_of(rig), Clock(scale)
        self.virtual = VirtualAnalyser(
            self._document,
            self.clock,
            stand_in_channel(rig, seed),
            lambda at_s: self.pose,
            seed,
            socket,
        )
        self.virtual.rewrite(self._document)
        self.device, self.sweeper = self.virtual.device, self.virtual.device.sweeper

    def rig(self, **keys):
        return validate(
            Alone, self._document | {"analyser": self._document["analyser"] | keys}, "rig"
        )

    def measure(self, analyser):
        """At a new place, so that a stale trace is a wrong one."""
        self.pose = self.pose + np.array([23.0, 17.0])
        return analyser.measure(self.pose)

    def error(self, analyser, taken):
        """The worst point's, in standard deviations of the noise."""
        truth = self.virtual.truth(self.pose, analyser.trace_frequencies_hz)
        return abs(taken.trace - truth).max() / np.sqrt(analyser.variance)


@contextmanager
def desk(driver, **keys):
    made = Desk(driver, **keys)
    try:
        yield made
    finally:
        made.virtual.close()


def assert_measures(bench, **keys):
    """Open the analyser, check one trace against the truth, and return it closed."""
    with closing(bench.rig(**keys).open_analyser()) as analyser:
        assert bench.error(analyser, bench.measure(analyser)) < 6
        return analyser


def side_by_side(cases):
    """In place of `parametrize`, for cases that mostly wait. A failure names its case."""

    def decorate(check):
        def test():
            with ThreadPoolExecutor(len(cases)) as pool:
                futures = [pool.submit(check, *case) for case in cases]
            for case, future in zip(cases, futures, strict=True):
                if error := future.exception():
                    error.add_note(f"in the case {case}")
                    raise error

        return test

    return decorate


def panel(device):
    """What the user of the instrument would see of its state."""
    sweeper = device.sweeper
    names = "start_hz stop_hz points bandwidth_hz power_dbm calibrated averages continuous"
    keys = "values", "traces", "selected", "errors", "on_screen", "screen_points", "single"
    own = {key: repr(getattr(device, key, None)) for key in keys}
    return own | {name: getattr(sweeper, name) for name in names.split()}
