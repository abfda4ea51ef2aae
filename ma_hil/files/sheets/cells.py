"""Read the rows of a text table into columns."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ma_hil.files.caps import MAX_COLUMNS, MAX_TABLE_ROWS
from ma_hil.files.sheets.contents import TEXT, Column, Contents, Source
from ma_hil.files.sheets.groups import is_incidental
from ma_hil.files.sheets.headers import DELAYS, parse_header, plain, unit_of
from ma_hil.files.sheets.layout import TITLE_LINES, Layout, is_comment, is_units, split
from ma_hil.files.sheets.numbers import is_number

_PIECE = 1 << 20  # characters, or cells, that are held as Python's own strings at a time


def lines_of(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE)
        yield from text[start : len(text) if end < 0 else end].split("\n")
        start = len(text) if end < 0 else end + 1


def first_lines(source: Source, text: str) -> list[str]:
    if text.count("\n") > MAX_TABLE_ROWS + TITLE_LINES:
        source.refuse(f"it has more than the limit of {MAX_TABLE_ROWS:,} rows")
    lines = list(islice(lines_of(text), TITLE_LINES + 50))
    for number, line in enumerate(lines, 1):
        if len(line) > 40 * MAX_COLUMNS:
            source.refuse(f"it is longer than the limit of {40 * MAX_COLUMNS:,} characters", number)
    return lines


def read_cells(source: Source, text: str, layout: Layout) -> Contents:
    """Without blank rows, comments, repeated headers and a closing remark."""
    separator, width, rows = layout.separator, layout.width, _Rows(source, layout)
    if width > MAX_COLUMNS:
        source.refuse(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    pieces, stream = [], rows.of(text)
    while piece := list(islice(stream, _PIECE // width + 1)):
        source.require_cells(len(rows.lines) * width)
        pieces.append(np.strings.strip(np.array(piece, dtype=TEXT)))
    if not pieces:
        source.refuse(f"there are no rows below the header on line {layout.first}")
    names = layout.names or [""] * width
    columns = [
        Column(name or str(n + 1), np.concatenate([piece[:, n] for piece in pieces]), rows.units[n])
        for n, name in enumerate(names)
    ]
    lines = np.array(rows.lines)
    if rows.sections:  # what they say may be all that tells one height or frequency from the next
        section = np.searchsorted(rows.sections, lines) + 1
        columns.append(Column("section", section, quiet=True))
    header_line = None if layout.header is None else layout.header + 1
    return Contents(
        columns, notes=rows.notes, lines=lines, header_line=header_line, separator=separator
    )


class _Rows:
    def __init__(self, source: Source, layout: Layout) -> None:
        self._source, self._layout = source, layout
        self.units: list[str | None] = [None] * layout.width
        self.lines: list[int] = []
        self.sections: list[int] = []  # the lines of remarks that stand between rows
        self.notes: list[str] = []
        self._remark: tuple[int, str] | None = None

    def of(self, text: str) -> Iterator[list[str]]:
        separator, _, _, first, width = self._layout
        reader = split(self._uncommented(text), separator, strict=True)
        words: tuple[int, list[str]] | None = None  # a row with no number, if none has come since
        try:
            for count, cells in enumerate(reader, 1):
                number = first + getattr(reader, "line_num", count)
                if len(cells) != width or not (
                    cells[-1][-1:].isdigit() and cells[0][-1:].isdigit()
                ):
                    cells = [cell.strip() for cell in cells]
                    if not any(cells) or self._is_heading(cells, number):
                        continue
                    if self.lines and width > 1 and self._is_remark(cells):
                        words = words or (number, cells)
                        continue
                    cells = self._fitted(cells, number)
                if words:
                    self._source.refuse(f"{separator.join(words[1])[:60]!r} is no row", words[0])
                if self._remark:
                    if self.lines and not is_incidental(self._remark[1]):
                        self.sections.append(self._remark[0])
                    self._remark = None
                self.lines.append(number)
                yield cells
        except csv.Error as error:
            line = self.lines[-1] + 1 if self.lines else first + 1
            self._source.refuse(f"{error}. Is a quote unclosed?", line)
        if words:
            self.notes.append(f"the text from line {words[0]} on is not part of the table")

    def _uncommented(self, text: str) -> Iterator[str]:
        separator, first = self._layout.separator, self._layout.first
        for number, line in enumerate(islice(lines_of(text), first, None), first + 1):
            line = line.strip(" ")
            if not line[1:2].isdigit() and is_comment(line, separator):
                if re.search(r"[^\W_]", line) and not self._is_header_again(line):
                    self._remark = number, line
                line = ""
            yield line

    def _is_header_again(self, line: str) -> bool:
        return all(name in line for name in self._layout.names or ["\n"])

    def _is_remark(self, cells: list[str]) -> bool:
        """Such as END. Not a row that was cut short, nor one with no value."""
        filled = [cell for cell in cells if cell]
        prose = len(filled) == 1 or (
            self._layout.separator == " " and len(cells) != len(self.units)
        )
        return prose and bool(re.match(r"[^\W\d]{3}|[\[<]", cells[0])) and not is_number(cells[0])

    def _is_heading(self, cells: list[str], number: int) -> bool:
        """A row of units, or the header once more."""
        if any(cell[-1:].isdigit() and cell[:1] in "-+.0123456789" for cell in cells[:3]):
            return False
        names = [name for name in self._layout.names or [] if name]
        if [plain(cell) for cell in cells if cell] == [plain(name) for name in names]:
            return True
        if is_units(cells):
            found = [plain(cell).strip("()[]") for cell in cells] + [""] * len(self.units)
            units = [unit_of(c) or (c if c in DELAYS else None) for c in found[: len(self.units)]]
            if self.lines and units != self.units:
                self._source.refuse("these units differ from those above", number)
            self.units = units
            return True
        filled = [cell for cell in cells if cell]
        if all(cell[0].isalpha() and not is_number(cell) for cell in filled):
            headers = [parse_header(cell) for cell in filled]
            if sum(bool(h and not h.component) for h in headers) > 1:
                if [_sense(cell) for cell in filled] != [_sense(name) for name in names]:
                    self._source.refuse("a second table begins here, with other columns", number)
                return True
        return False

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        separator, names, _, _, width = self._layout
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = ". Decimal commas need ; between cells" if separator == "," else ""
            against = f"under {width} headers" if names else f"where other rows have {width}"
            self._source.refuse(f"{len(cells)} cells {against}{hint}", number)
        return cells[:width] + [""] * (width - len(cells))


def _sense(name: str) -> object:
    header = parse_header(name)
    return header and (header.quantity, header.antenna, header.unit, header.component)
