"""Excel's .xlsx workbooks, through openpyxl. A worksheet is then read like a text table."""

import re
import zipfile
from typing import Any

from ma_hil.files.caps import MAX_SHEET_CELLS, MAX_TABLE_BYTES
from ma_hil.files.formats import table
from ma_hil.files.sheets.contents import Contents, Source, key_of, listing


def recognises(source: Source) -> bool:
    if not source.start.startswith(b"PK\x03\x04"):
        return False
    if not zipfile.is_zipfile(source.path):
        source.refuse("this spreadsheet or zip archive is damaged or cut short")
    with zipfile.ZipFile(source.path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read(source: Source) -> Contents:
    from openpyxl import load_workbook  # slow to import

    with zipfile.ZipFile(source.path) as archive:
        source.require_bytes(sum(each.file_size for each in archive.infolist()), MAX_TABLE_BYTES)
    with source.path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet = _chosen(source, book.worksheets)
        lines, cells, merged = [], 0, _merged_down(source, sheet)
        held: dict[int, tuple[int, str]] = {}  # by column: a merged cell's last row, and its text
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            source.require_cells(cells := cells + (len(row) or 1), MAX_SHEET_CELLS)
            texts = dict(enumerate(map(_text, row)))
            held = {at: each for at, each in held.items() if each[0] >= number}
            if held and any(isinstance(cell, int | float) for cell in row):  # so not a header
                texts |= {at: text for at, (_, text) in held.items() if at <= len(texts)}
            held |= {at: (end, texts.get(at, "")) for at, end in merged.get(number, ())}
            lines.append("\t".join(texts.values()))
    indent = min((len(line) - len(line.lstrip("\t")) for line in lines if line.strip()), default=0)
    contents = table.from_text(source, "\n".join(line[indent:] for line in lines))
    if len(book.worksheets) > 1 and not source.options.table:
        contents.notes.append(
            f"the worksheet {sheet.title!r} is read, as the only one with a table"
        )
    contents.kind = "worksheet" if contents.kind == "table" else contents.kind
    return contents


def _merged_down(source: Source, sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row: the column and the last row. Streaming, openpyxl does not tell them."""
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(source.path) as archive:
        xml = archive.read(sheet._worksheet_path)
    found: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"', xml):
        column = column_index_from_string(letters.decode()) - 1
        found.setdefault(int(first), []).append((column, int(last)))
    return found


def _chosen(source: Source, sheets: list[Any]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # which many programs state wrongly
    if wanted := source.options.table:
        found = [s for s in sheets if key_of(s.title) == key_of(wanted)]
        found = found or [s for n, s in enumerate(sheets, 1) if str(n) == wanted]
    else:
        found = [sheet for sheet in sheets if len(sheets) == 1 or _has_table(sheet)]
    if len(found) != 1:
        example = source.options.spelt("table", (found or sheets)[0].title)
        titles = listing(repr(sheet.title) for sheet in sheets)
        source.refuse(f"pick one of its worksheets, as in {example}. It has {titles}")
    return found[0]


def _has_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=300, max_col=100, values_only=True)
    numbers = (sum(bool(re.match(r"[-+]?\d", _text(cell))) for cell in row) for row in rows)
    return sum(count > 1 for count in numbers) > 1


def _text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
