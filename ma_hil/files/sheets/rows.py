"""Which rows count: not totals, and only those that are asked for. And whose they are."""

import re
from contextlib import suppress
from difflib import SequenceMatcher

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_USERS
from ma_hil.files.sheets.columns import Columns
from ma_hil.files.sheets.contents import Column, factorized, labels, listing
from ma_hil.files.sheets.headers import AXES, LENGTHS, plain
from ma_hil.files.sheets.numbers import loosely, split_unit
from ma_hil.geometry import Floats
from ma_hil.geometry.quantities import HERTZ

TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|mean|average|avg|summe|gesamt|mittelwert|somme|moyenne|"
    r"totale|suma|promedio|итого|合计|总计|合計|平均)\W*"
)
_LAST_ROWS = 5  # where totals are looked for


def drop_totals(sheet: Columns) -> None:
    """Those that say so, and a last row that is the sum of the rest."""
    if sheet.contents.lines is None or sheet.contents.band or len(sheet) < 3:
        return
    keep = np.ones(len(sheet), dtype=bool)
    last = _LAST_ROWS  # which in a matrix have a cell for each column
    last *= (
        list(sheet.lines[-2000:]).count(sheet.lines[-1]) if sheet.contents.kind == "matrix" else 1
    )
    for column in (c for c in sheet.columns if c.is_text):
        for row in range(max(len(sheet) - last, 1), len(sheet)):
            # A label that many rows have is a name, as that of a detector.
            if TOTAL.fullmatch(plain(cell := column.cells[row])):
                keep[row] &= len(set(np.asarray(sheet.lines)[column.cells == cell].tolist())) > 1
    if keep.all() and len(sheet) < 100_000:
        keep[-1] = not _ends_in_sum(sheet)
    for row in np.flatnonzero(~keep).tolist():
        sheet.notes.append(f"{sheet.place(row)} is a row of totals, and is left out")
    sheet.keep(keep)


def _ends_in_sum(sheet: Columns) -> bool:
    known = sheet.meanings.given + sheet.meanings.found
    proofs = 0
    for column in (c for h, c in known if h.quantity not in ("user", "antenna", "frequency", "z")):
        if np.isnan(last := loosely(str(column.cells[-1]))):
            continue
        rest = np.nan_to_num(numbers_of(column)[:-1], posinf=0, neginf=0).clip(-1e100, 1e100)
        if not np.isclose(rest.sum(), last, rtol=1e-4):
            return False
        if (terms := int(np.count_nonzero(rest))) > 2 and abs(last) > np.abs(rest).max():
            proofs += terms
    return proofs > 5  # 10, 20, 30 and then 60 may be chance


def numbers_of(column: Column) -> Floats:
    """As they stand in the file, and NaN for text."""
    if not column.is_text:
        return np.asarray(column.cells.real, dtype=float)
    with suppress(ValueError):
        return column.cells.astype(float)
    names, codes = factorized(labels(column))
    return np.array([loosely(name) for name in names])[codes]


def unit_of_column(sheet: Columns, column: Column) -> str | None:
    """If it is a coordinate or a frequency."""
    for (quantity, _), held in sheet.held.items():
        if quantity in (*AXES, "frequency") and held[0][1] is column:
            return sheet.meanings.unit(held[0][0], column, held[0][0].unit)
    return column.stated_unit


def pick(sheet: Columns) -> None:
    """Apply the `where` option."""
    for name, sign, wanted in sheet.options.where:
        given = [c for header, c in sheet.meanings.given if header.quantity == name.lower()]
        column = given[0] if given else sheet.meanings.column(name, "where")
        if column.cells.ndim > 1 or (sheet.contents.band and column.means == ""):
            sheet.refuse_header(f"{name!r} is part of a sweep; --frequency-hz picks a point of it")
        names, codes = factorized(labels(column))
        matches = _matches(names, sign, wanted, unit_of_column(sheet, column))
        if not matches.any():
            raise InputError(
                f"{sheet.path}: no row has {name} {sign} {wanted}. The column {column.name!r} has "
                + listing(names, 12)
            )
        if "" in names and not matches[blank := names.index("")]:
            count = (codes == blank).sum()
            sheet.notes.append(f"{count:,} row(s) with nothing in {column.name!r} are left out")
        sheet.keep(matches[codes])
        if sign == "=":
            sheet.used[column] = f"= {wanted}"
        elif sign != "!=":  # the range is meant as one group
            sheet.used[column] = f"{sign} {wanted}"
            sheet.merged.add(column)


def _matches(names: list[str], sign: str, wanted: str, unit: str | None) -> NDArray[np.bool_]:
    """The very text, or in any case, or the number: in the file's unit, else in mm or Hz."""
    if sign == "!=":
        return ~_matches(names, "=", wanted, unit)
    for same in (str, plain) if sign == "=" else ():
        if (found := np.array([same(name) == same(wanted) for name in names])).any():
            return found
    number, own = loosely(wanted), split_unit(wanted)[1]
    numbers = np.array([loosely(name) for name in names])
    scales = LENGTHS if unit in LENGTHS else HERTZ if unit in HERTZ else {}
    tries = [] if own in scales else [number * HERTZ.get(own or "", 1.0), number]
    if unit in scales and (own is None or own in scales):
        tries.append(number * scales.get(own or "", 1.0) / scales[unit])
    near = 1e-9 * np.abs(numbers[np.isfinite(numbers)]).max(initial=0)  # a zero may be 1e-18
    for each in tries:
        found = np.isclose(numbers, each, rtol=1e-6, atol=near)
        if sign != "=":
            beyond = numbers < each if sign[0] == "<" else numbers > each
            return np.asarray(beyond | found if "=" in sign else beyond & ~found)
        if found.any():
            break
    return found


def users_of(
    sheet: Columns, rows: NDArray[np.bool_], places: NDArray[np.intp] | None = None
) -> tuple[list[str], NDArray[np.intp]]:
    """The names, and each row's index in them. Two spellings are one user, unless both were
    measured at the same `places`."""
    if not sheet.has("user"):
        return ["1"], np.zeros(rows.sum(), np.intp)
    names, codes = factorized(sheet.text("user"))
    if "" in names:
        sheet.require(codes != names.index(""), lambda _: "the user's name is missing")
    present, codes = np.unique(codes[rows], return_inverse=True)
    names = [names[code] for code in present]
    if len(names) > MAX_USERS:
        column = sheet.column("user")[1].name
        sheet.refuse_header(
            f"{column!r} names {len(names):,} users, and the limit is {MAX_USERS} users. Pick one "
            f"with {sheet.options.spelt('where', f'{column}={names[0]}')}"
        )
    counts, into = np.bincount(codes), np.arange(len(names))
    first: dict[str, int] = {}
    for code in np.argsort(-counts, kind="stable").tolist():
        name, usual = names[code], first.setdefault(_spelling(names[code]), code)
        if usual == code:
            continue
        both = f"{name!r} ({counts[code]} row(s)) and {names[usual]!r} ({counts[usual]})"
        if (
            places is not None
            and np.isin(places[codes == code], places[codes == usual]).mean() > 0.5
        ):
            sheet.notes.append(f"{both} share positions, so they are taken as two users")
        else:
            into[code] = usual
            sheet.notes.append(f"{both} are taken as one user")
    most = int(counts.argmax())
    for code in np.flatnonzero((4 * counts < counts[most]) & (into == np.arange(len(names)))):
        one, other = (re.sub(r"\d", "", names[each])[:100] for each in (code, most))
        if 0.75 <= SequenceMatcher(None, one, other).ratio() < 1:
            sheet.notes.append(
                f"user {names[code]!r} has only {counts[code]} row(s); is it {names[most]!r}?"
            )
    kept, merged = factorized(into.tolist())
    return [names[code] for code in kept], merged[codes]


def _spelling(name: str) -> str:
    """Without case, blanks between words, leading zeros and a spreadsheet's .0."""
    text = re.sub(r"(?<![\d.])0+(?=\d)|\.0+$", "", plain(name))
    return re.sub(r"(?<=[^\W\d_])[\s_-]+", "", text)
