"""The one reader. It tells a source's format by its content, and returns a sheet."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Protocol

from ma_hil.errors import InputError, MaHilError
from ma_hil.files.formats import folder, memory
from ma_hil.files.sheets.advice import FROM_ARRAYS
from ma_hil.files.sheets.contents import Column, Contents, Source, UnknownLayout
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.sheets.rows import drop_totals, pick
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.files.text import printable

__all__ = ["Column", "Contents", "Source", "read_sheet", "warn_of"]

# Asked in this order, after any plug-ins. The last takes whatever is left.
_FORMATS = (
    "folder matlab excel numpy_files netcdf hdf5 touchstone hfss feko insite cst labelled table"
)


class Format(Protocol):
    """A module will do."""

    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source) -> Contents: ...


def read_sheet(
    path: Path,
    expected: str,
    options: ReadOptions | None = None,
    progress: Callable[[int, int], None] | None = None,
    values: bool = False,
) -> Sheet:
    """`expected` names the columns that the caller needs, for messages.

    If it needs measured `values`, a table that only lists files stands for those files.
    """
    source = Source(path, options or ReadOptions(), _contents, progress)
    try:
        contents = _contents(source)
        if values:
            contents = folder.listed_in(source, contents) or contents
    except UnknownLayout as error:
        if not values:  # Only a map can be imported from arrays.
            raise
        raise InputError(f"{error}. {FROM_ARRAYS}") from None
    return _sheet(source, contents, expected)


def sheet_from_memory(data: object, expected: str, options: ReadOptions) -> Sheet:
    """Read arrays, a pandas table or an xarray object as a file with that content is read."""
    label = Path(f"<{type(data).__name__}>")
    source = Source(label, replace(options, as_keys=True), _contents, in_memory=True)
    contents = _checked(source, memory.read(source, data))
    contents.in_memory = True
    return _sheet(source, contents, expected)


def _sheet(source: Source, contents: Contents, expected: str) -> Sheet:
    sheet = Sheet(source.path, contents, source.options, expected)
    drop_totals(sheet)
    pick(sheet)
    return sheet


def warn_of(sheet: Sheet) -> None:
    """Call it when all that is needed has been read, so that the rest is named as unused."""
    for note in sheet.told():
        logging.getLogger(__name__).warning("%s: %s", printable(sheet.path.name), note)


@cache
def _formats() -> list[tuple[str, Format]]:
    found: list[tuple[str, Format]] = []
    for point in entry_points(group="ma_hil.formats"):
        try:
            found.append((point.name, point.load()))
        except Exception as error:  # which must not keep other files from being read
            logging.getLogger(__name__).warning("the format %r cannot load: %s", point.name, error)
    return found + [(n, import_module(f"ma_hil.files.formats.{n}")) for n in _FORMATS.split()]


def _contents(source: Source) -> Contents:
    name = ""
    try:
        if not source.path.exists():
            raise InputError(f"cannot read {source.path}: no such file")
        with warnings.catch_warnings(action="ignore"):
            for name, form in _formats():  # noqa: B007
                if form.recognises(source):
                    return _checked(source, form.read(source))
    except MaHilError:
        raise
    except Exception as error:  # libraries and plug-ins raise all kinds at a damaged file
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        cause = printable(f"{type(error).__name__}: {error}")[:200]
        raise InputError(
            f"{source.path} is damaged, or not of the format {name!r} ({cause})"
        ) from error
    raise AssertionError("a table is the last resort")


def _checked(source: Source, contents: Contents) -> Contents:
    if not len(contents):
        source.refuse(f"this {contents.kind} has no rows")
    points = contents.band.cells.shape if contents.band else None
    for column in contents.columns:
        if column.cells.shape not in ((len(contents),), (len(contents), *(points or ()))):
            source.refuse(
                f"{column.name!r} has the shape {column.cells.shape}, in {len(contents)} rows"
            )
    source.require_cells(sum(column.cells.size for column in contents.columns))
    return contents
