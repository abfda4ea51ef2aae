"""A comparison as a table, with a line for each search of each finished trial."""

import csv
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ma_hil.campaign.comparison.folder import finished
from ma_hil.campaign.comparison.summary import summarize_comparison
from ma_hil.campaign.export import format_of
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError
from ma_hil.files.text import as_text
from ma_hil.files.writing import new_file, require_new, unused

if TYPE_CHECKING:
    from xarray import Dataset

_OF_A_SEARCH = "optimizer place seed measurements search_time_s travel_mm"
_LEVELS = [f"{at}{key}" for at in ("", "baseline_", "start_") for key in ("sum_rate", "power_db")]


def table_of(head: Record) -> dict[str, Any]:
    """Columns by name. A level with no good measurement is NaN."""
    lines = [(trial, search) for trial in finished(head) for search in trial["searches"]]
    table = {"trial": np.array([trial["trial"] for trial, _ in lines], dtype=int)}
    table |= {key: np.array([search[key] for _, search in lines]) for key in _OF_A_SEARCH.split()}
    table |= {key: np.array([search[key] for _, search in lines], float) for key in _LEVELS}
    for key in "detected", "baseline_detected", "start_detected":  # 1, 0, or NaN if unknown
        table[key] = np.array([search.get(key) for _, search in lines], float)
    table["gain"] = table["sum_rate"] - table["baseline_sum_rate"]
    table["gain_db"] = table["power_db"] - table["baseline_power_db"]
    shape = len(lines), head.power.shape[1], 2
    starts = np.reshape([trial["start_mm"] for trial, _ in lines], shape)
    finals = np.reshape([search["positions_mm"] for _, search in lines], shape)
    for name, poses in ("start", starts), ("final", finals):
        for antenna, axis in np.ndindex(shape[1:]):
            table[f"{name}_{'xy'[axis]}{antenna + 1}_mm"] = poses[:, antenna, axis]
    if head.metadata["rooms"] != "one":
        table["room_seed"] = np.array([trial["room_seed"] for trial, _ in lines], dtype=int)
    files = [search["file"] or "" for _, search in lines]
    return table | {"campaign": np.array(files, dtype=str)}


def as_dataset(table: dict[str, Any]) -> "Dataset":
    from xarray import Dataset  # slow to import

    return Dataset({name: ("search", values) for name, values in table.items()})


def export_table(head: Record, path: Path | None, kind: str | None) -> list[Path]:
    """With the summary: beside a CSV file, and in the others as `metadata_json`."""
    if (kind := format_of(path, kind)) == "touchstone":
        raise InputError("a comparison is a table of trials: export it as csv, mat, npz or netcdf")
    path = path or usual_file(head, "trials.nc" if kind == "netcdf" else f"trials.{kind}")
    table, about = table_of(head), json.dumps(summarize_comparison(head), indent=1)
    contents = {path: _encoded(table, about, kind)}
    if kind == "csv":
        contents[path.with_name(f"{path.name}.json")] = about.encode()
    for each in contents:
        require_new(each)
    for each, content in contents.items():
        with new_file(each) as file:
            file.write(content)
    return list(contents)


def usual_file(head: Record, name: str) -> Path:
    return unused(head.path.with_name(name) if head.path else Path(name))


def _encoded(table: dict[str, Any], about: str, kind: str) -> bytes:
    image = io.BytesIO()
    if kind == "csv":
        writer = csv.writer(text := io.StringIO())
        writer.writerow(table)
        for line in zip(*(values.tolist() for values in table.values()), strict=True):
            writer.writerow(as_text(c) if isinstance(c, str) else c if c == c else "" for c in line)
        image.write(text.getvalue().encode(errors="replace"))
    elif kind == "npz":
        np.savez(image, **table, metadata_json=about)
    elif kind == "mat":
        from scipy.io import savemat  # slow to import

        # Cells for text, which would be padded; and no integers, which saturate in MATLAB.
        cells = {k: v.astype(object if v.dtype.kind == "U" else float) for k, v in table.items()}
        savemat(image, cells | {"metadata_json": about}, oned_as="column")
    else:
        as_dataset(table).assign_attrs(metadata_json=about).to_netcdf(image, engine="h5netcdf")
    return image.getvalue()
