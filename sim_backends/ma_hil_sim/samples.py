"""Read a measured map, from a campaign or from any source that `import` takes."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ma_hil.campaign.reader import is_database, read_campaign
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.files.maps import COLUMNS, map_of, measured_at
from ma_hil.files.reading import read_sheet, warn_of
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats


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
    usable = campaign.good & campaign.planned
    if not usable.any():
        raise InputError(f"{path} holds no good measurement")
    if campaign.traces is not None:
        wanted_hz = frequency_hz
        campaign, frequency_hz = tuned_to(campaign, wanted_hz) if wanted_hz else (campaign, None)
        taken_hz = campaign.geometry.frequency_hz
        # An import's carrier is our own choice, and its frequencies may be far apart.
        chosen = wanted_hz or campaign.source == "import"
        if chosen and not np.isclose(taken_hz, wanted_hz or 0, rtol=1e-6):
            taken = format_frequency(taken_hz)
            log.warning("%s is replayed at %s, of those that it has", path.name, taken)
    present = np.unique(campaign.frequency_hz[usable])
    matches = present[np.isclose(present, frequency_hz or present, rtol=1e-6)]
    if len(matches) != 1:
        raise InputError(measured_at(path, present))
    rows = usable & (campaign.frequency_hz == matches[0])
    coherent = campaign.coherent(rows)
    values = (campaign.channel if coherent else campaign.power)[rows]
    points = campaign.positions_mm[rows].reshape(-1, 2)
    users = {
        name: _average(points[~np.isnan(own)], own[~np.isnan(own)])
        for name, own in zip(campaign.user_names, values.reshape(len(points), -1).T, strict=True)
        if not np.isnan(own).all()
    }
    if not users:
        raise InputError(f"{path} holds no usable sample")
    noise = float(np.median(campaign.noise_power[rows])) or None
    swept, unit = bool(campaign.sweep[rows].any()), campaign.metadata["power_unit"]
    return Samples(users, coherent, float(matches[0]), unit, noise, swept)


def _from_sheet(path: Path, frequency_hz: float | None, options: ReadOptions | None) -> Samples:
    sheet = read_sheet(path, COLUMNS, options, values=True)
    found = map_of(sheet, frequency_hz)
    present = np.unique(found.frequency_hz)
    if found.band_hz is not None and not found.own:
        present = found.band_hz
    if len(present) > 1:
        raise InputError(measured_at(path, present))
    warn_of(sheet)
    values = found.channel if found.channel is not None and found.coherent else found.power
    users = {
        name: _average(found.points_mm[own], values[own])
        for number, name in enumerate(found.users)
        if (own := (found.user == number) & ~np.isnan(values)).any()
    }
    if not users:
        raise InputError(f"{path} holds no usable sample")
    swept = bool(np.nan_to_num(found.own.get("sweep", 0)).any())
    return Samples(users, found.coherent, float(present[0]), found.power_unit, in_motion=swept)


def _average(points: Floats, values: Complexes | Floats) -> tuple[Floats, Complexes]:
    """Merge repeats of a position: the mean of complex values, or the root of the mean power."""
    places, which = np.unique(np.round(points, 6).view(complex).ravel(), return_inverse=True)
    total = np.zeros(len(places), dtype=complex)
    np.add.at(total, which, values)
    mean = np.asarray(total / np.bincount(which), dtype=complex)
    if not np.iscomplexobj(values):
        mean = np.sqrt(np.maximum(mean.real, 0)).astype(complex)
    return np.column_stack([places.real, places.imag]), mean
