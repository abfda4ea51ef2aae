"""The traces' part of each export. All but MATLAB's are written a piece at a time."""

import csv
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import has_phase, traces_of
from ma_hil.errors import InputError

_MOST_MAT_BYTES = 2**31 - 1000  # in one variable of a version 5 file, as MATLAB reads it


def for_mat(campaign: Record) -> NDArray[Any]:
    traces = traces_of(campaign)[1]
    if (size := np.prod(traces.shape) * traces.stored_as.itemsize) > _MOST_MAT_BYTES:
        raise InputError(
            f"the traces take {size / 1e9:.1f} GB, and a .mat file holds 2.1 GB at most. "
            "Export netCDF, which MATLAB reads with ncread"
        )
    whole = np.empty(traces.shape, traces.stored_as, order="F")
    for rows, values in traces.pieces():
        whole[rows] = values
    return whole


def add_to_npz(campaign: Record, archive: zipfile.ZipFile) -> None:
    traces = traces_of(campaign)[1]
    header = {"descr": traces.stored_as.str, "fortran_order": False, "shape": traces.shape}
    with archive.open("traces.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, values in traces.pieces():
            file.write(values.astype(traces.stored_as).tobytes())


def add_to_netcdf(campaign: Record, path: Path, axes: Sequence[Any], unit: str) -> None:
    import h5netcdf  # slow to import

    traces = traces_of(campaign)[1]
    with h5netcdf.File(path, "a") as file:
        kind = np.empty(0, traces.stored_as).real.dtype
        re, im = (file.create_variable(f"trace_{part}", axes, kind) for part in ("re", "im"))
        for part in re, im:
            part.attrs["units"] = unit
        for rows, values in traces.pieces():
            here = slice(rows[0], rows[-1] + 1)
            re[here], im[here] = values.real, values.imag


def write_csv(
    campaign: Record, file: BinaryIO, flags: Sequence[str], users: Sequence[str], phase: str
) -> None:
    """A line for each value, with what a map needs. The rest is in the campaign's own CSV."""
    band, traces = traces_of(campaign)
    digits, phased = 9 if traces.stored_as.itemsize == 8 else 17, has_phase(campaign)
    numbers = f"%.{digits}g,%.{digits}g,%.4f" if phased else ",,%.4f"
    # One pattern for a whole trace is many times quicker than the csv module.
    pattern = "".join(f"<{hertz!r},{numbers}>" for hertz in band.tolist())
    power = f"power_{campaign.metadata['power_unit'].lower()}"
    names = f"measurement antenna user x_mm y_mm frequency_hz re im {power} flags phase_reference"
    file.write(_line(*names.split()))
    for rows, values in traces.pieces():
        with np.errstate(divide="ignore"):
            cells = np.stack([values.real, values.imag, 20 * np.log10(abs(values))], axis=-1)
        for row, own in zip(rows.tolist(), cells if phased else cells[..., 2:], strict=True):
            tail = b"," + _line(flags[row], phase)
            for antenna, user in np.ndindex(own.shape[1:3]):
                text = pattern % tuple(own[:, antenna, user].ravel().tolist())
                if not np.isfinite(own).all():
                    text = text.replace("nan", "").replace("-inf", "").replace("inf", "")
                place = campaign.positions_mm[row, antenna].tolist()
                head = _line(campaign.index[row] + 1, antenna + 1, users[user], *place)[:-2] + b","
                file.write(head + text[1:-1].encode().replace(b"><", tail + head) + tail)


def _line(*cells: object) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode(errors="replace")
