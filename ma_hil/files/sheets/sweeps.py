"""A row for each position, with a sweep across it."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ma_hil.files.sheets.contents import Column, Contents, Source, find
from ma_hil.files.sheets.headers import ANGLES, AXES, LEVELS, VALUES, parse_header, plain, words_of
from ma_hil.files.sheets.numbers import loosely
from ma_hil.files.sheets.rows import numbers_of
from ma_hil.geometry.quantities import HERTZ

_WITH_UNIT = re.compile(
    r"(?<![\d.,])(?<!s)(\d+(?:[.,p]\d+)?(?:e\+?\d+)?)[ _]?[(\[]?([kmgt]?hz)(?![a-z])[)\]]?"
)
_IN_HZ = re.compile(r"(?<![\d.])(\d{7,13}(?:[.,]\d*)?|\d+(?:[.,]\d*)?e\+?\d+)(?![\d.])")


def with_sweeps(source: Source, contents: Contents, preamble: str = "") -> Contents:
    """If the headers hold frequencies, or the options give a band."""
    columns = [column for column in contents.columns if not column.quiet]
    found = {c: split for c in columns if (split := _frequency_in(c.name))}
    unit: str | None = "hz"
    if not found and sum(bool(c.header and c.header.quantity in AXES) for c in columns) > 1:
        numbered = [c for n, c in enumerate(columns, 1) if c.name != str(n)]
        found, unit = {c: (f, "") for c in numbered if (f := loosely(c.name)) > 0}, None
        found = found if len(found) > 1 else {}
    if source.options.band and not found:
        return _by_band(source, contents, columns)
    parts: dict[tuple[str, int], list[Column]] = defaultdict(list)
    seen: dict[tuple[float, str], int] = defaultdict(int)
    for column, (hertz, name) in found.items():
        parts[name, seen[hertz, name]].append(column)
        seen[hertz, name] += 1
    bands = {tuple(found[column][0] for column in part) for part in parts.values()}
    if len(bands) > 1:
        source.refuse_layout(
            "its columns do not give the same values at each frequency", contents.header_line
        )
    if not bands or (
        len(next(iter(bands))) == 1 and not any(parse_header(n or "h") for n, _ in parts)
    ):
        return contents
    names = [name for name, _ in parts]
    units = [part[0].unit for part in parts.values()]
    if not any(names) and len(units) == 2 and units[0] in LEVELS and units[1] in ANGLES:
        names = ["value", "phase"]
    elif not any(names):
        names = _kinds(source, contents, len(parts), preamble)
    return _stacked(
        contents,
        list(zip(names, parts.values(), strict=True)),
        Column("frequency", np.array(bands.pop()), unit),
    )


def name_from_above(contents: Contents, above: list[str]) -> None:
    """In a header of two rows, a frequency stands over the columns that are of it."""
    if sum(bool(_frequency_in(cell)) for cell in above) < 2 or len(above) > len(contents.columns):
        return
    names = [column.name for column in contents.columns]
    if len(set(names)) == len(names):
        return
    over = ""
    for column, cell in zip_longest(contents.columns, above, fillvalue=""):
        assert isinstance(column, Column)
        if _frequency_in(over := cell or over):
            column.name = f"{column.name} {over}"
        elif cell and column.name.startswith("column "):
            column.name = cell


def _frequency_in(name: str) -> tuple[float, str] | None:
    """In Hz, and the rest of the name."""
    text = plain(name[:200])
    if match := _WITH_UNIT.search(text):
        hertz = float(re.sub("[,p]", ".", match[1])) * HERTZ[match[2]]
    elif (match := _IN_HZ.search(text)) and 1e6 <= loosely(match[1]) < 1e13:
        hertz = loosely(match[1])
    else:
        return None
    rest = f"{text[: match.start()]} {text[match.end() :]}"
    rest = re.sub(r"(?<![a-z])(f|freq|frequency|at)(?![a-z])|[@=]|\(\s*\)", " ", rest)
    return round(hertz, 3), rest.strip(" _-:,")


def _kinds(source: Source, contents: Contents, count: int, preamble: str) -> list[str]:
    """What the columns of each frequency hold, where only the lines above can tell."""
    if count == 1:
        return ["value"]
    for line in reversed(preamble.split("\n")[-20:]):
        words = [word for word in words_of(line[-200:]) if len(word) > 1]
        told = list(dict.fromkeys(h.quantity for h in map(parse_header, words) if h))
        told = [quantity for quantity in told if quantity in VALUES and quantity != "channel"]
        if count == 2 and set(told) in ({"re", "im"}, {"magnitude", "phase"}, {"power", "phase"}):
            contents.notes.append(f"each frequency has {' and '.join(told)}, as the preamble says")
            units = {"phase": ("deg", "rad"), "magnitude": ("db", "dbm"), "power": ("db", "dbm")}
            return [" ".join([q, *(u for u in units.get(q, ()) if u in words)][:2]) for q in told]
    if not source.options.named(*VALUES):
        first = next(n for n, c in enumerate(contents.columns, 1) if loosely(c.name) > 0)
        examples = [f"re={first},im={first + 1}", f"power={first},phase={first + 1}"]
        if (numbers_of(contents.columns[first - 1]) < -1).all():  # Those are decibels.
            del examples[0]
        spelt = " or ".join(source.options.spelt("columns", example) for example in examples)
        source.refuse(
            f"each frequency has {count} columns. Say what those of the first hold, as in {spelt}",
            contents.header_line,
        )
    return [f"part {n + 1}" for n in range(count)]


def _by_band(source: Source, contents: Contents, columns: list[Column]) -> Contents:
    """The columns that are named for the first frequency repeat to the end of the row."""
    named = [find(columns, name) for name in source.options.named(*VALUES)]
    starts = sorted(columns.index(column) for column in named if column)
    if not starts:
        spelt = source.options.spelt("columns", "x=COLUMN,y=COLUMN,re=COLUMN,im=COLUMN")
        source.refuse_layout(
            f"with a band, name the columns of the first frequency, by name or number: {spelt} "
            "(or power and phase)"
        )
    assert source.options.band
    points, odd = divmod(len(columns) - starts[0], len(starts))
    gap = starts[-1] - starts[0] if len(starts) > 1 else 1
    if odd or points < 2 or len(starts) > 2 or gap not in (1, points):
        source.refuse_layout(f"the columns from {starts[0] + 1} on do not make up whole sweeps")
    step = len(starts) if gap == 1 else 1  # in turn, or one sweep after the other
    parts = [(columns[start].name, columns[start::step][:points]) for start in starts]
    return _stacked(
        contents, parts, Column("frequency", np.linspace(*source.options.band, points), "hz")
    )


def _stacked(contents: Contents, parts: list[tuple[str, list[Column]]], band: Column) -> Contents:
    """Each sweep takes the place of its first column, so that this keeps its number."""
    swept = {column for _, part in parts for column in part}
    firsts = {
        part[0]: Column(name, np.stack([c.cells for c in part], axis=1), part[0].unit)
        for name, part in parts
    }
    columns = [firsts.get(c, c) for c in contents.columns if c in firsts or c not in swept]
    for column in columns:  # such as the "Frequency" that stands before the frequencies
        if column.header and column.header.quantity == "frequency":
            column.means, column.quiet = "", True
    return replace(contents, columns=columns, band=band, kind="table of sweeps")
