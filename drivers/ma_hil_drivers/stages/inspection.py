"""Whether connected boards fit the rig file. `check` prints this; opening a rig obeys it."""

from collections.abc import Iterator, Sequence

from ma_hil.geometry import Geometry
from ma_hil.rig.findings import Finding
from ma_hil_drivers.stages.board import MANUAL_ORIGIN, Board
from ma_hil_drivers.stages.carrier import Carrier

_STEPS_PER_WAVELENGTH = 100  # rounding then costs under 2 degrees of phase


def inspect_board(
    board: Board, carriers: Sequence[Carrier], geometry: Geometry, speed_mm_s: float
) -> Iterator[Finding]:
    """Also anchors the carriers that will home, at their homes."""
    letters, homing = "".join(carrier.stage.axes for carrier in carriers), carriers[0].homes
    if absent := ", ".join(letter for letter in letters if letter not in board.axes):
        text = f"it has no working axis {absent}, only {', '.join(board.axes) or 'none'}"
        yield board.finding("axes", False, text, "Correct `axes` or `driver`", "error")
        return
    yield from board.findings(letters, homing)
    axes = [board.axes[letter] for letter in letters]

    steps_per_mm = min(axis.steps_per_mm for axis in axes)
    steps = steps_per_mm * geometry.wavelength_mm
    text = f"{steps_per_mm:g} steps per mm, {steps:.0f} per wavelength"
    remedy = f"Use finer microsteps or a finer screw, for {_STEPS_PER_WAVELENGTH} per wavelength"
    yield board.finding("resolution", steps >= _STEPS_PER_WAVELENGTH, text, remedy, "warning")

    fastest = min(axis.speed_mm_s for axis in axes)
    text = f"moves at {min(fastest, speed_mm_s):.3g} mm/s; the board allows {fastest:.3g} mm/s"
    remedy = "Dry runs will promise too little time. Lower `speed_mm_s`, or raise the board's rate"
    yield board.finding("speed", speed_mm_s <= fastest * 1.001, text, remedy, "warning")

    if homing and (unhomed := [k for k in letters if board.axes[k].home_mm is None]):
        text = f"the board does not home {', '.join(unhomed)}"
        remedy = f"{board.turn_on_homing}, or {MANUAL_ORIGIN}"
        yield board.finding("homing", False, text, remedy, "error")
        return
    if homing and len(carriers) > 1 and carriers[0].stage.home_order and not board.homes_singly:
        text = "`home_order` needs a board that homes single axes"
        remedy = "Set bit 1 of $22 on grblHAL; build GRBL with HOMING_SINGLE_AXIS_COMMANDS"
        yield board.finding("homing", False, text, remedy, "error")
    for carrier in carriers:
        yield _travel(carrier)


def _travel(carrier: Carrier) -> Finding:
    subject = f"{carrier.name}: travel"
    if carrier.homes:
        carrier.anchor(carrier.home_position(), carrier.stage.origin_mm)
        if shortfall := carrier.shortfall():
            remedy = "Correct the region, `origin_mm` or `direction`, or the board's travel"
            return Finding("error", subject, shortfall, remedy)
        x, y = carrier.home_mm() + 0.0
        return Finding("ok", subject, f"covers the region; home is at ({x:g}, {y:g}) mm")
    for letter, along in carrier.stage.rig_axes.items():
        axis, (low, high) = carrier.board.axes[letter], carrier.region_mm[along]
        if high - low > (length := axis.high_mm - axis.low_mm):
            text = f"axis {letter} has {length:g} mm, but the region needs {high - low:g} mm"
            return Finding("warning", subject, text, "Correct the region or the board's travel")
    return Finding("ok", subject, "long enough; where it lies depends on --at")
