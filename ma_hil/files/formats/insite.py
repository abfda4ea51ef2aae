"""Remcom Wireless InSite's .p2m files: a value for each receiver point, or its paths."""

import re

import numpy as np

from ma_hil.files.sheets.cells import first_lines, lines_of, read_cells
from ma_hil.files.sheets.contents import Column, Contents, Source
from ma_hil.files.sheets.layout import Layout, separator_of
from ma_hil.files.sheets.lines import cells_of, is_comment
from ma_hil.files.sheets.numbers import is_number, loosely
from ma_hil.files.sheets.rows import numbers_of

_KIND = "Wireless InSite file"
_PLACE = ["point", "X(m)", "Y(m)", "Z(m)", "Distance(m)"]
# Older versions name no columns. The kind of output is then only in the file's name.
_VALUES = {"power": ["Power(dBm)", "Phase(deg)"], "pg": ["PathGain(dB)"], "pl": ["PathLoss(dB)"]}
_ANGLES = ["zenith_deg", "azimuth_deg", "departure 1", "departure 2"]
_PATHS = {  # by the cells in a path's row
    4: ["path", "azimuth_deg", "zenith_deg", "power_dbm"],
    8: ["path", "interactions", "power_dbm", "delay_s", *_ANGLES],
    9: ["path", "interactions", "power_dbm", "phase_deg", "delay_s", *_ANGLES],
}
_NO_SIGNAL_DB = 250  # the size of what stands for it


def recognises(source: Source) -> bool:
    marked = re.search(r"#\W*(receiver|transmitter)\sset:|<x ?\(m\)>\W*<y", source.opening)
    return bool(marked) or (source.path.suffix.lower() == ".p2m" and b"\0" not in source.start)


def read(source: Source) -> Contents:
    lines = first_lines(source, text := source.text())
    first = next((n for n, line in enumerate(lines) if re.match(r'[\s"]*\d', line)), None)
    if first is None:
        source.refuse(f"this {_KIND} has no rows")
    parts, separator = source.path.name.lower().split("."), separator_of(lines[first])
    width = len(cells_of(lines[first], separator))
    if width <= 2:
        return _paths(source, text, first, parts)
    headers = (re.findall(r"<([^<>]*)>", line[:2000]) for line in reversed(lines[:first]))
    names = next((names for names in headers if len(names) > 3), None)
    if names is None:
        values = next((_VALUES[part] for part in parts if part in _VALUES), [])
        names = [*_PLACE, *values, *map(str, range(6 + len(values), width + 1))][:width]
    names = ["point"] * (width - len(names) == 1) + names
    contents = read_cells(source, text, Layout(separator, names, None, first, len(names)))
    for column in contents.columns:
        column.quiet = column.name.lower() in ("point", "number", "distance(m)")
        if (header := column.header) and header.quantity in ("power", "loss"):
            column.cells[np.abs(numbers_of(column)) == _NO_SIGNAL_DB] = ""
    contents.kind = _KIND
    return contents


def _paths(source: Source, text: str, first: int, parts: list[str]) -> Contents:
    """The count of points; then for each its number and count of paths, and those paths."""
    rows, lines, width = [], [], 0
    point, due = 0.0, 0.0
    for number, line in enumerate(lines_of(text), 1):
        if number <= first or is_comment(line.strip(), " "):
            continue
        cells = (
            line.split()
            if "," not in line and ";" not in line
            else cells_of(line, separator_of(line))
        )
        if len(cells) in (0, 1, 3) or not is_number(cells[0]):  # a sum, a place, or Tx-R-Rx
            continue
        values = [loosely(cell) for cell in cells]
        if len(cells) == 2 and not due:
            point, due = values
            continue
        width = width or len(cells)
        if len(cells) != width or width not in _PATHS or not due > 0 or np.isnan(values).any():
            source.refuse(f"this is no path of a {_KIND} that we read (doa or paths)", number)
        rows.append([point, *values])
        lines.append(number)
        due -= 1
    if due or not rows:
        source.refuse(f"this {_KIND} " + ("is cut short" if due else "has no paths"))
    table = np.array(rows)
    # A cir or toa file has four cells too, and a time where the angle from the zenith would be.
    if width == 4 and ({"cir", "dod", "doppler"} & set(parts) or 0 < table[:, 3].max() < 1e-2):
        source.refuse(f"this {_KIND} has no directions of arrival; use the doa or paths file")
    columns = [Column(n, cells) for n, cells in zip(["rx", *_PATHS[width]], table.T, strict=True)]
    for column in columns:
        column.quiet = not column.header
    return Contents(columns, _KIND, lines=lines, received=True)
