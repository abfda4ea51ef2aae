"""What reports, exports and the analysis make of a room that changes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ma_hil import DeviceError, InputError, analyze, import_campaign, run_scan, track
from ma_hil.campaign.timeline import Timeline
from tests.core.report.test_figures import column, data
from tests.core.tracking.rooms import Sweeping, Timed, small
from tests.rigs import after


@pytest.fixture(autouse=True)
def folder(cli):
    pass


@pytest.fixture(scope="module")
def tracked():
    rig = Sweeping(small(2), steps_s=[60], spoil=lambda h, time_s: h * 0.1 ** (40 < time_s < 43))
    return track(rig, 100).campaign


def test_an_interval_weighs_rows_by_their_time_and_leaves_flagged_ones_out():
    times_s, rate = np.array([1, 1.5, 2, 6, 8]), np.array([4, 2, 6, np.nan, 5])
    moved = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [0, 1]], bool)
    sinr = np.zeros((5, 3, 1))  # with no noise
    sinr[:, 0, 0] = 2**rate - 1
    timeline = Timeline(times_s, sinr, np.zeros(5, bool), np.array([0, 0.5, 0.5, 0, 1]), moved)
    found = timeline.intervals(4)
    np.testing.assert_allclose(found.mean, [4, np.nan, np.nan, 5])
    np.testing.assert_allclose(found.lowest, [2, np.nan, np.nan, 5])
    np.testing.assert_allclose(found.moving, [[0.5, 0, 0, 0], [0.25, 0, 0, 0.5]])
    np.testing.assert_allclose(timeline.intervals(1, 7).mean, [5])


def test_the_figure_has_the_rate_the_moves_and_what_happened(tracked):
    figure, summary = tracked.plot("rate"), tracked.summary()
    rates = column(data(figure, "rate"), "sum_rate_bit_s_hz")
    assert rates.mean() == pytest.approx(summary["mean_rate"])
    assert column(data(figure, "change"), "rig_time_s") == pytest.approx([60], abs=2)
    assert column(data(figure, "passed"), "rig_time_s") == pytest.approx([40], abs=2)
    shares = column(data(figure, "moves"), "moving_share").reshape(2, 600)
    assert shares.max(axis=0).mean() == pytest.approx(summary["duty"], abs=0.02)
    assert not shares[:, 6 * 63 : 6 * 69].any()  # it waits before it believes the change
    assert re.search(r"Change +at (59|1 min)", repr(tracked))


def test_the_map_is_of_the_end_only(tracked):
    figure = tracked.plot()
    assert [part["series"] for part in figure.data] == ["predicted", "final"]
    assert figure.data[1]["x_mm"] == pytest.approx(tracked.final_mm[:, 0])
    resumed = replace(tracked, metadata=tracked.metadata | {"predicted_s": 50.0}).plot()
    since = tracked.rig_time_s >= tracked.summary()["changes"][0]["latest_s"]
    assert [part["series"] for part in resumed.data] == ["measured", "final"]
    assert len(resumed.data[0]["x_mm"]) == 2 * since.sum()
    with pytest.raises(InputError, match="is a track"):
        tracked.plot("phase")


def test_tracks_are_overlaid_but_not_compared_with_a_scan(tracked):
    def unplugged(h, time_s):
        raise DeviceError("unplugged")

    with pytest.raises(DeviceError) as empty:
        track(Timed(spoil=unplugged), 60)
    with pytest.raises(KeyboardInterrupt) as cut:
        track(Timed(small(1), phase="none"), 60, callback=after(3))
    others = [empty.value.campaign, cut.value.campaign, run_scan(Timed(small(1)), 70)]
    page = tracked.report("all.html", others=others)[0].read_text("utf-8")
    assert page.count('alt="rate"') == 3
    assert "A track is not compared with a run or a scan" in page


@pytest.mark.parametrize("ending", ["csv", "mat", "npz", "nc"])
def test_neither_a_track_nor_its_import_passes_for_one_map(tracked, ending):
    again = import_campaign(tracked.export(f"track.{ending}")[0], "again.sqlite")
    assert np.allclose(again.power, tracked.power)
    assert np.array_equal(again.to_xarray()["rig_time"], tracked.rig_time_s)
    assert again.summary()["measurements"] == tracked.summary()["measurements"]
    assert "it is a track" in repr(again)
    for campaign in tracked, again:
        with pytest.raises(InputError, match="is a track"):
            campaign.to_xarray(grid=True)
        with pytest.raises(InputError, match="is a track"):
            analyze(campaign)


@pytest.mark.parametrize("steps_s", [[], [20]])
def test_the_analysis_warns_if_the_room_changed(steps_s):
    scan = run_scan(Timed(small(1), steps_s=steps_s, phase="none", snr_db=40), 20, drift_every=8)
    found = analyze(scan)
    assert bool(found.summary()["warnings"]) == bool(steps_s)
    assert ("Warning       the room" in repr(found)) == bool(steps_s)
    assert ("the room changed" in repr(analyze(scan.export(Path("scan.npz"))[0]))) == bool(steps_s)
