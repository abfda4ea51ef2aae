"""Find the plane that was scanned."""

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets.columns import Columns
from ma_hil.files.sheets.contents import labels
from ma_hil.files.sheets.headers import AXES
from ma_hil.files.sheets.rows import numbers_of
from ma_hil.geometry import Floats

FLAT = 0.02  # an axis that spans less than this of the others is not in the plane
_FARTHEST_MM = 1e12


def plane_of(
    sheet: Columns, rows: NDArray[np.bool_], wavelength_mm: Floats
) -> tuple[str, float | None, Floats]:
    """The two axes along which the positions vary, the place on the third, and the positions."""
    found: dict[str, Floats] = {}
    for axis in (axis for axis in AXES if sheet.has(axis)):
        header, column = sheet.column(axis)
        if axis == "z" and len(found) == 2:  # it need not be readable unless it is needed
            unit = sheet.meanings.unit(header, column, header.unit)
            unread = not unit or not np.isfinite(numbers_of(column)[rows]).all()
            if unread and (all(np.ptp(v) for v in found.values()) or len(set(labels(column))) == 1):
                continue
        along = sheet.length_mm(axis, wavelength_mm)
        sheet.require_filled(np.where(rows, along, 0), f"{axis} position")
        sheet.require(~rows | (np.abs(along) < _FARTHEST_MM), lambda _: "that is too far away")
        found[axis] = along[rows] + 0.0
    spans = {axis: float(np.ptp(along.round(6))) for axis, along in found.items()}
    plane = "xy"
    if spans.get("z"):
        thin = min("xy", key=lambda axis: spans.get(axis, 0))
        others = [spans.get(axis, 0) for axis in AXES if axis != thin]
        # A measured height wavers along a line, but takes no steps.
        scanned = spans["z"] > FLAT * max(others) or len(np.unique(found["z"])) <= rows.sum() / 2
        if spans.get(thin, 0) <= FLAT * min(others) and scanned:
            plane = "yz" if thin == "x" and spans.get("y") else "xz"
    if len(found) == 1 and any(not c.quiet and not c.header for c in sheet.unused()):
        sheet.column("y" if "x" in found else "x")  # more likely misspelt than a line: refuse
    level, third = None, next(axis for axis in AXES if axis not in plane)
    if plane != "xy":
        sheet.notes.append(f"the plane is {plane}: its {plane[0]} and z are x and y from here on")
    if third in found and not spans[third]:
        level = float(found[third][0])
    elif third in found:
        del sheet.used[sheet.column(third)[1]]  # so that it is looked at for groups
        low, high = found[third].min(), found[third].max()
        sheet.notes.append(f"{third} varies from {low:g} to {high:g} mm, which a plane cannot keep")
    zeros = np.zeros(rows.sum())
    return plane, level, np.column_stack([found.get(axis, zeros) for axis in plane])
