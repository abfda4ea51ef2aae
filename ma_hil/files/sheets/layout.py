"""Find the table in a text: its separator, its header row and where its rows begin."""

import re
from collections import Counter
from typing import NamedTuple

from ma_hil.files.sheets.headers import parse_header, words_of
from ma_hil.files.sheets.lines import RULE, cells_of, is_comment, is_remark, is_units
from ma_hil.files.sheets.numbers import MISSING, is_number, loosely

TITLE_LINES = 5000  # the rows must begin within these
_ENOUGH = 12  # rows like those at the end, after which no header is to come
_SEPARATORS = "\t;,| "


class Layout(NamedTuple):
    separator: str
    names: list[str] | None
    header: int | None  # the index of its line
    first: int  # the index of the line from which rows are read
    width: int


def find_layout(lines: list[str], last: list[str], numbered: bool) -> Layout | None:
    """From a text's first and `last` lines: by names that we know, else by the form of the rows.

    `numbered` columns need no header.
    """
    forms = _forms(lines, last)
    named, fits = _by_names(lines[: len(forms)], forms)
    if fits:
        return named
    found = _by_rows(lines, forms, numbered)
    if named and named.names:
        below = (line for line in lines[named.first : len(forms)] if line.strip())
        if (at := _unnamed(list(below), named)) is not None:
            names = [*named.names[:at], "", *named.names[at:]]
            return named._replace(names=names, width=len(names))
    if not (named and found) or found.names or numbered or found.first > named.first + 2:
        return found or named
    # Rows that are split alike will be refused, with the cause.
    return named if found.separator == named.separator or found.width == 1 else found


def _unnamed(lines: list[str], named: Layout) -> int | None:
    """Which cell has no header: a date before its time, or the row's number, as R writes it."""
    rows = [cells_of(line, named.separator) for line in lines]
    if not rows or any(len(row) != named.width + 1 for row in rows[:3]):
        return None
    for at, cell in enumerate(rows[0][:-1]):
        if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cell) and ":" in rows[0][at + 1]:
            return at
    counts = any(
        [row[:1] for row in rows] == [[str(n + k)] for n in range(len(rows))] for k in (0, 1)
    )
    # Between commas, it could as well be the first half of a number.
    return (
        0 if counts and len(rows) > 2 and (named.separator != "," or lines[0][0] == '"') else None
    )


Form = tuple[str, int, bool]  # a row's separator and width, and whether it starts with a number


def _form(line: str) -> tuple[Form | None, float]:
    """With the separator that makes the greatest share of its cells numbers; and that share."""
    best, most = None, (0.0, 0, 0.0)
    for separator in [each for each in _SEPARATORS if each in line] or ",":
        if not is_comment(line, separator):
            cells = cells_of(line, separator)
            numeric = [is_number(cell) for cell in cells[:40]]
            share = sum(numeric) / max(len(numeric), 1)
            # Commas and blanks may be within a cell, as tabs and semicolons hardly are.
            merit = share + 0.3 * (separator in "\t;") - (len(cells) == 1), sum(numeric), share
            if share and (best is None or merit > most):
                best, most = (separator, len(cells), numeric[0]), merit
    return best, most[2]


def separator_of(row: str) -> str:
    """For a solver's rows, which have no empty cells, so that tabs and blanks are alike."""
    form = _form(row)[0]
    return form[0] if form and form[0] != "\t" else " "


def _forms(lines: list[str], last: list[str]) -> list[Form | None]:
    """Of each line that has a number, until the rows are under way. A preamble may have many."""
    ends = Counter(form for form, _ in map(_form, last) if form).most_common(1)
    forms: list[Form | None] = []
    seen = size = 0
    for line in lines[:TITLE_LINES]:
        form, share = _form(line)
        forms.append(form)
        seen, size = seen + bool(ends and form == ends[0][0]), size + len(line)
        if (seen > _ENOUGH and share > 0.5) or seen > 40 * _ENOUGH or size > 1 << 24:
            break
    return forms


def _by_names(lines: list[str], forms: list[Form | None]) -> tuple[Layout | None, bool]:
    """The line that gives the most names that we know, and whether the rows below it fit."""
    best, most = None, (False, 1, False)
    for number, whole in enumerate(lines):
        if not re.search(r"[^\W\d_eE]", whole[:500]):
            continue
        line = whole.lstrip("#%!/ ")
        for separator in (each for each in _SEPARATORS if each in line):
            cells = cells_of(line, separator)
            headers = [h for h in map(parse_header, cells[:200]) if h]
            known = {(h.quantity, h.antenna) for h in headers if h.component in ("", "s21")}
            if len(known) < 2:
                continue
            fits = _fits(lines[number + 1 : number + 50], separator, cells)
            # A title may mention x and y too, but has no units, and comes first.
            merit = fits, len(known), any(h.unit for h in headers)
            prose = separator == " " and len(known) <= len(cells) / 2 and not fits
            # Of two alike the later is taken, unless rows lie between: then it is a repeat.
            again = best and merit == most and fits
            if not prose and not again and merit >= most:
                best, most = Layout(separator, cells, number, number + 1, len(cells)), merit
    return best, most[0]


def _fits(below: list[str], separator: str, names: list[str]) -> bool:
    for line in below:
        cells = [] if is_comment(line, separator) else cells_of(line, separator)
        if cells and not is_units(cells) and not is_remark(cells, separator):
            if sum(a == b and not is_number(a) for a, b in zip(cells, names, strict=False)) > 1:
                return False  # labels that stand in every row
            least = len(names) if separator == " " else 2
            return least <= len(cells) <= len(names) and any(map(is_number, cells))
    return False


def _by_rows(lines: list[str], forms: list[Form | None], numbered: bool) -> Layout | None:
    counts = Counter(form for form in forms if form)
    if not counts:
        return None
    last = {form: number for number, form in enumerate(forms)}
    # Of the forms that go on to the end, since a preamble may be longer than the table.
    late = [form for form in forms if form][-10:]
    usual = max(set(late), key=lambda form: (late.count(form), counts[form], last[form]))
    (separator, width, _), first = usual, forms.index(usual)
    while first and (before := forms[first - 1]) and before[0] == separator and before[1] < width:
        if (
            separator == " "
            or not (before[2] and usual[2])
            or _rises(cells_of(lines[first - 1], separator), width)
        ):
            break
        first -= 1  # a row whose last values are missing
    above = [n for n in range(first - 1, -1, -1) if _has_words(lines[n], separator)][:2]
    if len(above) == 2 and is_units(cells_of(lines[above[0]].lstrip("#%!/ "), separator)):
        del above[0]
    if above and (names := _names(lines[above[0]], separator, width)):
        row = cells_of(lines[first], separator)
        pairs = zip(names, row, strict=False)
        worded = any(
            is_number(b) and not is_number(a) and a.lower() not in MISSING for a, b in pairs
        )
        if _are_names(names, worded, numbered):
            return Layout(separator, names, above[0], above[0] + 1, len(names))
        if len(cells_of(lines[above[0]], separator)) == width:
            first = above[0]  # a row whose first value is missing
    widest = max(form[1] for form in forms[first:] if form and form[::2] == usual[::2])
    return Layout(separator, None, None, first, widest if separator != " " else width)


def _are_names(cells: list[str], worded: bool, numbered: bool) -> bool:
    """And not a damaged row. Numbers may only follow the names in order, as along an axis."""
    numeric = [is_number(cell) for cell in cells]
    if sum(numeric) < len(cells) / 2 or (worded and not any(numeric[:2])):
        rest = [loosely(cell) for cell, number in zip(cells, numeric, strict=True) if number]
        return worded and (sum(numeric) < len(cells) / 2 or rest == sorted(rest))
    if worded and {"x", "y", "z"} & set(words_of(cells[0])):  # the corner of a matrix
        return True
    return not numbered and _rises(cells[1:], len(cells))


def _has_words(line: str, separator: str) -> bool:
    return bool(line.strip(f"#%! {separator}")) and not RULE.fullmatch(line[:2000])


def _rises(cells: list[str], width: int) -> bool:
    """Whether these could be the axis above a matrix of this width."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    ordered = len(set(numbers)) == len(numbers) and sorted(numbers) in (numbers, numbers[::-1])
    return ordered and len(cells) == width - 1 > 1


def _names(line: str, separator: str, width: int) -> list[str] | None:
    """The header's separator may differ from that of the rows, and an index may have no name."""
    line = line.lstrip("#%!/ ")
    wide_apart = re.split(r"\s{2,}", line.strip())
    for names in (*(cells_of(line, other) for other in _SEPARATORS), wide_apart):
        if len(names) == width and sum(bool(parse_header(name)) for name in names[:200]) > 1:
            return names
    if len(names := cells_of(line, separator)) == width:
        return names
    for other in (wide_apart, cells_of(line, " ")) if separator in " \t" else ():
        if len(other) == width:
            return other
    if _rises(names, width):
        return ["", *names]
    return None
