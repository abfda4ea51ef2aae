"""Figures of how a campaign went: response, paths, convergence, gain, SINR and drift."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ma_hil.campaign.changes import changes
from ma_hil.campaign.gain import gain_of
from ma_hil.campaign.rates import row_objective
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import drifts
from ma_hil.channel.levels.pose import Gain
from ma_hil.errors import InputError
from ma_hil.geometry import Floats
from ma_hil.report.changes import changes_figure, mark_changes
from ma_hil.report.levels import draw_level, is_upper_limit, level_columns
from ma_hil.report.maps import map_figure, phase_figure, routes_figure
from ma_hil.report.picture import Picture
from ma_hil.report.planes import MOST_VECTORS
from ma_hil.report.response import response_figure
from ma_hil.report.samples import Samples
from ma_hil.report.style import (
    COLOURS,
    USUAL,
    Style,
    legend,
    look,
    plain,
    power_column,
    sources,
    styled,
)
from ma_hil.report.tracks import LAST_S, rate_figure

_LEAST_SPAN_DB = 10.0
_STAR: dict[str, Any] = {"marker": "*", "linestyle": "", "ms": 9, "mec": "black", "mew": 0.5}


def charts(campaign: Record, style: Style = USUAL) -> Iterator[tuple[str, Picture]]:
    for name, draw in _available(campaign).items():
        yield name, draw(style)


def plot(campaign: Record, what: str, frequency_hz: float | None, style: Style) -> Picture:
    """One figure, by its name in the report."""
    if what in ("map", "phase"):
        samples = Samples.of(campaign, frequency_hz, style)
        if what == "map":
            return map_figure(samples, style)
        if campaign.is_track:
            raise InputError(f"{campaign.label} is a track, which has no map of the phase")
        if samples.phase_rows is None:
            raise InputError(f"{campaign.label} has no phase that compares across positions")
        return phase_figure(samples, style)
    if what not in (found := _available(campaign)):
        names = ", ".join(["map", *["phase"] * (not campaign.is_track), *found])
        raise InputError(f"{campaign.label} has no plot {what!r}, only {names}")
    return found[what](style)


def _available(campaign: Record) -> dict[str, Callable[[Style], Picture]]:
    """What can be drawn, beside the maps."""
    found: dict[str, Callable[[Style], Picture]] = {}
    measured = (campaign.good & campaign.planned).any()
    if campaign.metadata["kind"] == "track" and len(campaign):
        found["rate"] = partial(rate_figure, campaign, np.inf)
        if campaign.rig_time_s[-1] > 3 * LAST_S:
            found["recent"] = partial(rate_figure, campaign, LAST_S)
    if campaign.traces is not None and measured:
        found["response"] = partial(response_figure, campaign)
    if campaign.metadata["kind"] == "run" and measured:
        if not (samples := Samples.of(campaign)).line:
            found["routes"] = partial(routes_figure, samples)
        found["convergence"] = partial(convergence_figure, [campaign], ["best so far"])
    if gain := gain_of(campaign):
        found["gain"] = partial(_gain, campaign, gain)
    if len(drifts(campaign)) > 1:
        found["drift"] = partial(_drift, campaign)
    if campaign.metadata["kind"] == "scan" and changes(campaign):
        found["changes"] = partial(changes_figure, campaign)
    return found


@styled
def convergence_figure(campaigns: Sequence[Record], names: Sequence[str], style: Style) -> Picture:
    figure, panels = style.panels(2, sources(campaigns), shape=0.62, sharey=True)
    series = [row_objective(campaign) for campaign in campaigns]
    labels = {each.label for each in series}
    alone = len(campaigns) == 1
    final_marks = {}
    for number, (campaign, name) in enumerate(zip(campaigns, names, strict=True)):
        rows = campaign.good & campaign.planned
        counts = np.cumsum(campaign.planned)[rows]
        times = campaign.rig_time_s[rows]
        label = series[number].label
        values = series[number].values[rows]
        detected = series[number].detected[rows]
        best = np.fmax.accumulate(np.where(detected, values, np.nan))
        line = look(number, marks=False)
        shown = plain(name) + f", {plain(label)}" * (len(labels) > 1)
        final = _final_level(campaign, in_decibels="rate" not in label)
        for axes, x in zip(panels, (counts, times), strict=True):
            if alone:
                _draw_rows(axes, x, values, detected)
            if detected.any() or not alone:
                axes.plot(x, best, drawstyle="steps-post", label=shown, **line)
            if final and len(x):
                axes.plot(x[-1], final.value, color=line["color"], **final.mark)
        data: dict[str, Any] = {"measurement": counts, "rig_time_s": times, "value": values}
        data |= {"best_so_far": best, "detected": detected.astype(int)}
        figure.record("search" if alone else name, quantity=label, **data)
        if final:
            final_marks[final.is_limit] = final.mark
            data = {"value": final.value, "detected": int(not final.is_limit)}
            figure.record("final" if alone else f"{name}, final", quantity=label, **data)
    if alone:
        mark_changes(figure, panels[1], campaigns[0])
    for is_limit, mark in final_marks.items():
        label = "final pose, upper limit" if is_limit else "final pose, verified"
        panels[0].plot([], color=COLOURS[0] if alone else "white", label=label, **mark)
    label = plain(labels.pop(), 60) if len(labels) == 1 else "see legend"
    for axes, across in zip(panels, ("measurements", "rig time (s)"), strict=True):
        axes.set(xlabel=across, ylabel=label.replace("band (", "band\n("))
    panels[0].xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if style.columns != 1:
        panels[1].set_ylabel("")
    legend(figure)
    return figure


class _FinalLevel(NamedTuple):
    value: float
    is_limit: bool

    @property
    def mark(self) -> dict[str, Any]:
        return _STAR | {"marker": "v", "ms": 6} if self.is_limit else _STAR


def _final_level(campaign: Record, in_decibels: bool) -> _FinalLevel | None:
    gain = gain_of(campaign)
    if gain is None:
        return None
    level = gain.final.power_db if in_decibels else gain.final.sum_rate
    is_limit = is_upper_limit(level, in_decibels)
    return _FinalLevel(level.high if is_limit else level.value, is_limit)


def _draw_rows(axes: Axes, x: NDArray[Any], values: Floats, detected: NDArray[np.bool_]) -> None:
    dots: dict[str, Any] = {"color": "0.6", "rasterized": len(x) > MOST_VECTORS}
    if detected.any():
        axes.plot(x[detected], values[detected], ".", mew=0, label="each pose", **dots)
    if not detected.all():
        dots |= {"mfc": "none", "mew": 0.4, "ms": 3, "label": "not above the noise"}
        axes.plot(x[~detected], values[~detected], "o", **dots)


@styled
def _gain(campaign: Record, gain: Gain, style: Style) -> Picture:
    unit = campaign.metadata["power_unit"]
    note = "means over the band; " * campaign.over_band + f"95% intervals; {sources([campaign])}"
    figure = style.figure(2, 2.0, note)
    panels = figure.subplots(1, 3)
    users = np.arange(len(gain.final.sinr_db)) + 1
    for place, (pose, level) in enumerate([("start", gain.start), ("final", gain.final)]):
        draw_level(panels[0], place, level.power_db, pose, in_decibels=True)
        draw_level(panels[1], place, level.sum_rate, pose, in_decibels=False)
        power = level_columns(power_column(unit), level.power_db)
        rate = level_columns("sum_rate_bit_s_hz", level.sum_rate)
        figure.record(pose, **power, **rate, detected=int(level.detected))
        for user, name, sinr in zip(users, campaign.user_names, level.sinr_db, strict=True):
            draw_level(panels[2], user + 0.3 * place - 0.15, sinr, pose, in_decibels=True)
            figure.record(pose, user=name, **level_columns("sinr_db", sinr))
    for axes in panels[:2]:
        axes.set_xticks([0, 1], ["start", "final"])
        axes.set_xlim(-0.6, 1.6)
    for axes in panels:
        axes.margins(y=0.15)
    if not gain.start.detected or not gain.final.detected:
        # Otherwise two upper limits that differ by chance would fill the axis.
        for axes in panels[0], panels[2]:
            low, high = axes.get_ylim()
            axes.set_ylim(min(low, high - _LEAST_SPAN_DB), high + 0.5)
        panels[1].set_ylim(0, 1.1 * panels[1].get_ylim()[1])
    panels[0].set(ylabel=f"total power ({plain(unit)})")
    panels[1].set(ylabel="sum rate (bit/s/Hz)")
    panels[2].set(xlabel="user", ylabel="SINR (dB)", xticks=users[:: len(users) // 5 + 1])
    panels[2].set_xlim(0.3, len(users) + 0.7)
    legend(figure)
    return figure


@styled
def _drift(campaign: Record, style: Style) -> Picture:
    times, moves = zip(*drifts(campaign), strict=True)
    count = 1 if moves[0].phase_deg is None else 2
    figure, panels = style.panels(count, sources([campaign]), shape=0.55)
    data = {}
    for axes, key, label in zip(
        panels, ("power_db", "phase_deg"), ("power (dB)", "phase (degrees)"), strict=False
    ):
        data[f"change_in_{key}"] = values = [getattr(change, key) for change in moves]
        axes.plot(times, values, **look(0, marks=len(times) <= 100))
        axes.set(xlabel="rig time (s)", ylabel=f"change in {label}")
    figure.record("drift", rig_time_s=times, **data)
    return figure
