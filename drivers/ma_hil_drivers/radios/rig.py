"""The radios of a rig file, and how they are opened and checked."""

from collections.abc import Iterator
from dataclasses import replace

from ma_hil.motion import MotionModel
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import SimulatorTable
from ma_hil_drivers.radios.checks import check
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.sounder import Sounder


class RadioRig(RadioSetup):
    def open_radios(self) -> Sounder:
        return Sounder(self)

    def check_radios(self) -> Iterator[Finding]:
        return check(self)

    def motion_model(self) -> MotionModel:
        return replace(super().motion_model(), capture_s=self.capture_s)

    def stand_in(self) -> SimulatorTable:
        devices = {"users": self.users, "phase_reference": self.phase_reference}
        return self.simulator.model_copy(update=devices | {"band_hz": None, "points": None})
