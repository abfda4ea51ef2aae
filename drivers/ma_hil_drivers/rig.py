"""The rig file of real stages and radios."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

from ma_hil.geometry import Pose
from ma_hil.motion import MotionModel
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import SimulatorTable
from ma_hil_drivers.platform import HardwarePlatform
from ma_hil_drivers.radios.rig import RadioRig
from ma_hil_drivers.stages.rig import StageRig


class HardwareRig(StageRig, RadioRig):
    virtual_ports: tuple[str, ...] = ()
    """Written by `emulate`: the ports that lead to its virtual bench, so that campaigns say so."""

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        with ExitStack() as opened:
            sounder = self.open_radios()  # first, so that a radio fault costs no homing
            opened.callback(sounder.close)
            positioner = self.open_stages(at_mm)
            opened.callback(positioner.close)
            real = HardwarePlatform(self, positioner, sounder)
            if any(stage.port in self.virtual_ports for stage in self.stage):
                real.data_source = "virtual bench"
            platform = self.as_array(real)
            opened.pop_all()
        return platform

    def check(self) -> Iterator[Finding]:
        yield from self.check_stages()
        yield from self.check_radios()

    def motion_model(self) -> MotionModel:
        return replace(super().motion_model(), capture_s=self.capture_s)

    def stand_in(self) -> SimulatorTable:
        devices = {"users": self.users, "phase_reference": self.phase_reference}
        return self.simulator.model_copy(update=devices)
