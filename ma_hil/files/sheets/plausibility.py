"""Notes on a map that could be read, but is probably not what was measured. None changes it."""

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets.contents import listing
from ma_hil.files.sheets.grids import grid_counts
from ma_hil.files.sheets.groups import Codes, Rows
from ma_hil.files.sheets.headers import LENGTHS
from ma_hil.files.sheets.rows import numbers_of
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.geometry import Floats

# In Rayleigh fading, the strongest of 6 samples exceeds the next by 20 dB once in over 10^7 maps.
_GAP_ABOVE_DB = 20.0
# A fade this far below the next weakest sample occurs about once in 10^6 maps.
_GAP_BELOW_DB = 60.0
_LEAST_SAMPLES = 4
_OUTLIER_SHARE = 0.1  # More samples than this are a region of the map, such as a beam.
# In a smaller grid, another order of the values is often smoother by chance.
_LEAST_GRID_POINTS = 24
_SMOOTHER = 2.0  # The factor in mean square difference by which another order must win.
# Metres that are read as millimetres give a region below both of these. The second spares the
# scans of a near-field probe at a low frequency, which do cover a tiny part of a wavelength.
_TINY_WAVELENGTHS = 0.1
_TINY_MM = 10.0


def note_outliers(
    sheet: Sheet, rows: Rows, points_mm: Floats, user: Codes, power: Floats, unit: str
) -> None:
    """Name the few samples of a user that a wide gap in level parts from all the others.

    A receiver's glitch or its code for "no reading", such as 0, 127 or -999 dBm, looks like that.
    """
    high = np.zeros(len(power), dtype=bool)
    low = np.zeros(len(power), dtype=bool)
    with np.errstate(divide="ignore"):
        level_db = 10 * np.log10(power)
    for number in range(user.max() + 1):
        own = np.flatnonzero((user == number) & np.isfinite(level_db))
        high[own] = _above_gap(level_db[own], _GAP_ABOVE_DB)
        low[own] = _above_gap(-level_db[own], _GAP_BELOW_DB)
    for outliers, sign, side in (high, 1, "above"), (low, -1, "below"):
        if not outliers.any():
            continue
        signed_db = np.where(np.isfinite(level_db), sign * level_db, -np.inf)
        worst = np.where(outliers, signed_db, -np.inf).argmax()
        rest = np.where(~outliers & (user == user[worst]), signed_db, -np.inf).argmax()
        places = listing(map(sheet.place, np.flatnonzero(rows)[outliers][:100]), 4)
        sheet.notes.append(
            f"{outliers.sum():,} sample(s) lie far {side} all others, and may be glitches "
            f"({places}): {level_db[worst]:.2f} {unit} at {_point(points_mm[worst])}, where the "
            f"next is {level_db[rest]:.2f} {unit} at {_point(points_mm[rest])}. They are kept"
            + _way_to_drop(sheet, rows, outliers)
        )


def _above_gap(level_db: Floats, gap_db: float) -> Rows:
    if len(level_db) < _LEAST_SAMPLES:
        return np.zeros(len(level_db), dtype=bool)
    most = max(1, int(_OUTLIER_SHARE * len(level_db)))
    top = np.sort(level_db)[-most - 1 :]
    gaps = np.flatnonzero(np.diff(top) > gap_db)
    return level_db > (top[gaps[0]] if len(gaps) else np.inf)


def _way_to_drop(sheet: Sheet, rows: Rows, outliers: Rows) -> str:
    """The option that leaves out exactly these samples, if there is one."""
    column = sheet.level_column()
    if column is None or column.cells.ndim > 1 or column.cells.dtype.kind == "c":
        return ""
    numbers = numbers_of(column)[rows]
    for sign, comparison in (1, "<"), (-1, ">"):
        last_kept = (sign * numbers[~outliers]).max()
        first_dropped = (sign * numbers[outliers]).min()
        if last_kept < first_dropped:
            limit = sign * (last_kept + first_dropped) / 2
            option = sheet.options.spelt("where", f"{column.name}{comparison}{limit:.6g}")
            return f"; {option} leaves them out"
    return ""


def _point(point_mm: Floats) -> str:
    return f"({point_mm[0]:.6g}, {point_mm[1]:.6g}) mm"


def note_smoother_grid(sheet: Sheet, points_mm: Floats, power: Floats) -> None:
    """A bare list fits its grid with the sides swapped too, and with or without a serpentine.

    A wrong choice scrambles the map. It shows as roughness: the mean square difference in dB
    between neighbouring points.
    """
    options = sheet.options
    if not (options.grid_shape and options.grid_step):
        return
    shape = options.grid_shape
    order = options.grid_order or "x"
    if shape[0] * shape[1] < _LEAST_GRID_POINTS or min(shape) < 2:
        return
    index = np.rint(points_mm / options.grid_step).astype(int)
    if (index < 0).any() or (index >= shape).any():  # The positions came from elsewhere.
        return
    total = np.zeros(shape)
    count = np.zeros(shape)
    np.add.at(total, tuple(index.T), power)
    np.add.at(count, tuple(index.T), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        level_db = 10 * np.log10(total / count)
    level_db[~np.isfinite(level_db)] = np.nan
    listed_db = np.empty(level_db.size)
    listed_db[_list_index(shape, order)] = level_db

    axis = order[0]
    maps = {
        (sides, way): listed_db[_list_index(sides, way)]
        for sides in (shape, shape[::-1])
        for way in (axis, f"{axis}-snake")
    }
    best_shape, best_order = min(maps, key=lambda layout: _roughness(maps[layout]))
    best = maps[best_shape, best_order]
    if not _SMOOTHER * _roughness(best) < _roughness(level_db) < np.inf:
        return
    remedies = []
    if best_shape != shape:
        remedies.append(options.spelt("grid_shape", f"{best_shape[0]}x{best_shape[1]}"))
    if best_order != order:
        remedies.append(options.spelt("grid_order", best_order))
    peak_mm = np.multiply(np.unravel_index(np.nanargmax(best), best.shape), options.grid_step)
    sheet.notes.append(
        f"this map may be scrambled: with {' '.join(remedies)} it is far smoother (neighbours "
        f"differ by {np.sqrt(_roughness(best)):.1f} dB rms, not "
        f"{np.sqrt(_roughness(level_db)):.1f}), and is strongest at {_point(peak_mm)}"
    )


def _list_index(shape: tuple[int, ...], order: str) -> NDArray[np.intp]:
    """(nx, ny): the place in the list of each point of the grid."""
    index = np.empty(shape, np.intp)
    index[grid_counts(shape, order)] = np.arange(index.size)
    return index


def _roughness(level_db: Floats) -> float:
    steps = np.concatenate([np.diff(level_db, axis=axis).ravel() for axis in (0, 1)])
    steps = steps[~np.isnan(steps)]
    return float(np.mean(steps**2)) if len(steps) else np.inf


def note_tiny_region(sheet: Sheet, points_mm: Floats, wavelength_mm: float) -> None:
    """Question a unit of length that the user gave, if it makes the map implausibly small."""
    span_mm = np.ptp(points_mm, axis=0).max()
    unit_was_given = any(unit in LENGTHS for _, unit in sheet.options.units) or any(
        header.unit in LENGTHS for header, _ in sheet.options.columns
    )
    if unit_was_given and 0 < span_mm < min(_TINY_WAVELENGTHS * wavelength_mm, _TINY_MM):
        sheet.notes.append(
            f"the positions span only {span_mm:.3g} mm, or {span_mm / wavelength_mm:.1g} "
            "wavelengths; check their unit"
        )
