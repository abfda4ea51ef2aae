"""Sweeps that are whole, fresh and in range, taken again after a fault."""

import logging
import time
from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from ma_hil.errors import DeviceError, InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept
from ma_hil_drivers.analysers.calibration import assess
from ma_hil_drivers.analysers.config import PLACEHOLDER, AnalyserTable
from ma_hil_drivers.analysers.nanovna import NanoVna
from ma_hil_drivers.analysers.nanovna_v2 import NanoVnaV2
from ma_hil_drivers.analysers.scpi import ScpiDriver

_DRIVERS: dict[str, type[NanoVna | NanoVnaV2]] = {
    "nanovna": NanoVna,
    "nanovna-v2": NanoVnaV2,
    "litevna": NanoVnaV2,
}
_TRIES = 4
_LARGEST, _SMALLEST = 1e3, 1e-30  # beyond these, a value is a stray byte or a mark for "missing"


def driver_for(table: AnalyserTable) -> Driver:
    if table.address.startswith(PLACEHOLDER):
        example = "/dev/ttyACM0" if table.driver in _DRIVERS else "TCPIP::HOST::5025::SOCKET"
        raise InputError(
            f'set `address` in the rig file, as "{example}". `ma-hil emulate` needs no hardware'
        )
    return _DRIVERS.get(table.driver, ScpiDriver)(table)


class Sweeps:
    """The first one settles `state`, the frequencies and the calibration for all later ones.

    `require_band(start_hz, stop_hz)` may refuse the band that is read back, before it is swept.
    """

    state: State

    def __init__(
        self, driver: Driver, require_band: Callable[[float, float], None] | None = None
    ) -> None:
        self._require_band = require_band
        self.driver, self.retakes = driver, 0
        self.last: Swept | None = None
        self.noisy = False  # whether noise is known to change every point from sweep to sweep
        self._sound = False
        self.quickest_s = 0.0

    def take(self, moved: bool = False) -> Swept:
        """`moved` says that the antennas stand elsewhere than in the last one."""
        tries = 0
        while True:
            tries += 1
            try:
                return self._try(moved, tries)
            except Glitch as glitch:
                if tries >= (_TRIES if hasattr(self, "state") else 2):
                    raise DeviceError(f"{tries} tries failed: {glitch}. {glitch.remedy}") from None
                self.retakes += 1
                if self.last:
                    logging.getLogger(__name__).warning("analyser: %s; sweeping again", glitch)
            self.driver.sleep_until(time.monotonic() + (tries - 1) * self.driver.table.reply_s / 5)

    def _try(self, moved: bool, tries: int) -> Swept:
        sound, self._sound = self._sound, False  # whatever ends this early, start afresh
        if not sound:
            self._accept(self.driver.connect())
        limit_s = tries * max(3 * self.quickest_s, self.state.longest_s)
        if self.last and not sound:
            # Its buffer may hold a sweep that we never read, which would not look stale.
            self.last, moved = self._sweep(limit_s), False
        swept = self._sweep(limit_s)
        if self.last and self._stale(swept.values, self.last.values, moved):
            raise Glitch("the trace repeats the one before, so it was not swept afresh")
        if self.last is None:
            self._assess_calibration(swept)
        took_s = swept.before_s - swept.after_s
        self.quickest_s = min(self.quickest_s or took_s, took_s)
        self.last, self._sound = swept, True
        return swept

    def _accept(self, state: State) -> None:
        if self.last is None:
            _require_as_asked(state, self.driver.table)
            if self._require_band:
                self._require_band(state.start_hz, state.stop_hz)
            self.state = state
        for key in (field.name for field in fields(state) if field.compare):
            if (before := getattr(self.state, key)) != (now := getattr(state, key)):
                raise DeviceError(
                    f"{key} has changed from {before} to {now} since it was opened. Put that "
                    "back, and resume"
                )

    def _assess_calibration(self, first: Swept) -> None:
        """Only now, as a NanoVNA adapts its calibration to the band when it sweeps."""
        state = self.state
        self.calibration = first.calibration
        calibrated, self.calibration_finding = assess(
            first.calibration,
            (state.start_hz, state.stop_hz),
            self.driver.table.calibrated_band_hz,
            state.found_band_hz,
            state.was_calibrated,
        )
        self.state = replace(state, calibrated=calibrated)

    def _sweep(self, limit_s: float) -> Swept:
        swept = self.driver.sweep(self.quickest_s, limit_s)
        if self.last and swept.calibration != self.calibration:
            raise DeviceError(
                f"its calibration has changed from {self.calibration} to {swept.calibration} "
                "since it was opened. Put that back, and resume"
            )
        size = abs(np.array([swept.values.real, swept.values.imag]))
        if wild := int((~(size < _LARGEST) | ((size > 0) & (size < _SMALLEST))).sum()):
            raise Glitch(f"{wild} value(s) of the trace are out of range")
        if self.last is None:
            if not (np.diff(swept.frequencies_hz) > 0).all():
                raise InputError("its frequencies do not rise; set start_hz and stop_hz")
        elif not np.array_equal(swept.frequencies_hz, self.last.frequencies_hz):
            raise Glitch("the trace has other frequencies than before")
        return swept

    def _stale(self, now: Complexes, before: Complexes, moved: bool) -> bool:
        same = now == before
        if not self.noisy:
            return moved and bool(same.all())
        # A sweep that was cut off leaves its end old. Elsewhere, rounding may repeat a point.
        return bool(same[-1].any() or (same[2:] & same[1:-1] & same[:-2]).any())


def _require_as_asked(state: State, table: AnalyserTable) -> None:
    """An analyser takes the nearest value that it has, and need not say so."""
    slack = {"start_hz": 1.0, "stop_hz": state.points, "points": 0, "power_dbm": 0.051}
    for key, allowed in slack.items():
        asked, got = getattr(table, key), getattr(state, key)
        if asked is not None and abs(got - asked) > allowed:
            raise InputError(f"{key} = {asked:.12g} was set, but it reads back as {got:.12g}")
    if state.start_hz == state.stop_hz:
        raise InputError(
            f"it is set to zero span at {format_frequency(state.start_hz)}. Give it a span, or "
            "set start_hz and stop_hz in [analyser]"
        )
    if table.max_frequency_hz and state.stop_hz > table.max_frequency_hz + slack["stop_hz"]:
        raise InputError(
            f"its band ends at {format_frequency(state.stop_hz)}, above max_frequency_hz. Change "
            "the band on it, or set start_hz and stop_hz in [analyser]"
        )
