"""Show on a time axis when the room changed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ma_hil.campaign.changes import changes
from ma_hil.campaign.record import Record
from ma_hil.report.picture import Picture
from ma_hil.report.planes import MOST_VECTORS
from ma_hil.report.style import COLOURS, Style, legend, plain, power_column, sources, styled


def mark_changes(figure: Picture, axes: Axes, campaign: Record) -> None:
    """A line for each, in a band over the times at which it may have happened."""
    for found in changes(campaign):
        axes.axvspan(found["earliest_s"], found["latest_s"], color=COLOURS[1], alpha=0.2, lw=0)
        axes.axvline(found["rig_time_s"], color=COLOURS[1], ls="--", label="change of the room")
        figure.record("change", **{key: found[key] for key in found if key != "text"})


@styled
def changes_figure(campaign: Record, style: Style) -> Picture:
    """For a scan, which has no other figure against time."""
    figure, (axes,) = style.panels(1, sources([campaign]), shape=0.4)
    power, unit = campaign.power.sum(axis=(1, 2)), campaign.metadata["power_unit"]
    rows = campaign.good & (power > 0)
    times_s, levels = campaign.rig_time_s[rows], 10 * np.log10(power[rows])
    dots: dict[str, Any] = {"mew": 0, "rasterized": len(levels) > MOST_VECTORS}
    axes.plot(times_s, levels, ".", color="0.6", label="each measurement", **dots)
    figure.record("scan", rig_time_s=times_s, **{power_column(unit): levels})
    mark_changes(figure, axes, campaign)
    axes.set(xlabel="rig time (s)", ylabel=f"total power ({plain(unit)})")
    legend(figure)
    return figure
