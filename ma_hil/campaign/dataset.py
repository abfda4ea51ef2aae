"""A campaign with labelled axes and units, for xarray and netCDF."""

import logging
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.interpolated import InterpolatedGrid, interpolated_grid
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats

if TYPE_CHECKING:
    from xarray import Dataset

_CELLS_PER_PLACE = 8  # emptier than this, the positions form no grid
_INTERPOLATED = "band-limited, from the measurements at their true positions"


def units(campaign: Record) -> tuple[str, str]:
    """Of a linear power, and of the channel."""
    linear = {"dBm": "mW", "dBFS": "full scale"}.get(
        campaign.metadata["power_unit"], "uncalibrated"
    )
    return linear, f"square root of {linear}"


def power_db(power: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(power))


class Gridded(NamedTuple):
    """Arrays are (frequency, user, y, x), and NaN where there is no good measurement."""

    frequency_hz: Floats
    y_mm: Floats
    x_mm: Floats
    power: Floats
    channel: Complexes | None  # only where phase can be compared across positions
    samples: NDArray[np.intp]  # how many were averaged


def on_grid(campaign: Record, step_mm: float | None = None) -> Gridded | InterpolatedGrid:
    """The good measurements of all antennas, by commanded position.

    They are interpolated only if some were taken in motion, or if a step is given.
    """
    if campaign.is_track:
        raise InputError(
            f"{campaign.label} is a track, and one grid would mix the room's states at all times. "
            "Take it by measurement, or use predicted_map() for the last state"
        )
    rows = campaign.planned
    if step_mm is not None or campaign.sweep[rows].any() or campaign.metadata.get("in_motion"):
        return interpolated_grid(campaign, step_mm)
    if not rows.any():
        raise InputError(f"{campaign.label} holds no measurement")
    points = campaign.commanded_mm[rows].round(6) + 0.0
    hertz = np.broadcast_to(campaign.frequency_hz[rows, None], points.shape[:2])
    found = [
        np.unique(v.ravel(), return_inverse=True) for v in (hertz, points[..., 1], points[..., 0])
    ]
    (frequencies, tuning), (y, row), (x, column) = found
    if len(x) * len(y) > _CELLS_PER_PLACE * len(np.unique(row * len(x) + column)):
        raise InputError(
            f"the positions of {campaign.label} lie on no grid. Scan a raster, "
            "or take them by measurement"
        )
    good, users = np.repeat(campaign.good[rows], points.shape[1]), campaign.power.shape[2]
    pitch_mm = max(np.median(np.diff(axis)) if len(axis) > 1 else 0.0 for axis in (x, y))
    missed_mm = np.abs(campaign.positions_mm[rows] - points).max(axis=2).ravel()
    if pitch_mm and (astray := good & (missed_mm > pitch_mm / 2)).any():
        good &= ~astray
        logging.getLogger(__name__).warning(
            "%d sample(s) are left off the grid: the stage stood over half a step from its place",
            astray.sum(),
        )
    cells: Any = tuning[good], slice(None), row[good], column[good]

    there = ~np.isnan(campaign.power[rows])  # an import may lack some users at some positions

    def total(values: NDArray[Any]) -> NDArray[Any]:
        sums = np.zeros((len(frequencies), users, len(y), len(x)), values.dtype)
        np.add.at(sums, cells, np.where(there, values, 0).reshape(-1, users)[good])
        return sums

    samples = total(np.ones(campaign.power[rows].shape, np.intp))
    with np.errstate(invalid="ignore"):
        power, channel = (total(v[rows]) / samples for v in (campaign.power, campaign.channel))
    coherent = campaign.coherent(rows & campaign.good)
    return Gridded(frequencies, y, x, power, channel if coherent else None, samples)


def to_dataset(campaign: Record, grid: bool, step_mm: float | None = None) -> "Dataset":
    import xarray  # slow to import

    about, (linear, amplitude) = campaign.metadata, units(campaign)
    values, axes = _by_place(campaign, step_mm) if grid else _by_measurement(campaign)
    values["power_db"] = values["power"][0], power_db(values["power"][1])
    axes["user"] = np.arange(campaign.power.shape[2]) + 1
    named = {key: about[key] for key in ("kind", "phase_reference", "power_unit")}
    named |= {"source": campaign.source, "status": campaign.status}
    named |= {"name": (about.get("rig") or {}).get("name", "")}
    if campaign.traces is not None and "power_std" not in values:
        from ma_hil.campaign import trace_arrays

        size = values["power"][1].shape[2:]
        axes[trace_arrays.AXIS] = campaign.trace_frequencies_hz
        values["trace"] = (
            trace_arrays.by_place(campaign, on_grid, size)
            if grid
            else trace_arrays.by_measurement(campaign)
        )
    data = xarray.Dataset(values, axes, named | {"wavelength_mm": campaign.geometry.wavelength_mm})
    for unit, names in (
        (linear, "power power_std noise_power estimate_variance"),
        (about["power_unit"], "power_db"),
        (amplitude, "channel channel_std trace"),
        ("mm", "x y commanded_x commanded_y position_std_x position_std_y"),
        ("mm/s", "velocity_x velocity_y"),
        ("Hz", "frequency trace_frequency"),
        ("s", "rig_time"),
    ):
        for name in data.variables.keys() & names.split():
            data[name].attrs["units"] = unit
    if "power_std" in data:
        data.attrs["interpolated"] = _INTERPOLATED
        for name in data.variables.keys() & {"power", "power_db", "channel"}:
            data[name].attrs |= {"long_name": f"interpolated {name}", "interpolated": _INTERPOLATED}
    if grid:
        return data.squeeze([axis for axis in ("frequency", "user") if data.sizes[axis] == 1])
    return data


def _by_place(campaign: Record, step_mm: float | None) -> tuple[dict[str, Any], dict[str, Any]]:
    grid, axes = on_grid(campaign, step_mm), ("frequency", "user", "y", "x")
    values = dict(zip(grid._fields[3:], grid[3:], strict=True))
    return (
        {name: (axes, array) for name, array in values.items() if array is not None},
        {"frequency": grid.frequency_hz, "y": grid.y_mm, "x": grid.x_mm},
    )


def _by_measurement(campaign: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    c, axes = campaign, ("measurement", "antenna", "user")
    values = {name: getattr(c, name) for name in ("power", "noise_power", "estimate_variance")}
    if not np.isnan(c.channel).all():
        values["channel"] = c.channel
    values |= {"good": c.good, "planned": c.planned, "phase_segment": c.phase_segment}
    values["sweep"] = c.sweep
    values["flags"] = np.array([" ".join(flags) for flags in c.flags], dtype=str)
    labels = {"measurement": c.index + 1, "purpose": c.purpose, "frequency": c.frequency_hz}
    labels |= {"time": (1e6 * c.time_s).astype("datetime64[us]"), "rig_time": c.rig_time_s}
    for along, axis in enumerate("xy"):
        labels[axis] = c.positions_mm[..., along]
        labels[f"commanded_{axis}"] = c.commanded_mm[..., along]
        values[f"position_std_{axis}"] = c.position_std_mm[..., along]
        values[f"velocity_{axis}"] = c.velocity_mm_s[..., along]

    def labelled(arrays: dict[str, Any]) -> dict[str, Any]:
        # Copies, because the campaign's arrays cannot be written to.
        return {name: (axes[: array.ndim], array.copy()) for name, array in arrays.items()}

    return labelled(values), labelled(labels) | {"antenna": np.arange(c.power.shape[1]) + 1}
