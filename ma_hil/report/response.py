"""The figure of the power over the band."""

import numpy as np

from ma_hil.campaign.rates import decibels
from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import traces_of
from ma_hil.geometry import Floats
from ma_hil.report.maps import MOST_USERS
from ma_hil.report.picture import Picture
from ma_hil.report.style import plain, sources

_MOST_VALUES = 4_000_000  # that the spread over positions is taken from
_RANGE_DB = 70


def response_figure(campaign: Record) -> Picture:
    """For each user, the spread over all positions, and the poses that matter most."""
    band, traces = traces_of(campaign)
    rows = np.flatnonzero(campaign.good & campaign.planned)
    users, antennas = min(traces.shape[3], MOST_USERS), traces.shape[2]
    most = max(_MOST_VALUES // (len(band) * antennas * users), 1)
    # At random, since even steps could keep to one column of a raster.
    sample = np.sort(np.random.default_rng(0).permutation(rows)[:most])
    power = np.abs(traces[sample, :, :, :users]) ** 2
    low, middle, high = decibels(np.nanquantile(power, [0.1, 0.5, 0.9], axis=(0, 2)))
    unit, scale = ("GHz", 1e9) if band[-1] >= 1e9 else ("MHz", 1e6)
    figure = Picture(figsize=(9, 1.2 + 2.6 * users), layout="constrained")
    figure.suptitle(sources([campaign]), x=0.99, ha="right", size="small")
    panels = figure.subplots(users, 1, sharex=True, squeeze=False)[:, 0]
    poses, x = _poses(campaign), band / scale
    counted = "all positions" if len(sample) == len(rows) else f"{len(sample):,} measurements"
    for user, axes in enumerate(panels):
        spread = f"10% to 90% of {counted}"
        axes.fill_between(x, low[:, user], high[:, user], color="0.85", lw=0, label=spread)
        axes.plot(x, middle[:, user], color="0.5", linewidth=1, label="their median")
        for (name, values), colour in zip(poses.items(), ("C3", "C0"), strict=False):
            label = name + ", mean of antennas" * (antennas > 1)
            axes.plot(x, decibels(values[:, user]), colour, linewidth=1, label=label)
        if band[0] <= (carrier := campaign.geometry.frequency_hz) <= band[-1]:
            axes.axvline(carrier / scale, color="black", ls=":", lw=1, label="carrier")
        bottom, top = axes.get_ylim()
        axes.set(ylabel=f"power ({campaign.metadata['power_unit']})")
        axes.set(
            ylim=(max(bottom, top - _RANGE_DB), top),
            title=f"user {plain(campaign.user_names[user])}" * (users > 1),
        )
        axes.ticklabel_format(useOffset=False)
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    panels[-1].set(xlabel=f"frequency ({unit})")
    labels = panels[0].get_legend_handles_labels()
    figure.legend(*labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _poses(campaign: Record) -> dict[str, Floats]:
    """The power (F, K) at a search's end and start, or else at the strongest pose."""
    traces, found = traces_of(campaign)[1], {}
    for purpose, name in ("final", "final pose"), ("start", "start"):
        if (rows := campaign.good & (campaign.purpose == purpose)).any():
            found[name] = np.flatnonzero(rows)[:5]
    if not found:
        planned = np.flatnonzero(campaign.good & campaign.planned)
        totals = [
            np.nansum(np.abs(values) ** 2, axis=(1, 2, 3)) for _, values in traces.pieces(planned)
        ]
        best = planned[np.concatenate(totals).argmax()]
        where = " at ({:.1f}, {:.1f}) mm".format(*campaign.positions_mm[best, 0].round(1) + 0.0)
        found["strongest over the band" + where * (traces.shape[2] == 1)] = np.array([best])
    return {name: (np.abs(traces[rows]) ** 2).mean(axis=(0, 2)) for name, rows in found.items()}
