"""Data that a caller holds in memory: named arrays, a pandas table or an xarray object."""

import sys
from collections.abc import Mapping
from numbers import Complex, Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_COLUMNS
from ma_hil.files.formats import netcdf
from ma_hil.files.sheets.arrays import Variable, column_of, from_arrays
from ma_hil.files.sheets.contents import Column, Contents, Source
from ma_hil.files.sheets.exports import drop_details
from ma_hil.files.sheets.grids import with_positions
from ma_hil.files.sheets.sweeps import with_sweeps


class _ArrayLike(Protocol):
    def __array__(self) -> NDArray[Any]: ...


InMemory = Mapping[Any, Any] | _ArrayLike
_WHOLE = "the array"


def read(source: Source, data: Any) -> Contents:
    """The caller's arrays are copied, and so never changed."""
    if _is_instance(data, "xarray", "DataArray") or _is_instance(data, "xarray", "Dataset"):
        return _from_xarray(source, data)
    if _is_instance(data, "pandas", "Series"):
        return _from_frame(source, data.to_frame("value" if data.name is None else data.name))
    if _is_instance(data, "pandas", "DataFrame"):
        return _from_frame(source, data)
    if isinstance(data, np.ndarray):
        return from_arrays(source, [Variable("", _array(source, _WHOLE, data))], "array")
    if isinstance(data, Mapping):
        return _from_mapping(source, data)
    raise InputError(
        "a map is imported from a path, a dict of arrays, a pandas DataFrame or an xarray object, "
        f"not from {type(data).__name__!r}"
    )


def _is_instance(data: object, package: str, name: str) -> bool:
    """These packages are slow to import, and a caller who has their objects has imported them."""
    return package in sys.modules and isinstance(data, getattr(sys.modules[package], name))


def _from_xarray(source: Source, data: Any) -> Contents:
    kind = "xarray object"
    if _is_instance(data, "xarray", "DataArray"):
        attributes = data.attrs
        data = data.to_dataset(name="value" if data.name is None else data.name)
        data = data.assign_attrs(attributes)
    # After `stack`, the levels of the index are coordinates too, and its tuples add nothing.
    stacked = [
        axis for axis in data.dims if axis in data.indexes and data.indexes[axis].nlevels > 1
    ]
    return from_arrays(source, netcdf.variables_of(source, data.reset_index(stacked)), kind)


def _from_mapping(source: Source, data: Mapping[Any, Any]) -> Contents:
    variables = []
    for key, values in data.items():
        name = str(key)
        if name.startswith("__"):  # scipy's loadmat adds these.
            continue
        # Both a DataArray and a quantity of the package pint tell their unit in this way.
        unit = str(getattr(values, "units", ""))
        axes = tuple(map(str, values.dims)) if _is_instance(values, "xarray", "DataArray") else None
        variables.append(Variable(name, _array(source, repr(name), values), axes, unit))
        if not variables[-1].values.size:
            source.refuse(f"{name!r} is empty")
        source.require_cells(sum(variable.values.size for variable in variables))
    kind = "mapping of arrays"
    shapes = {variable.values.shape for variable in variables} - {()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        return from_arrays(source, variables, kind)
    columns = [column_of(each, np.broadcast_to(each.values, shape)) for each in variables]
    return _table(source, columns, kind)


def _from_frame(source: Source, frame: Any) -> Contents:
    source.require_cells(frame.size)
    if frame.shape[1] > MAX_COLUMNS:
        source.refuse(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    if frame.columns.nlevels > 1:
        source.refuse("its columns have several levels; stack all but one of them into the index")
    labels = frame.columns.tolist()
    numeric = all(isinstance(label, Real) for label in labels)
    if numeric and frame.columns.name is not None:  # A pivot table: the labels are a coordinate.
        frame = frame.melt(ignore_index=False)
        labels = frame.columns.tolist()
    elif labels == list(range(len(labels))):  # It has no header, and our columns count from 1.
        labels = list(range(1, len(labels) + 1))
    elif numeric and frame.index.names == [None]:  # A matrix with its axes.
        frame = frame.rename_axis("index")

    named = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in labels
    ]
    named += [(label, frame.iloc[:, number]) for number, label in enumerate(labels)]
    columns = [Column(str(name), _array(source, repr(name), values)) for name, values in named]
    notes = _check_unnamed_index(source, frame.index)
    contents = _table(source, columns, "DataFrame")
    contents.notes += notes
    return contents


def _check_unnamed_index(source: Source, index: Any) -> list[str]:
    """An index with no name is ignored, which is safe only if it just labels the rows.

    Where a file's rows are longer than its header, pandas makes an index of their first cells, and
    every name then stands over the wrong column.
    """
    if None not in index.names:
        return []
    remedy = (
        "Name it, or drop it with reset_index(drop=True). If the rows of a file are longer than "
        "its header, read it with index_col=False"
    )
    if index.nlevels > 1 or index.dtype.kind == "f":
        source.refuse(f"its index holds data, but has no name. {remedy}")
    if index.dtype.kind in "iu" and not index.is_unique and np.ptp(index) >= 2 * index.nunique():
        return [f"its index may hold data, but has no name and is not used. {remedy}"]
    return []


def _table(source: Source, columns: list[Column], kind: str) -> Contents:
    """Columns of one length are read as those of a text table are."""
    contents = Contents(columns, kind)
    if not len(contents):
        return contents
    drop_details(contents, source.options)
    contents.lines = np.arange(len(contents)) + 1
    return with_positions(source, with_sweeps(source, contents))


def _array(source: Source, name: str, values: Any) -> NDArray[Any]:
    """A copy as numbers or text. What is masked or missing becomes NaN, or empty text."""
    source.require_cells(getattr(values, "size", 0))
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biufc":
        values = np.ma.filled(values.astype(np.result_type(values, float)), np.nan)
    elif _is_instance(values, "pandas", "Series") and values.hasnans:
        values = values.astype(object).where(values.notna(), None)
    try:
        array = np.array(values)
    except ValueError:
        array = None
    if array is None or (array.dtype.kind == "O" and any(np.ndim(cell) for cell in array.flat)):
        source.refuse(
            f"{name} is not a regular array: its elements are lists or arrays, or differ in "
            "length. Give each reading a row of its own, or stack them into one array"
        )
    if array.dtype.names and name != _WHOLE:
        source.refuse(f"{name} is an array of records; pass it alone, or pass its fields")
    if array.dtype.kind == "b":
        return array.astype(int)
    if array.dtype.kind in "iufcUV":
        return array
    if array.dtype.kind in "SMm":  # Bytes, dates and durations.
        return array.astype(str)
    cells = array.ravel().tolist()
    if all(cell is None or isinstance(cell, Complex) for cell in cells):
        return np.array([np.nan if cell is None else cell for cell in cells]).reshape(array.shape)
    return np.array(["" if cell is None else str(cell) for cell in cells]).reshape(array.shape)
