"""The table of release 0.1.0, as a sheet: its constructor, and the members that only it had."""

from pathlib import Path
from typing import cast

import numpy as np

from ma_hil.files.reading import read_sheet
from ma_hil.files.sheets.contents import Column, Contents
from ma_hil.files.sheets.headers import Header
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.geometry import Floats


class DataTable(Sheet):
    def __init__(
        self,
        path: Path,
        header_line: int,
        headers: list[Header | None],
        rows: list[list[str]],
        lines: list[int],
        separator: str,
        expected: str,
    ) -> None:
        columns = [
            Column(header.text if header else str(n + 1), np.array([row[n] for row in rows]))
            for n, header in enumerate(headers)
        ]
        for column, header in zip(columns, headers, strict=True):
            column.unit = header.unit if header else None
        contents = Contents(columns, lines=lines, header_line=header_line, separator=separator)
        super().__init__(path, contents, ReadOptions(), expected)

    @property
    def has_unknown_columns(self) -> bool:
        return any(not (c.header or c.quiet or str(c.cells[0]) == "") for c in self.columns)

    def numbers(self, quantity: str) -> Floats:
        return self._scaled(quantity, {None: 1.0})


def read_table(path: Path, expected: str) -> DataTable:
    sheet = read_sheet(path, expected)
    sheet.__class__ = DataTable
    return cast(DataTable, sheet)
