"""Stages and an instrument joined into one platform."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.motion import Lag
from ma_hil.platform import AntennaPlatform, DataSource, Measurement, PhaseReference, Sweeping
from ma_hil.safety.guard import Guard
from ma_hil.safety.sweeps import POSITION_WAVELENGTHS, has_sweep, top_speed_mm_s
from ma_hil_drivers.instrument import Instrument
from ma_hil_drivers.lag import CalibrationBias, LagModel
from ma_hil_drivers.stages.positioner import Positioner
from ma_hil_drivers.underway import Underway

# Of a row's allowed error. A lasting change of delay that costs more starts a new calibration.
_DELAY_SHARE = 1 / 3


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
        capture_s = getattr(sounder, "capture_s", rig.capture_s)
        self.motion = replace(positioner.motion, capture_s=capture_s)
        self.sweep_limit_mm_s = getattr(sounder, "sweep_limit_mm_s", self.sweep_limit_mm_s)
        self.phase_reference = rig.phase_reference
        self.users = rig.users
        self.power_unit = sounder.power_unit
        self.checks_steps = positioner.can_touch
        self.trace_frequencies_hz = getattr(sounder, "trace_frequencies_hz", None)
        self._underway: Underway | None = None
        self._has_swept = False
        self._retract: dict[str, Any] | None = None  # of a capture that no sweep handed on
        if not (has_sweep(positioner) and hasattr(sounder, "measure_timed")):
            self.no_sweep = getattr(positioner, "no_sweep", None) or getattr(
                sounder, "no_sweep", "its instrument does not time its captures"
            )
        else:
            self._lag_model = LagModel(positioner, sounder)
            self._bias = CalibrationBias()
            self.lag = self._lag_model.first()
            self.sweep = self._sweep

    def positions(self) -> Pose:
        proven, track = self._positioner.positions(), self._underway and self._underway.track
        return track.latest() if track else proven

    def move(self, positions_mm: Pose) -> None:
        self._require_rest()
        self._positioner.move(positions_mm)

    def pass_through(self, positions_mm: Pose) -> None:
        self._require_rest()
        self._positioner.pass_through(positions_mm)

    def measure(self) -> Measurement:
        self._require_rest()
        measurement = self._instrument.measure(self._positioner.positions())
        self._positioner.verify()  # a board that restarted meanwhile voids the position
        self._follow_delay()
        return self._noted(measurement)

    def _sweep(self, positions_mm: Pose, speed_mm_s: float) -> Sweeping:
        self._require_rest()
        assert self.lag
        underway = Underway(
            self._positioner, self._instrument, self.motion, self.lag, self._noted, self._bias
        )
        try:
            self._underway = underway
            self._has_swept = True
            yield from underway.rows(positions_mm, speed_mm_s)
        finally:
            self._underway = None
            for timed in list(underway.unread):
                self._retract = _wider(self._retract, timed.measurement.details.get("retract"))
            self._follow_delay()

    def set_lag(self, lag: Lag) -> None:
        if self._has_swept:  # else it cannot come from a calibration, and is taken as it is
            lag = self._lag_model.shared(lag)
            self._bias.note_calibration()
        self.lag = lag

    def _follow_delay(self) -> None:
        """After a lasting change of the instrument's delay, the lag is no longer known."""
        if self.lag and hasattr(self._instrument, "take_delay_changes"):
            allowed_mm = _DELAY_SHARE * POSITION_WAVELENGTHS * self.geometry.wavelength_mm
            changes_s = self._instrument.take_delay_changes(allowed_mm / top_speed_mm_s(self))
            self.lag = self._lag_model.after_change(self.lag, changes_s)

    def _noted(self, taken: Measurement) -> Measurement:
        notes: dict[str, Any] = {}
        if self._retract:
            notes["retract"] = _wider(self._retract, taken.details.get("retract"))
            self._retract = None
        if self.lag and self.lag.known.any():  # on every row, since any may be the last
            notes["lag"] = self.lag.as_dict()
        if notes:
            taken = copy(taken)
            taken.details = taken.details | notes
        return taken

    def _require_rest(self) -> None:
        if self._underway:
            raise InputError("a sweep is under way; read it to its end, or close it")

    def lost_steps(self) -> Floats:
        self._require_rest()
        stages, guard = self._positioner, Guard(self._positioner)
        guard.move(guard.limits.entry(stages.touch_from()))
        slip_mm = stages.touch_switches()
        return slip_mm * (np.abs(slip_mm) > stages.slip_tolerance_mm).any(axis=1, keepdims=True)

    def stop(self) -> None:
        self._positioner.stop()
        if hasattr(self._instrument, "stop"):
            self._instrument.stop()

    def close(self) -> None:
        try:
            if self._underway:
                self._positioner.stop()
            self._positioner.close()
        finally:
            self._instrument.close()

    def tune(self, frequency_hz: float) -> None:
        self._require_rest()
        self._instrument.tune(frequency_hz)

    def recall_measurement(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        self._instrument.recall(frequency_hz, details)
        if self.lag:
            with suppress(InputError):  # the logged lag, if any, is the best guess
                self.lag = self.lag.completed(Lag.of(details.get("lag"), self.geometry.antennas))
            self.lag = self._lag_model.after_resume(self.lag)

    def settings(self) -> dict[str, Any]:
        kind = getattr(self._instrument, "kind", "radios")
        return {"stages": self._positioner.settings(), kind: self._instrument.settings()}


def _wider(*retractions: dict[str, Any] | None) -> dict[str, Any] | None:
    return max(filter(None, retractions), key=lambda told: told["last"], default=None)
