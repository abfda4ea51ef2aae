"""Named arrays, as MATLAB, numpy and netCDF files hold them, as columns."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.caps import MAX_COLUMNS
from ma_hil.files.sheets import exports
from ma_hil.files.sheets.angles import is_angle, names_angle
from ma_hil.files.sheets.axes import PLACING, Array, spread
from ma_hil.files.sheets.contents import Column, Contents, Source, find, listing
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.headers import AMPLITUDES, AXES, VALUES, is_logarithmic, unit_of, words_of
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
    if source.options.table:
        arrays = [array for array in arrays if not _is_rival(source, array, main)]
        if main.quantity is None:
            main.column.means = f"value {main.column.stated_unit or ''}".strip()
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


def _is_rival(source: Source, array: Array, picked: Array) -> bool:
    """Whether the array holds other measured values than the one that `table` picks."""
    if array is picked:
        return False
    if array.quantity not in AMPLITUDES:
        unnamed = array.quantity is None and picked.quantity is None
        return unnamed and array.shape == picked.shape and not is_angle(array.column)
    if any(find([array.column], name) for name in source.options.named(*AMPLITUDES)):
        return False
    if array.shape != picked.shape or picked.quantity is None:
        return True
    if picked.quantity in ("re", "im") and array.quantity in ("re", "im"):
        return False
    # A power beside complex values may lend them its unit.
    has_phase = picked.quantity in ("re", "im") or _is_complex(picked)
    return not (has_phase and array.quantity == "power" and array.column.stated_unit)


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
    return [Array(column_of(variable, values), axes)]


def column_of(variable: Variable, cells: NDArray[Any]) -> Column:
    """A column with the variable's name and unit. Of a struct's field, the last name counts."""
    unit = unit_of(variable.unit)
    means = variable.name.rpartition(".")[2] or "value"
    if not unit and (is_logarithmic(variable.unit) or names_angle(variable.unit)):
        means += f" ({variable.unit})"  # We do not know the unit, but must not ignore it.
    return Column(variable.name or "value", cells, unit, means)


def _main(source: Source, arrays: list[Array], kind: str) -> Array:
    """The one whose shape the measured values have."""
    options = source.options
    numeric = [a for a in arrays if not a.column.is_text and a.quantity not in PLACING]
    numeric = [a for a in numeric if not is_angle(a.column)] or numeric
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
    known = known or [a for a in largest if _is_complex(a)]
    placed = any(array.quantity in AXES and array.shape for array in arrays)
    # A level with no unit, beside a larger complex array, is probably only a summary of it.
    bare = all(a.quantity == "power" and not a.column.stated_unit for a in known)
    if bare and not options.units:
        known += [a for a in largest if _is_complex(a) and all(a.shape != k.shape for k in known)]
    if len({a.shape for a in known or largest}) > 1 or not (known or placed or len(largest) == 1):
        spelt = options.spelt("columns", "value=NAME")
        source.refuse(f"which array holds the values? Add {spelt}. This {kind} has {shapes}")
    return (known or largest)[0]


def _is_complex(array: Array) -> bool:
    return array.column.cells.dtype.kind == "c"


def _is_table(source: Source, main: Array, arrays: list[Array]) -> bool:
    """Whether it is to be read like a text file with no header."""
    labelled = any(a.shape and a.quantity in ("x", "y", "frequency") for a in arrays)
    if len(main.shape) > 2 or main.axes is not None:
        return False
    if any(len(a.shape) == 1 and a.shape[0] in main.shape and is_angle(a.column) for a in arrays):
        labelled = True
    options = source.options
    if any(re.fullmatch(r"axis\d", name.lower()) for name in options.mentioned()):
        return False
    alone = not any(a is not main and a.shape == main.shape for a in arrays)
    if any(name.isdecimal() for _, name in source.options.columns):
        return alone
    named = source.options.named(*VALUES) or (main.quantity and main.column.name != "value")
    return alone and not (labelled or named or options.band or _is_complex(main))
