"""Altair Feko's near fields, .efe and .hfe: a block for each frequency and request, in metres."""

import re
from math import prod

import numpy as np

from ma_hil.files.sheets.cells import first_lines, read_cells
from ma_hil.files.sheets.contents import Column, Contents, Source
from ma_hil.files.sheets.layout import Layout, separator_of
from ma_hil.files.sheets.numbers import loosely

_KEY = re.compile(r'^[ "]*#([^#:\n"]{1,60}):(.*)', re.MULTILINE)
_NAMES = re.compile(r'^[ "]*+#[ \t,;]*+"+\w[^\n:]*+$', re.MULTILINE)
_GROUPS = {"request name": "request", "configuration name": "configuration"}


def recognises(source: Source) -> bool:
    return bool(re.search(r"## ?file\stype:", source.opening))


def read(source: Source) -> Contents:
    first_lines(source, text := source.text())
    if not re.search(r"file\stype:\W*(electric|magnetic)\snear", source.opening):
        source.refuse("this Feko file holds no near field; export an .efe or .hfe file")
    header = list(_NAMES.finditer(text))
    if not header:
        source.refuse('a Feko block needs a line that names its columns, as # "X" "Y" "Z" ...')
    blocks: list[tuple[dict[str, str], int]] = []  # its keys, and the line of its header
    names, start, line = _names(header[0][0]), 0, 1
    for match in header:
        line += text.count("\n", start, match.end())
        keys = {
            " ".join(key.lower().split()): value.strip(' \t,;"')
            for key, value in _KEY.findall(text, start, match.start())
        }
        start = match.end()
        if blocks and not keys:
            continue  # a further header line
        system = keys.get("coordinate system", "Cartesian")
        if system.lower() != "cartesian" or _names(match[0]) != names:
            source.refuse(
                f"this block is {system} or has other columns; only Cartesian ones make a map", line
            )
        blocks.append((keys, line))
    row = re.search(
        r"^[ \t]*[-+\d].*", text[header[0].end() : header[0].end() + 10_000], re.MULTILINE
    )
    layout = Layout(
        separator_of(row[0] if row else ""), names, blocks[0][1] - 1, blocks[0][1], len(names)
    )
    contents = read_cells(source, re.sub(r'(?m)^[ "]*(#|\*\*).*', "", text), layout)
    block = np.searchsorted([line for _, line in blocks], np.asarray(contents.lines)) - 1
    for (keys, line), rows in zip(blocks, np.bincount(block, minlength=len(blocks)), strict=True):
        stated = prod(loosely(v) for k, v in keys.items() if re.fullmatch(r"no\. of .* samples", k))
        if stated != rows and "no. of header lines" in keys:
            source.refuse(f"this block should have {stated:g} rows, but has {rows}", line)
    for column in contents.columns[:3]:
        column.unit, column.means = "m", {"u": "x", "v": "y", "n": "z"}.get(column.name.lower())
    if any(key in keys for keys, _ in blocks for key in ("origin", "u-vector", "uvector")):
        contents.notes.append("positions are in the request's own workplane, as in the file")
    hertz = np.array([loosely(keys.get("frequency", "")) for keys, _ in blocks])
    contents.columns.append(Column("frequency", hertz[block], "hz"))
    for key, name in _GROUPS.items():
        labels = np.array([keys.get(key, "") for keys, _ in blocks])
        contents.columns.append(Column(name, labels[block], quiet=True))
    # Blocks at one frequency differ in something, as in the direction of an incident wave.
    turn = np.zeros(len(blocks), dtype=int)
    seen: dict[float, int] = {}
    for number, each in enumerate(hertz.tolist()):
        turn[number] = seen[each] = seen.get(each, 0) + 1
    contents.columns.append(Column("block", turn[block], quiet=True))
    contents.kind = "Feko near field"
    return contents


def _names(line: str) -> list[str]:
    return re.findall(r'[^\s",;#]+', line)
