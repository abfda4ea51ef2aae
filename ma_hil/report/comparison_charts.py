"""The figures of a comparison: gains, paired differences, and the baseline as it went."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ma_hil.campaign.comparison import results
from ma_hil.campaign.comparison.changes import timeline
from ma_hil.campaign.comparison.folder import finished
from ma_hil.campaign.comparison.summary import summarize_comparison
from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError, suggest
from ma_hil.geometry import Floats
from ma_hil.report.picture import Picture
from ma_hil.report.style import Style, legend, look, plain, sources, styled


@styled
def gains(head: Record, summary: dict[str, Any], style: Style) -> Picture:
    trials, labels = results.verified(finished(head)), summary["optimizers"]
    rows = zip(labels, results.gains(trials, labels).T, summary["means"], strict=True)
    figure, axes = _strips(head, style, len(labels), "gain over the fixed array (bit/s/Hz)")
    for place, (label, values, found) in enumerate(rows):
        _strip(figure, axes, place, label, [t["trial"] for t in trials], values, found["gain"])
    return _finished(figure, axes, [plain(label, 18) for label in labels])


@styled
def differences(head: Record, summary: dict[str, Any], style: Style) -> Picture:
    trials, labels = results.verified(finished(head)), summary["optimizers"]
    scores = dict(zip(labels, results.scores(trials, labels).T, strict=True))
    pairs = summary["differences"]
    if len(pairs) > 10:  # then only those of the leader
        pairs = pairs[: len(labels) - 1]
    figure, axes = _strips(head, style, len(pairs), "paired difference (bit/s/Hz)")
    for place, pair in enumerate(pairs):
        name, apart = (
            "{first} over {second}".format(**pair),
            scores[pair["first"]] - scores[pair["second"]],
        )
        _strip(figure, axes, place, name, [t["trial"] for t in trials], apart, pair)
    names = [f"{plain(pair['first'], 18)}\nover {plain(pair['second'], 18)}" for pair in pairs]
    return _finished(figure, axes, names)


def _strips(head: Record, style: Style, count: int, label: str) -> tuple[Picture, Axes]:
    figure = style.figure(1, 0.8 + 0.42 * count, sources([head]))
    axes = figure.subplots()
    axes.axvline(0, color="0.2", linewidth=0.6)
    axes.set_xlabel(label)
    return figure, axes


def _strip(
    figure: Picture,
    axes: Axes,
    place: int,
    name: str,
    trials: list[int],
    values: Floats,
    found: dict[str, Any],
) -> None:
    """Each trial as a dot, and below them the mean with its interval."""
    heights = place - 0.17 + np.linspace(-0.1, 0.1, len(values))
    axes.plot(values, heights, ".", color="0.55", markersize=3, label="one trial")
    if found["mean"] is not None:
        label = "mean" + ", 95% interval" * (found["interval"] is not None)
        marks = look(0, line=False)
        axes.errorbar(found["mean"], place + 0.17, xerr=found["interval"], label=label, **marks)
    figure.record(name, trial=trials, bit_s_hz=values)
    figure.record(f"{name}, mean", bit_s_hz=found["mean"], interval_bit_s_hz=found["interval"])


def _finished(figure: Picture, axes: Axes, names: list[str]) -> Picture:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    legend(figure)
    return figure


@styled
def by_trial(head: Record, summary: dict[str, Any], style: Style) -> Picture:
    trials, labels = finished(head), summary["optimizers"]
    numbers = [trial["trial"] for trial in trials]
    figure, (axes,) = style.panels(1, sources([head]), shape=0.6)
    levels = [*results.column(trials, labels, "sum_rate").T]
    levels.append(results.baselines(trials, labels))
    weak = [*(results.column(trials, labels, "detected") == 0).T]
    weak.append(results.baselines(trials, labels, "detected") < 0.5)
    for place, (name, rates) in enumerate(zip([*labels, "baseline"], levels, strict=True)):
        marks = look(place, line=False) if place < len(labels) else {"color": "0.5", "marker": "x"}
        axes.plot(numbers, rates, label=plain(name, 18), **marks | {"linestyle": "none"})
        figure.record(name, trial=numbers, bit_s_hz=rates, detected=(~weak[place]).astype(int))
        if weak[place].any():
            ring: dict[str, Any] = {"mfc": "none", "mec": "0.3", "mew": 0.5, "ms": 9}
            points = np.array(numbers)[weak[place]], rates[weak[place]]
            axes.plot(*points, "o", label="not above the noise", **ring)
    axes.set(xlabel="trial", ylabel="verified rate (bit/s/Hz)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure)
    return figure


@styled
def baseline(head: Record, summary: dict[str, Any], style: Style) -> Picture:
    """In one room its level. In several, how it has moved since each trial began."""
    one_room = summary["rooms"] == "one"
    figure, (axes,) = style.panels(1, sources([head]), shape=0.55)
    for room in timeline(finished(head), one_room):
        times_s = np.array([check["rig_time_s"] for check in room])
        levels = decibels(np.array([np.sum(check["power"]) for check in room]))
        levels -= 0 if one_room else levels[0]
        axes.plot(times_s / 60, levels, label="baseline", markersize=2, linewidth=0.6, **look(0))
        trials = [check["trial"] for check in room]
        figure.record("baseline", trial=trials, rig_time_s=times_s, power_db=levels)
    for found in summary["changes"]:
        marks = look(1, marks=False)
        axes.axvline(found["rig_time_s"] / 60, label="change", linewidth=0.7, **marks)
        since, until = found["earliest_s"] / 60, found["latest_s"] / 60
        axes.axvspan(since, until, color=marks["color"], alpha=0.12, linewidth=0)
        figure.record("change", trial=found["trial"], rig_time_s=found["rig_time_s"])
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 1.5), max(high, (low + high) / 2 + 1.5))
    level = f"power with noise ({plain(summary['power_unit'])})"
    if not one_room:
        level = "change of power with noise (dB)"
    axes.set(xlabel="rig time" + " in the trial" * (not one_room) + " (min)", ylabel=level)
    legend(figure)
    return figure


CHARTS: dict[str, Callable[[Record, dict[str, Any], Style], Picture]] = {
    "gain": gains,
    "differences": differences,
    "trials": by_trial,
    "baseline": baseline,
}


def why_not(name: str, head: Record, summary: dict[str, Any]) -> str | None:
    """If that figure would be empty."""
    no_gain = name == "gain" and all(each["gain"]["mean"] is None for each in summary["means"])
    if no_gain or (name == "baseline" and not timeline(finished(head), True)):
        return (
            f"there is no {name} to draw, as every measurement of the baseline was flagged. The "
            "paired differences are of the rates themselves"
        )
    return None


def chart(head: Record, name: str, style: Style) -> Picture:
    if name not in CHARTS:
        raise InputError(f"a comparison has no plot {name!r}. {suggest(name, CHARTS)}")
    if not (summary := summarize_comparison(head))["counted_trials"]:
        raise InputError(f"{head.label} has no finished trial to plot")
    if why := why_not(name, head, summary):
        raise InputError(why)
    return CHARTS[name](head, summary, style)
