"""Figures of where the power and the phase were, and of the antennas' routes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from ma_hil.campaign.map_samples import map_frequencies
from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.geometry import Floats
from ma_hil.report.curves import level_curves, phase_curves
from ma_hil.report.picture import Picture
from ma_hil.report.planes import Planes, Scale, half_pitch_mm, level_scale
from ma_hil.report.samples import Samples, averaged
from ma_hil.report.style import COLOURS, PHASE_MAP, USUAL, Style, styled
from ma_hil.report.style import MOST_USERS as MOST_USERS

MOST_FREQUENCIES = 4
_PATH_POSES, _PATH_ANTENNAS = 150, 6
_PHASE = Scale("phase (degrees)", PHASE_MAP, -180, 180, ticks=(-180, -90, 0, 90, 180))
_DOUBT = Scale("std. dev. (dB)", "Greys", 0, 4, "max", (0, 2, 4))


def map_figures(
    campaign: Record, chosen_hz: Sequence[float] = (), style: Style = USUAL
) -> Iterator[tuple[str, Picture]]:
    """By default at the frequencies that were measured, and at the ends of a scan's band."""
    present = map_frequencies(campaign).tolist()
    is_scan = campaign.metadata["kind"] == "scan" and not campaign.is_track
    band = campaign.trace_frequencies_hz if is_scan else None
    usual = list(dict.fromkeys(present + ([] if band is None else band[[0, -1]].tolist())))
    wanted = (chosen_hz or usual[:MOST_FREQUENCIES]) if present else ()
    views = {
        view.frequency_hz: view for view in (Samples.of(campaign, each, style) for each in wanted)
    }
    scale = shared_scale(list(views.values()), style) if views else None
    curves = {hertz: map_figure(view, style) for hertz, view in views.items() if view.line}
    # A curve must show its fades, so curves share the widest of their own scales.
    limits = [figure.axes[0].get_ylim() for figure in curves.values()]
    for figure in curves.values():
        figure.axes[0].set_ylim(np.min(limits), np.max(limits))
    for hertz, view in views.items():
        at = "" if len(usual) == 1 and not chosen_hz else f"-{hertz / 1e6:.9g}MHz"
        yield f"map{at}", curves.get(hertz) or map_figure(view, style, scale)
        if view.phase_rows is not None:
            yield f"phase{at}", phase_figure(view, style)


def shared_scale(views: Sequence[Samples], style: Style) -> Scale:
    levels = (
        decibels(view.model.power[..., place])
        if view.campaign.is_track and view.model
        else view.levels(user)[1]
        for view in views
        for place, user in enumerate(view.users)
    )
    return level_scale(levels, views[0].unit, style)


def box_mm(samples: Samples) -> Floats:
    """Two corners: of a search's regions, or of what a scan has covered."""
    geometry, poses = samples.campaign.geometry, samples.campaign.positions_mm[samples.rows]
    points = averaged(poses.reshape(-1, 2), np.zeros(poses.size // 2))[0]
    pad = 0.0 if samples.swept else half_pitch_mm(points) / 1.2
    if samples.is_run:
        points = np.vstack([points, geometry.low_mm, geometry.high_mm])
        pad = 0.015 * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - pad, points.max(axis=0) + pad])


@styled
def map_figure(samples: Samples, style: Style, scale: Scale | None = None) -> Picture:
    if samples.line:
        return level_curves(samples, style)
    scale, model = scale or shared_scale([samples], style), samples.model
    sampled = not (model and samples.campaign.is_track)  # which mostly holds one pose
    each = sampled + 2 * bool(model)  # panels for a user
    count = each * len(samples.users)
    planes = Planes(samples, style, samples.note, box_mm(samples), count, each if model else 0)
    for place, user in enumerate(samples.users):
        panels, who = planes.panels[each * place :], samples.who(user)
        name = samples.campaign.user_names[user]
        if sampled:
            _draw_samples(planes, panels[0], samples, user, scale, style)
        if not model:
            panels[0].set_title(who)
            continue
        power, std = model.power[..., place], model.std[..., place]
        levels, doubt = decibels(power), decibels(1 + std / np.maximum(power, 1e-300))
        smooth = model.name == "predicted"  # a fine grid that has no blanks
        planes.grid(panels[each - 2], model.points_mm, levels, scale, smooth)
        planes.grid(panels[each - 1], model.points_mm, doubt, _DOUBT, smooth)
        where = samples.columns(model.points_mm, style) | {samples.power_column: levels}
        planes.figure.record(model.name, user=name, **where, std_db=doubt)
        titles = (f"{samples.origin} samples", model.name, "uncertainty")[-each:]
        for axes, title in zip(panels, titles, strict=False):
            axes.set_title((": " if style.columns != 1 else ":\n").join(filter(None, [who, title])))
    return _finished(planes, samples, style)


def _draw_samples(
    planes: Planes, axes: Axes, samples: Samples, user: int, scale: Scale, style: Style
) -> None:
    points, levels = samples.levels(user)
    if samples.is_run or samples.swept:
        planes.dots(axes, points, levels, scale)
    else:
        points, levels = averaged(points, levels)
        planes.cells(axes, points, levels, scale)
    data = samples.columns(points, style) | {samples.power_column: levels}
    planes.figure.record(samples.origin, user=samples.campaign.user_names[user], **data)


@styled
def phase_figure(samples: Samples, style: Style) -> Picture:
    assert samples.phase_rows is not None
    part = (samples.phase_rows != samples.rows).any()
    note = samples.note + "; the largest phase segment" * int(part)
    if samples.line:
        return phase_curves(samples, style, note)
    model = samples.model
    smooth = model is not None and model.channel is not None
    note += "; interpolated" * smooth
    planes = Planes(samples, style, note, box_mm(samples), len(samples.users))
    for place, (user, axes) in enumerate(zip(samples.users, planes.panels, strict=True)):
        draw: Callable[..., None]
        if model and model.channel is not None:
            points, channel, draw = model.points_mm, model.channel[..., place], planes.grid
        elif samples.is_run or samples.swept:
            (points, channel), draw = samples.phases(user), planes.dots
        else:
            (points, channel), draw = averaged(*samples.phases(user)), planes.cells
        draw(axes, points, degrees := np.degrees(np.angle(channel)), _PHASE)
        axes.set_title(samples.who(user))
        planes.figure.record(
            "interpolated" if smooth else samples.origin,
            user=samples.campaign.user_names[user],
            **samples.columns(points, style),
            phase_deg=degrees,
        )
    return _finished(planes, samples, style)


@styled
def routes_figure(samples: Samples, style: Style) -> Picture:
    """Straight lines between the latest measured poses; a detour is not drawn."""
    campaign = samples.campaign
    sweeps = campaign.sweep[campaign.planned]
    ends = (np.diff(sweeps, prepend=0) != 0) | (np.diff(sweeps, append=0) != 0)
    poses = campaign.positions_mm[campaign.planned][ends | (sweeps == 0)]
    note = f"the last {_PATH_POSES} poses; " * (len(poses) > _PATH_POSES) + samples.note
    antennas = min(poses.shape[1], _PATH_ANTENNAS)
    planes = Planes(samples, style, note, box_mm(samples), antennas)
    for antenna, axes in enumerate(planes.panels):
        points = poses[-_PATH_POSES:, antenna]
        x, y = planes.scaled(points).T
        axes.plot(x, y, ".-", color="0.7", lw=0.4, markersize=3, mfc=COLOURS[0], mew=0)
        axes.set_title(f"antenna {antenna + 1}" * (antennas > 1))
        planes.figure.record("path", antenna=antenna + 1, **samples.columns(points, style))
        planes.outline(axes)
        for name, pose in samples.marks.items():
            planes.mark(axes, name, pose[[antenna]])
    _record_marks(planes.figure, samples, style)
    return planes.finish()


def _finished(planes: Planes, samples: Samples, style: Style) -> Picture:
    for axes in planes.panels:
        planes.outline(axes)
        for name, pose in samples.marks.items():
            planes.mark(axes, name, pose)
    _record_marks(planes.figure, samples, style)
    return planes.finish()


def _record_marks(figure: Picture, samples: Samples, style: Style) -> None:
    for name, pose in samples.marks.items():
        figure.record(name, antenna=np.arange(len(pose)) + 1, **samples.columns(pose, style))
