"""Figures of a track against rig time: the rate, the moves, and what happened to the room."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ma_hil.campaign.changes import dated
from ma_hil.campaign.record import Record
from ma_hil.campaign.timeline import Intervals, Timeline
from ma_hil.files.units import format_duration
from ma_hil.report.picture import Picture
from ma_hil.report.style import COLOURS, Style, legend, look, plain, sources, styled

LAST_S = 600.0  # of a long track, this is also drawn by itself
_INTERVALS, _OVERLAID = 600, 150
_MOST_LINES = 30  # more events would hide the rate, and are only ticks below it
_RATE = "sum rate (bit/s/Hz)"
_EVENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "change": ("change of the room", {"color": COLOURS[1], "linestyle": "--"}),
    "passed": ("disturbance that passed", {"color": "#997700", "linestyle": ":"}),
}


@styled
def rate_figure(campaign: Record, last_s: float, style: Style) -> Picture:
    timeline = Timeline.of(campaign)
    found = timeline.intervals(_INTERVALS, max(timeline.end_s - last_s, 0.0))
    unit, unit_s = _unit(np.ptp(found.edges_s))
    lanes_in = min(0.17 * (len(found.moving) + len(_EVENTS)), 3.0)
    note = _note(found, campaign)
    if timeline.mean_rate_upper_limit() is not None:
        note = f"the signal cannot be told from noise; {note}"
    figure = style.figure(2, 2.5 + lanes_in, note)
    top, lanes = figure.subplots(2, sharex=True, height_ratios=[1.9, lanes_in])
    top.use_sticky_edges = False
    x, steps = found.edges_s / unit_s, {"fill": True, "linewidth": 0}
    if not np.isnan(found.mean).all():
        top.stairs(
            found.highest,
            x,
            baseline=found.lowest,
            color="0.85",
            label="lowest to highest",
            **steps,
        )
    top.plot(x[:-1] + np.diff(x) / 2, found.mean, color=COLOURS[0], lw=0.8, label="mean")
    top.set(ylabel=_RATE, xlim=x[[0, -1]])
    spread = {"lowest_bit_s_hz": found.lowest, "highest_bit_s_hz": found.highest}
    figure.record("rate", **_times(found), sum_rate_bit_s_hz=found.mean, **spread)
    for lane, share in enumerate(found.moving):
        for height, colour, label in (
            (share > 0, "#C5D8EC", "antenna moved"),
            (share, COLOURS[0], "share of the time"),
        ):
            base = lane + 0.4
            lanes.stairs(base - 0.8 * height, x, baseline=base, color=colour, label=label, **steps)
        figure.record("moves", **_times(found), antenna=lane + 1, moving_share=share)
    for lane, (kind, (label, line)) in enumerate(_EVENTS.items(), -len(_EVENTS)):
        events = dated(campaign.events, kind, campaign.rig_time_s)
        events = [each for each in events if each["rig_time_s"] >= found.edges_s[0]]
        at, few = [each["rig_time_s"] / unit_s for each in events], len(events) <= _MOST_LINES
        lanes.vlines(at, lane - 0.4, lane + 0.4, line["color"], lw=1.2 if few else 0.3)
        for place in at * few:
            top.axvline(place, lw=0.8, label=label, **line)
        for each in events:
            figure.record(kind, **each)
    _name_lanes(lanes, len(found.moving))
    lanes.set(xlabel=f"rig time ({unit})")
    legend(figure)
    return figure


@styled
def rates_figure(tracks: dict[str, Record], style: Style) -> Picture:
    """Each is counted from its own start."""
    timelines = {name: Timeline.of(campaign) for name, campaign in tracks.items()}
    unit, unit_s = _unit(max(timeline.end_s for timeline in timelines.values()))
    figure = style.figure(
        2, 2.6, f"means over 1/{_OVERLAID} of each; {sources([*tracks.values()])}"
    )
    axes = figure.subplots()
    for number, (name, timeline) in enumerate(timelines.items()):
        found = timeline.intervals(_OVERLAID)
        x = (found.edges_s[1:] + found.edges_s[:-1]) / 2 / unit_s
        axes.plot(x, found.mean, label=plain(name), **look(number, marks=False))
        figure.record(name, **_times(found), sum_rate_bit_s_hz=found.mean)
    axes.set(xlabel=f"rig time ({unit})", ylabel=_RATE)
    legend(figure)
    return figure


def _name_lanes(lanes: Axes, antennas: int) -> None:
    named = range(0, antennas, antennas // 16 + 1)
    names = ["changes", "passed", *(f"antenna {lane + 1}" for lane in named)]
    lanes.set_yticks([-2, -1, *named], names)
    lanes.set_ylim(antennas - 0.4, -2.6)
    lanes.grid(False, axis="y")


def _unit(span_s: float) -> tuple[str, float]:
    return ("h", 3600.0) if span_s > 4 * 3600 else ("min", 60.0) if span_s > 500 else ("s", 1.0)


def _times(found: Intervals) -> dict[str, Any]:
    return {"from_s": found.edges_s[:-1], "to_s": found.edges_s[1:]}


def _note(found: Intervals, campaign: Record) -> str:
    width_s = found.edges_s[1] - found.edges_s[0]
    width = format_duration(width_s) if width_s > 10 else f"{width_s:.2g} s"
    return f"intervals of {width}; {sources([campaign])}"
