"""Our own .mat, .npz and netCDF exports, as the columns that our CSV export has."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets.contents import Column, Contents, find
from ma_hil.files.sheets.options import ReadOptions

Arrays = Mapping[str, NDArray[Any]]
_BY_MEASUREMENT = "purpose flags rig_time_s noise_power estimate_variance phase_segment sweep"
_BY_ANTENNA = {
    "positions_mm": "{}_mm",
    "commanded_mm": "commanded_{}_mm",
    "position_std_mm": "position_std_{}_mm",
    "velocity_mm_s": "velocity_{}_mm_s",
}
_IN_NETCDF = ("{}", "commanded_{}", "position_std_{}", "velocity_{}")


def recognises(arrays: Arrays) -> bool:
    return {"metadata_json", "power", "purpose", "flags"} <= arrays.keys()


def read(arrays: Arrays) -> Contents:
    if "positions_mm" not in arrays:
        arrays = _from_netcdf(arrays)
    count = arrays["purpose"].size
    # MATLAB drops a last axis of one.
    shape = count, arrays["positions_mm"].size // (2 * count), -1
    shape = arrays["power"].reshape(shape).shape

    def column(name: str, cells: Any, unit: str | None = None) -> Column:
        cells = np.reshape(cells, (*np.shape(cells), 1, 1, 1)[:3])
        return Column(name, np.broadcast_to(cells, shape).ravel(), unit)

    unit, phase = (str(arrays[name].ravel()[0]) for name in ("power_unit", "phase_reference"))
    channel, hertz = arrays["channel"].reshape(shape), arrays["frequency_hz"].ravel()
    segments = arrays.get("phase_segment", np.zeros(1))
    if phase == "absolute" and len(np.unique(segments)) > len(np.unique(hertz)):
        phase = "per_segment"
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10(arrays["power"].reshape(shape))
    about = json.loads(str(arrays["metadata_json"].ravel()[0]))
    names = about.get("imported", {}).get("users")
    columns = [
        column("measurement", np.arange(count) + 1),
        column("antenna", [np.arange(shape[1]) + 1]),
        column("user", [[names or np.arange(shape[2]) + 1]]),
        *(column(name, arrays[name].ravel()) for name in _BY_MEASUREMENT.split() if name in arrays),
        *(
            column(pattern.format(axis), arrays[name].reshape(count, -1, 2)[..., n])
            for name, pattern in _BY_ANTENNA.items()
            for n, axis in enumerate("xy")
            if name in arrays
        ),
        column("re", channel.real),
        column("im", channel.imag),
        column(f"power_{unit.lower()}", decibels),
        column("power_linear", arrays["power"].reshape(shape)),
        column("phase_reference", phase),
    ]
    contents = Contents(columns, "ma-hil export")
    if any(about.get("summary", {}).get(key) for key in ("changes", "drifted")):
        contents.notes.append("the room changed while it was measured, so its rows mix its states")
    if "traces" in arrays and len(np.unique(hertz)) == 1:
        contents.band = Column("frequency", arrays["trace_frequencies_hz"].ravel(), "hz")
        traces = arrays["traces"].reshape(count, -1, *shape[1:]).astype(complex)
        columns.append(Column("trace", np.moveaxis(traces, 1, -1).reshape(-1, traces.shape[1])))
        contents.frequency_hz = float(hertz[0])
    else:
        columns.append(column("frequency_hz", hertz))
        contents.notes += ["its traces are left out"] * ("traces" in arrays)
    return contents


def drop_details(contents: Contents, options: ReadOptions) -> None:
    """Remove the `details_*` columns of our own table, except those that an option names.

    They hold a platform's own numbers, so `details_z_mm` must not be taken for a position.
    """
    if not {"measurement", "antenna"} <= {column.name for column in contents.columns}:
        return
    named = [find(contents.columns, name) for name in options.mentioned()]
    contents.columns = [
        column
        for column in contents.columns
        if column in named or not column.name.startswith("details_")
    ]


def _from_netcdf(arrays: Arrays) -> Arrays:
    found = dict(arrays) | {"frequency_hz": arrays["frequency"], "rig_time_s": arrays["rig_time"]}
    for name, pattern in zip(_BY_ANTENNA, _IN_NETCDF, strict=True):
        if pattern.format("x") in arrays:
            found[name] = np.stack([arrays[pattern.format(axis)] for axis in "xy"], axis=-1)
    nothing = np.full(arrays["power"].shape, np.nan)
    found["channel"] = arrays.get("re", nothing) + 1j * arrays.get("im", nothing)
    if "trace_re" in arrays:
        found["traces"] = arrays["trace_re"] + 1j * arrays["trace_im"]
        found["trace_frequencies_hz"] = arrays["trace_frequency"]
    return found
