"""A campaign with labelled axes and units, for xarray and netCDF."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.detail_columns import DetailColumn, detail_columns
from ma_hil.campaign.interpolated import InterpolatedGrid, interpolated_grid
from ma_hil.campaign.map_samples import MapSamples, group_means, map_rows, require_static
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
    remedy = "Take it by measurement, or use predicted_map() for the last state"
    require_static(campaign.label, campaign.is_track, remedy)
    swept = campaign.sweep[campaign.planned].any() or campaign.metadata.get("in_motion")
    if step_mm is not None or swept:
        return interpolated_grid(campaign, step_mm)
    raster = _Raster(campaign)
    if raster.misplaced:
        logging.getLogger(__name__).warning(
            "%d sample(s) are left off the grid: the stage stood over half a step from its place",
            raster.misplaced,
        )
    channel = None
    if campaign.coherent(map_rows(campaign)):
        channel = raster.means(lambda samples: samples.channel)
    power = raster.means(lambda samples: samples.power)
    return Gridded(raster.frequency_hz, raster.y_mm, raster.x_mm, power, channel, raster.counts())


def details_on_grid(campaign: Record, columns: list[DetailColumn]) -> dict[str, Floats]:
    """(frequency, y, x): the mean of each column over the samples of each cell of a `Gridded`."""
    raster = _Raster(campaign)

    def means(numbers: Floats) -> Floats:
        return raster.means(lambda samples: numbers[samples.row, None])[:, 0]

    return {column.name: means(column.as_array()) for column in columns}


class _Raster:
    """The grid of a scan's commanded positions, and the cell that each sample belongs to."""

    def __init__(self, campaign: Record) -> None:
        # Flagged rows count for the axes, so that they show as gaps.
        planned = campaign.planned
        if not planned.any():
            raise InputError(f"{campaign.label} holds no measurement")
        commanded = campaign.commanded_mm.round(6) + 0.0
        self.frequency_hz = np.unique(campaign.frequency_hz[planned])
        self.x_mm = np.unique(commanded[planned, :, 0])
        self.y_mm = np.unique(commanded[planned, :, 1])
        self._size = len(self.x_mm) * len(self.y_mm)
        if self._size > _CELLS_PER_PLACE * len(np.unique(self._cells(commanded[planned]))):
            raise InputError(
                f"the positions of {campaign.label} lie on no grid. Scan a raster, "
                "or take them by measurement"
            )
        steps = [np.median(np.diff(axis)) for axis in (self.x_mm, self.y_mm) if len(axis) > 1]
        tolerance_mm = max(steps, default=np.inf) / 2
        self.misplaced = 0  # samples that were taken too far from their commanded position
        self._layers = []
        for hertz in self.frequency_hz.tolist():
            rows = map_rows(campaign) & (campaign.frequency_hz == hertz)
            samples = MapSamples(campaign, hertz, rows)
            targets = commanded[samples.row, samples.antenna]
            placed = np.abs(samples.points_mm - targets).max(axis=1) <= tolerance_mm
            self.misplaced += int(np.count_nonzero(~placed))
            self._layers.append((samples, placed, self._cells(targets[placed])))

    def _cells(self, points_mm: Floats) -> NDArray[np.intp]:
        row = np.searchsorted(self.y_mm, points_mm[..., 1])
        return row * len(self.x_mm) + np.searchsorted(self.x_mm, points_mm[..., 0])

    def means(self, values_of: Callable[[MapSamples], NDArray[Any]]) -> NDArray[Any]:
        """(frequency, C, y, x), from the values (S, C) of the samples at each frequency."""
        layers = [
            group_means(cells, values_of(samples)[placed], self._size).T
            for samples, placed, cells in self._layers
        ]
        return self._shaped(layers)

    def counts(self) -> NDArray[np.intp]:
        """(frequency, user, y, x): how many samples each cell has."""
        layers = [
            [np.bincount(cells[own], minlength=self._size) for own in samples.present[placed].T]
            for samples, placed, cells in self._layers
        ]
        return self._shaped(layers)

    def _shaped(self, layers: list[Any]) -> NDArray[Any]:
        return np.reshape(layers, (len(layers), -1, len(self.y_mm), len(self.x_mm)))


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
    if not grid:
        for column in detail_columns(campaign):
            values[column.name] = "measurement", column.as_array(), {"long_name": column.origin}
    elif "power_std" not in values:  # details are not band-limited, so they are not interpolated
        columns = detail_columns(campaign)
        means = details_on_grid(campaign, columns)
        for column in columns:
            label = {"long_name": f"mean of {column.origin}"}
            values[column.name] = ("frequency", "y", "x"), means[column.name], label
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
