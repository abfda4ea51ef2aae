"""Figures of where the power was: measured, predicted or interpolated, and the antennas' paths."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ma_hil.campaign.interpolated import between, grid_axes
from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import tuned_to
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Floats
from ma_hil.report.picture import Picture
from ma_hil.report.style import plain, sources

MOST_USERS = MOST_FREQUENCIES = 4
_PATH_POSES = 150
_RANGE_DB = 30
_MOST_CELLS = 160_000  # of an interpolated map: about as many as it has pixels


class _Model(NamedTuple):
    """The power between the samples."""

    name: str
    axes: list[Floats]  # x and y, or the one along a line
    mean: Floats  # the user is the last axis
    std: Floats


def map_figures(campaign: Record, chosen_hz: Sequence[float] = ()) -> Iterator[tuple[str, Picture]]:
    """By default at the frequencies that were measured, and at the ends of a scan's band."""
    present = np.unique(campaign.frequency_hz[campaign.good & campaign.planned]).tolist()
    band = campaign.trace_frequencies_hz if campaign.metadata["kind"] == "scan" else None
    usual = present + ([] if band is None else band[[0, -1]].tolist())
    wanted = (chosen_hz or usual[:MOST_FREQUENCIES]) if present else ()
    views = {hertz: view for view, hertz in (tuned_to(campaign, each) for each in wanted)}
    for hertz, view in views.items():
        name = "map" if len(usual) == 1 and not chosen_hz else f"map-{hertz / 1e6:.9g}MHz"
        yield name, map_figure(view, hertz)


def map_at(campaign: Record, frequency_hz: float | None) -> Picture:
    """By default at the lowest frequency that was measured."""
    lowest = campaign.frequency_hz[campaign.good & campaign.planned].min(initial=np.inf)
    return map_figure(*tuned_to(campaign, lowest if frequency_hz is None else frequency_hz))


def map_figure(campaign: Record, frequency_hz: float) -> Picture:
    rows = campaign.good & campaign.planned & (campaign.frequency_hz == frequency_hz)
    figure = (_along_line if _line(campaign, rows) is not None else _over_plane)(campaign, rows)
    figure.suptitle(f"{format_frequency(frequency_hz)}, {sources([campaign])}")
    return figure


def _line(campaign: Record, rows: NDArray[np.bool_]) -> tuple[Floats, str] | None:
    """If all samples lie on one line: the direction to measure along it, and its name."""
    points = campaign.positions_mm[rows].reshape(-1, 2)
    spread, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    limits = campaign.geometry
    on_slide = (limits.low_mm.min(axis=0) == limits.high_mm.max(axis=0)).any()
    if spread[0] > 0.05**2 or not (on_slide or campaign.metadata["kind"] == "scan"):
        return None
    axis = int(abs(axes[:, 1]).argmax())
    straight = abs(axes[axis, 1]) > 0.9999
    name = f"{campaign.plane[axis]} (mm){'' if straight else ', along a slanted line'}"
    return np.eye(2)[axis], name


def _model(campaign: Record, rows: NDArray[np.bool_], line: Floats | None = None) -> _Model | None:
    """An optimizer's own map; else, for rows taken in motion, their interpolation."""
    if "predicted_power" in campaign.arrays:
        x, y, mean, std = (
            campaign.arrays[f"predicted_{name}"] for name in ("x_mm", "y_mm", "power", "power_std")
        )
        return _Model("predicted", [x, y] if line is None else [x if line[0] else y], mean, std)
    if not campaign.sweep[rows].any():
        return None
    if line is None:
        axes = grid_axes(campaign, campaign.frequency_hz[rows][0], None, _MOST_CELLS)
        points = np.stack(np.meshgrid(*axes), axis=-1)
    else:
        places = campaign.positions_mm[rows].reshape(-1, 2)
        points = np.linspace(
            places[(places @ line).argmin()], places[(places @ line).argmax()], 2000
        )
        axes = [points @ line]
    mean, std, *_ = between(campaign, rows, points.reshape(-1, 2), MOST_USERS)
    shape = *points.shape[:-1], -1
    return _Model("interpolated", axes, mean.reshape(shape), std.reshape(shape))


def _along_line(campaign: Record, rows: NDArray[np.bool_]) -> Picture:
    direction, label = _line(campaign, rows) or (np.zeros(2), "")
    along = (campaign.positions_mm[rows] @ direction).ravel()
    figure = Picture(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    model = _model(campaign, rows, direction)
    for user in range(min(campaign.power.shape[2], MOST_USERS)):
        power = decibels(campaign.power[rows][..., user].ravel())
        look: dict[str, Any] = {"color": f"C{user}", "rasterized": len(along) > 5000}
        axes.plot(
            along,
            power,
            ".",
            markersize=4,
            label=f"user {plain(campaign.user_names[user])}",
            **look,
        )
        if campaign.metadata["kind"] == "scan" and not model:
            axes.plot(*_averaged(along, power), linewidth=1, **look)
        if model:
            x, mean, std = (
                model.axes[0],
                model.mean[..., user].ravel(),
                model.std[..., user].ravel(),
            )
            axes.plot(x, decibels(mean), f"C{user}", label=f"{model.name} {user + 1}")
            axes.fill_between(
                x,
                decibels(np.maximum(mean - std, mean / 10)),
                decibels(mean + std),
                color=f"C{user}",
                alpha=0.2,
                linewidth=0,
            )
    for number, final in enumerate(
        np.reshape(campaign.metadata.get("final_mm", []), (-1, 2)) @ direction
    ):
        axes.axvline(final, color="red", linestyle="--", label=None if number else "final")
    axes.set(xlabel=label, ylabel=f"power ({campaign.metadata['power_unit']})")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _over_plane(campaign: Record, rows: NDArray[np.bool_]) -> Picture:
    users, unit = min(campaign.power.shape[2], MOST_USERS), campaign.metadata["power_unit"]
    is_run, model = campaign.metadata["kind"] == "run", _model(campaign, rows)
    each, swept = 3 if model else 1, bool(campaign.sweep[rows].any())  # panels per user
    columns = 3 if model else min(users, 2)
    lines = -(-users * each // columns)
    size = (11, 3.1 * lines + 0.7) if columns == 3 else (5 * columns + 0.8, 4.4 * lines + 0.7)
    figure = Picture(figsize=size, layout="constrained")
    points = campaign.positions_mm[rows].reshape(-1, 2)
    for user in range(users):
        panels = [figure.add_subplot(lines, columns, user * each + n + 1) for n in range(each)]
        power = decibels(campaign.power[rows][..., user].ravel())
        if not (there := ~np.isnan(power)).any():  # an import may lack a user at some positions
            continue
        power, top = power[there], float(power[there].max())
        scale = {"vmin": min(max(float(power.min()), top - _RANGE_DB), top - 0.1), "vmax": top}
        who = f"user {plain(campaign.user_names[user])}: " if campaign.power.shape[2] > 1 else ""
        image = _measured(panels[0], points[there], power, is_run or swept, **scale)
        extend = "min" if power.min() < scale["vmin"] else "neither"
        figure.colorbar(image, ax=panels[0], label=f"power ({unit})", shrink=0.8, extend=extend)
        panels[0].set_title(f"{who}measured")
        if model:
            (x, y), mean, std = model.axes, model.mean[..., user], model.std[..., user]
            for panel, values, title, label, look in (
                (panels[1], decibels(mean), model.name, f"power ({unit})", scale),
                (
                    panels[2],
                    decibels(1 + std / mean),
                    "uncertainty",
                    "one deviation (dB)",
                    {"cmap": "Greys", "vmin": 0, "vmax": 3 if swept else None},
                ),
            ):
                image = panel.pcolormesh(x, y, values, shading="nearest", rasterized=True, **look)
                figure.colorbar(image, ax=panel, label=label, shrink=0.8)
                panel.set_title(who + title)
        if is_run:
            _paths(panels[0], campaign, labelled=user == 0)
        for number, panel in enumerate(panels):
            _frame(panel, campaign, labelled=user == number == 0)
    if is_run:
        figure.legend(loc="outside lower center", ncols=6 if columns > 1 else 3, frameon=False)
    return figure


def _measured(
    axes: Axes, points: Floats, power: Floats, as_dots: bool, vmin: float, vmax: float
) -> ScalarMappable:
    if as_dots:
        # The strongest on top, unless there are so many that this would hide every fade.
        few = len(power) <= 500
        order = np.argsort(power) if few else np.arange(0, len(power), len(power) // 100_000 + 1)
        look: dict[str, Any] = {"s": min(22, 15_000 / len(order) + 1), "linewidths": 1.5 * few}
        x, y = points[order].T
        return axes.scatter(x, y, c=power[order], vmin=vmin, vmax=vmax, rasterized=True, **look)
    # Each pixel shows the nearest sample, repeats averaged, and stays blank far from any.
    places, mean = _averaged(points[:, 0] + 1j * points[:, 1], power)
    tree = KDTree(np.column_stack([places.real, places.imag]))
    third = np.median(tree.query(tree.data[:: tree.n // 1000 + 1], k=3)[0][:, 2])
    third = third if tree.n > 2 else np.ptp(points, axis=0).max() / 2 or 1.0
    pitch = float(max(third, 1.5 * np.sqrt(np.ptp(points, axis=0).prod() / tree.n)))
    x, y = np.linspace(points.min(axis=0) - pitch / 2, points.max(axis=0) + pitch / 2, 400).T
    nearest = tree.query(np.stack(np.meshgrid(x, y), axis=-1), distance_upper_bound=pitch)[1]
    return axes.imshow(
        np.append(mean, np.nan)[nearest],
        extent=(x[0], x[-1], y[0], y[-1]),
        origin="lower",
        interpolation="nearest",
        vmin=vmin,
        vmax=vmax,
    )


def _averaged(places: NDArray[Any], power_db: Floats) -> tuple[NDArray[Any], Floats]:
    distinct, which = np.unique(places.round(3), return_inverse=True)
    return distinct, decibels(np.bincount(which, 10 ** (power_db / 10)) / np.bincount(which))


def _paths(axes: Axes, campaign: Record, labelled: bool) -> None:
    """Straight lines between the latest measured poses; a detour is not drawn."""
    sweeps = campaign.sweep[campaign.planned]
    ends = (np.diff(sweeps, prepend=0) != 0) | (np.diff(sweeps, append=0) != 0)
    poses = campaign.positions_mm[campaign.planned][ends | (sweeps == 0)][-_PATH_POSES:]
    for antenna in range(poses.shape[1]):
        label = f"antenna {antenna + 1}" if labelled and antenna < 10 else None
        axes.plot(
            *poses[:, antenna].T,
            f"C{antenna % 10}",
            linewidth=0.6,
            alpha=0.5,
            zorder=0,
            label=label,
        )


def _frame(axes: Axes, campaign: Record, labelled: bool) -> None:
    about = campaign.metadata
    for x_min, x_max, y_min, y_max in set(map(tuple, campaign.geometry.regions_mm)):
        axes.add_patch(
            Rectangle((x_min, y_min), x_max - x_min, y_max - y_min, fill=False, color="0.6")
        )
    for x_min, x_max, y_min, y_max in campaign.geometry.keep_out_mm:
        axes.add_patch(
            Rectangle(
                (x_min, y_min), x_max - x_min, y_max - y_min, fill=False, color="0.4", hatch="///"
            )
        )
    for name, marker, colour, size in ("start", "o", "white", 45), ("final", "*", "red", 170):
        if about["kind"] == "run" and f"{name}_mm" in about:
            x, y = np.transpose(about[f"{name}_mm"])
            axes.scatter(
                x,
                y,
                size,
                colour,
                marker=marker,
                edgecolors="black",
                zorder=5,
                label=name if labelled else None,
            )
    across, up = campaign.plane[0], campaign.plane[1]
    axes.set(xlabel=f"{across} (mm)", ylabel=f"{up} (mm)", aspect="equal")
    axes.use_sticky_edges = False
    axes.margins(0.04)
    axes.autoscale()
