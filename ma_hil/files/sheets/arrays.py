"""Named arrays, as MATLAB, numpy and netCDF files hold them, as columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.caps import MAX_COLUMNS
from ma_hil.files.sheets import exports
from ma_hil.files.sheets.axes import PLACING, Array, spread
from ma_hil.files.sheets.contents import Column, Contents, Source, find, listing
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.headers import AMPLITUDES, AXES, VALUES, unit_of, words_of
from ma_hil.files.sheets.sweeps import with_sweeps

_POSITIONS = {"pos", "position", "positions", "xy", "xyz", "coords", "coordinates", "points"}


@dataclass(eq=False)
class Variable:
    name: str
    values: NDArray[Any]
    axes: tuple[str, ...] | None = None  # their names, if the format has any
    unit: str = ""


def from_arrays(source: Source, variables: list[Variable], kind: str) -> Contents:
    by_name = {variable.name: variable.values for variable in variables}
    if exports.recognises(by_name):
        return exports.read(by_name)
    arrays = [each for variable in variables for each in _arrays(variable)]
    if not any(array.column.cells.dtype.kind in "iufc" for array in arrays):
        source.refuse(f"this {kind} holds no array of numbers")
    for array in arrays:
        array.quantity = array.column.header.quantity if array.column.header else None
    for header, name in source.options.columns:
        if not name.isdecimal() and (column := find([a.column for a in arrays], name)):
            for array in arrays:
                if array.column is column or array.quantity == header.quantity:
                    array.quantity = header.quantity if array.column is column else None
    main = _main(source, arrays, kind)
    if source.options.table and main.quantity is None:  # then the others of its shape are not it
        arrays = [
            a
            for a in arrays
            if a is main or a.quantity not in (None, *AMPLITUDES) or a.shape != main.shape
        ]
        main.column.means = "value"
    if _is_table(source, main, arrays):
        cells = main.column.cells.reshape(*main.shape[:1] or [1], -1)
        if cells.shape[1] > MAX_COLUMNS:
            source.refuse(f"it has more than the limit of {MAX_COLUMNS:,} columns")
        unit = main.column.stated_unit if source.options.grid_step else None
        contents = Contents([Column(str(n + 1), c) for n, c in enumerate(cells.T)], kind)
        contents.notes += [f"its array {main.column.name!r} is read"] * (len(arrays) > 1)
        contents = with_positions(source, with_sweeps(source, contents))
        for column in (c for c in contents.columns if c.name == "value"):
            column.unit = unit
        for array in (a for a in arrays if a.quantity == "frequency" and not a.shape):
            cells = np.broadcast_to(array.column.cells, len(contents))
            contents.columns.append(replace(array.column, cells=cells))
        return contents
    contents = spread(source, main, arrays, kind)
    return with_positions(source, contents) if source.options.grid_shape else contents


def _arrays(variable: Variable) -> list[Array]:
    values, name = variable.values, variable.name
    if values.dtype.names:  # records
        fields = (Variable(f"{name}.{f}".lstrip("."), values[f]) for f in values.dtype.names)
        return [each for field in fields for each in _arrays(field)]
    if values.dtype.kind not in "biufcUS" or not values.size:
        return []
    axes = variable.axes and tuple(
        a for a, n in zip(variable.axes, values.shape, strict=True) if n > 1
    )
    values, leaf = values.squeeze(), name.rpartition(".")[2]
    values = values.astype(int) if values.dtype.kind == "b" else values
    words, unit = words_of(leaf), unit_of(variable.unit)
    if (
        _POSITIONS & set(words)
        and not set(AXES) & set(words)
        and values.ndim == 2
        and min(values.shape) <= 3
    ):
        across = values.shape[1] <= 3
        unit = unit or unit_of(words[-1])
        return [
            Array(Column(f"{name} {axis}", cells, unit, axis), axes and axes[not across :][:1])
            for axis, cells in zip(AXES, values.T if across else values, strict=False)
        ]
    return [Array(Column(name or "value", values, unit, leaf or "value"), axes)]


def _main(source: Source, arrays: list[Array], kind: str) -> Array:
    """The one whose shape the measured values have."""
    options = source.options
    numeric = [a for a in arrays if not a.column.is_text and a.quantity not in PLACING]
    shapes = listing(f"{a.column.name} ({' x '.join(map(str, a.shape)) or 1})" for a in arrays)
    wanted = [options.table] if options.table else options.named(*AMPLITUDES)
    for name in (name for name in wanted if not name.isdecimal()):
        if (column := find([a.column for a in arrays], name)) is None:
            source.refuse(f"no single array is called {name!r}. This {kind} has {shapes}")
        return next(array for array in arrays if array.column is column)
    if not numeric:  # a list of positions
        return max(arrays, key=lambda array: array.column.cells.size)
    size = max(array.column.cells.size for array in numeric)
    largest = [array for array in numeric if array.column.cells.size == size]
    known = [a for a in numeric if a.quantity in AMPLITUDES and a.shape]
    known = known or [a for a in largest if a.column.cells.dtype.kind == "c"]
    placed = any(array.quantity in AXES and array.shape for array in arrays)
    if len({a.shape for a in known or largest}) > 1 or not (known or placed or len(largest) == 1):
        spelt = options.spelt("columns", "value=NAME")
        source.refuse(f"which array holds the values? Add {spelt}. This {kind} has {shapes}")
    return (known or largest)[0]


def _is_table(source: Source, main: Array, arrays: list[Array]) -> bool:
    """Whether it is to be read like a text file with no header."""
    labelled = any(a.shape and a.quantity in ("x", "y", "frequency") for a in arrays)
    if len(main.shape) > 2 or main.axes is not None:
        return False
    alone = not any(a is not main and a.shape == main.shape for a in arrays)
    if any(name.isdecimal() for _, name in source.options.columns):
        return alone
    named = source.options.named(*VALUES) or (main.quantity and main.column.name != "value")
    return alone and not (
        labelled or named or source.options.band or main.column.cells.dtype.kind == "c"
    )
