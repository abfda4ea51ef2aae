"""Make a campaign of a scanner's or a solver's files, or of data in memory."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.api.campaign import Campaign, open_campaign
from ma_hil.campaign.bulk import write_whole
from ma_hil.campaign.imported import Measurements, lay_out
from ma_hil.campaign.provenance import understood
from ma_hil.campaign.reader import is_database
from ma_hil.campaign.session import versions
from ma_hil.campaign.traces import BAND
from ma_hil.campaign.writer import require_unused
from ma_hil.channel.band import checked_band
from ma_hil.errors import InputError
from ma_hil.files.formats.memory import InMemory
from ma_hil.files.maps import COLUMNS, Map, map_of
from ma_hil.files.reading import read_sheet, sheet_from_memory
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.geometry import Geometry
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz
from ma_hil.loop.observation import PLANNED
from ma_hil.motion import MotionModel

_MANY_FILES = 200  # from which a folder gets a bar


def import_campaign(
    source: Path | str | InMemory,
    out: Path | str,
    *,
    frequency_hz: Quantity | None = None,
    progress: bool = False,
    **options: Any,
) -> Campaign:
    """Read a map into the new campaign file `out`.

    `source` is a file, a folder, or data in memory: a mapping of names to arrays, a pandas
    DataFrame, or an xarray Dataset or DataArray. Their names mean what a file's headers mean, as
    in `{"x_mm": x, "y_mm": y, "power_dbm": level}`, and all options and checks apply to them.

    `frequency_hz` gives the frequency, or picks one of several. `options` give what else the file
    lacks: `columns`, `units`, `where`, `average`, `component`, `table`, `grid_step`, `grid_shape`,
    `grid_order` and `band`. The campaign prints as what was understood.
    """
    if isinstance(source, str | os.PathLike):
        source = Path(source)
    about = write_import(source, Path(out), frequency_hz, progress, options)
    name = Path(about["imported"]["path"]).name
    for note in about["imported"]["notes"]:
        logging.getLogger(__name__).warning("%s: %s", name, note)
    return open_campaign(out)


def write_import(
    source: Path | InMemory,
    out: Path,
    frequency_hz: Quantity | None,
    progress: bool,
    options: dict[str, Any],
    whole_band: bool = False,
) -> dict[str, Any]:
    """Returns the new campaign's metadata, which is far less to hold than the campaign.

    With `whole_band`, sweeps stay whole though a frequency is picked.
    """
    reading = ReadOptions.of(**options)
    wanted_hz = None if frequency_hz is None else parse_frequency_hz(frequency_hz)
    if wanted_hz is not None and not 1e3 <= wanted_hz <= 1e15:
        raise InputError(f"the frequency is {wanted_hz:g} Hz; write it like 2.4e9 or 2.4GHz")
    require_unused(out)
    if not isinstance(source, Path):
        sheet = sheet_from_memory(source, COLUMNS, reading)
    elif not source.is_dir() and is_database(source):
        raise InputError(f"{source} is a campaign or another database, and needs no import")
    else:
        with _counting_files(progress) as advance:
            sheet = read_sheet(source, COLUMNS, reading, advance, values=True)
    samples = map_of(sheet, wanted_hz, with_flagged=True)
    given = {key: value for key, value in options.items() if value is not None}
    found = understood(sheet, samples) | {"options": given}
    if whole_band and wanted_hz and (swept := _sweeps(sheet, samples)):
        found["picked_hz"], samples = float(samples.frequency_hz[0]), swept
    del sheet  # its text takes more memory than all that follows
    laid = lay_out(samples)
    pairs = laid.power[0].size
    arrays = {} if laid.band_hz is None else {BAND: checked_band(laid.band_hz, pairs)}
    about = _about(laid)
    about["imported"] = found
    if (laid.own("purpose", "scan") == "hold").any():
        about["imported"]["notes"].append("it is a track, of a room that may have changed")
    write_whole(out, about, arrays, laid.rows(about["created_s"]), laid.trace_bytes())
    return about


def _sweeps(sheet: Sheet, picked: Map) -> Map | None:
    """The map at all its frequencies, if it has more than the picked one and can be read so."""
    if sheet.contents.band or (sheet.has("frequency") and len(sheet) >= 2 * len(picked.power)):
        with suppress(InputError):
            whole = map_of(sheet, None, with_flagged=True)
            if whole.band_hz is not None or lay_out(whole).band_hz is not None:
                return whole if whole.users == picked.users else None
    return None


def _about(laid: Measurements) -> dict[str, Any]:
    samples, (_, antennas, users) = laid.samples, laid.power.shape
    low, high = samples.points_mm.min(axis=0), samples.points_mm.max(axis=0)
    regions = [(low[0], high[0], low[1], high[1])] * antennas
    phase = "none" if samples.channel is None else "absolute"
    if samples.channel is not None and not samples.coherent:
        stated = set(samples.own["phase_reference"].tolist())
        segmented = stated == {"per_segment"} and "phase_segment" in samples.own
        phase = "absolute" if segmented else "none" if "none" in stated else "per_capture"
    purposes = laid.own("purpose", "scan")[:, 0]
    return {
        "kind": "scan",
        "status": "complete",
        "source": "import",
        "simulated": False,
        "created_s": time.time(),
        "run": {"seed": 0},
        "planned": int(np.isin(purposes, PLANNED).sum()),
        "geometry": Geometry(float(laid.frequency_hz[0]), 0.0, regions).as_dict(),
        "motion": asdict(MotionModel()),
        "users": users,
        "phase_reference": phase,
        "power_unit": samples.power_unit,
        "start_mm": samples.points_mm[laid.first[0]].tolist(),
        "settings": {},
        "versions": versions(),
    }


@contextmanager
def _counting_files(progress: bool) -> Iterator[Callable[[int, int], None] | None]:
    with ExitStack() as stack:
        shown: list[Any] = []

        def advance(done: int, total: int) -> None:
            if total < _MANY_FILES or (done % (total // 100) and done < total):
                return
            if not shown:
                from ma_hil.api.progress import progress_bar  # Rich is slow to import

                shown.extend(stack.enter_context(progress_bar()))
            bar, task = shown
            text = f"read {done:,}/{total:,} files"
            bar.update(task, completed=done / total, description=text)
            if not bar.console.is_terminal and done % (total // 100 * 10) == 0 and done < total:
                bar.console.print(text)  # in a log or a notebook, where no bar moves

        yield advance if progress else None
