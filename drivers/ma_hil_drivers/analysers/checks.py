"""What `ma-hil check` says about the analyser."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ma_hil.errors import MaHilError
from ma_hil.files.units import format_frequency
from ma_hil.rig.findings import IN_MOTION, Finding
from ma_hil_drivers.analysers.analyser import Analyser
from ma_hil_drivers.analysers.config import SERIAL, AnalyserSetup

_PRECISE_DB = 20.0


def check(rig: AnalyserSetup) -> Iterator[Finding]:
    yield from rig.analyser.doubts()
    findings: list[Finding] = []
    try:
        # Gathered first: the analyser must not stay on hold while the caller takes its time.
        with closing(Analyser(rig)) as analyser:
            findings += _settings(analyser)
            findings += _signals(rig, analyser)
            findings.append(_motion(rig, analyser))
    except MaHilError as error:
        if error.exit_code > 2:  # Ctrl-C
            raise
        findings.append(Finding("error", "analyser", str(error).partition("): ")[2]))
    yield from findings


def _settings(analyser: Analyser) -> Iterator[Finding]:
    state, point = analyser.state, analyser.point
    yield Finding("ok", "analyser", state.model)
    text = f"{format_frequency(state.start_hz)} to {format_frequency(state.stop_hz)}"
    text += f", {state.points} points"
    if state.if_bandwidth_hz:
        text += f", IF bandwidth {format_frequency(state.if_bandwidth_hz)}"
    if state.power_dbm is not None:
        text += f", {state.power_dbm:g} dBm"
    yield Finding("ok", "analyser: band", text)
    text = f"{format_frequency(point.hertz)} is point {point.index + 1}"
    if point.between:
        nearest = format_frequency(point.nearest_hz)
        text = f"{format_frequency(point.hertz)} is interpolated; the nearest point is {nearest}"
    yield Finding("ok", "analyser: frequency", text)
    if analyser.sweeps.calibration_finding.level == "ok":  # otherwise it is among the doubts
        yield analyser.sweeps.calibration_finding
    yield from analyser.doubts()
    text = f"sweep_s = {analyser.sweep_s:.3g}, and a measurement is {analyser.averages} sweep(s)"
    if retakes := analyser.sweeps.retakes:
        text += f"; {retakes} had to be taken again"
        yield Finding("warning", "analyser: time", text, "run `ma-hil check --conformance`")
    else:
        yield Finding("ok", "analyser: time", text)


def _signals(rig: AnalyserSetup, analyser: Analyser) -> Iterator[Finding]:
    """Judged over the band, since the antenna may stand in a fade at any one frequency."""
    swept = analyser.sweeps.last
    assert swept
    variance = analyser.variance
    powers = abs(analyser.point(swept.values, variance)[0]) ** 2 + 1e-30
    above_db = 10 * np.log10((abs(swept.values) ** 2).mean(axis=0) / variance + 1e-30)
    averaged_db = 10 * np.log10(analyser.averages)
    has_power = rig.analyser.driver not in SERIAL
    quieter = "narrow the IF bandwidth, or " * bool(analyser.state.if_bandwidth_hz)
    quieter += "raise averages" + " or the source power" * has_power
    for name, power, snr_db in zip(rig.analyser.names, powers, above_db, strict=True):
        subject = f"analyser: {name}"
        text = f"{10 * np.log10(power):.1f} dB here; the band is {snr_db:.0f} dB above the noise"
        if "clipped" in swept.flags:
            yield Finding("error", subject, "a receiver is overloaded", "lower the source power")
        elif name in analyser.unheard:
            continue  # it is among the doubts
        elif snr_db + averaged_db < _PRECISE_DB:
            yield Finding("warning", subject, text, quieter)
        else:
            yield Finding("ok", subject, text)


def _motion(rig: AnalyserSetup, analyser: Analyser) -> Finding:
    """The whole rig's verdict, with the sweep as it was timed in place of the file's estimate."""
    instant = rig.analyser.model_copy(update={"sweep_s": 1e-6, "averages": 1})
    if reason := rig.model_copy(update={"analyser": instant}).why_no_sweep():
        text = f"no: {reason}"
    elif reason := getattr(analyser, "no_sweep", None):
        wider = " or a wider IF bandwidth" * bool(analyser.state.if_bandwidth_hz)
        text = f"no: {reason}. Fewer points{wider} would help"
    else:
        text = f"yes, at up to {min(analyser.sweep_limit_mm_s, rig.motion.speed_mm_s):.3g} mm/s"
    return Finding("ok", IN_MOTION, text)
