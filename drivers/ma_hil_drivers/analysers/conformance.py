"""Whether an analyser behaves as its driver relies on. The tests run this over every family."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress

import numpy as np

from ma_hil.errors import DeviceError, InputError, Stopped
from ma_hil.geometry import Complexes
from ma_hil.rig.findings import Finding
from ma_hil_drivers.analysers.analyser import Analyser
from ma_hil_drivers.analysers.config import AnalyserSetup
from ma_hil_drivers.analysers.sweeps import Sweeps, driver_for

_SWEEPS = 8
_DRIFT = 0.05  # of the amplitude, that a quiet room may change by meanwhile
Verdict = tuple[bool, str]


def trials(rig: AnalyserSetup) -> Iterator[Finding]:
    """It uses the rig file's settings, and moves nothing. The room must be still."""
    findings = []
    try:
        with closing(Analyser(rig)) as analyser:
            found = dict(analyser.sweeps.driver.found)
            findings.append(Finding("ok", "conformance: opens", analyser.state.model))
            findings += [_tried(name, trial, analyser) for name, trial in _TRIALS.items()]
        findings.append(_finding("is left as found", _as_found(rig, found)))
    except (DeviceError, InputError) as error:
        findings.append(_finding("opens", (False, str(error))))
    yield from findings


def _whole(analyser: Analyser) -> Verdict:
    _take(analyser, _SWEEPS)
    retakes = analyser.sweeps.retakes
    return not retakes, f"{retakes} retake(s), with {analyser.state.points} points in a trace"


def _fresh(analyser: Analyser) -> Verdict:
    same = int((np.diff(_take(analyser, 3), axis=0) == 0).sum())
    return same <= analyser.state.points // 50, f"{same} point(s) repeat from the sweep before"


def _waits(analyser: Analyser) -> Verdict:
    """A sweep that is said to have ended sooner than its filter allows has not."""
    state, took_s = analyser.state, analyser.sweeps.quickest_s
    least_s = 0.5 * state.points / (state.if_bandwidth_hz or 1e5)
    return took_s >= least_s, f"a sweep takes {took_s:.3g} s, and cannot take under {least_s:.3g} s"


def _noise(analyser: Analyser) -> Verdict:
    index = analyser.point.index
    scatter = _take(analyser, _SWEEPS)[:, max(index - 20, 0) : index + 21].var(axis=0, ddof=1)
    off_db = 10 * np.log10(np.median(scatter) / analyser.variance + 1e-30)
    return abs(off_db) < 4, f"the scatter of sweeps is {off_db:+.1f} dB from the noise estimate"


def _interrupted(analyser: Analyser) -> Verdict:
    """Leave a sweep half done, as a time-out or a stop does."""
    before, driver = _take(analyser, 1)[0], analyser.sweeps.driver
    driver.stopped = True
    try:
        with suppress(Stopped):
            analyser.sweeps.take()
    finally:
        driver.stopped = False
    time.sleep(min(analyser.sweep_s / 2, 1.0))
    change = float((abs(_take(analyser, 1)[0] - before) ** 2).mean())
    allowed = _DRIFT**2 * float((abs(before) ** 2).mean()) + 8 * analyser.variance
    agrees = change <= allowed
    return agrees, f"after connecting again, the trace is {'as' if agrees else 'not as'} before"


def _as_found(rig: AnalyserSetup, before: dict[str, str]) -> Verdict:
    with closing(driver_for(rig.analyser)) as driver:
        Sweeps(driver).take()
    changed = [
        f"{key} was {value} and is {driver.found.get(key)}"
        for key, value in before.items()
        if driver.found.get(key) != value
    ]
    return not changed, "; ".join(changed) or f"{len(before)} setting(s) read back as before"


_TRIALS: dict[str, Callable[[Analyser], Verdict]] = {
    "whole traces": _whole,
    "fresh traces": _fresh,
    "waits for the end": _waits,
    "noise": _noise,
    "recovers": _interrupted,
}


def _take(analyser: Analyser, count: int) -> Complexes:
    return np.array([analyser.sweeps.take().values for _ in range(count)])


def _tried(name: str, trial: Callable[[Analyser], Verdict], analyser: Analyser) -> Finding:
    try:
        return _finding(name, trial(analyser))
    except DeviceError as error:
        return _finding(name, (False, str(error)))


def _finding(name: str, verdict: Verdict) -> Finding:
    return Finding("ok" if verdict[0] else "error", f"conformance: {name}", verdict[1])
