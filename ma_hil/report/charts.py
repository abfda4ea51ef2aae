"""Figures of how a campaign went: response, convergence, gain, SINR and drift."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.special import stdtrit

from ma_hil.campaign.rates import objective, verified_gain
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import drifts
from ma_hil.report.picture import Picture
from ma_hil.report.response import response_figure
from ma_hil.report.style import plain, sources


def charts(campaign: Record) -> Iterator[tuple[str, Picture]]:
    if campaign.traces is not None and (campaign.good & campaign.planned).any():
        yield "response", response_figure(campaign)
    if campaign.metadata["kind"] == "run" and (campaign.good & campaign.planned).any():
        yield "convergence", _convergence([campaign], ["best so far"])
    if verified_gain(campaign):
        yield "gain", _gain(campaign)
    if len(drifts(campaign)) > 1:
        yield "drift", _drift(campaign)


def comparison(campaigns: Sequence[Record]) -> Iterator[tuple[str, Picture]]:
    names = [
        f"{number}: {c.path.stem if c.path else c.label}" for number, c in enumerate(campaigns, 1)
    ]
    yield "convergence", _convergence(campaigns, names)
    gains = {
        name: gain for name, c in zip(names, campaigns, strict=True) if (gain := verified_gain(c))
    }
    if gains:
        figure, (axes,) = _panels(1, campaigns)
        for name, gain in gains.items():
            error = _interval(gain["sum_rate_error"], gain["final"]["measurements"])
            axes.barh(
                plain(name) + ", over the band" * (gain["objective"] == "band"),
                gain["sum_rate"],
                0.6,
                xerr=error,
                color=f"C{names.index(name) % 10}",
                capsize=4,
            )
        axes.set(xlabel="verified gain in sum rate (bit/s/Hz), with 95% interval")
        axes.invert_yaxis()
        yield "gain", figure


def _panels(count: int, campaigns: Sequence[Record]) -> tuple[Picture, list[Axes]]:
    figure = Picture(figsize=(9, 3.7), layout="constrained")
    figure.suptitle(sources(campaigns), x=0.99, ha="right", size="small")
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, panels


def _interval(error: float | None, count: int) -> float:
    return float(stdtrit(count - 1, 0.975) * error) if error else 0.0


def _convergence(campaigns: Sequence[Record], names: Sequence[str]) -> Picture:
    figure, panels = _panels(2, campaigns)
    series = [objective(campaign) for campaign in campaigns]
    labels = {label for label, _ in series}
    for number, (campaign, name, (label, values)) in enumerate(
        zip(campaigns, names, series, strict=True)
    ):
        rows, colour = campaign.good & campaign.planned, f"C{number % 10}"
        name = plain(name if len(labels) == 1 else f"{name}, {label}")
        for axes, x in zip(panels, (np.cumsum(campaign.planned), campaign.rig_time_s), strict=True):
            if len(campaigns) == 1:
                axes.plot(
                    x[rows],
                    values[rows],
                    ".",
                    color="0.6",
                    markersize=3,
                    rasterized=True,
                    label="measured",
                )
            axes.plot(
                x[rows],
                np.maximum.accumulate(values[rows]),
                colour,
                drawstyle="steps-post",
                label=name,
            )
            if len(final := values[campaign.good & (campaign.purpose == "final")]):
                mark = None if number else "final pose, measured afresh"
                axes.plot(
                    x[rows][-1:],
                    [final.mean()],
                    "*",
                    color=colour,
                    markersize=13,
                    markeredgecolor="black",
                    label=mark,
                )
    panels[0].set(xlabel="measurements", ylabel=labels.pop() if len(labels) == 1 else "see legend")
    panels[1].set(xlabel="rig time (s)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _gain(campaign: Record) -> Picture:
    gain, (figure, panels) = verified_gain(campaign) or {}, _panels(3, [campaign])
    for place, (name, colour) in enumerate((("start", "0.5"), ("final", "C0"))):
        pose = gain[name]
        for axes, key, error in (
            (panels[0], "power_db", "power_error_db"),
            (panels[1], "sum_rate", "sum_rate_error"),
        ):
            axes.errorbar(
                name,
                pose[key],
                _interval(pose[error], pose["measurements"]),
                fmt="o",
                color=colour,
                capsize=5,
            )
            axes.margins(0.5, 0.1)
        users = np.arange(len(pose["sinr_db"])) + 1
        panels[2].bar(users + 0.4 * place - 0.2, pose["sinr_db"], 0.38, color=colour, label=name)
    title = "mean over the band,\n" * campaign.over_band + "95% intervals"
    panels[0].set(ylabel=f"total power ({campaign.metadata['power_unit']})", title=title)
    panels[1].set(ylabel="sum rate (bit/s/Hz)", title=title)
    panels[2].set(xlabel="user", ylabel="SINR (dB)", xticks=users[:: len(users) // 12 + 1])
    panels[2].legend(ncols=2, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return figure


def _drift(campaign: Record) -> Picture:
    times, changes = zip(*drifts(campaign), strict=True)
    figure, panels = _panels(1 if changes[0].phase_deg is None else 2, [campaign])
    for axes, key, label in zip(
        panels, ("power_db", "phase_deg"), ("power (dB)", "phase (degrees)"), strict=False
    ):
        axes.plot(times, [getattr(change, key) for change in changes], ".-")
        axes.set(xlabel="rig time (s)", ylabel=f"change in {label}")
    return figure
