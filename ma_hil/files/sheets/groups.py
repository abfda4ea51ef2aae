"""Rows at one position are repeats only if no column tells them apart."""

import re
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.sheets.angles import is_angle
from ma_hil.files.sheets.columns import Columns
from ma_hil.files.sheets.contents import Column, factorized, labels, listing
from ma_hil.files.sheets.headers import ANGLES, DECIBELS, LENGTHS, VALUES, spelling, words_of
from ma_hil.files.sheets.numbers import is_number, loosely
from ma_hil.files.sheets.rows import numbers_of, unit_of_column
from ma_hil.files.text import printable
from ma_hil.geometry import Floats
from ma_hil.geometry.quantities import HERTZ

Codes = NDArray[np.intp]
Rows = NDArray[np.bool_]
# What a column is called if it says how a measurement was set up,
_SETTING = (
    "z height altitude layer plane pol polarisation polarization rx receiver tx transmitter port "
    "antenna ant probe element beam freq frequency band subcarrier tone component parameter "
    "orientation scenario config configuration source bssid ssid mac ap"
)
# if it counts,
_COUNTER = (
    "repeat repeats repetition rep trial take run pass sweep iteration iter sample measurement "
    "index idx step seq count counter n row line point path ray"
)
# and if it tells what else was going on.
_CIRCUMSTANCE = (
    "time timestamp t date datetime utc elapsed epoch tick temperature temp humidity battery "
    "noise snr sinr std variance"
)


def _says(name: str, words: str) -> bool:
    return not set(words.split()).isdisjoint(words_of(name))


def is_incidental(name: str) -> bool:
    return _says(name, f"{_COUNTER} {_CIRCUMSTANCE}") and not _says(name, _SETTING)


def codes_of(*keys: NDArray[Any]) -> Codes:
    """One number, from 0, for each distinct combination."""
    codes = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        if (key != key[0]).any():
            distinct, own = np.unique(key, return_inverse=True)
            if codes.any():
                own = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
            codes = own
    return codes


def require_repeats(
    sheet: Columns, rows: Rows, places: Codes, points_mm: Floats | None = None
) -> None:
    """`places` numbers the position, user and frequency of each of the `rows`."""
    repeated = np.bincount(places)[places] > 1
    shared = np.unique(places[repeated], return_inverse=True)[1]
    for column in _suspects(sheet):
        if points_mm is not None and _is_setting(column) and repeated.mean() < 0.5:
            _require_apart(sheet, column, rows, points_mm)
        names, codes = _coded(column, np.flatnonzero(rows)[repeated])
        if len(names) < 2:
            continue
        each = np.bincount(np.unique(shared * len(names) + codes) // len(names))
        share, recurs = np.mean(each > 1), len(names) <= len(codes) / 2
        worded = column.is_text and not all(is_number(name) for name in names[:50] if name)
        if _is_setting(column):  # unless it is measured, and so differs a little each time
            splits = share > 0 and (recurs or len(names) <= 4 or worded or _gap(names) is not None)
        elif _is_bare_angle(column) and share > 0.5 and _gap(names) is not None:
            splits = True  # a phase would not keep to a few directions
        elif _is_measured(column) or _says(column.name, _COUNTER):
            # A reading would not take the very same values at every position.
            splits = share == 1 and len(each) > 2 and len(names) == each.max()
            if not splits or worded or (not _is_measured(column) and _counts(names)):
                continue
        else:
            splits = recurs and share > (0 if worded else 0.5)
        if splits:
            what = "repeated positions" + " of the list" * (points_mm is None)
            refuse_groups(sheet, column, rows, what)
        if share and (recurs or _is_setting(column)):
            sheet.notes.append(
                f"{column.name!r} differs among repeats of {(each > 1).sum()} position(s)"
            )


def require_one_group(sheet: Columns, rows: NDArray[np.bool_], users: Codes) -> None:
    """For paths, which have no positions to go by: no column may sort a user's into sets."""
    counters = [c for c in sheet.unused() if is_incidental(c.name) and c.cells.ndim == 1]
    for column in _suspects(sheet):
        codes = _coded(column, rows)[1]
        sets = codes_of(users, codes)
        if column in counters or _is_measured(column) or sets.max() == users.max():
            continue
        # Paths that are numbered anew in each set show it, whatever the column is called.
        numbered = any(
            codes_of(users, number).max() < len(users) - 1 == codes_of(sets, number).max()
            for number in (_coded(counter, rows)[1] for counter in counters)
        )
        if _is_setting(column) or (numbered and sets.max() < len(users) / 2):
            refuse_groups(sheet, column, rows, "the paths")


def refuse_groups(sheet: Columns, column: Column, rows: Rows, what: str) -> NoReturn:
    names, spelt = _coded(column, rows)[0], sheet.options.spelt
    axis = next((a for a in "xyz" if sheet.has(a) and sheet.held[a, None][0][1] is column), None)
    name, unit = axis or column.name, axis and unit_of_column(sheet, column)
    if axis:
        names = [f"{loosely(each):.9g}" if is_number(each) else each for each in names]
    gap = _gap(names) if len(names) > 12 else None
    remedy = spelt("where", f"{name}={names[0]}" if gap is None else f"{name}<{gap:.6g}")
    if axis and what == "repeated positions":
        remedy += ", or cut along another axis likewise"
    elif not axis and "list" not in what:
        remedy += f"; keep them apart with {spelt('columns', f'user={name}')}"
        numeric = is_number(names[0]) and loosely(names[0]) > 0
        if column.counts_axis and not (sheet.contents.band or is_angle(column)):
            remedy += f"; for frequencies, add {spelt('band', 'FIRST,LAST')} "
            remedy += spelt("columns", f"frequency={name}")
        elif "positions" in what and numeric and not (column.counts_axis or is_angle(column)):
            remedy += f" or, for frequencies, {spelt('columns', f'frequency={name}')}"
    told = " (the parts between remarks)" * (column.quiet and column.name == "section")
    values = listing(names, 12, " and ") + (f" {spelling(unit)}" if unit else "")
    raise InputError(
        printable(
            f"{sheet.path}: the column {column.name!r}{told} splits {what}, with {len(names):,} "
            f"values: {name} = {values}. Pick one, as in {remedy}. If it makes no difference, "
            f"add {spelt('average', name)}"
        )
    )


def _suspects(sheet: Columns) -> list[Column]:
    """Those that are named like a setting come first."""
    found = []
    # Beside the `ap_1` that is the value, `ap_2` is another reading.
    values = [c.name for h, c in sheet.meanings.given if h.quantity in VALUES]
    kin = {re.sub(r"\d+", "0", name) for name in values if not name.isdecimal()}
    for column in (c for c in sheet.columns if re.sub(r"\d+", "0", c.name) not in kin):
        if column in sheet.merged or column.cells.ndim > 1 or column.cells.dtype.kind == "c":
            continue
        if (header := column.header) and header.quantity in ("re", "im"):
            continue
        if (
            _is_bare_angle(column) and not sheet.options.named("phase")
        ) or column not in sheet.used:
            found += [column] * (_is_setting(column) or not _says(column.name, _CIRCUMSTANCE))
    return sorted(found, key=lambda column: (not _is_setting(column), _is_measured(column)))


def _is_bare_angle(column: Column) -> bool:
    """It is taken for the phase, but may be a turntable's."""
    return bool((header := column.header) and header.words == ("angle",))


def _is_measured(column: Column) -> bool:
    header = column.header
    return column.stated_unit in DECIBELS or bool(
        header and header.quantity in VALUES and header.words != ("channel",)
    )


def _is_setting(column: Column) -> bool:
    if _is_measured(column):
        return False
    return _says(column.name, _SETTING) or (
        _says(column.name, _COUNTER) and column.stated_unit in (*HERTZ, *LENGTHS, *ANGLES)
    )


def _coded(column: Column, rows: NDArray[Any]) -> tuple[list[str], Codes]:
    return factorized(labels(Column("", column.cells[rows])))


def _counts(names: list[str]) -> bool:
    return bool((np.diff(np.sort([loosely(name) for name in names])) == 1).all())


def _gap(names: list[str]) -> float | None:
    """Where measured numbers fall into sets: the middle of the first wide gap between them."""
    numbers = np.array([loosely(name) for name in names[:: len(names) // 5000 + 1]])
    gaps = np.diff(numbers := np.sort(numbers[np.abs(numbers) < 1e100]))
    if not len(gaps):
        return None
    wide = np.flatnonzero(gaps > 20 * np.median(gaps))
    wide = wide[np.minimum(wide, len(gaps) - 1 - wide) > len(gaps) / 100]  # not a lone outlier
    if gaps[wide].sum() <= gaps.sum() / 2:
        return None
    at = next(at for at in wide if gaps[at] > gaps[wide].max() / 10)
    return float(numbers[at] + gaps[at] / 2)


def _require_apart(sheet: Columns, column: Column, rows: Rows, points_mm: Floats) -> None:
    """Measured positions never quite repeat, but two groups may still lie on top of each other."""
    if (column.cells[rows] == column.cells[rows.argmax()]).all():
        return
    names, codes = _coded(column, rows)
    first = codes == 0
    if len(names) > len(codes) / 4:
        if (gap := _gap(names)) is None:
            return
        first = numbers_of(column)[rows] < gap
    from scipy.spatial import KDTree  # slow to import

    own, others = (np.unique(points_mm[part], axis=0) for part in (first, ~first))
    probes = own[:: len(own) // 500 + 1]
    step = np.median(KDTree(own).query(probes, k=2)[0][:, 1])
    # Not if they are of different users or frequencies, at the very same positions.
    if len(own) > 2 and 0 < np.median(KDTree(others).query(probes)[0]) < step / 5:
        refuse_groups(sheet, column, rows, "nearly repeated positions")
