"""Read a measured map, from a table or from a campaign."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.reader import is_database, read_campaign
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.files.sheets import read_sheet
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats

_COLUMNS = "x_mm, y_mm, and power_db or re and im"


@dataclass(frozen=True)
class Samples:
    """Per user: distinct points (N, 2) and their values, which are magnitudes if not coherent."""

    users: dict[str, tuple[Floats, Complexes]]
    coherent: bool
    frequency_hz: float
    power_unit: str
    noise_power: float | None = None  # if the file tells
    in_motion: bool = False


def read_samples(path: Path, frequency_hz: float | None) -> Samples:
    samples = (_from_campaign if is_database(path) else _from_sheet)(path, frequency_hz)
    if not samples.users:
        raise InputError(f"{path} holds no usable sample")
    return samples


def _from_campaign(path: Path, frequency_hz: float | None) -> Samples:
    campaign = read_campaign(path)
    if campaign.caution:
        logging.getLogger(__name__).warning("%s", campaign.caution)
    usable = campaign.good & campaign.planned
    if not usable.any():
        raise InputError(f"{path} holds no good measurement")
    if campaign.traces is not None and frequency_hz is not None:
        campaign, frequency_hz = tuned_to(campaign, frequency_hz)
    frequency_hz, rows = _at_frequency(path, campaign.frequency_hz, usable, frequency_hz)
    channel = campaign.channel[rows]
    coherent = campaign.coherent(rows)
    values = channel if coherent else campaign.power[rows]
    points = campaign.positions_mm[rows].reshape(-1, 2)
    users = {str(k + 1): _average(points, values[..., k].ravel()) for k in range(values.shape[2])}
    noise = float(np.median(campaign.noise_power[rows])) or None
    swept = bool(campaign.sweep[rows].any())
    return Samples(users, coherent, frequency_hz, campaign.metadata["power_unit"], noise, swept)


def _from_sheet(path: Path, frequency_hz: float | None) -> Samples:
    sheet = read_sheet(path, _COLUMNS)
    rows = np.array([not flags or flags == "0" for flags in sheet.text("flags")])
    if sheet.has("frequency") and rows.any():
        frequency_hz, rows = _at_frequency(path, sheet.frequency_hz(), rows, frequency_hz)
    if frequency_hz is None:
        raise InputError(f"{path} does not give its frequency; add --frequency-hz, as in 920MHz")
    channel, power = sheet.complex_values(), sheet.power()
    unit = power[1] if power else "dB"
    lasting = set(sheet.text("phase_reference")) <= {"", "absolute"}
    values: Complexes | Floats
    if channel is not None and not (power and np.isnan(channel).all()):
        values = channel if lasting else np.abs(channel) ** 2
    elif power is not None:
        values = power[0]
    else:
        raise InputError(f"{path} has no column of measured values; needed: {_COLUMNS}")
    rows &= ~np.isnan(values)
    # A scan along one line may leave the other coordinate out.
    axes = [axis for axis in "xy" if sheet.has(axis)] or ["x"]
    points = np.zeros((len(rows), 2))
    for axis in axes:
        along = points[:, "xy".index(axis)] = sheet.length_mm(axis, LIGHT_MM_S / frequency_hz)
        sheet.require_filled(np.where(rows, along, 0), f"{axis} position")
    if len(axes) == 1 and sheet.has_unknown_columns:
        sheet.length_mm("y" if axes == ["x"] else "x", 1.0)  # more likely misspelt: refuse
    users = {
        name: _average(points[own[rows[own]]], values[own[rows[own]]])
        for name, own in sheet.rows_by_user().items()
        if rows[own].any()
    }
    # Only in a table as we export it: in another, a sweep is more likely an analyser's.
    swept = sheet.has("phase_reference") and bool({*sheet.text("sweep")} - {"", "0"})
    return Samples(users, bool(np.iscomplexobj(values)), frequency_hz, unit, in_motion=swept)


def _at_frequency(
    path: Path, frequencies: Floats, rows: NDArray[np.bool_], wanted: float | None
) -> tuple[float, NDArray[np.bool_]]:
    present = np.unique(frequencies[rows & ~np.isnan(frequencies)])
    matches = present if wanted is None else present[np.isclose(present, wanted, rtol=1e-6)]
    if len(matches) != 1:
        listed = ", ".join(map(format_frequency, present[:20]))
        raise InputError(f"{path} was measured at {listed}; give one of these as --frequency-hz")
    return float(matches[0]), rows & (frequencies == matches[0])


def _average(points: Floats, values: Complexes | Floats) -> tuple[Floats, Complexes]:
    """Merge repeats of a position: the mean of complex values, or the root of the mean power."""
    places, which = np.unique(np.round(points, 6).view(complex).ravel(), return_inverse=True)
    total = np.zeros(len(places), dtype=complex)
    np.add.at(total, which, values)
    mean = np.asarray(total / np.bincount(which), dtype=complex)
    if not np.iscomplexobj(values):
        mean = np.sqrt(np.maximum(mean.real, 0)).astype(complex)
    return np.column_stack([places.real, places.imag]), mean
