"""What is the same in name only, and what differs only by its reading."""

import numpy as np

from ma_hil.files.sheets.columns import Columns
from ma_hil.files.sheets.contents import listing
from ma_hil.files.sheets.groups import Codes, Rows, codes_of
from ma_hil.files.sheets.headers import AXES
from ma_hil.files.sheets.rows import numbers_of
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats

_WANDER = 1e-4  # of a frequency; a cheap oscillator's error
_UNLIKE_DB = 4.0  # repeats of noise alone differ by about 5
_ALIKE = 0.1  # of the amplitude: about 1 dB or 6 degrees, far less than two antennas differ by
_AGREEING_SHARE = 0.8  # The rest may lie in fades, where noise is a larger part of the value.


def steadied(sheet: Columns, hertz: Floats, wanted_hz: float | None) -> Floats:
    """A frequency that was read back, as a marker's, wanders from row to row. It is one."""
    distinct, counts = np.unique(hertz[hertz > 0], return_counts=True)
    breaks = np.flatnonzero(np.diff(distinct) > _WANDER * distinct[1:]) + 1
    if len(breaks) + 1 >= len(distinct) or len(breaks) > 1000:
        return hertz
    axes = [numbers_of(sheet.held[a, None][0][1]) for a in AXES if sheet.has(a)]
    hertz, places = hertz.copy(), codes_of(*axes)
    for near, often in zip(np.split(distinct, breaks), np.split(counts, breaks), strict=True):
        # A narrow sweep has each position at most of its points, or else even steps.
        even = len(near) > 2 and np.ptp(often) == 0 and np.ptp(np.diff(near)) < np.ptp(near) / 1e3
        if len(near) < 2 or even or np.ptp(near) > 2 * _WANDER * near[0]:
            continue
        rows = (near[0] <= hertz) & (hertz <= near[-1])
        pairs = codes_of(places[rows], hertz[rows]).max() + 1
        if pairs <= len(np.unique(places[rows])) * len(near) / 2:
            one = float(np.median(hertz[rows]))
            one = wanted_hz if wanted_hz and abs(wanted_hz / one - 1) < _WANDER else one
            hertz[rows] = one
            sheet.notes.append(
                f"frequencies from {format_frequency(near[0])} to {format_frequency(near[-1])} "
                f"are taken as one, {format_frequency(one)}"
            )
    return hertz


def accept_axes_of_repeats(
    sheet: Columns, rows: Rows, places: Codes, values: Floats | Complexes
) -> None:
    """In a file for one position, an axis with no meaning holds repeats if its values agree."""
    axes = [c for c in sheet.unused() if c.counts_axis and c not in sheet.merged]
    if not axes:
        return
    first_of_place = np.unique(places, return_index=True)[1][places]
    later = first_of_place != np.arange(len(places))
    first = values[first_of_place][later]
    agree = np.abs(values[later] - first) <= _ALIKE * np.abs(first)
    if not later.any():
        return
    # Each element must agree, or one antenna that differs would hide among several alike.
    element = codes_of(*(column.cells[rows][later] for column in axes))
    if (np.bincount(element, agree) >= _AGREEING_SHARE * np.bincount(element)).all():
        sheet.merged.update(axes)
        names = listing(column.name for column in axes)
        sheet.notes.append(f"the values along {names} agree, and are taken as repeats")


def tell_unlike_repeats(sheet: Columns, places: Codes, power: Floats) -> None:
    """Two scans in one file may have no column that tells them apart."""
    rows = np.flatnonzero(power > 0)
    first = np.unique(places[rows], return_index=True)[1]
    last = len(rows) - 1 - np.unique(places[rows][::-1], return_index=True)[1]
    apart = 10 * np.log10(power[rows[last]] / power[rows[first]])[first != last]
    if len(apart) > 2 and (typical := np.median(abs(apart))) > _UNLIKE_DB:
        note = f"repeats of a position differ by about {typical:.0f} dB; are they of one set-up?"
        if any(column.name == "part_index" for column in sheet.columns):
            first_part = sheet.options.spelt("where", "part_index=1")
            note += f" {first_part} takes only the rows below the first header"
        sheet.notes.append(note)
