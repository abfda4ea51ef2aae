"""The sheets that are not maps: a list of positions, and a table of paths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets.groups import codes_of, refuse_groups, require_one_group, require_repeats
from ma_hil.files.sheets.plane import FLAT
from ma_hil.files.sheets.rows import numbers_of, users_of
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.geometry import Complexes, Floats

POSITION_COLUMNS = "x_mm and y_mm (or x1_mm, y1_mm, x2_mm, ...)"
PATH_COLUMNS = "elevation_deg, azimuth_deg, and re and im (or gain_db and phase_deg)"


class Paths(NamedTuple):
    elevation_rad: Floats
    azimuth_rad: Floats
    gain: Complexes
    delay_s: Floats | None
    user: NDArray[np.intp]  # from 0


def poses_of(sheet: Sheet, wavelength_mm: float) -> Floats:
    """(poses, antennas, 2), from x and y, or x1, y1, x2, y2 and so on for several antennas."""
    numbered, spelt = sheet.numbered_antennas(), sheet.options.spelt
    if not (numbered or sheet.has("x") or sheet.has("y")):
        sheet.refuse_header(
            f"found no header row naming {sheet.expected}. Say which column is what, by name or "
            f"by number from 1, with {spelt('columns', 'x=COLUMN,y=COLUMN')} "
            + spelt("units", "LENGTH_UNIT")
        )
    columns = []
    for antenna in range(min(numbered[0], 1), numbered[-1] + 1) if numbered else [None]:
        for axis in "xy":
            columns.append(sheet.length_mm(axis, wavelength_mm, antenna))
            sheet.require_filled(columns[-1], f"{axis} position")
    rows = np.ones(len(sheet), dtype=bool)
    for (quantity, antenna), ((header, column), *_) in sheet.held.items():
        heights = np.unique(numbers_of(column)) if quantity == "z" else ()
        if len(heights) > 1 and column not in sheet.merged:
            known = sheet.meanings.unit(header, column, header.unit)
            span = np.ptp(sheet.length_mm("z", wavelength_mm, antenna)) if known else np.inf
            # A height that was measured wavers a little from each position to the next.
            if not (span < FLAT * np.ptp(columns, axis=1).max() and len(heights) > len(sheet) / 2):
                refuse_groups(sheet, column, rows, "the list, for a rig that has no z")
            del sheet.used[column]
    require_repeats(sheet, rows, codes_of(*columns))
    return np.column_stack(columns).reshape(len(sheet), -1, 2)


def paths_of(sheet: Sheet) -> Paths:
    spelt, rows = sheet.options.spelt, np.ones(len(sheet), dtype=bool)
    if not any(map(sheet.has, ("elevation", "zenith", "theta", "azimuth"))):
        sheet.refuse_header(
            f"found no header row naming {sheet.expected}. Say which column is what, by name or "
            "by number from 1, with "
            + spelt("columns", "elevation=COLUMN,azimuth=COLUMN,power=COLUMN,phase=COLUMN")
            + f" and {spelt('units', 'ANGLE_UNIT,LEVEL_UNIT')}"
        )
    elevation, azimuth = _elevation(sheet), sheet.angle_rad("azimuth")
    gain = sheet.complex_values()
    if gain is None and sheet.contents.received and (power := sheet.power()):
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(sheet))
        gain = np.sqrt(power[0]) * np.exp(1j * phases)
        sheet.notes.append(
            f"this {sheet.contents.kind} has no phases, so its paths get random ones, always the "
            "same. The fades are then typical, but not where the solver has them"
        )
    if gain is None or gain.ndim > 1:
        sheet.refuse_header(
            "each path needs re and im, or gain_db and phase_deg. Name the columns, as in "
            + spelt("columns", "power=COLUMN,phase=COLUMN")
        )
    delay_s = sheet.delay_s() if sheet.has("delay") else None
    for name, values in zip(
        ("elevation", "azimuth", "gain", "delay"), (elevation, azimuth, gain, delay_s), strict=True
    ):
        if values is not None:
            sheet.require_filled(values, name)
    user = users_of(sheet, rows)[1]
    require_one_group(sheet, rows, user)
    if sheet.contents.received:
        top = int(np.abs(gain).argmax())
        degrees = np.degrees([azimuth[top], elevation[top]]).round(6) + 0.0
        sheet.notes.append(
            f"{len(gain)} paths, the strongest at azimuth {degrees[0]:.4g}, elevation "
            f"{degrees[1]:.4g}, with {20 * np.log10(abs(gain[top]) + 1e-300):.4g} dBm. That is as "
            "received, so no transmit power is added"
        )
    return Paths(elevation, azimuth, gain, delay_s, user)


def _elevation(sheet: Sheet) -> Floats:
    """Solvers count theta from the zenith, and many papers from the horizon."""
    if sheet.has("elevation") or not (sheet.has("zenith") or sheet.has("theta")):
        return sheet.angle_rad("elevation")
    if sheet.has("zenith"):
        return np.pi / 2 - sheet.angle_rad("zenith")
    theta, name = sheet.angle_rad("theta"), sheet.column("theta")[1].name
    sheet.require_filled(theta, "elevation")
    if not -np.pi / 2 - 1e-3 <= theta.min() < 0 or theta.max() > np.pi / 2 + 1e-3:
        low, high, spelt = *np.degrees([theta.min(), theta.max()]), sheet.options.spelt
        sheet.refuse_header(
            f"{name!r} ({low:.4g} to {high:.4g} degrees) may count from the zenith or from the "
            f"horizon. Add {spelt('columns', f'zenith={name}')} or "
            + spelt("columns", f"elevation={name}")
        )
    sheet.notes.append(f"{name!r} is taken as the elevation above the horizon, as it goes below 0")
    return theta
