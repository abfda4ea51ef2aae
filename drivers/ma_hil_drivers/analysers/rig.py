"""The analyser of a rig file, and how it is opened and checked. It needs no stages."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Self

from pydantic import PrivateAttr

from ma_hil.geometry import Floats
from ma_hil.motion import MotionModel
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import SimulatorTable
from ma_hil_drivers.analysers.analyser import Analyser
from ma_hil_drivers.analysers.checks import check
from ma_hil_drivers.analysers.config import USUAL_BANDWIDTH_HZ, USUAL_POINTS, AnalyserSetup
from ma_hil_drivers.analysers.pace import LEAST_DWELL, Pace, pace


class AnalyserRig(AnalyserSetup):
    times_its_capture: ClassVar[bool] = True  # so `check` waits for its word on motion
    _logged_band_hz: Floats | None = PrivateAttr(default=None)

    def limited_to_band(self, frequencies_hz: Floats) -> Self:
        """Return a copy of this rig that refuses any other band before its first sweep."""
        rig = self.model_copy()
        rig._logged_band_hz = frequencies_hz
        return rig

    def open_analyser(self) -> Analyser:
        _warn(self.analyser.doubts())
        analyser = Analyser(self, self._logged_band_hz)
        _warn(analyser.doubts())
        return analyser

    def check_analyser(self) -> Iterator[Finding]:
        return check(self)

    def motion_model(self) -> MotionModel:
        return replace(super().motion_model(), capture_s=self.capture_s)

    def why_no_sweep(self) -> str | None:
        reason = self._pace().no_sweep
        return f"as the rig file suggests, {reason}" if reason else super().why_no_sweep()

    def sweep_limit_mm_s(self) -> float:
        return self._pace().limit_mm_s

    def _pace(self) -> Pace:
        table, open_s = self.analyser, self.capture_s / (self.analyser.averages or 1)
        dwell_s = LEAST_DWELL / (table.if_bandwidth_hz or USUAL_BANDWIDTH_HZ)
        if table.driver not in ("nanovna-v2", "litevna"):  # which begin at any point
            open_s -= (table.points or USUAL_POINTS) * dwell_s
        top_hz = table.stop_hz or self.geometry.frequency_hz
        return pace(self, self.capture_s, open_s, top_hz)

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


def _warn(doubts: list[Finding]) -> None:
    for doubt in doubts:
        logging.getLogger(__name__).warning("%s: %s; %s", doubt.subject, doubt.text, doubt.remedy)
