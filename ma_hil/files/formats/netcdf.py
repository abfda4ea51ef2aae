"""netCDF, classic and version 4, through xarray."""

from typing import Any

import numpy as np

from ma_hil.files.formats import hdf5
from ma_hil.files.sheets.arrays import Variable, from_arrays
from ma_hil.files.sheets.contents import Contents, Source

_TOLD = ("metadata_json", "power_unit", "phase_reference")  # by our own export


def recognises(source: Source) -> bool:
    if source.start.startswith(hdf5.SIGNATURE):
        with hdf5.opened(source) as file:
            found = hdf5.datasets(source, file).values()
            return any("DIMENSION_LIST" in data.attrs and data.parent == file for data in found)
    return source.start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def read(source: Source) -> Contents:
    import xarray  # slow to import

    if source.start.startswith(b"CDF\x05"):
        source.refuse("we do not read netCDF with 64-bit data; convert it with nccopy -k nc4")
    classic = source.start.startswith(b"CDF")
    if classic:
        source.require_bytes(source.path.stat().st_size)
    how: dict[str, Any] = (
        {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    )
    with xarray.open_dataset(
        source.path, decode_times=False, decode_timedelta=False, **how
    ) as data:
        variables = variables_of(source, data)
    return from_arrays(source, variables, "netCDF file")


def variables_of(source: Source, data: Any) -> list[Variable]:
    """The arrays of an xarray Dataset, and those of its attributes that describe a map."""
    source.require_bytes(sum(8 * each.size for each in data.variables.values()))
    variables = [
        Variable(
            str(name),
            each.values.astype(str) if each.dtype.kind in "OT" else np.array(each.values),
            tuple(map(str, each.dims)),
            str(each.attrs.get("units", each.attrs.get("unit", ""))),
        )
        for name, each in data.variables.items()
    ]
    for name, value in data.attrs.items():
        if name in _TOLD or (str(name).lower().startswith("freq") and np.ndim(value) == 0):
            variables.append(Variable(str(name), np.array(value), ()))
    return variables
