from dataclasses import replace

import numpy as np
import pytest

from ma_hil import optimize, resume, run_scan, track
from ma_hil.loop.loop import Loop
from ma_hil.motion import Sweep
from ma_hil.optimizers import Optimizer
from ma_hil.procedures.lag import calibrate
from ma_hil.safety.virtual_array import VirtualArray
from tests.core.procedures.lagging import Lagging
from tests.rigs import LabRig, after, assert_safe, square


class Told(list):
    def observed(self, seen):
        pass

    def event(self, kind, text):
        self.append(f"{kind}: {text}")


class ToAndFro(Optimizer):
    learns_from_history = True

    def proposals(self):
        ends = np.array([[[-100.0, 0]], [[100, 0]]])
        while True:
            ends = ends[::-1]
            yield Sweep(*ends, self.task.sweep_mm_s) if self.task.sweep_mm_s else ends[0]


def calibrated(rig, **limits):
    loop = Loop(rig, [told := Told()])
    return calibrate(loop, **limits), loop, "\n".join(told)


@pytest.mark.parametrize("phase", ["absolute", "per_capture", "none"])
@pytest.mark.parametrize(("late_s", "slack_mm"), [(0.06, 0), (0, 1.0), (-0.01, 0.6)])
def test_lag_and_backlash_are_told_apart(phase, late_s, slack_mm):
    rig = Lagging(late_s=late_s, slack_mm=slack_mm, phase=phase, snr_db=55)
    speed, loop, told = calibrated(rig)
    assert rig.lag.lag_s == pytest.approx([late_s], abs=0.003)
    assert rig.lag.slack_mm[0, 0] == pytest.approx(slack_mm, abs=0.2)
    assert ("of backlash" in told) == bool(slack_mm)
    assert "lag_s = " in told
    assert (speed, loop.looks) == (50, rig.measured)
    assert loop.rig_time_s < 4 + loop.count * rig.motion.capture_s


@pytest.mark.parametrize("snr_db", [5, 20, 35])
def test_the_error_of_a_lag_is_honest(snr_db):
    rigs = [Lagging(snr_db=snr_db, seed=seed, guess_std_s=0.03) for seed in range(15)]
    for rig in rigs:
        calibrated(rig)
    assert np.mean([((rig.lag.lag_s - 0.03) / rig.lag.std_s) ** 2 for rig in rigs]) < 1.5


def test_a_flat_field_leaves_the_guess_and_lowers_the_speed():
    rig = Lagging()
    rig.waves[:] = 0
    speed, _, told = calibrated(rig)
    assert (rig.lag.known[0], rig.lag.std_s[0]) == (False, 0.02)
    assert 3 * speed * 0.02 < rig.geometry.wavelength_mm / 50
    assert "too flat" in told
    assert "may go only" in told


def test_nothing_happens_where_no_lag_is_wanted():
    known = Lagging()
    known.lag = replace(known.lag, known=np.array([True]), std_s=np.array([0.002]))
    for rig in LabRig(), known:
        assert calibrated(rig)[::2] == (50, "")
        assert (rig.measured, len(rig.path)) == (0, 1)


@pytest.mark.parametrize("limit", [{"most": 40}, {"within_s": 2}])
def test_it_is_left_out_if_it_does_not_fit(limit):
    rig = Lagging()
    assert "the budget leaves no room" in calibrated(rig, **limit)[2]
    assert rig.measured == 0


def test_each_antenna_gets_its_own_lag_among_keep_outs():
    geometry = square(3, keep_out_mm=[(-60, 60, 30, 60), (50, 70, -120, 120)])
    rig = Lagging(geometry, late_s=np.array([0, 0.02, 0.05]), snr_db=55)
    calibrated(rig)
    assert rig.lag.lag_s == pytest.approx(rig.late_s, abs=0.004)
    assert_safe(rig.path, geometry)


def test_a_virtual_array_calibrates_its_real_antenna():
    rig = Lagging(snr_db=55)
    calibrated(VirtualArray(rig, square(2)))
    assert rig.lag.lag_s == pytest.approx([0.03], abs=0.003)


@pytest.mark.parametrize("budget", [60, 300])
def test_a_search_pays_for_it_from_its_budget(budget):
    rig = Lagging()
    result = optimize(rig, optimizer=ToAndFro, budget=budget, verify=0)
    assert rig.measured == result.measurements == budget
    assert rig.lag.known[0] == (budget == 300)


@pytest.mark.parametrize("cut", [20, 100])
def test_a_resumed_search_keeps_its_budget_and_calibrates_again(tmp_path, cut):
    first, second, path = Lagging(), Lagging(), tmp_path / "run.sqlite"
    with pytest.raises(KeyboardInterrupt):
        optimize(first, optimizer=ToAndFro, budget=400, verify=0, out=path, callback=after(cut))
    campaign = resume(path, second, optimizer=ToAndFro)
    purposes = list(getattr(campaign, "campaign", campaign).purpose)
    assert len(purposes) - purposes.count("recheck") == 400
    assert "lag" in purposes[cut:]
    assert second.lag.lag_s == pytest.approx([0.03], abs=0.006)


@pytest.mark.parametrize("row", [30, 150])  # during the first calibration, and after it
def test_a_search_calibrates_again_when_the_platform_drops_its_lag(row):
    rig = Lagging(snr_db=55)

    def change(seen):
        if seen.index == row:
            rig.change_delay(0.058)

    result = optimize(rig, optimizer=ToAndFro, budget=500, verify=0, callback=change)
    assert result.measurements == 500
    assert rig.lag.known[0] and rig.lag.lag_s == pytest.approx([0.058], abs=0.003)


def test_a_track_calibrates_again_when_the_platform_drops_its_lag():
    rig = Lagging(snr_db=55)

    def change(seen):
        if seen.index == 100:
            rig.change_delay(0.058)

    track(rig, duration_s=200, max_duty=0.5, callback=change)
    assert rig.lag.known[0] and rig.lag.lag_s == pytest.approx([0.058], abs=0.003)


def test_a_clean_scan_does_not_report_its_calibration_rows():
    scan = run_scan(Lagging(guess_std_s=0.01), 15, region=(-30, 30, 0, 15), in_motion=True)
    assert not scan.good[scan.purpose == "lag"].any()
    assert not scan.summary()["flags"] and "lagged" not in str(scan)


def test_a_fit_that_allows_the_top_speed_is_preferred_to_a_guess_that_claims_more():
    rigs = [Lagging(late_s=0.006, guess_std_s=0.003, snr_db=22, seed=seed) for seed in range(15)]
    for rig in rigs:
        calibrated(rig)
    assert any(rig.lag.known[0] and rig.lag.std_s[0] > 0.0035 for rig in rigs)


def test_a_scan_repeats_a_failed_calibration_that_slows_it_down():
    rig = Lagging(snr_db=55)
    waves = rig.waves.copy()
    rig.waves[:] = 0

    def after_the_calibration(seen):
        if seen.purpose == "scan":
            rig.waves[:] = waves

    run_scan(rig, 15, region=(-30, 30, 0, 15), in_motion=True, callback=after_the_calibration)
    assert rig.lag.known[0]


def test_a_scan_stops_to_measure_if_the_lag_would_make_it_crawl():
    rig = Lagging(guess_std_s=0.3)
    rig.waves[:] = 0
    scan = run_scan(rig, 15, region=(-30, 30, 0, 15), in_motion=True)
    assert not scan.sweep[scan.purpose == "scan"].any()
    assert scan.summary()["gaps"] == 0
    assert "because the lag is too unsure" in str(scan)


def test_rows_that_a_wrong_guess_misplaced_are_flagged_afterwards():
    _, loop, _ = calibrated(Lagging(guess_std_s=0.004, late_s=0.05))
    assert loop.late == dict.fromkeys(range(loop.count), "position_uncertain")
    assert not calibrated(Lagging(guess_std_s=0.004, late_s=0.002))[1].late


def test_a_scan_calibrates_first_and_its_rows_are_then_right():
    scan = run_scan(Lagging(), 15, region=(-30, 30, 0, 15), in_motion=True)
    rows = [scan.observation(row) for row in np.flatnonzero(scan.purpose == "scan").tolist()]
    assert scan.purpose[0] == "lag"
    assert "lag_s = 0.0" in str(scan)
    assert all(seen.good for seen in rows)
    errors = [seen.positions_mm - seen.measurement.details["true_mm"] for seen in rows]
    assert np.abs(errors).max() < 0.4
