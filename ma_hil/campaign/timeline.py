"""A track's rate and moves against rig time, in as many intervals as can be drawn."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.rates import row_sinr
from ma_hil.campaign.record import Record
from ma_hil.channel.levels.intervals import CONFIDENCE, Estimate, quantile, sum_rate_interval
from ma_hil.channel.levels.series import series_rates, unpooled_rates
from ma_hil.channel.levels.sinr import Linear
from ma_hil.geometry import Floats

RECENT_S = 60.0  # a map of a track shows no older samples
_PRECISE_VARIANCE = 0.3  # of an SINR with no signal; see `unpooled_rates`
_MOST_START_ROWS = 3  # the first capture, the held start, and an outlier that ended it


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


@dataclass(frozen=True)
class Timeline:
    """An entry for each row, which stands for the time since the row before."""

    rig_time_s: Floats
    sinr: Floats  # (rows, 3, users): the fields of a `Linear`. NaN if the row is flagged.
    held: NDArray[np.bool_]  # whether the row is a mean of captures at rest
    moving_s: Floats
    moved: NDArray[np.bool_]  # (rows, antennas)

    @classmethod
    def of(cls, campaign: Record) -> "Timeline":
        # By the commands, as a stage's reports may jitter while it stands.
        way = np.diff(campaign.commanded_mm, axis=0, prepend=[campaign.metadata["start_mm"]])
        moved = np.linalg.norm(way, axis=2) > 1e-6
        sinr = row_sinr(campaign)
        return cls(
            rig_time_s=campaign.rig_time_s.copy(),
            sinr=np.stack([sinr.value, sinr.slope, sinr.floor], axis=1),
            held=campaign.purpose == "hold",
            moving_s=moving_s(campaign),
            moved=moved,
        )

    def __len__(self) -> int:
        return len(self.rig_time_s)

    def followed_by(self, later: "Timeline", overlap: int) -> "Timeline":
        """Append the rows of `later`, except for its first `overlap`."""
        joined = {
            name: np.concatenate([getattr(self, name), getattr(later, name)[overlap:]])
            for name in self.__dataclass_fields__
        }
        return Timeline(**joined)

    @cached_property
    def good(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.sinr[:, 0]).any(axis=1))

    @cached_property
    def rate(self) -> Floats:
        """Each row's sum rate in bit/s/Hz. With no signal, it scatters around 0."""
        rate = np.full(len(self), np.nan)
        # A held row is precise enough by itself, and its neighbours may be of other positions.
        alone = self.good & self.held & (self.sinr[:, 2] <= _PRECISE_VARIANCE).all(axis=1)
        rate[alone] = unpooled_rates(self._sinr_of(alone)).sum(axis=1)
        pooled = self.good & ~alone
        if pooled.any():
            rate[pooled] = series_rates(self._sinr_of(pooled)).sum(axis=1)
        return rate

    @property
    def good_share(self) -> float:
        """The share of the time that has good rows."""
        spans_s = np.diff(self.rig_time_s, prepend=0.0)
        return float(spans_s[self.good].sum() / self.end_s) if self.end_s else 1.0

    def mean_rate(self) -> float | None:
        """The mean over the time that has good rows."""
        shares = self._time_shares()
        return None if shares is None else max(float(shares @ self.rate[self.good]), 0.0)

    def mean_rate_error(self) -> float | None:
        """The standard error of the mean rate that the estimation noise causes (delta method)."""
        shares = self._time_shares()
        if shares is None:
            return None
        sinr = self._sinr_of(self.good)
        variances = sinr.variance / ((1 + np.maximum(sinr.value, 0)) * math.log(2)) ** 2
        return math.sqrt(shares**2 @ variances.sum(axis=1))

    def mean_rate_upper_limit(self) -> float | None:
        """If the mean SINR cannot be told from noise, the most that the mean rate can be.

        By Jensen's inequality, the mean rate is at most the rate of the mean SINR.
        """
        shares = self._time_shares()
        if shares is None:
            return None
        sinr = self._sinr_of(self.good)
        mean = shares @ sinr.value
        margin = quantile(CONFIDENCE) * np.sqrt(shares**2 @ sinr.variance)
        if mean.sum() > np.linalg.norm(margin):
            return None
        return float(np.log2(1 + np.maximum(mean, 0) + margin).sum())

    def start_rate(self) -> Estimate | None:
        """From the least noisy good row before the first move, or else from the first good row."""
        if not self.good.any():
            return None
        at_start = np.flatnonzero(self.good & ~np.logical_or.accumulate(self.moved.any(axis=1)))
        # A track that cannot move must not take its start from a later state of the channel.
        at_start = at_start[:_MOST_START_ROWS]
        if not len(at_start):
            at_start = np.flatnonzero(self.good)[:1]
        row = at_start[self._sinr_of(at_start).floor.sum(axis=1).argmin()]
        sinr = Linear(*self.sinr[row])
        rate = float(np.log2(1 + np.maximum(sinr.value, 0)).sum())
        if not sinr.variance.any():
            return Estimate(rate, None, rate, rate)
        errors = np.sqrt(sinr.variance) / (1 + np.maximum(sinr.value, 0)) / math.log(2)
        low, high = sum_rate_interval(sinr, np.diag(sinr.variance), quantile(CONFIDENCE))
        return Estimate(rate, float(np.linalg.norm(errors)), low, high)

    def _sinr_of(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> Linear:
        return Linear(*self.sinr[rows].swapaxes(0, 1))

    def _time_shares(self) -> Floats | None:
        spans_s = np.diff(self.rig_time_s, prepend=0.0)[self.good]
        return spans_s / spans_s.sum() if spans_s.any() else None

    @property
    def end_s(self) -> float:
        return float(self.rig_time_s[-1]) if len(self.rig_time_s) else 0.0

    def intervals(self, count: int, since_s: float = 0.0) -> Intervals:
        edges_s = np.linspace(since_s, self.end_s or 1.0, count + 1)
        if (first := int(np.searchsorted(self.rig_time_s, since_s))) == len(self):
            nothing = np.full(count, np.nan)
            still = np.zeros((self.moved.shape[1], count))
            return Intervals(edges_s, nothing, nothing, nothing, still)
        ends_s = self.rig_time_s[first:]
        rate = self.rate[first:]
        in_motion_s = self.moving_s[first:]
        moved = self.moved[first:]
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
        mean, lowest, highest = np.maximum([mean, lowest, highest], 0)
        return Intervals(edges_s, mean, lowest, highest, moving.clip(0, 1).round(6))
