"""Complete a rig file with a lab's own functions. Nothing is opened, and none of them is called."""

from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ma_hil.channel.band import checked_band, require_size
from ma_hil.errors import InputError
from ma_hil.platform import PhaseReference
from ma_hil.rig.loading import document_of, read_document
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.rig.table import validate
from ma_hil_drivers.own.instrument import Meaning, Reading
from ma_hil_drivers.own.positioner import Functions, accepts
from ma_hil_drivers.own.rigs import HalfRig

_MOVING = ("stage", "virtual_ports")
_MEASURING = ("radio", "transmitter", "pilot", "capture", "analyser")


def own_instrument(
    rig: Path | str | Rig,
    measure: Callable[[], Any],
    unit: str,
    *,
    noise_db: float | None = None,
    users: int = 1,
    frequencies_hz: ArrayLike | None = None,
    phase_reference: PhaseReference | None = None,
) -> Rig:
    """The stages of a rig file, with your function to measure. Give it to any job, or `open` it.

    `measure()` returns a number, an array (antennas, users), with `frequencies_hz` a trace
    (frequencies, antennas, users), or a `Measurement`. Axes of length 1 may be left out.
    `unit` is "dBm", "dBFS", "dB", "mW" or "W" for powers, else "magnitude" or "complex".
    `noise_db` is the noise floor, in dBm if the unit is "mW" or "W".
    """
    _require_function("measure", measure)
    usual: PhaseReference = "per_capture" if unit == "complex" else "none"
    meaning = Meaning(unit, noise_db, users, phase_reference or usual)
    half = _half(rig, without=_MEASURING, needs="[[stage]]")
    band = None if frequencies_hz is None else checked_band(frequencies_hz)
    if band is not None:
        require_size(len(band), half.geometry.limits.antennas * meaning.users)
    vars(half)["own"] = Reading(measure, meaning, band)
    half.require_frequencies([half.geometry.frequency_hz])
    return half


def own_positioner(
    rig: Path | str | Rig,
    move: Callable[..., object],
    positions: Callable[[], Any],
    *,
    stop: Callable[[], object] | None = None,
    tolerance_mm: float = 0.1,
) -> Rig:
    """The radios or analyser of a rig file, on your positioner. Give it to any job, or `open` it.

    `move(x_mm, y_mm)`, or `move(pose_mm)` with an array (antennas, 2), takes each antenna straight
    there. `positions()` tells where they are, which must come within `tolerance_mm` of that.
    `stop()` is called on an error or Ctrl-C, from any thread, and must not wait.
    """
    _require_function("positions", positions)
    if stop is not None:
        _require_function("stop", stop)
    if not (isinstance(tolerance_mm, Real) and 0 < float(tolerance_mm) <= 100):
        raise InputError(f"tolerance_mm is {tolerance_mm!r}; give a number above 0, up to 100")
    half = _half(rig, without=_MOVING, needs="[[radio]] or [analyser]")
    vars(half)["own"] = own = Functions(move, positions, stop, float(tolerance_mm))
    own.takes_x_and_y(half.real_geometry.antennas)
    return half


def _require_function(name: str, given: object) -> None:
    if not accepts(given, 0):
        raise InputError(
            f"{name} must be a function of no arguments, such as `lambda: device.value`, "
            f"not {given!r:.80}"
        )


def _half(rig: Path | str | Rig, without: tuple[str, ...], needs: str) -> LocalRig:
    """The tables of the other half are ignored, so a whole rig's file will do."""
    if isinstance(rig, Rig):
        document, source, folder = document_of(rig), "rig", Path()
    elif isinstance(rig, Path | str):
        document, source, folder = read_document(Path(rig)), str(rig), Path(rig).parent
    else:
        raise InputError(f"rig must be a rig file's name, or a rig from load_rig, not {rig!r:.80}")
    kept = {key: value for key, value in document.items() if key not in without}
    if len(kept.keys() & {"stage", "radio", "analyser"}) != 1:
        raise InputError(f"{source}: this needs a rig with {needs}")
    half = validate(HalfRig.kind_for(kept), kept | {"backend": "own"}, source, folder)
    assert isinstance(half, LocalRig)
    return half
