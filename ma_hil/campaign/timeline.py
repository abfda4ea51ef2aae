"""A track's rate and moves against rig time, in as many intervals as can be drawn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.rates import sinr
from ma_hil.campaign.record import Record
from ma_hil.geometry import Floats

RECENT_S = 60.0  # a map of a track shows no older samples


def rates(campaign: Record) -> Floats:
    """Each row's measured sum rate, in bit/s/Hz. NaN if it is flagged."""
    found = np.full(len(campaign), np.nan)
    if (ratios := sinr(campaign, campaign.good)) is not None:
        found[campaign.good] = np.log2(1 + ratios).sum(axis=1)
    return found


def moving_s(campaign: Record) -> Floats:
    """For each row: for how long the antennas moved, or settled, since the row before."""
    spans_s = np.diff(campaign.rig_time_s, prepend=0.0)
    moved = np.diff(campaign.travel_mm, prepend=0.0) > 0
    # A hop ends with one capture, and a hold begins where the antennas stand.
    motion = campaign.metadata["motion"]
    hops_s = np.where(campaign.purpose == "hold", 0.0, spans_s - motion["capture_s"]).clip(0)
    return np.where(campaign.sweep > 0, spans_s, hops_s * moved)


class Intervals(NamedTuple):
    """Of equal length. The rates are NaN where there is no good row."""

    edges_s: Floats  # one more than the others
    mean: Floats  # over time
    lowest: Floats
    highest: Floats
    moving: Floats  # (antennas, intervals): the share of the time


class Timeline(NamedTuple):
    """An entry for each row, which stands for the time since the row before."""

    rig_time_s: Floats
    rate: Floats
    moving_s: Floats
    moved: NDArray[np.bool_]  # (rows, antennas)

    @classmethod
    def of(cls, campaign: Record) -> "Timeline":
        # By the commands, as a stage's reports may jitter while it stands.
        way = np.diff(campaign.commanded_mm, axis=0, prepend=[campaign.metadata["start_mm"]])
        moved = np.linalg.norm(way, axis=2) > 1e-6
        return cls(campaign.rig_time_s.copy(), rates(campaign), moving_s(campaign), moved)

    @property
    def end_s(self) -> float:
        return float(self.rig_time_s[-1]) if len(self.rig_time_s) else 0.0

    def intervals(self, count: int, since_s: float = 0.0) -> Intervals:
        edges_s = np.linspace(since_s, self.end_s or 1.0, count + 1)
        if (first := int(np.searchsorted(self.rig_time_s, since_s))) == len(self.rate):
            nothing = np.full(count, np.nan)
            still = np.zeros((self.moved.shape[1], count))
            return Intervals(edges_s, nothing, nothing, nothing, still)
        ends_s, rate, in_motion_s, moved = (part[first:] for part in self)
        times_s = np.append(self.rig_time_s[first - 1] if first else 0.0, ends_s)

        def within(amounts: Floats) -> Floats:
            """A row's amount is shared among the intervals that it spans."""
            so_far: Floats = np.interp(edges_s, times_s, np.append(0.0, np.cumsum(amounts)))
            return so_far[1:] - so_far[:-1]

        width_s, heard_s = edges_s[1] - edges_s[0], np.diff(times_s) * ~np.isnan(rate)
        totals_s = within(heard_s)
        totals_s[totals_s < 1e-6 * width_s] = np.nan
        mean = within(heard_s * np.nan_to_num(rate)) / totals_s
        starts = np.searchsorted(ends_s, edges_s[:-1], "right").clip(max=len(rate) - 1)
        lowest, highest = (end(end.reduceat(rate, starts), mean) for end in (np.fmin, np.fmax))
        moving = np.array([within(in_motion_s * antenna) for antenna in moved.T]) / width_s
        return Intervals(edges_s, mean, lowest, highest, moving.clip(0, 1).round(6))
