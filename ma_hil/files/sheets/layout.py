"""Find the table in a text file: its separator, its header row and its rows of data."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_TABLE_BYTES, MAX_TABLE_ROWS
from ma_hil.files.sheets.headers import Header, parse_header, unit_of
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.files.text import read_text

_TITLE_LINES = 200  # the header must come within these
_COMMENT = re.compile(r"(#+|%+|!|//)( |$)")


def read_sheet(path: Path, expected: str) -> Sheet:
    """`expected` names the columns that the caller needs, for messages."""
    text = read_text(path, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_TABLE_ROWS + _TITLE_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_TABLE_ROWS:,} rows")
    lines = text.split("\n")
    first, separator, headers = _find_header(lines)
    if not any(headers):
        start = next((f"starts with {line[:60]!r}" for line in lines if line.strip()), "is empty")
        raise InputError(f"{path}: found no header row naming {expected}; the file {start}")
    rows, numbers = [], []
    try:
        for number, cells in _rows(lines[first + 1 :], separator, first + 1):
            if any(cells[len(headers) :]) or (separator == " " and len(cells) < len(headers)):
                hint = ". Decimal commas need ; between cells" if separator == "," else ""
                raise InputError(
                    f"{path}, line {number}: {len(cells)} cells under {len(headers)} headers{hint}"
                )
            rows.append(cells + [""] * (len(headers) - len(cells)))
            numbers.append(number)
    except csv.Error as error:
        line = numbers[-1] + 1 if numbers else first + 2
        raise InputError(f"{path}, from line {line}: {error}. Is a quote unclosed?") from None
    if rows and all(unit_of(cell) or cell in ("", "-") for cell in rows[0]):  # a row of units
        headers = [
            header and replace(header, unit=header.unit or unit_of(cell))
            for header, cell in zip(headers, rows.pop(0), strict=False)
        ]
        del numbers[0]
    if not rows:
        raise InputError(f"{path}: there are no rows below the header on line {first + 1}")
    return Sheet(path, first + 1, headers, rows, numbers, separator, expected)


def _find_header(lines: list[str]) -> tuple[int, str, list[Header | None]]:
    """The line and the separator that give the most column names that we know, at least two."""
    best: tuple[int, str, list[Header | None]] = 0, ",", []
    most = (1, False)
    for number, line in enumerate(islice(lines, _TITLE_LINES)):
        line = line[:20_000].lstrip("#%!/ ")
        for separator in "\t;,| ":
            cells = next(_split([line], separator), [])
            headers = [parse_header(cell) for cell in cells]
            known = {(h.quantity, h.antenna) for h in headers if h}
            # A title may mention x and y too, but has no units, and comes first.
            merit = len(known), any(h and h.unit for h in headers)
            prose = separator == " " and len(known) <= len(cells) / 2
            if len(known) > 1 and not prose and (merit, number) > (most, best[0]):
                best, most = (number, separator, headers), merit
        if best[2] and sum(c.isdigit() for c in line) > len(line) / 3:
            break  # into the data
    return best


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":  # any run of blanks, but a unit in brackets stays with its name
        return (re.split(r"\s+(?![\s(\[])", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _rows(lines: list[str], separator: str, before: int) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with its line number, without blank rows, comments and repeated headers."""
    uncommented = ("" if _is_comment(line, separator) else line.strip(" ") for line in lines)
    reader = _split(uncommented, separator, strict=True)
    for count, row in enumerate(reader, 1):
        cells = [cell.strip() for cell in row]
        if not any(cells):
            continue
        if cells[-1][-1:].isdigit() or not _is_header(cells):
            yield before + getattr(reader, "line_num", count), cells


def _is_comment(line: str, separator: str) -> bool:
    """Not a row that merely starts with a name like #1, or a spreadsheet's #REF!."""
    return bool(_COMMENT.match(line)) or (line.startswith(("#", "%")) and separator not in line)


def _is_header(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell[:1].isalpha()]
    return len(names) == sum(map(bool, cells)) and sum(map(bool, map(parse_header, names))) > 1
