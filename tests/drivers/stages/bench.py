"""A rig of stages alone, on virtual boards."""

from contextlib import ExitStack, closing

import numpy as np
import tomli_w

from ma_hil.rig.loading import document_of
from ma_hil.rig.table import validate
from ma_hil_drivers.stages.rig import StageRig
from ma_hil_sim.virtual.clock import Clock
from ma_hil_sim.virtual.stages import VirtualStages
from tests.conftest import wait_for

DRIVERS = ["grbl", "grblhal", "fluidnc", "marlin"]
TWO_REGIONS = {"regions_mm": [[10, 90, 10, 90], [130, 210, 10, 90]], "min_spacing_mm": 30}
SHARED_REGION = {"region_mm": [10, 110, 10, 110], "antennas": 2, "min_spacing_mm": 20}


class StagesOnly(StageRig):
    def open(self, seed=0, at_mm=None):
        raise NotImplementedError


def stage_rig(*stages, geometry=None, **motion):
    document = {
        "geometry": {"frequency_hz": 2.4e9} | (geometry or {"region_mm": [10, 110, 10, 110]}),
        "motion": {"settle_s": 0} | motion,
        "stage": [{"driver": "grbl", "port": "CHANGE-ME"} | stage for stage in stages or [{}]],
    }
    return validate(StagesOnly, document, "rig")


def two_stages(first="grbl", second="grbl", **keys):
    """Homes at (0, 0) and (220, 100). The second stage is turned and mirrored."""
    turned = {"origin_mm": [220, 100], "direction": [-1, -1], "swap": True}
    return (
        {"driver": first, "port": "CHANGE-ME-1", "origin_mm": [0, 0]} | keys,
        {"driver": second, "port": "CHANGE-ME-2"} | turned | keys,
    )


def one_board(driver="grblhal", **keys):
    first, second = two_stages(driver, driver, port="CHANGE-ME", **keys)
    return first, second | {"axes": "ZA"}


class StageBench(ExitStack):
    def __init__(self, *stages, scale=500, socket=False, steps_per_mm=80, **tables):
        super().__init__()
        self.clock = Clock(scale)
        self.document = document_of(stage_rig(*stages, **tables))
        self.stages = VirtualStages(self.document, self.clock, socket, steps_per_mm)
        self.callback(self.stages.close)
        self.stages.rewrite(self.document)
        self.rig = validate(StagesOnly, self.document, "rig")
        self.device = self.stages.devices[0]
        self.truth = self.stages.positions_mm

    def open(self, at=None):
        return self.enter_context(closing(self.rig.open_stages(at)))

    def findings(self):
        return {f.subject.rpartition(": ")[2]: f for f in self.rig.check_stages()}

    def sent(self, index=0):
        return b"".join(data for _, data in self.stages.devices[index].received)

    def moved(self, since_s=0.0):
        return bool(np.ptp(self.stages.path_mm(since_s), axis=0).any())

    def quiet(self):
        """Wait until the first board has nothing left to do."""
        wait_for(lambda: self.device.advance() == np.inf)

    def at_rest(self):
        """No carriage moves, and no board holds a move that could resume."""
        for device in self.stages.devices:
            device.advance()
        return all(not d.queue and d.carriage.end_s <= d.now_s for d in self.stages.devices)


def rig_file(folder, bench):
    """The bench as a whole hardware rig, whose radio is a placeholder that cannot be opened."""
    radio = {"driver": "pluto", "uri": "CHANGE-ME", "antennas": len(bench.stages.devices)}
    path = folder / "rig.toml"
    path.write_text(tomli_w.dumps(bench.document | {"backend": "hardware", "radio": [radio]}))
    return path
