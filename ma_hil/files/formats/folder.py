"""A folder with a file for each position, which is in the file's name or in an index."""

import os
import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_FILES
from ma_hil.files.sheets.angles import doubts_of_grid
from ma_hil.files.sheets.contents import Column, Contents, Source, UnknownLayout, find, listing
from ma_hil.files.sheets.file_names import columns_from, in_order, split_ending
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.headers import AMPLITUDES, VALUES
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.sheets.rows import numbers_of

_DATA = re.compile(r"\.(s\d+p|ts|csv|tsv|txt|dat|log|prn|fld|efe|hfe|p2m|xlsx|mat|np[yz]|nc|h5)")
_INDEX = re.compile(r"index|position|coord|point|manifest|files|list|meta")
_ENDINGS_TRIED = 4  # A folder of unrelated files is refused quickly.


def recognises(source: Source) -> bool:
    return source.path.is_dir()


def read(source: Source) -> Contents:
    names: list[str] = []
    others: list[str] = []
    with os.scandir(source.path) as entries:
        for count, entry in enumerate(entries, 1):
            if count > MAX_FILES:
                source.refuse(f"the folder has more than the limit of {MAX_FILES:,} files")
            if entry.name[0] in ".~" or not entry.is_file():
                continue
            if _DATA.fullmatch(split_ending(entry.name)[1]):
                names.append(entry.name)
            else:
                others.append(entry.name)
    names += _with_own_ending(source, others, len(names))
    if not names:
        raise UnknownLayout(
            f"cannot read {source.path}: it is a folder with no table or Touchstone file. Folders "
            "within it are not read"
        )
    names = in_order(names)
    # The files of a scan are named alike. Any other may be their index.
    patterns = [re.sub(r"[-+]?[\d.,]*\d", "", name.lower()) for name in names]
    counts = Counter(patterns)
    lone = [name for name, pattern in zip(names, patterns, strict=True) if counts[pattern] == 1]
    for name in sorted(lone, key=lambda name: not _INDEX.search(name.lower()))[:8]:
        with suppress(InputError):
            index = source.read(Source(source.path / name, ReadOptions(), source.read))
            if not (found := _files_in(source.path, index)):
                continue
            break
    else:
        return _by_names(source, names)
    contents = _by_index(source, source.path, index, *found)
    listed = {path.name for path in found[1]} | {name}
    if unlisted := [other for other in names if other not in listed]:
        contents.notes.append(f"not in {name}, and so not read: {listing(unlisted, 6)}")
    return contents


def _with_own_ending(source: Source, names: list[str], known: int) -> list[str]:
    """The files that a lab's program gave an ending of its own, or none.

    They must outnumber the `known` files and hold data, since a folder may also have a picture or
    an instrument's state for each position.
    """
    by_ending: dict[str, list[str]] = defaultdict(list)
    for name in in_order(names):
        by_ending[split_ending(name)[1]].append(name)
    for group in sorted(by_ending.values(), key=len, reverse=True)[:_ENDINGS_TRIED]:
        if len(group) <= known:
            break
        try:
            first = _read_one(source, source.path / group[0])
        except InputError:
            continue
        has_values = any(c.header and c.header.quantity in AMPLITUDES for c in first.columns)
        if has_values or not known or (known < 3 and source.options.named(*AMPLITUDES)):
            return group
    return []


def listed_in(source: Source, contents: Contents) -> Contents | None:
    """If the source is itself an index: it names files, and has no values of its own."""
    valued = any(c.header and c.header.quantity in AMPLITUDES for c in contents.columns)
    named = source.options.named(*AMPLITUDES)
    valued = valued or any(find(contents.columns, name) for name in named if not name.isdecimal())
    if valued or source.path.is_dir() or not (found := _files_in(source.path.parent, contents)):
        return None
    return _by_index(source, source.path.parent, contents, *found)


def _files_in(folder: Path, index: Contents) -> tuple[Column, list[Path]] | None:
    """The column that names files, with or without their endings; and those files."""
    for column in (c for c in index.columns if c.is_text and c.cells.ndim == 1):
        first = str(column.cells[0]).replace("\\", "/")
        called = re.search("file|name", column.name.lower())
        if not (called or _DATA.fullmatch(Path(first).suffix.lower())):
            continue
        cells = [cell.replace("\\", "/") for cell in column.cells.tolist()]
        present = {key.lower(): p for p in folder.iterdir() for key in (p.stem, p.name)}
        # Never outside the folder: a path from another computer counts by its last part.
        paths = [
            folder / cell
            if "/" in cell and not re.search(r"^/|:|\.\.", cell) and os.path.isfile(folder / cell)
            else present.get(Path(cell).name.lower(), folder / Path(cell).name)
            for cell in cells
        ]
        if any(os.path.isfile(path) for path in paths[:20]):
            return column, paths
    return None


def _by_index(
    source: Source, folder: Path, index: Contents, named: Column, paths: list[Path]
) -> Contents:
    if len(paths) > MAX_FILES:
        source.refuse(f"the index lists more than the limit of {MAX_FILES:,} files")
    distinct = list(dict.fromkeys(paths))
    parts = _read_all(source, distinct)
    if _has_positions(source, parts[0]):
        return _joined(source, distinct, parts, [])
    by_path = dict(zip(distinct, parts, strict=True))
    columns = [
        replace(column, name=f"index{column.name}") if column.name.isdecimal() else column
        for column in index.columns
        if column is not named
    ]
    contents = _joined(source, paths, [by_path[path] for path in paths], columns)
    return replace(
        contents, separator=index.separator if contents.separator == "," else contents.separator
    )


def _by_names(source: Source, names: list[str]) -> Contents:
    def kind(name: str) -> tuple[str, bool]:
        stem, ending = split_ending(name)
        return ending, any(c.isdigit() for c in stem)

    usual = Counter(map(kind, names)).most_common(1)[0][0]
    columns, chosen = columns_from([name for name in names if kind(name) == usual])
    paths = [source.path / name for name in chosen]
    parts, notes = _read_all(source, paths), []
    if _has_positions(source, parts[0]):  # then a name tells only what else differs
        own = {c.header.quantity for c in parts[0].columns if c.header}
        columns = [c for c in columns if c.name not in own]
    elif source.options.grid_shape and {"x", "y"} <= {column.name for column in columns}:
        notes = ["the files' names give the positions, so the shape is not used"]
    elif source.options.grid_shape:
        listed = with_positions(source, Contents([Column("value", np.zeros(len(paths)))]))
        columns = [replace(c, means="") if c.name in ("x", "y") else c for c in columns]
        notes = listed.notes + doubts_of_grid(columns)
        columns += listed.columns[1:]
    contents = _joined(source, paths, parts, columns)
    contents.notes += notes
    if others := sorted(set(names) - set(chosen)):
        contents.notes.append(f"not named like the rest, and so not read: {listing(others, 6)}")
    return contents


def _has_positions(source: Source, part: Contents) -> bool:
    placed = any(c.header and c.header.quantity in ("x", "y") for c in part.columns)
    return placed and not source.options.named("x", "y")


def _read_one(source: Source, path: Path) -> Contents:
    options = replace(source.options, grid_shape=(), grid_step=())
    return source.read(Source(path, options, source.read, at_one_position=True))


def _read_all(source: Source, paths: list[Path]) -> list[Contents]:
    parts = []
    cells = 0
    source.require_bytes(sum(os.path.getsize(path) for path in paths if path.is_file()), 4 << 30)
    for done, path in enumerate(paths, 1):
        if path.exists() and not path.is_file():
            source.refuse(f"{path.name!r} is not a file")
        parts.append(_as_sweep(source, _read_one(source, path)))
        cells += sum(column.cells.size for column in parts[-1].columns)
        source.require_cells(cells if done < 10 else cells / done * len(paths) / 2)
        source.require_cells(cells)
        if source.progress:
            source.progress(done, len(paths))
    return parts


def _as_sweep(source: Source, part: Contents) -> Contents:
    """A file with a row for each frequency becomes one row, which takes far less memory."""
    named = [find(part.columns, name) for name in source.options.named("frequency")]
    found = named or [c for c in part.columns if c.header and c.header.quantity == "frequency"]
    if part.band or len(part) < 2 or len(found) != 1 or not (band := found[0]):
        return part
    if _has_positions(source, part) or len(np.unique(numbers_of(band))) < len(part):
        return part
    columns = []
    for column in part.columns:
        if column is band:  # it keeps its place, so that the others keep their numbers
            columns.append(Column(column.name, np.zeros(1), means="", quiet=True))
        else:
            columns.append(replace(column, cells=column.cells[None]))
    return replace(part, columns=columns, band=band)


def _joined(
    source: Source, paths: list[Path], parts: list[Contents], of_files: list[Column]
) -> Contents:
    first = parts[0]
    for path, part in zip(paths, parts, strict=True):
        forms = (
            [(c.name.lower(), c.unit, c.cells.ndim) for c in each.columns] for each in (first, part)
        )
        if next(forms) != next(forms):
            source.refuse_layout(f"{path.name} has other columns than {paths[0].name}")
        if first.band and part.band and not np.array_equal(first.band.cells, part.band.cells):
            own, band = numbers_of(part.band), numbers_of(first.band)
            if own.shape != band.shape or not np.allclose(own, band, rtol=1e-7):
                source.refuse_layout(f"{path.name} has other frequencies than {paths[0].name}")
    rows = [len(part) for part in parts]
    columns = [
        replace(column, cells=np.concatenate([part.columns[n].cells for part in parts]))
        for n, column in enumerate(first.columns)
    ]
    values = [find(columns, name) for name in source.options.named(*VALUES)]
    for column in (c for c in columns if c.cells.ndim > 1 and c not in values):
        measured = column.header and column.header.quantity in VALUES
        if not measured and (column.cells == column.cells[:, :1]).all():  # such as a polarisation
            column.cells = column.cells[:, 0]
    columns += [replace(column, cells=np.repeat(column.cells, rows)) for column in of_files]
    if not first.band and len({part.frequency_hz for part in parts}) > 1:
        hertz = [part.frequency_hz or np.nan for part in parts]
        columns.append(Column("frequency", np.repeat(hertz, rows), "hz"))
    return replace(
        first,
        columns=columns,
        kind=f"folder of {len(set(paths)):,} files",
        notes=list(dict.fromkeys(note for part in parts for note in part.notes))[:10],
        lines=np.repeat(np.array([path.name for path in paths], dtype=object), rows),
        header_line=None,
        of_folder=True,
    )
