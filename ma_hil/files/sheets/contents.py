"""What a format is given, and the one kind of thing that it returns: named columns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_CELLS, MAX_TABLE_BYTES, MAX_UNPACKED_BYTES
from ma_hil.files.sheets.headers import VALUES, Header, parse_header, plain, unit_in
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.text import printable, read_text

TEXT = np.dtypes.StringDType()


class UnknownLayout(InputError):
    """The source may be sound, but is laid out in a way that no option describes."""


@dataclass(eq=False)
class Column:
    name: str
    cells: NDArray[Any]  # numbers or text: one for each row, or (rows, frequencies) of a sweep
    unit: str | None = None  # if the file states it elsewhere than in the name
    means: str | None = None  # a header to go by in place of the name
    assumed: str | None = None  # the unit to take, with a warning, if none is given
    quiet: bool = False  # of our own making, so not worth a word if it goes unused
    counts_axis: bool = False  # it only numbers the elements along an axis of an array

    def __post_init__(self) -> None:
        cells = np.asarray(self.cells)
        self.cells = cells.astype(TEXT) if cells.dtype.kind in "USO" else cells

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    @property
    def header(self) -> Header | None:
        header = parse_header(self.name if self.means is None else self.means)
        if header and self.cells.dtype.kind == "c" and header.quantity not in VALUES:
            return None  # `probe_x` is then a polarisation, not a position
        return header and replace(header, text=self.name, unit=header.unit or self.unit)

    @property
    def stated_unit(self) -> str | None:
        return unit_in(self.name if self.means is None else self.means) or self.unit


@dataclass
class Contents:
    columns: list[Column]
    kind: str = "table"  # the format, in words
    notes: list[str] = field(default_factory=list)  # what the user should be told
    band: Column | None = None  # the frequencies of the columns that hold sweeps
    frequency_hz: float | None = None  # if the file mentions one in passing
    lines: Sequence[Any] | NDArray[Any] | None = None  # for each row, its line or its file
    header_line: int | None = None
    separator: str = ","  # a hint at the decimal mark
    remarks: list[tuple[int, str]] = field(default_factory=list)  # among the rows, by line
    received: bool = False  # whether paths have received powers, and perhaps no phase
    of_folder: bool = False  # whether the rows come from many files
    in_memory: bool = False  # whether the caller passed the data itself, and no file

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0


@dataclass
class Source:
    """A file, a folder or data in memory that is to be read."""

    path: Path  # of data in memory, only a label for messages
    options: ReadOptions
    read: Callable[["Source"], Contents]  # in any format; for the files of a folder
    progress: Callable[[int, int], None] | None = None  # files done, and in all
    in_memory: bool = False
    at_one_position: bool = False  # a file of a folder, so that none of its axes is a position

    @cached_property
    def start(self) -> bytes:
        """The first 4 kB; nothing of a folder, or of a pipe, which can be read only once."""
        if not self.path.is_file():
            return b""
        with self.path.open("rb") as file:
            return file.read(4096)

    @cached_property
    def opening(self) -> str:
        """The same as text in lower case, near enough to know a format by in any encoding."""
        return (
            self.start.replace(b"\0", b"").replace(b"\xa0", b" ").decode("ascii", "ignore").lower()
        )

    def text(self) -> str:
        text = read_text(self.path, MAX_TABLE_BYTES).replace("\N{NO-BREAK SPACE}", " ")
        return re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text  # a log's colours

    def refuse(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(self._message(cause, line))

    def refuse_layout(self, cause: str, line: int | None = None) -> NoReturn:
        raise UnknownLayout(self._message(cause, line))

    def _message(self, cause: str, line: int | None) -> str:
        return f"{self.path}{f', line {line}' if line else ''}: {printable(cause)}"

    def require_cells(self, count: float, most: int = MAX_CELLS) -> None:
        if count > most:
            self.refuse(f"it holds more than the limit of {most:,} values")

    def require_bytes(self, count: float, most: int = MAX_UNPACKED_BYTES) -> None:
        if count > most:
            self.refuse(f"unpacked, it is larger than the limit of {most >> 20} MB")


def key_of(name: str) -> str:
    """Without what people vary in a name: case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", plain(name))


def find(columns: Sequence[Column], name: str) -> Column | None:
    """By name, by number from 1, by the name without its unit, or by meaning."""
    wanted, bare = parse_header(name), re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")

    def alike(column: Column) -> bool:
        own = column.header
        if not (own and wanted):
            return key_of(column.name) == key_of(name + (column.stated_unit or ""))
        return all(
            getattr(own, part) == getattr(wanted, part)
            for part in ("quantity", "antenna", "component")
        )

    for found in (
        [c for c in columns if c.name == name],
        [c for n, c in enumerate(columns, 1) if str(n) == name],
        [c for c in columns if key_of(c.name) == key_of(name)],
        [c for c in columns if key_of(bare.sub("", c.name)) == key_of(name)],
        [c for c in columns if alike(c)],
    ):
        if found:
            return found[0] if len(found) == 1 else None
    return None


def listing(names: Iterable[object], most: int = 24, last: str = ", ") -> str:
    shown = [printable(str(name))[:48] for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[: most - 2])}, ... {shown[-1]} ({len(shown):,} in all)"
    return last.join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def columns_in_words(columns: Sequence[Column]) -> str:
    def shown(number: int, column: Column) -> str:
        if column.name != str(number):
            return f"{number} {column.name!r}"
        return f"{number} ({np.ravel(column.cells[:1])[0]})" if column.cells.size else str(number)

    return listing(shown(n, c) for n, c in enumerate(columns, 1) if not c.quiet)


def labels(column: Column) -> list[str]:
    """A column's cells as text."""
    cells = column.cells.ravel().tolist()
    return cells if column.is_text else ["" if cell != cell else f"{cell:.12g}" for cell in cells]


def factorized(cells: list[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct cells in the order of their first appearance, and each cell's index in those."""
    index: dict[Any, int] = {}
    codes = np.fromiter((index.setdefault(c, len(index)) for c in cells), np.intp, len(cells))
    return list(index), codes
