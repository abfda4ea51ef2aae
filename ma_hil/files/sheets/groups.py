"""Rows at one position are repeats only if no column tells them apart."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.sheets.columns import Columns, factorized, labels
from ma_hil.files.sheets.contents import Column, listing
from ma_hil.files.sheets.headers import DECIBELS, VALUES, words_of
from ma_hil.files.sheets.numbers import is_number
from ma_hil.files.sheets.rows import unit_of_column
from ma_hil.files.text import printable
from ma_hil.geometry import Floats

Codes = NDArray[np.intp]
# What a column is called if it says how a measurement was set up,
_SETTINGS = (
    "z height altitude layer plane pol polarisation polarization rx receiver tx transmitter port "
    "antenna ant probe element beam freq frequency band subcarrier tone component parameter "
    "orientation scenario config configuration source bssid ssid mac ap"
)
# and if it only counts, or tells what else was going on.
_INCIDENTAL = (
    "time timestamp t date datetime utc elapsed epoch repeat repeats repetition rep trial take "
    "run pass sweep iteration iter sample measurement index idx step seq count counter n row "
    "line point path ray temperature temp humidity battery noise snr sinr std variance"
)
_SETTING, _COUNTER = set(_SETTINGS.split()), set(_INCIDENTAL.split())


def is_incidental(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & _COUNTER and not words & _SETTING)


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
    sheet: Columns, rows: NDArray[np.bool_], places: Codes, points_mm: Floats | None = None
) -> None:
    """`places` numbers the position, user and frequency of each of the `rows`."""
    repeated = np.bincount(places)[places] > 1
    shared = np.unique(places[repeated], return_inverse=True)[1]
    for column in _suspects(sheet):
        if not repeated.any():
            if points_mm is not None and _is_setting(column):
                _require_apart(sheet, column, rows, points_mm)
            continue
        names, codes = _coded(column, np.flatnonzero(rows)[repeated])
        if len(names) < 2:
            continue
        each = np.bincount(np.unique(shared * len(names) + codes) // len(names))
        share, recurs = np.mean(each > 1), len(names) <= len(codes) / 2
        worded = column.is_text and not all(is_number(name) for name in names[:50] if name)
        if column in sheet.used:  # an "angle" that was taken for the phase
            splits = share == 1 and len(each) > 2 and len(names) == each.max()
        elif _is_setting(column):  # unless it is measured, and so differs a little each time
            splits = share > 0 and (recurs or len(names) <= 4 or worded or _clustered(names))
        else:
            splits = recurs and share > (0 if worded else 0.5)
        if splits:
            refuse_groups(sheet, column, rows, "repeated positions")
        if share and (recurs or _is_setting(column)) and column not in sheet.used:
            sheet.notes.append(
                f"{column.name!r} differs among repeats of {(each > 1).sum()} position(s)"
            )


def require_one_group(sheet: Columns, rows: NDArray[np.bool_], users: Codes) -> None:
    """For paths, which have no positions to go by: no column may sort a user's into sets."""
    counters = [c for c in sheet.unused() if is_incidental(c.name) and c.cells.ndim == 1]
    for column in _suspects(sheet):
        codes = _coded(column, rows)[1]
        sets = codes_of(users, codes)
        if column in sheet.used or sets.max() == users.max():
            continue
        # Paths that are numbered anew in each set show it, whatever the column is called.
        numbered = any(
            codes_of(users, number).max() < len(users) - 1 == codes_of(sets, number).max()
            for number in (_coded(counter, rows)[1] for counter in counters)
        )
        if _is_setting(column) or (numbered and sets.max() < len(users) / 2):
            refuse_groups(sheet, column, rows, "the paths")


def refuse_groups(sheet: Columns, column: Column, rows: NDArray[np.bool_], what: str) -> NoReturn:
    cells = Column("", column.cells[rows])
    names, spelt = factorized(labels(cells))[0], sheet.options.spelt
    is_z = sheet.has("z") and sheet.held["z", None][0][1] is column
    name, unit = "z" if is_z else column.name, unit_of_column(sheet, column) or ""
    if is_z:
        names = [
            f"{float(n):.9g}" if n.replace(".", "", 1)[-1:].isdigit() and _is_float(n) else n
            for n in names
        ]
    remedies = [f"Pick one, as in {spelt('where', f'{name}={names[0]}')}"]
    if not what.startswith("the list"):
        if not is_z:
            remedies.append(f"keep them apart with {spelt('columns', f'user={name}')}")
        if not is_z and what != "the paths" and is_number(names[0]):
            remedies[-1] += f" or {spelt('columns', f'frequency={name}')}"
        remedies.append(f"or, if it makes no difference, add {spelt('average', name)}")
    told = " (the parts between its comment lines)" * (column.quiet and column.name == "section")
    raise InputError(
        printable(
            f"{sheet.path}: the column {column.name!r}{told} splits {what} into {len(names):,} groups: "
            f"{name} = {listing(names, 12, ' and ')}{f' {unit}' * is_z}".rstrip()
            + f". {'; '.join(remedies)}"
        )
    )


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _suspects(sheet: Columns) -> list[Column]:
    """Those that are named like a setting come first."""
    averaged = [sheet.meanings.column(name, "average") for name in sheet.options.average]
    found = []
    for column in sheet.columns:
        header = column.header
        if column in averaged or column.cells.ndim > 1 or column.cells.dtype.kind == "c":
            continue
        if header and header.words == ("angle",) and not sheet.options.named("phase"):
            found.append(column)
        elif column not in sheet.used and not is_incidental(column.name):
            measured = header and header.quantity in VALUES and header.quantity != "channel"
            if not (measured or column.stated_unit in DECIBELS) or "tx" in words_of(column.name):
                found.append(column)
    return sorted(found, key=lambda column: not _is_setting(column))


def _is_setting(column: Column) -> bool:
    header = column.header
    return bool(_SETTING & set(words_of(column.name))) and not (
        header and header.quantity in VALUES
    )


def _coded(column: Column, rows: NDArray[Any]) -> tuple[list[str], Codes]:
    return factorized(labels(Column("", column.cells[rows])))


def _clustered(names: list[str]) -> bool:
    """Whether measured numbers fall into sets, with a gap far wider than the rest of their range."""
    gaps = np.diff(np.sort([float(name) for name in names if _is_float(name)]))
    gaps = gaps[np.isfinite(gaps)]
    return bool(len(gaps) and gaps.max() > 20 * np.median(gaps) and gaps.max() > gaps.sum() / 4)


def _require_apart(
    sheet: Columns, column: Column, rows: NDArray[np.bool_], points_mm: Floats
) -> None:
    """Measured positions never quite repeat, but two groups may still lie on top of each other."""
    if (column.cells[rows] == column.cells[rows.argmax()]).all():
        return
    names, codes = _coded(column, rows)
    if len(names) > len(codes) / 4:
        return
    from scipy.spatial import KDTree  # slow to import

    own, others = np.unique(points_mm[codes == 0], axis=0), points_mm[codes != 0]
    probes = own[:: len(own) // 500 + 1]
    step = np.median(KDTree(own).query(probes, k=2)[0][:, 1])
    if len(own) > 2 and np.median(KDTree(others).query(probes)[0]) < step / 5:
        refuse_groups(sheet, column, rows, "nearly repeated positions")
