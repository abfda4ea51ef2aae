"""Tell which array runs along which axis of the values, and spread them all into rows."""

from dataclasses import dataclass, replace

import numpy as np

from ma_hil.files.sheets.contents import Column, Contents, Source, listing
from ma_hil.files.sheets.grids import stepped
from ma_hil.files.sheets.headers import AXES

PLACING = (*AXES, "frequency", "user")
_ROWS = "rows are taken to lie at one y, as meshgrid makes them; {} swaps the axes"


@dataclass(eq=False)
class Array:
    column: Column  # with the cells in their own shape, less its axes of one
    axes: tuple[str, ...] | None
    quantity: str | None = None
    along: tuple[int, ...] | None = None  # the axes of the values that it runs along

    @property
    def shape(self) -> tuple[int, ...]:
        return self.column.cells.shape


def spread(source: Source, main: Array, arrays: list[Array], kind: str) -> Contents:
    """A row for each element of the values, but for the axis that is a sweep."""
    shape, options, contents = main.shape or (1,), source.options, Contents([], kind)
    free = _match_axes(source, main, arrays, contents.notes)
    made = []
    if options.band and free and not any(a.quantity == "frequency" and a.along for a in arrays):
        hertz = np.linspace(*options.band, shape[axis := free.pop()])
        made.append(Array(Column("frequency", hertz, "hz"), None, "frequency", (axis,)))
    if not any(a.quantity in ("x", "y") and a.along for a in arrays) and not options.grid_shape:
        order = "xy" if (options.grid_order or "x")[0] == "y" else "yx"
        if len(free) > 2 and main.axes is None:  # the short one is more likely something else
            free.sort(key=lambda axis: shape[axis] == min(shape))
        named = [main.axes[axis].lower() for axis in free[:2]] if main.axes else []
        order = "".join(named) if sorted(named) == ["x", "y"] else order
        for name, axis in zip(order if len(free) > 1 else "x", free[:2], strict=False):
            column = Column(name, stepped(source, name, np.arange(shape[axis])), "mm")
            made.append(Array(column, None, name, (axis,)))
        if len(free) > 1 and not options.grid_order and sorted(named) != ["x", "y"]:
            contents.notes.append(_ROWS.format(options.spelt("grid_order", "y")))
        del free[:2]
    for axis in free:
        name = main.axes[axis] if main.axes else f"axis{axis + 1}"
        made.append(
            Array(Column(name, np.arange(shape[axis]) + 1, quiet=True), None, None, (axis,))
        )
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


def _match_axes(source: Source, main: Array, arrays: list[Array], notes: list[str]) -> list[int]:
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
                if len(open_) > 1 and array.quantity not in ("x", "y", None):
                    notes.append(f"{array.column.name!r} is taken to run along axis {open_[0] + 1}")
                elif len(open_) > 1 and array.quantity and not source.options.grid_order:
                    notes.append(_ROWS.format(source.options.spelt("grid_order", "y")))
        labels = array.quantity in PLACING or (
            len(own) == 1 < len(shape) and array.quantity is None
        )
        if array.along and labels:
            cells = array.column.cells
            varying = [
                axis for n, axis in enumerate(array.along) if (cells != cells.take([0], n)).any()
            ]
            free = [axis for axis in free if axis not in varying]
    return free
