"""Any text table: with a header or without, a matrix, or a sweep across each row."""

import re

from ma_hil.files.sheets.cells import first_lines, read_cells
from ma_hil.files.sheets.contents import Contents, Source
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.headers import AXES, LENGTHS, plain, unit_of
from ma_hil.files.sheets.layout import find_layout
from ma_hil.files.sheets.sweeps import with_sweeps
from ma_hil.geometry.quantities import HERTZ

_FREQUENCY = re.compile(
    r"^[#%!/\s\"]*(?:(?:cent(?:er|re)|carrier|cw)[ _]?)?(?:frequency|freq\.?|f)[ _]?"
    r"(?:[(\[]?([kmg]?hz)[)\]]?)?[\s\":=,;]+(\d+(?:[.,]\d{1,2}|\.\d*)?(?:e\+?\d+)?)[\s,;]*([kmg]?hz)?[\s\",;]*$"
)


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Contents:
    if source.opening.startswith("# created by octave"):
        source.refuse("this is Octave's own text format, which we do not read; use save -v7")
    return from_text(source, source.text())


def from_text(source: Source, text: str) -> Contents:
    lines, options = first_lines(source, text), source.options
    numbered = any(name.isdecimal() for _, name in options.columns)
    layout = find_layout(lines, numbered or bool(options.grid_step))
    if layout is None:
        start = next((f"starts with {line[:60]!r}" for line in lines if line.strip()), "is empty")
        source.refuse(f"found no header row and no rows of numbers; the file {start}")
    contents = read_cells(source, text, layout)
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


def _from_preamble(contents: Contents, lines: list[str]) -> None:
    """A frequency and the units of the axes, if the lines above the table leave no doubt."""
    found = set()
    for match in filter(None, (_FREQUENCY.match(plain(line)) for line in lines)):
        number, unit = float(match[2].replace(",", ".")), match[1] or match[3]
        found.add(round(number * HERTZ[unit], 3) if unit else number * (number >= 1e8))
    contents.frequency_hz = (found.pop() or None) if len(found) == 1 else None
    text = plain("\n".join(lines))
    for column in contents.columns:
        if (header := column.header) and header.quantity in AXES and not header.unit:
            pattern = rf"(?<![a-z]){header.quantity} ?[(\[](\w+)[)\]]"
            units = {unit_of(word) for word in re.findall(pattern, text)} & LENGTHS.keys()
            column.unit = units.pop() if len(units) == 1 else None
