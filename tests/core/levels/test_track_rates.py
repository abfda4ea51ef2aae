"""The rates that a track reports, against the truth at the positions of its rows."""

import numpy as np
import pytest

from ma_hil import track
from tests.core.levels.truth import covers, simulator, true_level
from tests.core.tracking.rooms import Timed

CASES = [("absolute", 1), ("per_capture", 1), ("none", 1), ("per_capture", 3)]


def tracked(phase, users, power_dbm, seed, duration_s=30):
    rig = simulator(phase, users, power_dbm, distance_m=[50, 50])
    platform = rig.open(seed)
    start_rate, _ = true_level(platform)
    campaign = track(platform, duration_s=duration_s, seed=seed).campaign
    rates = [true_level(platform, pose)[0] for pose in campaign.positions_mm]
    mean_rate = np.average(rates, weights=np.diff(campaign.rig_time_s, prepend=0))
    return campaign, start_rate, mean_rate


@pytest.mark.parametrize(("phase", "users"), CASES)
def test_the_mean_rate_and_the_start_rate_are_true_at_a_low_snr(phase, users):
    campaign, start_rate, mean_rate = tracked(phase, users, -5, seed=0)
    summary = campaign.summary()
    assert summary["mean_rate"] == pytest.approx(mean_rate, abs=0.25)
    assert summary["mean_rate_upper_limit"] is None
    low, high = summary["start_rate_interval"]
    assert high - low < 2  # one capture alone leaves about 3
    assert covers([low - (high - low), high + (high - low)], start_rate)


@pytest.mark.parametrize("phase", ["absolute", "per_capture", "none"])
def test_a_track_with_no_signal_reports_next_to_no_rate(phase):
    campaign, _, _ = tracked(phase, 1, -100, seed=0, duration_s=20)
    summary = campaign.summary()
    assert summary["mean_rate"] < 0.5  # the mean of the rows' own rates is 1 to 2


def test_the_figure_keeps_a_weak_start_apart_from_the_later_positions():
    errors = []
    for seed in range(3):
        campaign, _, _ = tracked("absolute", 1, -12, seed, duration_s=40)
        rates = campaign.plot("rate").data[0]["sum_rate_bit_s_hz"]
        errors.append(rates[5] - campaign.summary()["start_rate"])
    assert np.abs(errors).max() < 0.05


def test_a_track_with_no_signal_gives_an_upper_limit():
    campaigns = [tracked("absolute", 1, -100, seed, duration_s=3)[0] for seed in range(4)]
    limited = [c for c in campaigns if c.summary()["mean_rate_upper_limit"] is not None]
    assert len(limited) >= 2  # noise passes for a signal in 1 of 40
    assert all("the signal cannot be told from noise" in str(c) for c in limited)


def test_the_summary_says_how_much_time_the_mean_rate_leaves_out():
    class Clipping(Timed):
        def measure(self):
            taken = super().measure()
            return taken.flagged("clipped") if self.clock_s() > 10 else taken

    campaign = track(Clipping(), duration_s=20).campaign
    assert campaign.summary()["good_share"] == pytest.approx(0.5, abs=0.1)
    assert "of the time, which has only flagged measurements" in str(campaign)
