"""Write a Touchstone file for each position, through scikit-rf."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.detail_columns import detail_columns
from ma_hil.campaign.map_samples import map_rows
from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import has_phase, traces_of
from ma_hil.errors import InputError
from ma_hil.files.writing import new_file, require_new

_MOST_PORTS = 16  # a file holds every pair of them, measured or not


def write_touchstone(campaign: Record, folder: Path) -> list[Path]:
    """The good measurements of the search or scan, and `positions.csv`, which lists them."""
    traces_of(campaign)
    if not has_phase(campaign):
        raise InputError(f"{campaign.label} has no phase, which S-parameters need; export csv")
    if not map_rows(campaign).any():
        raise InputError(f"{campaign.label} holds no good measurement")
    ports = _ports(campaign)
    if there := folder.is_dir() and not any(folder.iterdir()):
        require_new(folder / "positions.csv")
    else:
        require_new(folder)
    written: list[Path] = []
    details = detail_columns(campaign)
    try:
        listing = csv.writer(text := io.StringIO())
        listing.writerow(
            ["file", "measurement", "antenna", "x_mm", "y_mm", *(each.name for each in details)]
        )
        for row, name, content, places in _files(campaign, ports):
            with new_file(folder / name) as file:
                file.write(content.encode("ascii", errors="replace"))
            written.append(folder / name)
            detail_cells = [column.cell(row) for column in details]
            listing.writerows([name, *place, *detail_cells] for place in places)
        with new_file(folder / "positions.csv") as file:
            file.write(text.getvalue().encode())
    except BaseException:  # part of a map must not pass for all of it
        for path in written:
            path.unlink()
        if not there:
            with suppress(OSError):
                folder.rmdir()
        raise
    return [folder]


def _ports(campaign: Record) -> NDArray[np.intp]:
    """(real antennas, K, 2): the i and j of each Sij. Without an analyser, the users come first."""
    about, (_, antennas, users) = campaign.metadata, campaign.power.shape
    antennas = 1 if about["motion"].get("in_turn") else antennas
    with suppress(KeyError, TypeError):
        names = np.ravel(about["settings"]["analyser"]["parameters"]).tolist()
        if len(names) == antennas * users and all(re.fullmatch(r"S[1-9]{2}", n) for n in names):
            return np.reshape([(int(n[1]), int(n[2])) for n in names], (antennas, users, 2))
    if antennas + users > _MOST_PORTS:
        raise InputError(
            f"{antennas} antennas and {users} users make more than {_MOST_PORTS} ports, "
            "which is the limit for Touchstone files; export netcdf"
        )
    return np.array([[(users + m + 1, k + 1) for k in range(users)] for m in range(antennas)])


def _files(campaign: Record, ports: NDArray[np.intp]) -> Iterator[tuple[int, str, str, list[Any]]]:
    try:
        import skrf  # slow to import
    except ImportError:
        raise InputError("Touchstone files need scikit-rf: pip install scikit-rf") from None
    band, traces = traces_of(campaign)
    size, frequency = int(ports.max()), skrf.Frequency.from_f(band, unit="Hz")
    measured = ", ".join(f"S{i}{',' * (size > 9)}{j}" for i, j in ports.reshape(-1, 2).tolist())
    about = campaign.metadata
    broken = about["phase_reference"] == "absolute" and not campaign.coherent(campaign.good)
    told = (
        f" carrier_hz = {campaign.geometry.frequency_hz!r}, power_unit = {about['power_unit']}, "
        f"phase_reference = {'per_segment' if broken else about['phase_reference']}"
    )
    number = "{:.9g}" if traces.stored_as.itemsize == 8 else "{}"
    # Each place of a virtual array was a measurement of its own.
    groups = np.arange(traces.shape[2]).reshape(-1, len(ports))
    for rows, values in traces.pieces(map_rows(campaign)):
        for row, trace in zip(rows.tolist(), values, strict=True):
            for group in groups:
                count, pose = int(campaign.index[row]) + 1, campaign.positions_mm[row]
                places = [(count, m + 1, *pose[m].tolist()) for m in group.tolist()]
                matrix = np.zeros((len(band), size, size), dtype=complex)
                matrix[:, ports[..., 0] - 1, ports[..., 1] - 1] = trace[:, group]
                lines = [
                    f" ma-hil measurement {count}, data: {' '.join(campaign.source.split())}",
                    *(f" antenna {m}: x_mm = {x!r}, y_mm = {y!r}" for _, m, x, y in places),
                    f" measured: {measured}; any other parameter is written as 0",
                    told,
                ]
                name = f"{count:0{len(str(len(campaign)))}}"
                name += f"-{group[0] + 1}" * (len(groups) > 1)
                if len(group) == 1:
                    name += "_x{:+.2f}_y{:+.2f}".format(*(pose[group[0]].round(2) + 0.0))
                network = skrf.Network(frequency=frequency, s=matrix, comments="\n".join(lines))
                content = network.write_touchstone(
                    name := f"{name}.s{size}p",
                    return_string=True,
                    skrf_comment=False,
                    format_spec_A=number,
                    format_spec_B=number,
                )
                yield row, name, str(content), places
