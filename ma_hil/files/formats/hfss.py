"""The .fld files of the field calculator in Ansys HFSS."""

import re

import numpy as np

from ma_hil.files.sheets.cells import first_lines, read_cells
from ma_hil.files.sheets.contents import Column, Contents, Source
from ma_hil.files.sheets.headers import LENGTHS, unit_of
from ma_hil.files.sheets.layout import Layout, separator_of
from ma_hil.files.sheets.lines import cells_of
from ma_hil.files.sheets.numbers import is_number, loosely, split_unit
from ma_hil.files.sheets.rows import numbers_of

_DATA = re.compile(r"(complex )?(vector |scalar )?(?(1)|(?(2)|(?!)))data\W+(.*)")
_CORNER = r"{}\W*?\[([^\]]*)\]"


def recognises(source: Source) -> bool:
    named = r"(^|[\r\n])(\W*x\W+y\W+z\W+)?(complex |scalar |vector )+data \""
    return "grid output min" in source.opening or bool(re.search(named, source.opening))


def read(source: Source) -> Contents:
    lines = first_lines(source, text := source.text())
    top = [" ".join(line[:1000].lower().split()) for line in lines[:50]]
    header = next((n for n, line in enumerate(top) if _DATA.search(line)), None)
    if header is None or not (data := _DATA.search(top[header])):
        source.refuse('an HFSS field file needs a line such as X, Y, Z, Complex Vector data "E"')
    if re.match(r"\W*(rho|r)\W+(phi|theta)", top[header]):
        source.refuse("this HFSS grid is cylindrical or spherical; export a Cartesian one")
    values = _names(bool(data[1]), data[2] == "vector ", expression := data[3].strip('",; '))
    row = next((line for line in lines[header + 1 :] if any(c.isdigit() for c in line)), "")
    separator = separator_of(row)
    placed = len(cells_of(row, separator)) != len(values)
    names = [*"xyz" * placed, *values]
    contents = read_cells(source, text, Layout(separator, names, header, header + 1, len(names)))
    contents.kind, grid = "HFSS field file", " ".join(top[:header])
    if not data[1] and data[2] != "vector ":
        contents.notes.append(f"its values are {expression!r}, read as {values[0]}")
    if not placed:
        contents.columns[:0] = _grid(source, grid, len(contents))
    else:
        _set_unit(contents, grid)
    return contents


def _names(is_complex: bool, is_vector: bool, expression: str) -> list[str]:
    letter = "H" if re.search(r"hx|(?<![a-z])h(?![a-z])", expression) else "E"
    parts = [f"{letter}{axis}" for axis in "xyz"] if is_vector else [""]
    if is_complex:
        return [f"{part} {half}".strip() for part in parts for half in ("re", "im")]
    unit = "A/m" if letter == "H" else "V/m"
    if is_vector or re.match("real|imag", expression):
        return [f"{part or 'field'} ({unit})" for part in parts]
    if "phase" in expression and "atphase" not in expression:
        return ["phase"]
    if re.search("poynting|sar|loss|power", expression):
        return ["power_linear"]
    return ["value" if re.search("log|db", expression) else "magnitude"]


def _corner(grid: str, name: str) -> list[float]:
    """In mm; nothing if the first line does not tell."""
    match = re.search(_CORNER.format(name), grid)
    cells = re.split(r"[,;]? +|;", match[1].strip()) if match else []
    found = [
        loosely(c) * LENGTHS.get(split_unit(c)[1] or "m", np.nan) for c in cells if is_number(c)
    ]
    return found if len(found) == 3 and np.isfinite(found).all() else []


def _set_unit(contents: Contents, grid: str) -> None:
    """Rows are in metres, whatever the grid's corners are in, unless `Unit:` says otherwise."""
    stated = re.search(r'unit: "*(\w+)', grid)
    unit = unit_of(stated[1]) if stated else "m"
    low, high = _corner(grid, "min"), _corner(grid, "max")
    size = max(np.nanmax(np.abs(numbers_of(column)), initial=0) for column in contents.columns[:3])
    if low and high and (reach := np.abs([low, high]).max()) and size:
        fitting = [
            u for u in (unit, "m", "mm") if 0.3 < size * LENGTHS.get(u or "", 0) / reach < 1.5
        ]
        unit = fitting[0] if fitting else None
    elif not stated:
        unit = None
    for column in contents.columns[:3]:
        column.unit, column.assumed = unit, None if low else "m"


def _grid(source: Source, grid: str, rows: int) -> list[Column]:
    """For a file without its points. The last axis changes first."""
    low, high, step = (_corner(grid, name) for name in ("min", "max", "size"))
    if not (low and high and step):
        source.refuse("this HFSS file has neither its points nor a grid; export it with the points")
    counts = [
        int(abs((b - a) / s) + 1e-6) + 1 if s else 1
        for a, b, s in zip(low, high, step, strict=True)
    ]
    if counts[0] * counts[1] * counts[2] != rows:
        source.refuse(
            f"its grid has {' x '.join(map(str, counts))} points, but there are {rows} rows"
        )
    steps = np.indices(counts).reshape(3, -1)
    return [
        Column(axis, (low[n] + step[n] * steps[n]).round(9), "mm") for n, axis in enumerate("xyz")
    ]
