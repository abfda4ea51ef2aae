"""Read the rows of a text table into columns."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ma_hil.files.caps import MAX_COLUMNS, MAX_TABLE_ROWS
from ma_hil.files.sheets.contents import TEXT, Column, Contents, Source, listing
from ma_hil.files.sheets.groups import is_incidental
from ma_hil.files.sheets.headers import DELAYS, parse_header, plain, unit_of
from ma_hil.files.sheets.layout import TITLE_LINES, Layout
from ma_hil.files.sheets.lines import is_comment, is_remark, is_units, split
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
    """Without blank rows, comments, remarks and repeated headers."""
    separator, width, rows = layout.separator, layout.width, _Rows(source, layout)
    if width > MAX_COLUMNS:
        source.refuse(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    pieces, stream = [], rows.of(text)
    while piece := list(islice(stream, _PIECE // width + 1)):
        source.require_cells(len(rows.lines) * width)
        pieces.append(np.strings.strip(np.array(piece, dtype=TEXT)))
    if not pieces:
        source.refuse(f"there are no rows below the header on line {layout.first}")
    names = [name or f"column {n}" for n, name in enumerate(layout.names or (), 1)]
    names = names or [str(n + 1) for n in range(width)]
    columns = [
        Column(name, np.concatenate([piece[:, n] for piece in pieces]), rows.units[n])
        for n, name in enumerate(names)
    ]
    lines = np.array(rows.lines)
    # What they say may be all that tells one height or frequency from the next.
    if starts := [line for line, _ in rows.sections if line > lines[0]]:
        columns.append(_parts("section", starts, lines))
    if starts := [line for line in rows.headers if lines[0] < line < lines[-1]]:
        columns.append(_parts("part_index", starts, lines))
    return Contents(
        columns,
        notes=[f"remarks are skipped on line(s) {listing(rows.skipped, 6)}"] * bool(rows.skipped),
        lines=lines,
        header_line=None if layout.header is None else layout.header + 1,
        separator=separator,
        remarks=rows.sections,
    )


def _parts(name: str, starts: list[int], lines: np.ndarray) -> Column:
    """Numbers, from 1, the parts into which the lines at `starts` divide the rows."""
    part = np.unique(np.searchsorted(starts, lines), return_inverse=True)[1] + 1
    return Column(name, part, quiet=True)


class _Rows:
    def __init__(self, source: Source, layout: Layout) -> None:
        self._source, self._layout = source, layout
        self.units: list[str | None] = [None] * layout.width
        self.lines: list[int] = []
        self.sections: list[tuple[int, str]] = []  # the remarks that rows follow, with their lines
        self.headers: list[int] = []  # the lines where the header comes again
        self.skipped: list[int] = []  # the lines of those that are not marked as comments
        self._remarks: list[tuple[int, str]] = []
        self._last: list[str] = []

    def of(self, text: str) -> Iterator[list[str]]:
        separator, _, _, first, width = self._layout
        reader = split(self._uncommented(text), separator, strict=True)
        try:
            for count, cells in enumerate(reader, 1):
                number = first + getattr(reader, "line_num", count)
                usual = len(cells) == width and cells[-1][-1:].isdigit() and cells[0][-1:].isdigit()
                if not usual:
                    cells = [cell.strip() for cell in cells]
                    if not any(cells):
                        continue
                    if self._is_heading(cells, number):
                        self.headers.append(number)
                        continue
                    if self._is_remark(cells):
                        self.skipped.append(number)
                        self._remarks.append((number, " ".join(cells)))
                        continue
                    cells = self._fitted(cells, number)
                if self._remarks:
                    self.sections += [each for each in self._remarks if not is_incidental(each[1])]
                    self._remarks.clear()
                self.lines.append(number)
                self._last = cells
                yield cells
        except csv.Error as error:
            line = self.lines[-1] + 1 if self.lines else first + 1
            self._source.refuse(f"{error}. Is a quote unclosed?", line)

    def _uncommented(self, text: str) -> Iterator[str]:
        separator, first = self._layout.separator, self._layout.first
        for number, line in enumerate(islice(lines_of(text), first, None), first + 1):
            line = line.strip(" ")
            if not line[1:2].isdigit() and is_comment(line, separator):
                if re.search(r"[^\W_]", line) and not self._is_header_again(line):
                    self._remarks.append((number, line))
                line = ""
            yield line

    def _is_header_again(self, line: str) -> bool:
        return all(name in line for name in self._layout.names or ["\n"])

    def _is_remark(self, cells: list[str]) -> bool:
        """Also a line of a summary, as `Max, -41.5`, below rows that start with a number."""
        short = sum(map(bool, cells)) < self._layout.width
        summary = self._last and is_number(self._last[0]) and is_remark(cells[:1], ",")
        return short and bool(summary or is_remark(cells, self._layout.separator))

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
                    self._source.refuse_layout(
                        "a second table begins here, with other columns", number
                    )
                return True
        return False

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        separator, names, _, _, width = self._layout
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            hint = ". Decimal commas need ; between cells" if separator == "," else ""
            against = f"under {width} headers" if names else f"where other rows have {width}"
            self._source.refuse_layout(f"{len(cells)} cells {against}{hint}", number)
        return cells[:width] + [""] * (width - len(cells))


def _sense(name: str) -> object:
    header = parse_header(name)
    return header and (header.quantity, header.antenna, header.unit, header.component)
