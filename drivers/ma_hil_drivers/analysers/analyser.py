"""An analyser as the instrument of a rig: a trace, the channel, its noise and its time."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np

from ma_hil.errors import DeviceError, InputError
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.loop.interrupts import deferred
from ma_hil.platform import Measurement
from ma_hil.rig.findings import Finding
from ma_hil_drivers.analysers.base import Swept, named
from ma_hil_drivers.analysers.calibration import require_as_logged
from ma_hil_drivers.analysers.config import AnalyserSetup, require_in_band
from ma_hil_drivers.analysers.moments import Bracket, timed
from ma_hil_drivers.analysers.pace import LEAST_DWELL, pace
from ma_hil_drivers.analysers.point import Point
from ma_hil_drivers.analysers.ranges import format_band, harmonics_warning
from ma_hil_drivers.analysers.silence import REMEDY, Hearing, Silence
from ma_hil_drivers.analysers.sweeps import Sweeps, driver_for
from ma_hil_drivers.instrument import Timed

_NOISE_POINTS = 101  # around the rig's frequency
_NOISE_SAMPLES = 200  # differences between opening sweeps, over the whole band
_WILD = 6.0  # times the mean square: noise passes that once in 400 times
_LEAST_NOISE = 1e-20


class Analyser:
    """Opening takes a few sweeps where the antennas stand, for the noise and the time."""

    kind = "analyser"
    power_unit = "dB"  # S-parameters are ratios

    def __init__(self, rig: AnalyserSetup, logged_band_hz: Floats | None = None) -> None:
        """`logged_band_hz` holds the frequencies of a campaign that is to be resumed."""
        self._logged_band_hz = logged_band_hz
        self._rig, self._table = rig, rig.analyser
        self._shape = rig.real_geometry.antennas, rig.users
        self._name = f"analyser ({self._table.address})"
        self._points: dict[float, Point] = {}
        self._place: Pose | None = None
        self._silences = [
            Silence(name, rig.wavelength_mm, self._table.lost_after) for name in self._table.names
        ]
        self._busy, self._closed = threading.RLock(), False  # in motion, another thread measures
        with named(self._name), ExitStack() as opened:
            self.sweeps = Sweeps(driver_for(self._table), self._require_band)
            opened.callback(self.close)
            self.sweeps.take()  # may be slow, as the analyser takes up its settings
            self.state = self.sweeps.state
            self.averages = self._table.averages or self.state.own_averages
            self._get_acquainted()
            opened.pop_all()

    def measure(self, positions_mm: Pose) -> Measurement:
        """From sweeps that all begin after this call, and have ended."""
        return self._measure(positions_mm, at_rest=True).measurement

    def tune(self, frequency_hz: float) -> None:
        """The band stays as it is: `channel` is taken from another place in the trace."""
        if frequency_hz not in self._points:
            assert self.sweeps.last
            with named(self._name):
                point = Point(self.trace_frequencies_hz, frequency_hz)
                point.require_smooth(self.sweeps.last.values, self._variance_at(point))
            self._points[frequency_hz] = point
        self.point = self._points[frequency_hz]
        self.variance = self._variance_at(self.point)

    def recall(self, frequency_hz: float, details: Mapping[str, Any]) -> None:
        with named(self._name):
            require_as_logged(self.sweeps.calibration, details)

    def doubts(self) -> list[Finding]:
        """What the user should know before trusting the data."""
        state = self.state
        asked_hz = self._table.if_bandwidth_hz
        found: list[Finding] = []
        if state.uses_harmonics:
            found += harmonics_warning(self.trace_frequencies_hz)
        if self.sweeps.calibration_finding.level != "ok":
            found.append(self.sweeps.calibration_finding)
        if self.sweeps.last and self.sweeps.last.unlevelled:
            text = "it does not reach the set power over the whole band"
            remedy = "S-parameters stay right, but are noisier there; lower the power"
            found.append(Finding("warning", "analyser: source", text, remedy))
        if asked_hz and state.if_bandwidth_hz and abs(state.if_bandwidth_hz / asked_hz - 1) > 0.01:
            text = f"it has no {asked_hz:g} Hz, and uses {state.if_bandwidth_hz:g} Hz"
            found.append(Finding("warning", "analyser: IF bandwidth", text, "set that instead"))
        if self.variance <= _LEAST_NOISE:
            text = "its sweeps are exactly alike, so the noise is not known"
            remedy = "make sure that it sweeps, and set noise_db"
            found.append(Finding("warning", "analyser: noise", text, remedy))
        for name in self.unheard:
            text = "the whole band is nothing but noise here"
            found.append(Finding("warning", f"analyser: {name}", text, REMEDY))
        return found

    def settings(self) -> dict[str, Any]:
        read_back = asdict(self.state)
        for key in "longest_s", "found_band_hz", "uses_harmonics":
            del read_back[key]
        return read_back | {
            "parameters": np.reshape(self._table.names, self._shape).tolist(),
            "calibration": dict(self.sweeps.calibration.identity),
            "averages": self.averages,
            "sweep_s": self.sweep_s,
            "noise_db": 10 * math.log10(self.variance),
            "found": dict(self.sweeps.driver.found),
        }

    def stop(self) -> None:
        """From any thread: end the measurement that is under way with `Stopped`."""
        self.sweeps.driver.stopped = True

    def close(self) -> None:
        self._closed = True
        self.stop()
        with deferred(), self._busy:  # a second Ctrl-C must not leave it half put back
            self.sweeps.driver.stopped = False
            try:
                self.sweeps.driver.close()
            except DeviceError as error:
                logging.getLogger(__name__).warning(
                    "%s may not be as it was found, and may be on hold: %s", self._name, error
                )

    def _require_band(self, start_hz: float, stop_hz: float) -> None:
        """Refuse a band that is of no use to the job, so that it is not radiated."""
        logged_hz = self._logged_band_hz
        if logged_hz is not None and not np.allclose(logged_hz[[0, -1]], (start_hz, stop_hz), 1e-6):
            raise InputError(
                f"the campaign was begun with {format_band(logged_hz[0], logged_hz[-1])}, and the "
                f"band is now {format_band(start_hz, stop_hz)}. Put that back, or start anew"
            )
        require_in_band(self._rig.geometry.frequency_hz, start_hz, stop_hz)

    def _measure(self, positions_mm: Pose, at_rest: bool = False) -> Timed:
        moved = self._place is not None and not np.array_equal(positions_mm, self._place)
        with named(self._name), self._busy:
            self.sweeps.driver.stopped, retakes = False, self.sweeps.retakes
            if self._closed:
                raise DeviceError("it is closed")
            first = last = self.sweeps.take(moved)
            self._place, total, flags = np.array(positions_mm), first.values, {*first.flags}
            brackets = [self._bracket(first)]
            for _ in range(self.averages - 1):
                brackets.append(self._bracket(last := self.sweeps.take()))
                total, flags = total + last.values, flags | {*last.flags}
            trace, variance = total / self.averages, self.variance / self.averages
            silent = self._silent_users(trace, self._place, at_rest)
        channel, sure = self.point(trace, variance)
        noise_db, details = self._table.noise_db, dict[str, Any](calibrated=self.state.calibrated)
        if identity := self.sweeps.calibration.identity:
            details["calibration"] = dict(identity)
        if last.unlevelled:
            details["unlevelled"] = True
        if silent:
            details["silent"] = silent
        if self.sweeps.retakes > retakes:
            details["retakes"] = self.sweeps.retakes - retakes
        measurement = Measurement(
            channel.reshape(self._shape),
            noise_power=self.variance if noise_db is None else 10 ** (noise_db / 10),
            estimate_variance=variance * self.point.noise_gain,
            flags=sorted(flags if sure else flags | {"between_points"}),
            details=details,
            trace=trace.reshape(-1, *self._shape),
        )
        return timed(measurement, brackets, first.after_s, last.before_s)

    def _silent_users(self, trace: Complexes, pose: Pose, at_rest: bool) -> list[int]:
        """Those that any antenna misses, as with one loose cable. The loop then goes to look."""
        silent, clear = self._hearing(trace, self.point.index, self.averages)
        for silence, missed, strong in zip(self._silences, silent, clear, strict=True):
            silence.note(missed, strong, pose, at_rest)
        return [int(user) + 1 for user in np.flatnonzero(silent.reshape(self._shape).any(axis=0))]

    def _bracket(self, swept: Swept) -> Bracket:
        """When the points at the rig's frequency were taken: the others took time too."""
        bandwidth_hz, points, point = self.state.if_bandwidth_hz, self.state.points, self.point
        dwell_s = LEAST_DWELL / bandwidth_hz if bandwidth_hz else 0.0
        if points * dwell_s > self.sweeps.quickest_s:  # then this bound does not hold for it
            dwell_s = 0.0
        return Bracket(
            swept.after_s + point.first * dwell_s,
            swept.before_s - (points - 1 - point.last) * dwell_s,
            (point.last - point.first + 1) * dwell_s,
        )

    def _get_acquainted(self) -> None:
        taken, lasted_s = [], []
        for _ in range(1 + math.ceil(_NOISE_SAMPLES / self.state.points)):
            began_s = time.monotonic()
            taken.append(self.sweeps.take())
            lasted_s.append(time.monotonic() - began_s)
        self.trace_frequencies_hz: Floats = taken[0].frequencies_hz
        values = np.array([swept.values for swept in taken])
        self._squares, self._hearing = abs(np.diff(values, axis=0)) ** 2, Hearing(values)
        self.sweeps.noisy = bool(self._squares.all())
        self.sweep_s = min(lasted_s)
        self.capture_s = self.averages * self.sweep_s
        self.tune(self._rig.geometry.frequency_hz)
        silent = self._hearing(values.mean(axis=0), self.point.index, len(values))[0]
        self.unheard = [name for name, no in zip(self._table.names, silent, strict=True) if no]
        open_s = min(end - start - lasting for start, end, lasting in map(self._bracket, taken))
        top_hz = float(self.trace_frequencies_hz[-1])
        self.sweep_limit_mm_s, reason = pace(self._rig, self.capture_s, open_s, top_hz)
        if reason:
            self.no_sweep = reason
        else:
            self.measure_timed = self._measure

    def _variance_at(self, point: Point) -> float:
        """Of one point in one sweep. The median tells what is a spur or a burst of Wi-Fi.

        The mean of the rest is as sure as the median of twice as many.
        """
        low = max(min(point.index - _NOISE_POINTS // 2, self.state.points - _NOISE_POINTS), 0)
        squares = self._squares[:, low : low + _NOISE_POINTS]
        tame = squares <= _WILD * np.median(squares, axis=(0, 1)) / math.log(2)
        each = (squares * tame).sum(axis=(0, 1)) / tame.sum(axis=(0, 1))
        kept = 1 - _WILD / math.expm1(_WILD)  # of the mean, when noise is cut off there
        return max(float(each.mean()) / (2 * kept), _LEAST_NOISE)
