"""The figure of the power over the band."""

import numpy as np

from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import traces_of
from ma_hil.geometry import Floats
from ma_hil.report.picture import Picture
from ma_hil.report.style import Style, legend, look, plain, power_column, sources, styled

_MOST_VALUES = 4_000_000  # that the spread over positions is taken from
_RANGE_DB = 70


@styled
def response_figure(campaign: Record, style: Style) -> Picture:
    """For each user, the spread over all positions, and the poses that matter most."""
    band, traces = traces_of(campaign)
    rows = np.flatnonzero(campaign.good & campaign.planned)
    users, antennas = style.users_of(campaign), traces.shape[2]
    most = max(_MOST_VALUES // (len(band) * antennas * (max(users) + 1)), 1)
    # At random, since even steps could keep to one column of a raster.
    sample = np.sort(np.random.default_rng(0).permutation(rows)[:most])
    power = np.abs(traces[sample, :, :, : max(users) + 1]) ** 2
    low, middle, high = decibels(np.nanquantile(power, [0.1, 0.5, 0.9], axis=(0, 2)))
    unit, scale = ("GHz", 1e9) if band[-1] >= 1e9 else ("MHz", 1e6)
    figure, panels = style.stack(len(users), sources([campaign]))
    power_unit = campaign.metadata["power_unit"]
    poses, x = _poses(campaign), band / scale
    counted = "all positions" if len(sample) == len(rows) else f"{len(sample):,} measurements"
    if campaign.is_track and len(sample) == len(rows):
        counted = "all positions and times"
    for user, axes in zip(users, panels, strict=True):
        spread = f"10% to 90% of {counted}"
        axes.fill_between(x, low[:, user], high[:, user], color="0.85", lw=0, label=spread)
        axes.plot(x, middle[:, user], color="0.55", linewidth=0.7, label="their median")
        drawn = {"10%": low, "median": middle, "90%": high}
        for number, (name, values) in enumerate(poses.items()):
            label = name + ", mean of antennas" * (antennas > 1)
            drawn[label] = decibels(values)
            axes.plot(x, drawn[label][:, user], label=label, **look(number, marks=False))
        for name, levels in drawn.items():
            data = {"frequency_hz": band, power_column(power_unit): levels[:, user]}
            figure.record(name, user=campaign.user_names[user], **data)
        if band[0] <= (carrier := campaign.geometry.frequency_hz) <= band[-1]:
            axes.axvline(carrier / scale, color="black", ls=":", lw=1, label="carrier")
        bottom, top = axes.get_ylim()
        axes.set(
            ylabel=f"power ({plain(power_unit)})",
            ylim=style.levels_db or (max(bottom, top - _RANGE_DB), top),
            title=f"user {plain(campaign.user_names[user])}" * (traces.shape[3] > 1),
        )
        axes.margins(x=0)
    panels[-1].set(xlabel=f"frequency ({unit})")
    legend(figure)
    return figure


def _poses(campaign: Record) -> dict[str, Floats]:
    """The power (F, K) at a search's end and start, or else at the strongest pose."""
    traces, found = traces_of(campaign)[1], {}
    for purpose, name in ("final", "final pose"), ("start", "start"):
        if (rows := campaign.good & (campaign.purpose == purpose)).any():
            found[name] = np.flatnonzero(rows)[:5]
    if campaign.is_track:
        found["last pose"] = np.flatnonzero(campaign.good & campaign.planned)[-1:]
    if not found:
        planned = np.flatnonzero(campaign.good & campaign.planned)
        totals = [
            np.nansum(np.abs(values) ** 2, axis=(1, 2, 3)) for _, values in traces.pieces(planned)
        ]
        best = planned[np.concatenate(totals).argmax()]
        where = " at ({:.1f}, {:.1f}) mm".format(*campaign.positions_mm[best, 0].round(1) + 0.0)
        found["strongest over the band" + where * (traces.shape[2] == 1)] = np.array([best])
    return {name: (np.abs(traces[rows]) ** 2).mean(axis=(0, 2)) for name, rows in found.items()}
