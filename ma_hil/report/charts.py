"""Figures of how a campaign went: response, paths, convergence, gain, SINR and drift."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.special import stdtrit

from ma_hil.campaign.changes import changes
from ma_hil.campaign.rates import objective, verified_gain
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import drifts
from ma_hil.errors import InputError
from ma_hil.report.changes import changes_figure, mark_changes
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
    if verified_gain(campaign):
        found["gain"] = partial(_gain, campaign)
    if len(drifts(campaign)) > 1:
        found["drift"] = partial(_drift, campaign)
    if campaign.metadata["kind"] == "scan" and changes(campaign):
        found["changes"] = partial(changes_figure, campaign)
    return found


def interval(error: float | None, count: int) -> float:
    """Half the width of the 95% interval, from a standard error. NaN if that is unknown."""
    return np.nan if error is None else float(stdtrit(count - 1, 0.975) * error)


@styled
def convergence_figure(campaigns: Sequence[Record], names: Sequence[str], style: Style) -> Picture:
    figure, panels = style.panels(2, sources(campaigns), shape=0.62, sharey=True)
    series = [objective(campaign) for campaign in campaigns]
    labels, alone = {label for label, _ in series}, len(campaigns) == 1
    for number, (campaign, name) in enumerate(zip(campaigns, names, strict=True)):
        rows, (label, values) = campaign.good & campaign.planned, series[number]
        counts, times = np.cumsum(campaign.planned)[rows], campaign.rig_time_s[rows]
        gain, values = verified_gain(campaign), values[rows]
        final = gain["final"]["sum_rate" if "rate" in label else "power_db"] if gain else np.nan
        best, line = np.maximum.accumulate(values), look(number, marks=False)
        shown = plain(name) + f", {plain(label)}" * (len(labels) > 1)
        for axes, x in zip(panels, (counts, times), strict=True):
            if alone:
                dots: dict[str, Any] = {"mew": 0, "rasterized": len(x) > MOST_VECTORS}
                axes.plot(x, values, ".", color="0.6", label="each pose", **dots)
            axes.plot(x, best, drawstyle="steps-post", label=shown, **line)
            axes.plot(x[-1:], [final] * len(x[-1:]), color=line["color"], **_STAR)
        data: dict[str, Any] = {"measurement": counts, "rig_time_s": times, "value": values}
        figure.record("search" if alone else name, quantity=label, **data, best_so_far=best)
        if gain:
            figure.record("final" if alone else f"{name}, final", quantity=label, value=final)
    if alone:
        mark_changes(figure, panels[1], campaigns[0])
    if any(map(verified_gain, campaigns)):
        colour = COLOURS[0] if alone else "white"
        panels[0].plot([], color=colour, label="final pose, verified", **_STAR)
    label = plain(labels.pop(), 60) if len(labels) == 1 else "see legend"
    for axes, across in zip(panels, ("measurements", "rig time (s)"), strict=True):
        axes.set(xlabel=across, ylabel=label.replace("band (", "band\n("))
    panels[0].xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if style.columns != 1:
        panels[1].set_ylabel("")
    legend(figure)
    return figure


@styled
def _gain(campaign: Record, style: Style) -> Picture:
    gain, unit = verified_gain(campaign) or {}, campaign.metadata["power_unit"]
    note = "means over the band; " * campaign.over_band + f"95% intervals; {sources([campaign])}"
    figure = style.figure(2, 2.0, note)
    panels = figure.subplots(1, 3)
    for place, name in enumerate(("start", "final")):
        pose, colour = gain[name], ("white", COLOURS[0])[place]
        data: dict[str, float] = {}
        for axes, key, error in (
            (panels[0], "power_db", "power_error_db"),
            (panels[1], "sum_rate", "sum_rate_error"),
        ):
            half = interval(pose[error], pose["measurements"])
            axes.errorbar(name, pose[key], half, fmt="o", ms=5, color=COLOURS[0], mfc=colour)
            axes.margins(0.6, 0.1)
            column = "sum_rate_bit_s_hz" if key == "sum_rate" else power_column(unit)
            data |= {column: pose[key], f"{column}_ci95": half}
        users = np.arange(len(pose["sinr_db"])) + 1
        bars: dict[str, Any] = {"color": colour, "edgecolor": COLOURS[0], "label": name}
        halves = [interval(error, pose["measurements"]) for error in pose["sinr_error_db"]]
        panels[2].bar(users + 0.4 * place - 0.2, pose["sinr_db"], 0.36, yerr=halves, **bars)
        figure.record(name, **data)
        figure.record(name, user=campaign.user_names, sinr_db=pose["sinr_db"], sinr_db_ci95=halves)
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
