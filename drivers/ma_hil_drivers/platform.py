"""Stages and an instrument joined into one platform."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.platform import AntennaPlatform, DataSource, Measurement, PhaseReference
from ma_hil.safety.guard import Guard
from ma_hil_drivers.instrument import Instrument
from ma_hil_drivers.stages.positioner import Positioner


class Facts(Protocol):
    """What the platform is told of its rig. A rig file will do, or any object with these."""

    @property
    def real_geometry(self) -> Geometry: ...
    @property
    def capture_s(self) -> float: ...
    @property
    def phase_reference(self) -> PhaseReference: ...
    @property
    def users(self) -> int | None: ...


class HardwarePlatform(AntennaPlatform):
    data_source: DataSource = "hardware"

    def __init__(self, rig: Facts, positioner: Positioner, sounder: Instrument) -> None:
        self._positioner, self._instrument = positioner, sounder
        self.geometry = rig.real_geometry
        self.motion = replace(positioner.motion, capture_s=rig.capture_s)
        self.phase_reference = rig.phase_reference
        self.users = rig.users
        self.power_unit = sounder.power_unit
        self.checks_steps = positioner.can_touch
        self.trace_frequencies_hz = getattr(sounder, "trace_frequencies_hz", None)
        self.no_sweep = getattr(sounder, "no_sweep", "its instrument does not time its captures")

    def positions(self) -> Pose:
        return self._positioner.positions()

    def move(self, positions_mm: Pose) -> None:
        self._positioner.move(positions_mm)

    def pass_through(self, positions_mm: Pose) -> None:
        self._positioner.pass_through(positions_mm)

    def measure(self) -> Measurement:
        measurement = self._instrument.measure(self._positioner.positions())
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
            self._instrument.close()

    def tune(self, frequency_hz: float) -> None:
        self._instrument.tune(frequency_hz)

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        self._instrument.recall(frequency_hz, details)

    def settings(self) -> dict[str, Any]:
        kind = getattr(self._instrument, "kind", "radios")
        return {"stages": self._positioner.settings(), kind: self._instrument.settings()}
