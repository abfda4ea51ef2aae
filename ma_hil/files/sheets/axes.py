"""Tell which array runs along which axis of the values, and spread them all into rows."""

from dataclasses import dataclass, replace

import numpy as np

from ma_hil.files.sheets.angles import is_angle
from ma_hil.files.sheets.contents import Column, Contents, Source, listing
from ma_hil.files.sheets.free_axes import FreeAxes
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
    if source.in_memory:
        _require_fitting(source, main, arrays)
    free_axes = FreeAxes(source, shape, main.axes, free)
    labelling = [array for array in arrays if array.along]
    if not any(array.quantity == "frequency" for array in labelling):
        free_axes.add_band()
    placed = any(array.quantity in ("x", "y") for array in labelling)
    # Beside an axis of angles, a free axis is a position only if the user gives its step.
    turned = not options.grid_step and any(is_angle(array.column) for array in labelling)
    if not (placed or turned or options.grid_shape or source.at_one_position):
        free_axes.add_positions()
    contents.notes += free_axes.notes
    arrays = arrays + [
        Array(column, None, column.means, (axis,)) for axis, column in free_axes.columns().items()
    ]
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


def _require_fitting(source: Source, main: Array, arrays: list[Array]) -> None:
    """A file may hold arrays for other purposes, but a caller passes those that belong together."""
    for array in arrays:
        if array.along is None and array.quantity in (*PLACING, "re", "im", "phase"):
            source.refuse(
                f"{array.column.name!r} has the shape {array.shape}, which does not fit the shape "
                f"{main.shape} of {main.column.name!r}"
            )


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
        if array.along and (labels or (array is not main and is_angle(array.column))):
            cells = array.column.cells
            varying = [
                axis for n, axis in enumerate(array.along) if (cells != cells.take([0], n)).any()
            ]
            free = [axis for axis in free if axis not in varying]
    return free
