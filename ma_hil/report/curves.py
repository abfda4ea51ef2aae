"""Figures of the power and the phase along a line."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ma_hil.campaign.rates import decibels
from ma_hil.geometry import Floats
from ma_hil.report.picture import Picture
from ma_hil.report.samples import Line, Samples, averaged
from ma_hil.report.style import Style, legend, look, plain

_MOST_ANTENNAS, _MOST_MARKERS, _MOST_VECTORS = 8, 80, 5000


def level_curves(samples: Samples, style: Style) -> Picture:
    figure, panels = _panels(samples, style, samples.note, f"power ({plain(samples.unit)})")
    model, column = samples.model, samples.power_column
    for axes, user, antenna, number, label, who in _series(samples, panels):
        points, levels = samples.levels(user, antenna)
        if samples.is_run or model:
            x = _x(samples, style, points)
            size = 2.5 if len(x) <= 200 else 1.2
            dots = look(number, line=False)
            dots.update(markersize=size, rasterized=len(x) > _MOST_VECTORS)
            axes.plot(x, levels, label=label or samples.origin, mew=0, alpha=0.7, **dots)
        else:
            points, levels = averaged(points, levels)
            curve(axes, _x(samples, style, points), levels, number, label)
        figure.record(samples.origin, **who, **_where(samples, style, points), **{column: levels})
        if model and number == 0:
            points = model.points_mm.reshape(-1, 2)
            x = _x(samples, style, points)
            place = samples.users.index(user)
            mean, std = model.power[..., place].ravel(), model.std[..., place].ravel()
            low, high = decibels(np.maximum(mean - std, mean / 10)), decibels(mean + std)
            name = ", ".join(filter(None, [label, model.name]))
            axes.plot(x, decibels(mean), label=name, lw=0.8, **look(number, marks=False))
            axes.fill_between(x, low, high, color=look(number)["color"], alpha=0.2, linewidth=0)
            values = {column: decibels(mean), "std_db": high - decibels(mean)}
            figure.record(model.name, user=who["user"], **_where(samples, style, points), **values)
    if style.levels_db:
        panels[0].set_ylim(*style.levels_db)
    return _finished(figure, samples, style)


def phase_curves(samples: Samples, style: Style, note: str) -> Picture:
    figure, panels = _panels(samples, style, note, "phase (degrees)")
    for axes, user, antenna, number, label, who in _series(samples, panels):
        points, channel = averaged(*samples.phases(user, antenna))
        degrees = np.degrees(np.angle(channel))
        jump = 0 if samples.is_run else 180  # a search's points are too far apart to be joined
        curve(axes, _x(samples, style, points), degrees, number, label, jump)
        axes.set(ylim=(-190, 190), yticks=range(-180, 181, 90))
        figure.record(samples.origin, **who, **_where(samples, style, points), phase_deg=degrees)
    return _finished(figure, samples, style)


def curve(
    axes: Axes, x: Floats, values: Floats, number: int, label: str, jump: float = np.inf
) -> None:
    """It is broken where points are missing, and at a `jump`."""
    x, values = x[order := np.argsort(x)], values[order]
    steps, drawn = np.diff(x), look(number, line=jump > 0)
    usual = np.quantile(steps, 0.75) if len(steps) else 0.0
    breaks = np.flatnonzero((steps > 2.5 * usual) | (abs(np.diff(values)) > jump)) + 1
    every = 1 if len(x) <= _MOST_MARKERS or jump < np.inf else len(x) // 15
    x, values = np.insert(x, breaks, np.nan), np.insert(values, breaks, np.nan)
    axes.plot(x, values, label=label, lw=0.9, markersize=2.6, mew=0, markevery=every, **drawn)


def _line(samples: Samples) -> Line:
    assert samples.line
    return samples.line


def _x(samples: Samples, style: Style, points_mm: Floats) -> Floats:
    return style.length(_line(samples).along(points_mm), samples.wavelength_mm)


def _where(samples: Samples, style: Style, points_mm: Floats) -> dict[str, Floats]:
    return {f"along_{style.unit}": _x(samples, style, points_mm)} | samples.columns(
        points_mm, style
    )


def _antennas(samples: Samples) -> list[int | slice]:
    """A search's antennas roam over one slide, so they make one series."""
    count = min(samples.campaign.power.shape[1], _MOST_ANTENNAS)
    return [slice(None)] if samples.is_run else list(range(count))


def _by_antenna(samples: Samples) -> bool:
    """Whether each antenna has a panel; else each user has."""
    return len(samples.users) == 1 and len(_antennas(samples)) > 1


def _panels(samples: Samples, style: Style, note: str, label: str) -> tuple[Picture, list[Axes]]:
    titles = [samples.who(user) for user in samples.users]
    if _by_antenna(samples):
        titles = [f"antenna {number + 1}" for number in range(len(_antennas(samples)))]
    figure, panels = style.stack(len(titles), note, sharey=True)
    for title, axes in zip(titles, panels, strict=True):
        axes.set(ylabel=label, title=title)
    panels[-1].set(xlabel=style.label(_line(samples).name))
    return figure, panels


def _series(
    samples: Samples, panels: list[Axes]
) -> Iterator[tuple[Axes, int, int | slice, int, str, dict[str, Any]]]:
    """The panel, user and antenna; the number of its look, its label, and its cells in the data."""
    antennas = _antennas(samples)
    for user, (number, antenna) in product(samples.users, enumerate(antennas)):
        who: dict[str, Any] = {"user": samples.campaign.user_names[user]}
        who |= {} if samples.is_run else {"antenna": number + 1}
        if _by_antenna(samples):
            yield panels[number], user, antenna, 0, "", who
        else:
            label = f"antenna {number + 1}" * (len(antennas) > 1)
            yield panels[samples.users.index(user)], user, antenna, number, label, who


def _finished(figure: Picture, samples: Samples, style: Style) -> Picture:
    for name, pose in samples.marks.items():
        where = _where(samples, style, pose)
        colour, dashes = ("0.4", ":") if name == "start" else ("#EE3311", "--")
        for axes in figure.axes:
            for x in _x(samples, style, pose):
                axes.axvline(x, color=colour, linestyle=dashes, linewidth=0.9, label=name)
        figure.record(name, antenna=np.arange(len(pose)) + 1, **where)
    legend(figure)
    return figure
