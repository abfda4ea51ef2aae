"""Read a measured map, from a campaign or from any source that `import` takes."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ma_hil.campaign.map_samples import average_repeats, map_frequencies, require_static, samples_at
from ma_hil.campaign.reader import is_database, read_campaign
from ma_hil.campaign.wideband import same_frequency
from ma_hil.errors import InputError
from ma_hil.files.maps import COLUMNS, map_of, measured_at
from ma_hil.files.reading import read_sheet, warn_of
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats
from ma_hil.loop.observation import PLANNED

_INSTEAD_OF_A_TRACK = "Scan the room, and replay that"


@dataclass(frozen=True)
class Samples:
    """Per user: distinct points (N, 2) and their values, which are magnitudes if not coherent."""

    users: dict[str, tuple[Floats, Complexes]]
    coherent: bool
    frequency_hz: float
    power_unit: str
    noise_power: float | None = None  # if the file tells
    in_motion: bool = False


def read_samples(
    path: Path, frequency_hz: float | None, options: ReadOptions | None = None
) -> Samples:
    if path.is_dir() or not is_database(path):
        return _from_sheet(path, frequency_hz, options)
    if options and options != ReadOptions():
        raise InputError(f"{path} is a campaign; the options for reading a file do not apply to it")
    return _from_campaign(path, frequency_hz)


def _from_campaign(path: Path, frequency_hz: float | None) -> Samples:
    campaign, log = read_campaign(path), logging.getLogger(__name__)
    if campaign.caution:
        log.warning("%s", campaign.caution)
    require_static(str(path), campaign.is_track, _INSTEAD_OF_A_TRACK)
    if not frequency_hz and len(present := map_frequencies(campaign)) > 1:
        raise InputError(measured_at(path, present))
    samples = samples_at(campaign, frequency_hz or None)
    if frequency_hz:
        unexpected = not same_frequency(samples.frequency_hz, frequency_hz)
    else:  # an import's carrier is our own choice, and its frequencies may be far apart
        unexpected = campaign.traces is not None and campaign.source == "import"
    if unexpected:
        taken = format_frequency(samples.frequency_hz)
        log.warning("%s is replayed at %s, of those that it has", path.name, taken)
    users = {
        name: _average(samples.points_mm, values)
        for name, values in zip(campaign.user_names, samples.values.T, strict=True)
        if not np.isnan(values).all()
    }
    if not users:
        raise InputError(f"{path} holds no usable sample")
    noise = float(np.median(campaign.noise_power[samples.rows])) or None
    unit = campaign.metadata["power_unit"]
    return Samples(users, samples.coherent, samples.frequency_hz, unit, noise, samples.in_motion)


def _from_sheet(path: Path, frequency_hz: float | None, options: ReadOptions | None) -> Samples:
    sheet = read_sheet(path, COLUMNS, options, values=True)
    found = map_of(sheet, frequency_hz)
    present = np.unique(found.frequency_hz)
    if found.band_hz is not None and not found.own:
        present = found.band_hz
    if len(present) > 1:
        raise InputError(measured_at(path, present))
    # An export of a campaign gives the same map as the campaign itself.
    purpose = found.own.get("purpose", np.array("scan"))
    require_static(str(path), bool((purpose == "hold").any()), _INSTEAD_OF_A_TRACK)
    planned = np.isin(purpose, PLANNED)
    warn_of(sheet)
    values = found.channel if found.channel is not None and found.coherent else found.power
    users = {
        name: _average(found.points_mm[own], values[own])
        for number, name in enumerate(found.users)
        if (own := (found.user == number) & planned & ~np.isnan(values)).any()
    }
    if not users:
        raise InputError(f"{path} holds no usable sample")
    swept = bool(np.nan_to_num(found.own.get("sweep", 0)).any())
    return Samples(users, found.coherent, float(present[0]), found.power_unit, in_motion=swept)


def _average(points: Floats, values: Complexes | Floats) -> tuple[Floats, Complexes]:
    """Merge repeats of a position: the mean of complex values, or the root of the mean power."""
    places, mean = average_repeats(points, values)
    if not np.iscomplexobj(values):
        mean = np.sqrt(np.maximum(mean, 0))
    return places, mean.astype(complex)
