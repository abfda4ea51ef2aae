"""Whether the measured S-parameters are corrected over the band, and by which calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ma_hil.errors import InputError
from ma_hil.rig.findings import Finding
from ma_hil_drivers.analysers.ranges import format_band

_SUBJECT = "analyser: calibration"
_CALIBRATE = "positions still compare; for true levels and delays, calibrate"
_STATE_BAND = "if you know the calibrated band, give it as calibrated_band_hz in [analyser]"
Band = tuple[float, float]


@dataclass(frozen=True)
class Calibration:
    """What an analyser reports of the calibration that it applied to one sweep."""

    active: bool | None = None  # None if it does not say
    uncorrected: tuple[str, ...] = ()  # measured S-parameters that it leaves uncorrected
    checks_band: bool = False  # whether `uncorrected` also counts a band that is not calibrated
    identity: dict[str, str] = field(default_factory=dict)  # replies that tell calibrations apart

    def __str__(self) -> str:
        if self.active is False:
            return "switched off"
        return _describe(self.identity)


def assess(
    calibration: Calibration,
    band_hz: Band,
    stated_hz: Band | None,
    found_hz: Band | None,
    was_active: bool | None,
) -> tuple[bool | None, Finding]:
    """Whether every measured S-parameter is corrected over the band, and that in words.

    None means that this cannot be known. `stated_hz` is the rig file's `calibrated_band_hz`.
    `found_hz` and `was_active` are the band and the correction before the analyser was set up.
    """
    if calibration.active is None:
        return None, Finding("ok", _SUBJECT, "it does not say")
    if was_active and not calibration.active:
        text = "it was on, and the rig file's band has switched it off"
        remedy = "calibrate over that band, or leave out start_hz, stop_hz and points"
        return False, Finding("warning", _SUBJECT, text, remedy)
    if not calibration.active:
        text = "off, so the cables are part of the channel"
        return False, Finding("warning", _SUBJECT, text, _CALIBRATE)
    if calibration.uncorrected:
        names = ", ".join(calibration.uncorrected)
        text = f"the active one does not correct {names} over this band"
        return False, Finding("warning", _SUBJECT, text, f"{_CALIBRATE} {names}")
    if stated_hz and not _contains(stated_hz, band_hz):
        text = f"it covers {format_band(*stated_hz)}, but the band is {format_band(*band_hz)}"
        return False, Finding("warning", _SUBJECT, text, f"{_CALIBRATE} over the whole band")
    if stated_hz or calibration.checks_band:
        return True, Finding("ok", _SUBJECT, "on")
    text = "active, but the analyser does not tell over which band"
    if found_hz and not _contains(found_hz, band_hz):
        text += f", and the rig file's band goes beyond the {format_band(*found_hz)} that it had"
        return None, Finding("warning", _SUBJECT, text, _STATE_BAND)
    return None, Finding("ok", _SUBJECT, f"{text}; {_STATE_BAND}")


def require_as_logged(calibration: Calibration, details: Mapping[str, Any]) -> None:
    """Refuse to add rows to a campaign whose logged row had another calibration."""
    logged = details.get("calibration")
    if isinstance(logged, dict):
        # An optional query may have gone unanswered one of the two times.
        shared = logged.keys() & calibration.identity.keys()
        if any(logged[key] != calibration.identity[key] for key in shared):
            raise InputError(
                f"its calibration is not that of the logged measurements: it was "
                f"{_describe(logged)}, and is {calibration}. Put that back, or start anew"
            )
        return
    was_active = details.get("calibrated")  # a row without an identity holds only this switch
    if None not in (was_active, calibration.active) and was_active != calibration.active:
        raise InputError(
            f"its calibration was {'on' if was_active else 'off'} for the logged measurements, "
            "and now it is not. Put that back, or start anew"
        )


def _contains(outer_hz: Band, inner_hz: Band) -> bool:
    """To within 1 ppm, as an analyser rounds the ends of its band."""
    return outer_hz[0] * (1 - 1e-6) <= inner_hz[0] and inner_hz[1] <= outer_hz[1] * (1 + 1e-6)


def _describe(identity: Mapping[str, str]) -> str:
    return (
        "the one that it reports as ("
        + "; ".join(f"{key}: {value}" for key, value in identity.items())
        + ")"
    )
