"""The figures of several scans: side by side, overlaid, and less the first. Each has one scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ma_hil.campaign.rates import decibels
from ma_hil.geometry import Floats
from ma_hil.report.curves import curve
from ma_hil.report.maps import box_mm
from ma_hil.report.pairs import Pair, levels_at
from ma_hil.report.picture import Picture
from ma_hil.report.planes import Planes, Scale, level_scale
from ma_hil.report.samples import Line, Samples, averaged
from ma_hil.report.style import DIFFERENCE_MAP, Style, legend, look, plain, styled

_MOST_ANTENNAS = 4


class Layer(NamedTuple):
    """One user of one scan."""

    number: int
    name: str
    scan: Samples
    user: int
    pair: Pair | None  # with the first scan


@styled
def side_by_side(layers: Sequence[Layer], style: Style, note: str) -> Picture:
    first, maps = layers[0].scan, [averaged(*each.scan.levels(each.user)) for each in layers]
    scale = level_scale([levels for _, levels in maps], _unit(layers), style)
    planes = Planes(first, style, note, np.vstack([box_mm(e.scan) for e in layers]), len(layers))
    for layer, axes, (points, levels) in zip(layers, planes.panels, maps, strict=True):
        scan = layer.scan
        if layer.user not in scan.users:
            scan = replace(scan, users=[layer.user])
        if model := None if scan.line else scan.model:
            place = scan.users.index(layer.user)
            points, levels = model.points_mm, decibels(model.power[..., place])
        draw = planes.grid if model else planes.dots if layer.scan.line else planes.cells
        draw(axes, points, levels, scale)
        axes.set_title(plain(layer.name, 20) + ", interpolated" * bool(model))
        data = first.columns(points, style) | {layer.scan.power_column: levels}
        planes.figure.record(layer.name, **data)
    return planes.finish()


@styled
def overlay(layers: Sequence[Layer], style: Style, note: str) -> Picture:
    """The levels along a line, and their distributions."""
    first, label = layers[0].scan, f"power ({plain(_unit(layers))})"
    guide, cuts = _cuts(layers, style)
    figure, (*panels, spread) = style.panels(len(cuts) + 1, note, shape=0.55)
    for number, name, scan, user, _ in layers:
        places, own = averaged(*scan.levels(user))
        if not len(own):
            continue
        for antenna, (axes, (title, points)) in enumerate(zip(panels, cuts, strict=True)):
            if not scan.line:
                levels = levels_at(points, scan, user, places, own)[0]
            elif antenna < scan.campaign.power.shape[1]:
                points, levels = averaged(*scan.levels(user, antenna))
            else:
                continue
            x = style.length(_along(guide, scan, points), first.wavelength_mm)
            curve(axes, x, levels, number, plain(name))
            axes.set(xlabel=style.label(guide.name), ylabel=label, title=title)
            figure.record(name, **first.columns(points, style), **{scan.power_column: levels})
        shares = np.linspace(0, 1, min(len(own), 500))
        spread.plot(ranked := np.quantile(own, shares), shares, **look(number, marks=False))
        figure.record(f"{name}, distribution", **{scan.power_column: ranked}, share_below=shares)
    spread.set(xlabel=label, ylabel="share of positions below")
    for axes in panels[1:]:
        axes.sharey(panels[0])
    panels[0].set_ylim(style.levels_db) if style.levels_db else panels[0].autoscale()
    legend(figure)
    return figure


@styled
def difference(layers: Sequence[Layer], style: Style, note: str) -> Picture:
    """The first layer, and those that overlap it."""
    pairs = [(layer, layer.pair) for layer in layers if layer.pair]
    first, label = layers[0].scan, f"difference from {plain(layers[0].name, 16)} (dB)"
    if all(pair.sites.line for _, pair in pairs):
        figure = _difference_curves(pairs, style, note, label)
    else:
        # A few deep fades would otherwise take up the whole scale.
        most = max(np.quantile(abs(np.hstack([p.difference for _, p in pairs])), 0.98), 0.1)
        scale = Scale(label, DIFFERENCE_MAP, -most, most, "both")
        box = np.vstack([box_mm(pair.sites) for _, pair in pairs])
        planes = Planes(first, style, note, box, len(pairs))
        for (layer, pair), axes in zip(pairs, planes.panels, strict=True):
            draw = planes.dots if pair.sites.line else planes.cells
            draw(axes, pair.points_mm, pair.difference, scale)
            axes.set_title(plain(layer.name, 20))
        figure = planes.finish()
    for layer, pair in pairs:
        where = first.columns(pair.points_mm, style)
        figure.record(layer.name, **where, difference_db=pair.difference, matched_by=pair.method)
    return figure


def _difference_curves(
    pairs: Sequence[tuple[Layer, Pair]], style: Style, note: str, label: str
) -> Picture:
    guide = pairs[0][1].sites
    assert guide.line
    count = min(max(pair.sites.campaign.power.shape[1] for _, pair in pairs), _MOST_ANTENNAS)
    figure, panels = style.panels(count, note, shape=0.6, sharey=True)
    for layer, pair in pairs:
        poses = pair.sites.campaign.positions_mm[pair.sites.rows]
        antennas = KDTree(poses.reshape(-1, 2)).query(pair.points_mm)[1] % poses.shape[1]
        x = style.length(_along(guide.line, pair.sites, pair.points_mm), guide.wavelength_mm)
        for antenna, axes in enumerate(panels):
            own = antennas == antenna
            curve(axes, x[own], pair.difference[own], layer.number, plain(layer.name))
    for antenna, axes in enumerate(panels):
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(xlabel=style.label(guide.line.name), ylabel=label.replace(" from", "\nfrom"))
        axes.set_title(f"antenna {antenna + 1}" * (count > 1))
    legend(figure)
    return figure


def _cuts(layers: Sequence[Layer], style: Style) -> tuple[Line, list[tuple[str, Floats]]]:
    """Titles and points: a line scan's, by antenna; else a cut through the first scan's peak."""
    for _, _, scan, user, _ in layers:
        if scan.line:
            count = min(scan.campaign.power.shape[1], _MOST_ANTENNAS)
            return scan.line, [
                (f"antenna {n + 1}" * (count > 1), averaged(*scan.levels(user, n))[0])
                for n in range(count)
            ]
    first = layers[0].scan
    points, levels = first.levels(layers[0].user)
    y = points[levels.argmax(), 1] if len(levels) else 0.0
    xs = np.hstack(
        [layer.scan.campaign.positions_mm[layer.scan.rows, :, 0].ravel() for layer in layers]
    )
    (across, up), at = tuple(first.campaign.plane), f"{style.length(y, first.wavelength_mm):.4g}"
    title = f"interpolated along {up} = {at} {'mm' if style.unit == 'mm' else 'wavelengths'}"
    return Line(np.eye(2)[0], 0.0, across, True), [
        (title, np.linspace((xs.min(), y), (xs.max(), y), 300))
    ]


def _along(guide: Line, scan: Samples, points_mm: Floats) -> Floats:
    """A line that runs another way keeps its own measure."""
    if scan.line and abs(scan.line.direction @ guide.direction) < 0.999:
        guide = scan.line
    return guide.along(points_mm)


def _unit(layers: Sequence[Layer]) -> str:
    return " or ".join(dict.fromkeys(layer.scan.unit for layer in layers))
