"""The power, SINR and rate of each row of a campaign, with the estimation noise removed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import has_phase, traces_of
from ma_hil.channel.levels.combining import ChannelEstimate, includes_noise, single_rows
from ma_hil.channel.levels.intervals import SMALLEST_POWER, is_detected
from ma_hil.channel.levels.series import series_rates
from ma_hil.channel.levels.sinr import Linear, total_power, user_sinr
from ma_hil.channel.objectives import has_rates
from ma_hil.geometry import Complexes, Floats
from ma_hil.loop.observation import averaged

Rows = NDArray[np.bool_]
_MOST_ENTRIES = 1_000_000  # of the users' M x M matrices at one time, to limit the memory


class RowValues(NamedTuple):
    """One quantity for each row. It is NaN where the row is flagged."""

    label: str
    values: Floats
    detected: Rows  # whether the row's power can be told from noise


def decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, SMALLEST_POWER)))


def _channel_of(campaign: Record, rows: Rows | NDArray[np.intp]) -> Complexes | None:
    """The complex channel of these rows, or None if they have no usable phase."""
    channel = campaign.channel[rows]
    if campaign.metadata["phase_reference"] == "none" or np.isnan(channel).any():
        return None
    return channel


def _supports_rates(campaign: Record) -> bool:
    _, antennas, users = campaign.power.shape
    if _channel_of(campaign, campaign.good) is None:
        return has_rates("none", antennas, users)
    return has_rates(campaign.metadata["phase_reference"], antennas, users)


def row_sinr(campaign: Record) -> Linear:
    """Each row's SINR, (N, K). NaN where the row is flagged, or the rig cannot give an SINR."""
    _, antennas, users = campaign.power.shape
    found = Linear(*np.full((3, len(campaign), users), np.nan))
    good = np.flatnonzero(campaign.good) if _supports_rates(campaign) else np.arange(0)
    step = max(_MOST_ENTRIES // (users * antennas**2), 1)
    for first in range(0, len(good), step):
        rows = good[first : first + step]
        part, _ = user_sinr(_estimates(campaign, rows))
        found.value[rows] = part.value
        found.slope[rows] = part.slope
        found.floor[rows] = part.floor
    return found


def row_objective(campaign: Record) -> RowValues:
    """What a search climbs: the sum rate or, with one user, the total power."""
    if campaign.over_band:
        return _over_band(campaign)
    power = total_power(_estimates(campaign, np.flatnonzero(campaign.good)))
    detected = np.zeros(len(campaign), dtype=bool)
    detected[campaign.good] = is_detected(power)
    if campaign.power.shape[2] > 1 and _supports_rates(campaign):
        rates = np.log2(1 + np.maximum(row_sinr(campaign).value, 0)).sum(axis=1)
        return RowValues("sum rate (bit/s/Hz)", rates, detected)
    values = np.full(len(campaign), np.nan)
    values[campaign.good] = decibels(np.maximum(power.value, np.sqrt(power.variance)))
    return RowValues(f"total power ({campaign.metadata['power_unit']})", values, detected)


def objective(campaign: Record) -> tuple[str, Floats]:
    """The label and the values of `row_objective`, in the form that version 0.1 offered."""
    found = row_objective(campaign)
    return found.label, found.values


def sinr(campaign: Record, rows: Rows) -> Floats | None:
    """The linear SINR (rows, K) of good rows, in the form that version 0.1 offered."""
    return np.maximum(row_sinr(campaign).value[rows], 0) if _supports_rates(campaign) else None


def _over_band(campaign: Record) -> RowValues:
    values = np.full(len(campaign), np.nan)
    detected = np.zeros(len(campaign), dtype=bool)
    for rows, traces in traces_of(campaign)[1].pieces(campaign.good):
        by_frequency = traces.swapaxes(0, 1)
        estimate = single_rows(
            np.abs(by_frequency) ** 2,
            by_frequency if has_phase(campaign) else None,
            campaign.noise_power[rows],
            campaign.estimate_variance[rows, None],
        )
        ratios, _ = user_sinr(estimate)
        values[rows] = np.maximum(series_rates(ratios).sum(axis=2).mean(axis=0), 0)
        detected[rows] = is_detected(total_power(estimate).mean())
    return RowValues("mean rate over the band (bit/s/Hz)", values, detected)


def _estimates(campaign: Record, rows: NDArray[np.intp]) -> ChannelEstimate:
    power = campaign.power[rows]
    channel = _channel_of(campaign, rows)
    variance = campaign.estimate_variance[rows, None]
    estimate = single_rows(power, channel, campaign.noise_power[rows], variance)
    coherent = channel is not None and campaign.metadata["phase_reference"] == "absolute"
    if coherent or not includes_noise(power, channel):
        return estimate

    # A track's held row is a mean of captures, and its `estimate_variance` is that of the mean.
    # Without absolute phase, its power still contains the whole noise of one capture.
    antennas = power.shape[1]
    counts = np.ones(estimate.power.shape)
    mean_power = power.sum(axis=1)
    for place in np.flatnonzero(campaign.purpose[rows] == "hold"):
        held = campaign.observation(rows[place]).measurement
        counts[place] = averaged(held)
        if "mean_power" in held.details and averaged(held) > 1:
            mean_power[place] = held.details["mean_power"]
        elif held.channel is not None:
            # Older logs have only the mean of the captures after their phases were aligned. At a
            # high SNR, that removed all noise but the half of one entry's that the alignment kept.
            mean_power[place] += (antennas - 0.5) * variance[place] * (counts[place] - 1)
    unbiased = mean_power - antennas * variance * counts
    return replace(estimate, power=unbiased, noncoherent_count=counts)
