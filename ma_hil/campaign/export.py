"""Write a campaign as tidy CSV, a MATLAB file, numpy arrays, netCDF or Touchstone files."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign import trace_export
from ma_hil.campaign.dataset import Gridded, details_on_grid, on_grid, power_db, to_dataset, units
from ma_hil.campaign.detail_columns import DetailColumn, detail_columns
from ma_hil.campaign.record import Record
from ma_hil.campaign.schema import NUMBERS
from ma_hil.campaign.sources import SIMULATED
from ma_hil.campaign.summary import summarize
from ma_hil.campaign.touchstone import write_touchstone
from ma_hil.campaign.traces import BAND
from ma_hil.errors import InputError, suggest
from ma_hil.files.text import as_text
from ma_hil.files.writing import new_file, require_new, unused

_ARRAYS = ("commanded_mm", "positions_mm", "power", "channel", "good", "planned", "phase_segment")
_IN_MOTION = ("sweep", "position_std_mm", "velocity_mm_s")
_MOTION_COLUMNS = "sweep position_std_x_mm position_std_y_mm velocity_x_mm_s velocity_y_mm_s"


def _units(campaign: Record) -> dict[str, str]:
    linear, amplitude = units(campaign)
    powers = dict.fromkeys(("power", "noise_power", "estimate_variance"), f"linear, {linear}")
    amplitudes = dict.fromkeys(["channel", *["traces"] * (BAND in campaign.arrays)], amplitude)
    return powers | amplitudes | {"time_s": "Unix time"}


def describe(campaign: Record) -> dict[str, Any]:
    """All that is not an array: the metadata, units, summary and events."""
    return campaign.metadata | {
        "status": campaign.status,
        "source": campaign.source,
        "simulated": campaign.source in SIMULATED,
        "units": _units(campaign),
        "summary": summarize(campaign),
        "events": [event._asdict() for event in campaign.events],
    }


def _describe_with(campaign: Record, details: list[DetailColumn]) -> dict[str, Any]:
    """With the key that each column of details comes from, as its name may be simplified."""
    return describe(campaign) | {"detail_columns": {each.name: each.origin for each in details}}


def _arrays(campaign: Record, details: list[DetailColumn]) -> dict[str, Any]:
    about = _describe_with(campaign, details)
    return {
        **{name: getattr(campaign, name) for name in (*_ARRAYS, *_IN_MOTION, *NUMBERS)},
        "purpose": campaign.purpose,
        "flags": np.array([" ".join(flags) for flags in campaign.flags], dtype=str),
        **{
            key: value
            for key, value in campaign.arrays.items()
            if key.startswith(("predicted", BAND))
        },
        "power_db": power_db(campaign.power),
        "wavelength_mm": campaign.geometry.wavelength_mm,
        **{key: about[key] for key in ("power_unit", "phase_reference", "source", "status")},
        **({"final_mm": np.array(about["final_mm"])} if "final_mm" in about else {}),
        **{column.name: column.as_array() for column in details},
        "metadata_json": json.dumps(about),
    }


def _npz(campaign: Record, path: Path) -> list[Path]:
    arrays = _arrays(campaign, detail_columns(campaign))
    with new_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():  # as numpy.savez, which takes no pieces
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values)
        if campaign.traces is not None:
            trace_export.add_to_npz(campaign, archive)
    return [path]


def _mat(campaign: Record, path: Path) -> list[Path]:
    from scipy.io import savemat  # slow to import

    details = detail_columns(campaign)
    arrays: dict[str, Any] = _arrays(campaign, details) | {"units": _units(campaign)}
    for name in "purpose", "flags":  # cells, since a character matrix pads its rows with blanks
        arrays[name] = arrays[name].astype(object)
    for name in "phase_segment", "sweep":  # MATLAB's integers saturate
        arrays[name] = arrays[name].astype(float)
    if campaign.metadata["kind"] == "scan":
        with suppress(InputError):
            gridded = on_grid(campaign)
            grid = gridded._asdict()
            if isinstance(gridded, Gridded):
                for name, means in details_on_grid(campaign, details).items():
                    grid[name] = means[:, None]  # one value stands for all users
            grid["samples"], grid["power_db"] = 1.0 * grid["samples"], power_db(grid["power"])
            # As (y, x, user, frequency), which imagesc and surf take.
            arrays["on_grid"] = {
                name: values.transpose(2, 3, 1, 0) if values.ndim > 1 else values
                for name, values in grid.items()
                if values is not None
            } | {"interpolated": "power_std" in grid}
    with new_file(path) as file:
        if campaign.traces is not None:
            arrays["traces"] = trace_export.for_mat(campaign)
        savemat(file, arrays, oned_as="column", long_field_names=True)
    return [path]


def _netcdf(campaign: Record, path: Path) -> list[Path]:
    data = to_dataset(campaign, grid=False).assign_attrs(
        metadata_json=json.dumps(describe(campaign))
    )
    if "channel" in data:  # netCDF has no complex numbers
        channel = data["channel"]
        data = data.drop_vars("channel").assign(re=channel.real, im=channel.imag)
    image = io.BytesIO()
    data.drop_vars("trace", errors="ignore").to_netcdf(image, engine="h5netcdf")
    with new_file(path) as file:
        file.write(image.getbuffer())
        if "trace" in data:
            file.close()
            trace_export.add_to_netcdf(campaign, path, data["trace"].dims, data["trace"].units)
    return [path]


def _csv(campaign: Record, path: Path) -> list[Path]:
    """The metadata goes into a JSON file beside it, and any traces into a second table."""
    details = detail_columns(campaign)
    about = _describe_with(campaign, details)
    beside = path.with_name(f"{path.name}.json")
    long = [path.with_stem(f"{path.stem}.traces")] * (campaign.traces is not None)
    for each in beside, path, *long:
        require_new(each)
    # A reader that knows nothing of segments must not take their phases for one.
    broken = campaign.phase_segment.any() and not campaign.coherent(campaign.good)
    phase = "per_segment" if broken else about["phase_reference"]
    with ExitStack() as files:  # all or none
        for each in long:
            flags = [as_text(" ".join(own)) for own in campaign.flags]
            users = [as_text(name) for name in campaign.user_names]
            trace_export.write_csv(
                campaign, files.enter_context(new_file(each)), flags, users, phase
            )
        files.enter_context(new_file(beside)).write(json.dumps(about, indent=2).encode())
        _table(campaign, path, as_text(about["summary"]["name"]), phase, details)
    return [path, *long, beside]


def _table(
    campaign: Record, path: Path, name: str, phase: str, details: list[DetailColumn]
) -> None:
    """One row per measurement, antenna and user."""
    about = campaign.metadata
    with new_file(path) as file, io.TextIOWrapper(file, newline="", encoding="utf-8") as text:
        if not name.isascii():
            text.write("\ufeff")  # Excel needs the mark to read UTF-8
        writer, swept = csv.writer(text), bool(campaign.sweep.any())
        writer.writerow(
            "measurement purpose time_utc rig_time_s frequency_hz antenna user commanded_x_mm "
            f"commanded_y_mm x_mm y_mm re im power_{about['power_unit'].lower()} power_linear "
            "noise_power estimate_variance flags phase_reference campaign source "
            "phase_segment".split()
            + _MOTION_COLUMNS.split() * swept
            + [column.name for column in details]
        )
        values = np.stack(
            [
                campaign.channel.real,
                campaign.channel.imag,
                power_db(campaign.power),
                campaign.power,
            ],
            -1,
        )
        places = np.concatenate([campaign.commanded_mm, campaign.positions_mm], axis=2)
        motion = np.concatenate([campaign.position_std_mm, campaign.velocity_mm_s], axis=2) + 0.0
        names = [as_text(each) for each in campaign.user_names]
        for row in range(len(campaign)):
            moment = datetime.fromtimestamp(campaign.time_s[row], UTC).isoformat(
                timespec="milliseconds"
            )
            before = (
                row + 1,
                campaign.purpose[row],
                moment,
                campaign.rig_time_s[row],
                campaign.frequency_hz[row],
            )
            flags = as_text(" ".join(campaign.flags[row]))
            after = (
                campaign.noise_power[row],
                campaign.estimate_variance[row],
                flags,
                phase,
                name,
                as_text(campaign.source),
                campaign.phase_segment[row],
            )
            detail_cells = [column.cell(row) for column in details]
            for antenna, (place, users) in enumerate(
                zip(places[row].tolist(), values[row].tolist(), strict=True), 1
            ):
                more = (
                    [campaign.sweep[row], *_cells(motion[row, antenna - 1].tolist())]
                    if swept
                    else []
                )
                for user, numbers in zip(names, users, strict=True):
                    cells = [*before, antenna, user, *place, *_cells(numbers), *after, *more]
                    writer.writerow(cells + detail_cells)


def _cells(numbers: list[float]) -> list[float | str]:
    return [number if abs(number) < np.inf else "" for number in numbers]


FORMATS: dict[str, Callable[[Record, Path], list[Path]]] = {
    "csv": _csv,
    "mat": _mat,
    "npz": _npz,
    "netcdf": _netcdf,
    "touchstone": write_touchstone,
}


def format_of(path: Path | None, kind: str | None) -> str:
    """The format is the one given, else the one that the name ends in, else CSV."""
    ending = path.suffix[1:] if path else ""
    kind, implied = (
        {"nc": "netcdf"}.get(word, word)
        for word in map(str.lower, (kind or ending or "csv", ending))
    )
    if re.fullmatch(r"s\d+p", kind):
        raise InputError("Touchstone is a file for each position: --format touchstone --out FOLDER")
    if kind not in FORMATS:
        raise InputError(f"unknown format {kind!r}. {suggest(kind, FORMATS)}")
    if implied in FORMATS.keys() - {kind}:
        raise InputError(f"the format is {kind}, but {path} ends in .{ending}")
    return kind


def export(campaign: Record, path: Path | None, kind: str | None) -> list[Path]:
    kind = format_of(path, kind)
    usual = (campaign.path or Path(campaign.label)).with_suffix(
        ".nc" if kind == "netcdf" else f".{kind}"
    )
    if kind == "touchstone":  # a folder
        usual = usual.with_name(f"{usual.stem}-touchstone")
    return FORMATS[kind](campaign, path or unused(usual))
