"""Any text table: with a header or without, a matrix, or a sweep across each row."""

import re
from itertools import pairwise

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.sheets.cells import first_lines, read_cells
from ma_hil.files.sheets.contents import Column, Contents, Source, UnknownLayout
from ma_hil.files.sheets.exports import drop_details
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.headers import AXES, LENGTHS, plain, unit_of
from ma_hil.files.sheets.layout import find_layout
from ma_hil.files.sheets.lines import cells_of
from ma_hil.files.sheets.sweeps import name_from_above, with_sweeps
from ma_hil.geometry.quantities import HERTZ

_FREQUENCY = re.compile(
    r"^[#%!/\s\"]*(?:(?:cent(?:er|re)|carrier|cw)[ _]?)?(?:frequency|freq\.?|f)[ _]?"
    r"(?:[(\[]?([kmgt]?hz)[)\]]?)?[\s\":=,;]+(\d+(?:[.,]\d{1,2}|\.\d*)?(?:e\+?\d+)?)[\s,;]*([kmgt]?hz)?[\s\",;]*$"
)


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Contents:
    if source.opening.startswith("# created by octave"):
        source.refuse_layout("this is Octave's own text format, which we do not read; use save -v7")
    try:
        text = source.text()
    except InputError as error:
        if b"\0" in source.start:  # No other format knew this binary file either.
            raise UnknownLayout(str(error)) from None
        raise
    return from_text(source, text)


def from_text(source: Source, text: str) -> Contents:
    lines, options = first_lines(source, text), source.options
    numbered = any(name.isdecimal() for _, name in options.columns)
    last = text[-(1 << 20) :].rstrip().rsplit("\n", 10)[-10:]
    layout = find_layout(lines, last, numbered)
    if layout is None:
        start = next((f"starts with {line[:60]!r}" for line in lines if line.strip()), "is empty")
        source.refuse_layout(f"found no header row and no rows of numbers; the file {start}")
    contents = read_cells(source, text, layout)
    drop_details(contents, options)
    if filled := [line for line in lines[: layout.header or 0] if line.strip()]:
        name_from_above(contents, cells_of(filled[-1], layout.separator))
    for before, column in pairwise(contents.columns):  # "Ex(real, imag)" is two cells
        if before.name.lower().endswith("(real") and column.name.lower() == "imag)":
            before.name, column.name = f"{before.name})", f"{before.name[:-4]}imag)"
    above = [
        line[:400] for line in lines[: layout.first if layout.header is None else layout.header]
    ]
    if layout.header is None and (skipped := [line for line in above if line.strip()]):
        contents.notes.append(
            f"the rows begin on line {layout.first + 1}; {skipped[-1][:60]!r} above them is "
            f"neither a row nor a header for their {layout.width} columns"
        )
    _from_preamble(contents, above)
    return with_positions(source, with_sweeps(source, contents, "\n".join(above)))


def _frequency_in(line: str) -> float | None:
    """In Hz, and 0 if its unit is in doubt."""
    if not (match := _FREQUENCY.match(plain(line[:200]))):
        return None
    number, unit = float(match[2].replace(",", ".")), match[1] or match[3]
    return round(number * HERTZ[unit], 3) if unit else number * (number >= 1e8)


def _from_preamble(contents: Contents, lines: list[str]) -> None:
    """Frequencies and the units of the axes, if the lines around the rows leave no doubt."""
    told = [(0, line) for line in lines] + contents.remarks
    found = [(number, hertz) for number, line in told if (hertz := _frequency_in(line)) is not None]
    rows, distinct = np.asarray(contents.lines), {hertz for _, hertz in found}
    before = {hertz for number, hertz in found if number < rows[0]}
    own = any(c.header and c.header.quantity == "frequency" for c in contents.columns)
    if len(before) == 1 and 0 not in distinct and len(distinct) > 1 and not own:  # in blocks
        starts, each = np.transpose(found)
        contents.columns.append(Column("frequency", each[np.searchsorted(starts, rows) - 1], "hz"))
    elif len(before) == len(distinct) == 1:
        contents.frequency_hz = before.pop() or None
    text = plain("\n".join(lines))
    for column in contents.columns:
        if (header := column.header) and header.quantity in AXES and not header.unit:
            pattern = rf"(?<![a-z]){header.quantity} ?[(\[](\w+)[)\]]"
            units = {unit_of(word) for word in re.findall(pattern, text)} & LENGTHS.keys()
            column.unit = units.pop() if len(units) == 1 else None
