"""What `ma-hil check` says about the radios."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ma_hil.errors import MaHilError
from ma_hil.files.units import format_frequency
from ma_hil.rig.findings import Finding
from ma_hil_drivers.radios.chain import CLIPPED_DB, Chain, Reading
from ma_hil_drivers.radios.config import RadioSetup
from ma_hil_drivers.radios.gnuradio import NO_TAGS, NO_TAGS_REMEDY
from ma_hil_drivers.radios.sounder import SWAPPED, Sounder

_VERSIONS = "firmware", "iiod", "libiio", "pylibiio", "pyadi-iio", "libzmq"
_PRECISE_DB = 32.0  # a power is then good to 0.15 dB
_LONG_S = 0.1  # beyond this, more samples cost much time and gain little


def check(rig: RadioSetup) -> Iterator[Finding]:
    tones = (f"user {k} at {format_frequency(hz)}" for k, hz in enumerate(rig.plan.tones_hz, 1))
    center, rate = format_frequency(rig.plan.center_hz), f"{rig.rate_hz(rig.plan) / 1e6:g} MS/s"
    findings = [
        Finding("ok", "pilots", f"{', '.join(tones)}; suggested tuning {center} and {rate}")
    ]
    try:
        # Gathered first: the transmitters must not stay on while the caller takes its time.
        with closing(Sounder(rig)) as sounder:
            settings = sounder.settings()
            for user, about in settings["transmitters"].items():
                findings.append(Finding("ok", f"transmitter {user}", _identity(about)))
            radios = zip(sounder.chains, sounder.read(), settings["receivers"], strict=True)
            for chain, reading, about in radios:
                findings += _radio(chain, reading, about)
                findings += _users(rig, sounder, chain, reading)
    except MaHilError as error:
        findings.append(Finding("error", "radios", str(error)))
    yield from findings


def _identity(about: dict[str, Any]) -> str:
    versions = [f"{name} {about[name]}" for name in _VERSIONS if name in about]
    return ", ".join([str(about.get("model", "connected")), *versions])


def _radio(chain: Chain, reading: Reading, about: dict[str, Any]) -> Iterator[Finding]:
    yield Finding("ok", chain.name, _identity(about))
    if about.get("pass_tags") is False:
        yield Finding("warning", f"{chain.name}: stream", NO_TAGS, NO_TAGS_REMEDY)
    tuning, span = chain.tuning, " to ".join(map(format_frequency, about.get("range_hz") or ()))
    text = format_frequency(tuning.center_hz) + (span and f" (range {span})")
    text += f", {tuning.rate_hz / 1e6:g} MS/s"
    if tuning.gains_db != (0, 0):
        text += ", gain {} dB (range {} to {})".format(chain.gain_db, *tuning.gains_db)
    yield Finding("ok", f"{chain.name}: tuning", text)
    subject, remedy = f"{chain.name}: headroom", "lower the gain or the transmit power"
    headroom_db = reading.headroom_db - (chain.gain_db - reading.blocks[-1].gain_db)
    if reading.headroom_db < CLIPPED_DB:
        yield Finding("error", subject, "the samples clip", remedy)
    elif headroom_db < 10:
        yield Finding(
            "warning", subject, f"{headroom_db:.0f} dB; better positions may clip", remedy
        )
    else:
        yield Finding("ok", subject, f"{headroom_db:.0f} dB")
    if reading.broken or reading.retakes:
        yield Finding(
            "error" if reading.broken else "warning",
            f"{chain.name}: captures",
            f"{reading.retakes} retaken: samples were lost, or a tone was not steady",
            "lower the sample rate or capture.samples, let the radios warm up, and send plain CW",
        )


def _users(rig: RadioSetup, sounder: Sounder, chain: Chain, reading: Reading) -> Iterator[Finding]:
    power = np.abs(reading.channel) ** 2 + 1e-300
    snr_db = 10 * np.log10(power / (reading.noise_power[:, None] + 1e-20 * power.max()))
    precision_db = 10 * np.log10(power / reading.variance[:, None])
    tones = chain.tracker.rivals_hz()
    for index, offset_hz in enumerate(reading.estimates[-1].offsets_hz):
        subject, ppm = f"{chain.name}: user {index + 1}", 1e6 * offset_hz / rig.plan.frequency_hz
        snrs = " and ".join(f"{value:.1f}" for value in snr_db[:, index])
        text = f"SNR {snrs} dB per sample, offset {offset_hz / 1e3:+.2f} kHz ({ppm:+.1f} ppm)"
        if not reading.heard[index]:
            text = "no pilot: its transmitter is off, or the antenna stands in a deep fade"
            yield Finding("error", subject, text, sounder.why_silent(index + 1, reading))
        elif index + 1 in reading.mirrored:
            yield Finding("error" if len(power) > 1 else "warning", subject, text, SWAPPED)
        elif abs(ppm) > rig.pilot.max_offset_ppm:
            remedy = "make sure that this tone is yours: it must go when you switch yours off"
            yield Finding("warning", subject, text, remedy)
        elif tones[index]:
            text += f"; another tone at {tones[index][0] / 1e3:+.2f} kHz"
            remedy = "make sure that the first is yours, or choose a quieter frequency"
            yield Finding("warning", subject, text, remedy)
        elif precision_db[:, index].max() < _PRECISE_DB:
            longer = rig.capture.samples * rig.capture.averages < _LONG_S * chain.tuning.rate_hz
            remedy = "raise the transmit power" + (" or capture.samples" if longer else "")
            yield Finding("warning", subject, text, remedy)
        else:
            yield Finding("ok", subject, text)
