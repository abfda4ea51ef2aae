"""Stages and radios joined into one platform."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ma_hil.geometry import Floats, Pose
from ma_hil.platform import AntennaPlatform, DataSource, Measurement
from ma_hil.safety.guard import Guard
from ma_hil_drivers.radios.rig import RadioRig
from ma_hil_drivers.radios.sounder import Sounder
from ma_hil_drivers.stages.positioner import Positioner


class HardwarePlatform(AntennaPlatform):
    data_source: DataSource = "hardware"

    def __init__(self, rig: RadioRig, positioner: Positioner, sounder: Sounder) -> None:
        self._positioner, self._sounder = positioner, sounder
        self.geometry = rig.real_geometry
        self.motion = replace(positioner.motion, capture_s=rig.capture_s)
        self.phase_reference = rig.phase_reference
        self.users = rig.users
        self.power_unit = sounder.power_unit
        self.checks_steps = positioner.can_touch

    def positions(self) -> Pose:
        return self._positioner.positions()

    def move(self, positions_mm: Pose) -> None:
        self._positioner.move(positions_mm)

    def pass_through(self, positions_mm: Pose) -> None:
        self._positioner.pass_through(positions_mm)

    def measure(self) -> Measurement:
        measurement = self._sounder.measure(self._positioner.positions())
        self._positioner.verify()  # a board that restarted meanwhile voids the position
        return measurement

    def lost_steps(self) -> Floats:
        stages, guard = self._positioner, Guard(self._positioner)
        guard.move(guard.limits.entry(stages.touch_from()))
        slip_mm = stages.touch_switches()
        return slip_mm * (np.abs(slip_mm) > stages.slip_tolerance_mm).any(axis=1, keepdims=True)

    def stop(self) -> None:
        self._positioner.stop()

    def close(self) -> None:
        try:
            self._positioner.close()
        finally:
            self._sounder.close()

    def tune(self, frequency_hz: float) -> None:
        self._sounder.tune(frequency_hz)

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        self._sounder.recall(frequency_hz, details)

    def settings(self) -> dict[str, Any]:
        return {"stages": self._positioner.settings(), "radios": self._sounder.settings()}
