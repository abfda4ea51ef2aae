"""Named arrays, as MATLAB, numpy and netCDF files hold them, as columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets import exports
from ma_hil.files.sheets.contents import Column, Contents, Source, find, listing
from ma_hil.files.sheets.grids import stepped, with_positions
from ma_hil.files.sheets.headers import AMPLITUDES, AXES, VALUES, unit_of, words_of
from ma_hil.files.sheets.sweeps import with_sweeps

_POSITIONS = {"pos", "position", "positions", "xy", "xyz", "coords", "coordinates", "points"}
_PLACING = (*AXES, "frequency", "user")


@dataclass(eq=False)
class Variable:
    name: str
    values: NDArray[Any]
    axes: tuple[str, ...] | None = None  # their names, if the format has any
    unit: str = ""


@dataclass(eq=False)
class _Array:
    column: Column  # with the cells in their own shape, less its axes of one
    axes: tuple[str, ...] | None
    quantity: str | None = None
    along: tuple[int, ...] | None = None  # the axes of the values that it runs along

    @property
    def shape(self) -> tuple[int, ...]:
        return self.column.cells.shape


def from_arrays(source: Source, variables: list[Variable], kind: str) -> Contents:
    by_name = {variable.name: variable.values for variable in variables}
    if exports.recognises(by_name):
        return exports.read(by_name)
    arrays = [each for variable in variables for each in _arrays(variable)]
    if not any(array.column.cells.dtype.kind in "iufc" for array in arrays):
        source.refuse(f"this {kind} holds no array of numbers")
    for array in arrays:
        array.quantity = array.column.header and array.column.header.quantity
    for header, name in source.options.columns:
        if not name.isdecimal() and (column := find([a.column for a in arrays], name)):
            for array in arrays:
                if array.column is column or array.quantity == header.quantity:
                    array.quantity = header.quantity if array.column is column else None
    main = _main(source, arrays, kind)
    placed = any(array.quantity in ("x", "y") and array.shape for array in arrays)
    if not placed and len(main.shape) <= 2 and not _is_swept(source, main, arrays):
        if _is_table(source, main, arrays):
            cells = main.column.cells.reshape(len(main.column.cells), -1)
            contents = Contents([Column(str(n + 1), c) for n, c in enumerate(cells.T)], kind)
            contents.notes += [f"its array {main.column.name!r} is read"] * (len(arrays) > 1)
            contents = with_positions(source, with_sweeps(source, contents))
            for array in (a for a in arrays if a.quantity == "frequency" and not a.shape):
                cells = np.broadcast_to(array.column.cells, len(contents))
                contents.columns.append(replace(array.column, cells=cells))
            return contents
    contents = _spread(source, main, arrays, kind)
    return with_positions(source, contents) if source.options.grid_shape else contents


def _arrays(variable: Variable) -> list[_Array]:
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
            _Array(Column(f"{name} {axis}", cells, unit, axis), axes and axes[not across :][:1])
            for axis, cells in zip(AXES, values.T if across else values, strict=False)
        ]
    return [_Array(Column(name or "value", values, unit, leaf or "value"), axes)]


def _main(source: Source, arrays: list[_Array], kind: str) -> _Array:
    """The one whose shape the measured values have."""
    options = source.options
    numeric = [a for a in arrays if not a.column.is_text and a.quantity not in _PLACING]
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
    if len({array.shape for array in known or largest}) > 1 or (len(largest) > 1 and not known):
        if not any(array.quantity in AXES for array in arrays) or known:
            spelt = options.spelt("columns", "value=NAME")
            source.refuse(f"which array holds the values? Add {spelt}. This {kind} has {shapes}")
    return (known or largest)[0]


def _is_swept(source: Source, main: _Array, arrays: list[_Array]) -> bool:
    return any(a.quantity == "frequency" and a.shape and a.shape[0] in main.shape for a in arrays)


def _is_table(source: Source, main: _Array, arrays: list[_Array]) -> bool:
    """Whether it is to be read like a text file with no header."""
    if any(name.isdecimal() for _, name in source.options.columns):
        return True
    alone = not any(a is not main and a.shape == main.shape for a in arrays)
    return (
        alone
        and not (main.quantity in VALUES and main.column.name != "value")
        and not source.options.named(*VALUES)
        and main.axes is None
        and main.column.cells.dtype.kind != "c"
    )


def _spread(source: Source, main: _Array, arrays: list[_Array], kind: str) -> Contents:
    """A row for each element of the values, but for the axis that is a sweep."""
    shape, options, contents = main.shape or (1,), source.options, Contents([], kind)
    free = _match_axes(source, main, arrays, contents.notes)
    made = []
    if options.band and free and not any(a.quantity == "frequency" and a.along for a in arrays):
        hertz = np.linspace(*options.band[:2], shape[axis := free.pop()])
        made.append(_Array(Column("frequency", hertz, "hz"), None, "frequency", (axis,)))
    if not any(a.quantity in ("x", "y") and a.along for a in arrays) and not options.grid_shape:
        order = "xy" if (options.grid_order or "x")[0] == "y" else "yx"
        if len(free) > 2 and main.axes is None:  # the short one is more likely something else
            free.sort(key=lambda axis: shape[axis] == min(shape))
        named = [main.axes[axis].lower() for axis in free[:2]] if main.axes else []
        order = "".join(named) if sorted(named) == ["x", "y"] else order
        for name, axis in zip(order if len(free) > 1 else "x", free[:2], strict=False):
            column = Column(name, stepped(source, name, np.arange(shape[axis])), "mm")
            made.append(_Array(column, None, name, (axis,)))
        if len(free) > 1 and not options.grid_order and sorted(named) != ["x", "y"]:
            contents.notes.append(_ROWS.format(options.spelt("grid_order", "y")))
        del free[:2]
    for axis in free:
        name = main.axes[axis] if main.axes else f"axis{axis + 1}"
        made.append(_Array(Column(name, np.arange(shape[axis]) + 1), None, None, (axis,)))
    arrays = arrays + made
    band = next((a for a in arrays if a.quantity == "frequency" and len(a.along or ()) == 1), None)
    if band and any(
        a.quantity in AXES and set(a.along or ()) & set(band.along or ()) for a in arrays
    ):
        band = None  # a frequency for each sample
    swept = band.along[0] if band and band.along else None
    rows = int(np.prod(shape)) // (1 if swept is None else shape[swept])
    source.require_cells(sum(rows for a in arrays if a.along is not None))
    for array in (a for a in arrays if a.along is not None):
        along = array.along or ()
        cells = array.column.cells.transpose(np.argsort(along))
        cells = cells.reshape([n if axis in along else 1 for axis, n in enumerate(shape)])
        cells = np.broadcast_to(cells, shape)
        if array is band:
            contents.band = array.column
            contents.columns.append(Column(array.column.name, np.zeros(rows), means="", quiet=True))
        elif swept is None:
            contents.columns.append(replace(array.column, cells=cells.ravel()))
        else:
            cells = np.moveaxis(cells, swept, -1)
            cells = cells.reshape(rows, -1) if swept in along else cells[..., 0].ravel()
            contents.columns.append(replace(array.column, cells=cells))
    if left := [repr(array.column.name) for array in arrays if array.along is None]:
        contents.notes.append(f"of another shape, and so not used: {listing(left)}")
    return contents


_ROWS = "rows are taken to lie at one y, as meshgrid makes them; {} swaps the axes"


def _match_axes(source: Source, main: _Array, arrays: list[_Array], notes: list[str]) -> list[int]:
    """Set `along` of each array that fits. Returns the axes that nothing labels."""
    shape, swap = main.shape, (source.options.grid_order or "x")[0] == "y"
    free = list(range(len(shape)))
    first = [*("xy" if swap else "yx"), "z", "frequency", "user"]
    for array in sorted(
        arrays, key=lambda a: first.index(a.quantity) if a.quantity in first else 9
    ):
        own = array.shape
        starts = [n for n in range(len(shape) - len(own) + 1) if shape[n : n + len(own)] == own]
        if array.axes is not None and main.axes is not None:
            if set(array.axes) <= set(main.axes):
                array.along = tuple(main.axes.index(axis) for axis in array.axes)
        elif len(own) != 1 or len(shape) == 1:
            array.along = tuple(range(starts[0], starts[0] + len(own))) if starts else None
        elif starts:
            # Scattered points have x and y along one axis; a grid has no value twice along either.
            scattered = array.quantity in AXES and len(np.unique(array.column.cells)) < own[0]
            taken = [
                a.along[0]
                for a in arrays
                if a.quantity in AXES and a.along and a.along[0] in starts
            ]
            open_ = [axis for axis in starts if axis in free]
            if array.quantity in AXES and taken and (scattered or not open_):
                array.along = (taken[0],)
            elif open_:
                array.along = (open_[0],)
                if (
                    len(open_) > 1
                    and array.quantity in ("x", "y")
                    and not source.options.grid_order
                ):
                    notes.append(_ROWS.format(source.options.spelt("grid_order", "y")))
        labels = array.quantity in _PLACING or (
            len(own) == 1 < len(shape) and array.quantity is None
        )
        if array.along and labels:
            cells = array.column.cells
            varying = [
                axis for n, axis in enumerate(array.along) if (cells != cells.take([0], n)).any()
            ]
            free = [axis for axis in free if axis not in varying]
    return free
