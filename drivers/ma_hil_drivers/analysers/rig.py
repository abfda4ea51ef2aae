"""The analyser of a rig file, and how it is opened and checked. It needs no stages."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from ma_hil.motion import MotionModel
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import SimulatorTable
from ma_hil_drivers.analysers.analyser import Analyser
from ma_hil_drivers.analysers.checks import check
from ma_hil_drivers.analysers.config import AnalyserSetup


class AnalyserRig(AnalyserSetup):
    def open_analyser(self) -> Analyser:
        analyser = Analyser(self)
        for doubt in analyser.doubts():
            logging.getLogger(__name__).warning(
                "%s: %s; %s", doubt.subject, doubt.text, doubt.remedy
            )
        return analyser

    def check_analyser(self) -> Iterator[Finding]:
        return check(self)

    def motion_model(self) -> MotionModel:
        return replace(super().motion_model(), capture_s=self.capture_s)

    def stand_in(self) -> SimulatorTable:
        table, own, hertz = self.analyser, self.simulator, self.geometry.frequency_hz
        band_hz = own.band_hz or (0.98 * hertz, 1.02 * hertz)  # a guess at the analyser's own
        devices = {
            "users": self.users,
            "phase_reference": self.phase_reference,
            "band_hz": (table.start_hz, table.stop_hz) if table.start_hz else band_hz,
            "points": table.points or own.points,
        }
        return own.model_copy(update=devices)
