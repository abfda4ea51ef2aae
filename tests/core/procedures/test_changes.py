import logging

import numpy as np
import pytest

from ma_hil import Measurement, open_campaign, optimize, resume, run_scan
from ma_hil.optimizers import Optimizer
from ma_hil.optimizers.baselines import random_poses
from ma_hil.procedures.drift import DriftWatch
from ma_hil.rig.loading import rig_from
from tests.benchmarks.changes import FAULTS, JOBS, below_best_db, simulated
from tests.majority import assert_for_most_seeds
from tests.rigs import SQUARE, LabRig, after, assert_same_rows, square
from tests.sweeping import SweepingRig

GEOMETRY = {"frequency_hz": 5e9, "antennas": 4, "region_mm": SQUARE, "min_spacing_mm": 15}


class Changing:
    """Every path gets a new gain once `at` measurements have been taken."""

    at = 50

    def measure(self):
        if self.measured == self.at:
            self.gains = self.normal(self.gains.shape) / np.sqrt(30)
        return super().measure()


class ChangingRig(Changing, LabRig):
    pass


class ChangingSweeper(Changing, SweepingRig):
    at = 700


def assert_brackets(campaign, row, within=6):
    changes = campaign.summary()["changes"]
    assert len(changes) == 1
    found = changes[0]
    times_s = campaign.rig_time_s
    assert times_s[row - within] <= found["earliest_s"] <= times_s[row - 1]
    assert times_s[row] <= found["latest_s"] <= times_s[row + within]
    assert found["earliest_s"] < found["rig_time_s"] < found["latest_s"]
    assert found["text"] in campaign.summary()["warnings"]


@pytest.mark.parametrize(
    ("optimizer", "phase", "antennas", "users"),
    [
        ("zo-adamm", "absolute", 4, 1),
        ("zo-adamm", "none", 4, 1),
        ("zo-adamm", "absolute", 1, 1),
        ("random", "per_capture", 4, 2),
        ("csi", "absolute", 4, 1),
    ],
)
def test_a_run_says_when_the_room_changed(optimizer, phase, antennas, users, caplog):
    rig = ChangingRig(square(antennas), users, phase, snr_db=25)
    with caplog.at_level(logging.WARNING):
        result = optimize(rig, optimizer, 100)
    assert_brackets(result.campaign, 50)
    assert "between measurements" in caplog.text
    assert rig.measured == result.measurements == len(result.history) == 100


def test_field_with_one_antenna_mostly_says_when_the_room_changed():
    """It seldom returns to a place at once, so the interval is wider than for the others."""

    def check(seed):
        rig = ChangingRig(square(1), snr_db=25, seed=seed)
        assert_brackets(optimize(rig, "field", 100, seed).campaign, 50, within=25)

    assert_for_most_seeds(check, 7)


@pytest.mark.parametrize(
    ("job", "seed", "at_s", "most_db"),
    [("zo-adamm", 102, 150, 6), ("field in motion", 100, 15, 1.5)],
)
def test_a_search_does_not_end_on_stale_measurements(job, seed, at_s, most_db):
    JOBS[job](rig := simulated(seed, step_times_s=[at_s]), seed)
    assert below_best_db(rig) < most_db


def test_an_own_optimizer_keeps_its_history_but_is_led_by_a_fresh_row():
    class Own(Optimizer):
        def proposals(self):
            for pose in random_poses(self.task, 1.0):
                assert len(self.task.history) == self.task.taken
                yield pose

    rig = ChangingRig(seed=1)
    rig.gains *= 1.4
    result = optimize(rig, Own, 100)
    assert max(result.history, key=lambda seen: seen.score).index < 50
    best = max(result.history[50:], key=lambda seen: seen.score)
    assert np.array_equal(result.positions_mm, best.commanded_mm)


@pytest.mark.parametrize(("start_s", "lasts_s", "passes_s"), [(15, 3, [18]), (23, 10, [])])
def test_a_blocker_does_not_cost_field_what_it_knew(start_s, lasts_s, passes_s):
    """The second is still there when the search ends, whose last row may come as early as 25 s."""

    def check(seed):
        rig = simulated(seed, blocker_times_s=[start_s], blocker_lasts_s=lasts_s)
        result = optimize(rig, "field", time_budget_s=30, seed=seed)
        changes = result.campaign.summary()["changes"]
        times_s = [each["rig_time_s"] for each in changes]
        assert times_s == pytest.approx([start_s, *passes_s], abs=1)
        assert "shadow" in changes[0]["text"]
        assert {seen.rig_time_s // 3 for seen in result._optimizer.task.history} >= {0, 1, 2, 3}
        assert below_best_db(rig, 40) < 1.5

    assert_for_most_seeds(check, 5)


def test_scans_notice_at_rest_and_in_motion():
    def at_rest(seed):
        rig = ChangingRig(square(1), snr_db=25, seed=seed)
        rig.at = 140
        assert_brackets(scan := run_scan(rig, "0.25wl"), 140, within=10)
        assert len(scan) == rig.measured == 17 * 17

    def in_motion(seed):
        """Right to one scan line of 96 rows. About one scan in eight also has a false alarm."""
        rig = ChangingSweeper(square(1), snr_db=25, seed=seed)
        assert_brackets(run_scan(rig, "0.25wl", in_motion=True), 700, within=96)

    assert_for_most_seeds(at_rest, 3)
    assert_for_most_seeds(in_motion, 9)


def test_a_coarse_raster_shows_a_change_only_with_returns():
    rig = ChangingRig(square(1), phase="none")
    rig.at = 40
    assert run_scan(rig, "0.5wl").summary()["changes"] == []
    rig = ChangingRig(square(1), phase="none")
    rig.at = 40
    scan = run_scan(rig, "0.5wl", drift_every=10)
    (found,) = scan.summary()["changes"]
    assert [found["earliest_s"], found["latest_s"]] == scan.rig_time_s[[33, 44]].tolist()


def test_several_frequencies_tell_of_a_change_once():
    keys = {"step_times_s": [60], "step_share": 1, "transmit_power_dbm": 40}
    rig = rig_from({"geometry": GEOMETRY | {"antennas": 1}, "simulator": keys})
    scan = run_scan(rig, "0.2wl", frequencies=[5e9, 5.01e9], drift_every=50)
    (found,) = scan.summary()["changes"]
    assert found["earliest_s"] < 60 < found["latest_s"] < 63


@pytest.mark.parametrize("fault", ["", *FAULTS])
def test_a_still_room_raises_no_alarm(fault):
    for seed, (job, phase) in enumerate([("zo-adamm", "absolute"), ("random", "none")] * 2):
        rig = simulated(seed, phase=phase, power_dbm=(-5, 25)[seed // 2], fault=fault)
        assert JOBS[job](rig, seed).summary()["changes"] == []


@pytest.mark.parametrize("scale", [0, 1e-100, 1e100])
def test_any_scale_and_no_signal_at_all_are_taken(scale):
    class Flat(LabRig):
        def measure(self):
            return Measurement(np.full((4, 1), scale), noise_power=0)

    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert optimize(Flat(), "random", 60).campaign.summary()["changes"] == []
    if scale:
        assert_brackets(optimize(ChangingRig(scale=scale), "random", 100).campaign, 50)


@pytest.mark.parametrize("cut", [36, 80])
def test_a_resumed_run_does_the_same_and_tells_it_once(tmp_path, cut):
    keys = {"step_times_s": [150], "transmit_power_dbm": 25}
    rig, out = rig_from({"geometry": GEOMETRY, "simulator": keys}), tmp_path / "cut.sqlite"
    whole = optimize(rig).campaign
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, out=out, callback=after(cut))
    assert_same_rows(resume(out), whole)
    summary = open_campaign(out).summary()
    assert summary["warnings"] == whole.summary()["warnings"]
    assert len(summary["changes"]) == 1


def test_a_run_that_was_begun_without_noticing_resumes(tmp_path, monkeypatch):
    keys = {"step_times_s": [150], "transmit_power_dbm": 25}
    rig, out = rig_from({"geometry": GEOMETRY, "simulator": keys}), tmp_path / "old.sqlite"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(DriftWatch, "see", lambda *arguments: None)
        optimize(rig, out=out, callback=after(80))
    summary = resume(out).summary()
    assert (summary["status"], summary["measurements"]) == ("complete", 100)
    assert len(summary["changes"]) == 1


def test_the_report_marks_a_change_on_its_time_axis():
    scanned = ChangingRig(square(1), snr_db=25)
    scanned.at = 140
    run = optimize(ChangingRig(), "random", 70).campaign
    for campaign, name in (run, "convergence"), (run_scan(scanned, "0.25wl"), "changes"):
        axes = campaign.plot(name).axes[-1]
        marks = [line.get_xdata()[0] for line in axes.lines if "change" in line.get_label()]
        assert marks == [campaign.summary()["changes"][0]["rig_time_s"]]
        assert axes.get_xlabel() == "rig time (s)"


def test_a_scan_that_repeats_one_pose_notices():
    rig = ChangingRig(square(1), snr_db=25)
    assert_brackets(run_scan(rig, positions=[[(10, 10)]], repeats=100), 50)


@pytest.mark.parametrize("seed", [5, 7, 22])
def test_the_nulls_of_a_fine_clean_scan_of_magnitudes_are_no_change(seed):
    geometry = {"frequency_hz": 2.475e9, "region_mm": [10, 190, 10, 190]}
    keys = {"phase_reference": "none", "pilots": 256, "seed": seed}
    scanned = run_scan(rig_from({"geometry": geometry, "simulator": keys}), "0.1wl")
    assert scanned.summary()["changes"] == []
