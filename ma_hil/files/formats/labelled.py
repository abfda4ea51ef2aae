"""A log that names each value in its line: `x=10, y=20, rssi=-58` or `X: 10 mm  Y: 20 mm ...`."""

import re
from collections import Counter

import numpy as np

from ma_hil.files.formats import table
from ma_hil.files.sheets.cells import first_lines, lines_of
from ma_hil.files.sheets.contents import TEXT, Column, Contents, Source
from ma_hil.files.sheets.headers import parse_header, unit_of

_PAIR = re.compile(
    r"(?<![\w.])([^\W\d]\w{0,40}(?: ?[(\[][\w/]{1,9}[)\]])?) ?[=:] {0,9}"
    r"([^\s,;=]{1,60}(?:,\d{1,20})?)(?: ([a-zA-Z/]{1,7})(?![\w=:]| [=:]))?"
)
_CELLS = re.compile(r"(^|[\s,;])-?[\d.]+[\s,;]+-?[\d.]+([\s,;]|$)")


def recognises(source: Source) -> bool:
    lines = [line for line in source.opening.splitlines() if line.strip()]
    if source.opening.count("=") + source.opening.count(":") < 2 * len(lines) * 0.6:
        return False
    # Not the rows of a table, of which one column has such text.
    bare = (line for line in lines if not _CELLS.search(_PAIR.sub("", line)))
    usual = Counter(tuple(_pairs(line)) for line in bare).most_common(1)
    return any(len(names) > 1 and count > max(len(lines) / 2, 2) for names, count in usual)


def read(source: Source) -> Contents:
    opening = first_lines(source, text := source.text())[:200]
    names = next(n for n, _ in Counter(tuple(_pairs(x)) for x in opening).most_common() if n)
    rows, lines, others = [], [], []
    for number, line in enumerate(lines_of(text), 1):
        if tuple(pairs := _pairs(line)) == names:
            rows.append(list(pairs.values()))
            lines.append(number)
        elif line.strip() and rows:
            others.append(number)
    if len(others) > len(rows) or (
        not any(map(parse_header, names)) and others
    ):  # it was only a preamble
        return table.from_text(source, text)
    cells = np.array(rows, dtype=TEXT).T
    contents = Contents(
        [Column(*each) for each in zip(names, cells, strict=True)], "log", lines=lines
    )
    if others:
        contents.notes.append(
            f"{len(others):,} line(s) of another form are left out, from line {others[0]}"
        )
        section = np.searchsorted(others, lines) + 1
        contents.columns.append(Column("section", section, quiet=True))
    return contents


def _pairs(line: str) -> dict[str, str]:
    return {
        name: f"{value} {unit}" if unit_of(unit) else value
        for name, value, unit in _PAIR.findall(line[:2000])
    }
