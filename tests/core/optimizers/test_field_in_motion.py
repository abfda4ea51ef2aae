import numpy as np
import pytest

from ma_hil import Geometry, optimize, resume
from ma_hil.motion import MotionModel
from ma_hil.optimizers.swarm import best_pose, fine_grid
from ma_hil.rig.loading import rig_from
from tests import maps
from tests.rigs import SQUARE, WAVELENGTH_MM, LabRig, after, assert_safe, square
from tests.sweeping import SweepingRig


class TimedRig(SweepingRig):
    """Each leg takes `late_s` longer than the model says, and each look at the clock `tick_s`."""

    now_s = late_s = tick_s = 0.0

    def clock_s(self):
        self.now_s += self.tick_s
        return self.now_s

    def move(self, positions_mm):
        self.now_s += self.motion.leg_s(self.path[-1], positions_mm) + 0.2 + self.late_s
        super().move(positions_mm)

    def measure(self):
        self.now_s += self.period_s
        return super().measure()

    def sweep(self, positions_mm, speed_mm_s):
        self.now_s += 0.05 + self.late_s
        yield from super().sweep(positions_mm, speed_mm_s)


def share(rig, pose):
    grid, rng = fine_grid(rig.geometry), np.random.default_rng(0)

    def field(points):
        return rig.truth(points.reshape(-1, 2)).reshape(*points.shape[:-1], -1) / rig.noise**0.5

    best = rig.rate(best_pose(field, grid, field(grid.points_mm), rng, 4))
    usual = np.mean([rig.rate(rng.uniform(-120, 120, pose.shape)) for _ in range(100)])
    return (rig.rate(pose) - usual) / (best - usual)


def warnings(campaign):
    return " ".join(event.text for event in campaign.events if event.kind == "warning")


@pytest.mark.parametrize(
    ("antennas", "users", "phase", "seconds"),
    [(4, 1, "absolute", 25), (4, 2, "per_capture", 25), (1, 1, "none", 70)],
)
def test_it_finds_nearly_all_the_gain_without_stopping(antennas, users, phase, seconds):
    shares = []
    for room in range(3):
        rig = TimedRig(square(antennas), users, phase, seed=room)
        result = optimize(rig, "field", time_budget_s=seconds)
        shares.append(share(rig, result.positions_mm))
        assert rig.now_s <= seconds and (result.campaign.sweep > 0).mean() > 0.98
        assert result.measurements == rig.measured
        assert_safe(rig.path, rig.geometry)
    assert np.median(shares) > (0.9 if phase == "per_capture" else 0.95)
    assert result.predicted_map().power.shape[2] == users


@pytest.mark.parametrize(
    "geometry",
    [
        square(keep_out_mm=[(30, 70, -100, 60), (-100, -60, 20, 50)]),
        Geometry(5e9, 70, [SQUARE] * 3),
        Geometry(5e9, 15, [(0, 600, 0, 0)] * 3),
        Geometry(5e9, 15, [(0, 100, 0, 200), (150, 400, 0, 100)]),
    ],
    ids=["keep-outs", "wide mounts", "one rail", "own regions"],
)
def test_sweeps_keep_the_limits_and_the_time(geometry):
    rig = TimedRig(geometry)
    rig.motion = MotionModel(step_mm=0.0125, backlash_mm=0.3)
    start = rig.positions()
    result = optimize(rig, "field", time_budget_s=18)
    assert rig.rate(result.positions_mm) > rig.rate(start) + 0.5
    assert rig.now_s <= 18 and len(rig.speeds) > 2
    assert_safe(rig.path, geometry)


@pytest.mark.parametrize("optimizer", ["field", "zo-adamm", "csi"])
def test_the_budget_holds_when_thinking_takes_time_and_the_rig_is_late(optimizer):
    rig = TimedRig(square(2))
    rig.late_s, rig.tick_s = 0.15, 0.002
    optimize(rig, optimizer, time_budget_s=20)
    assert 6 < rig.now_s <= 20  # csi keeps up to half of the time for its last move


def test_rows_in_motion_count_against_the_budget():
    rig = TimedRig(square(2))
    rig.period_s = 0.03  # more than the model expects, so the count runs out in mid-sweep
    result = optimize(rig, "field", budget=150, time_budget_s=25)
    assert result.measurements == rig.measured == 150 and rig.speeds
    assert_safe(rig.path, rig.geometry)


def test_rows_that_come_more_slowly_than_promised_are_all_used():
    rig = TimedRig()
    rig.period_s = 0.1
    assert share(rig, optimize(rig, "field", time_budget_s=30).positions_mm) > 0.9


@pytest.mark.parametrize(
    ("make", "arguments", "why"),
    [
        (TimedRig, {"time_budget_s": 20, "options": {"in_motion": False}}, ""),
        (TimedRig, {"budget": 5}, ""),
        (TimedRig, {"budget": 5, "time_budget_s": 60}, "would use up the budget of 5"),
        (LabRig, {"budget": 5, "time_budget_s": 60}, "has no `sweep`"),
    ],
)
def test_otherwise_it_stops_to_measure_and_says_why(make, arguments, why):
    campaign = optimize(make(), "field", **arguments).campaign
    assert len(campaign) > 1 and not campaign.sweep.any()
    assert why in warnings(campaign) if why else "stopping" not in warnings(campaign)


def test_positions_that_are_too_unsure_are_flagged_and_made_up_for_at_rest():
    rig = TimedRig(square(2), spoil=lambda r, m: r.here is not None and m.in_motion(1.0, 0.0))
    campaign = optimize(rig, "field", time_budget_s=25).campaign
    assert {tuple(campaign.flags[row]) for row in np.flatnonzero(campaign.sweep)} == {
        ("position_uncertain",)
    }
    assert campaign.good.sum() > 4 and "3 sweeps in a row" in warnings(campaign)


def test_antennas_that_start_in_a_close_row_survey_as_closely_as_others():
    rig = TimedRig(square(4))
    swept = optimize(rig, "field", time_budget_s=25).campaign.positions_mm.reshape(-1, 2)
    places = fine_grid(rig.geometry).points_mm
    assert np.linalg.norm(places[:, None] - swept, axis=2).min(axis=1).max() < 17


def test_antennas_crowd_round_a_peak_that_has_room_for_all():
    rig = TimedRig(square(3), snr_db=30)
    rig.gains = np.full_like(rig.gains, 30**-0.5)  # a focus in the middle
    pose = optimize(rig, "field", time_budget_s=35).positions_mm
    assert np.hypot(*pose.T).max() < 1.5 * rig.geometry.min_spacing_mm
    assert share(rig, pose) > 0.95


@pytest.mark.parametrize("row", [120, 380])
def test_an_outlier_on_the_way_does_not_draw_an_antenna(row):
    def spike(rig, taken):
        if rig.measured == row:
            taken.channel[0] *= 30
            taken.power[0] *= 900

    rig = TimedRig(spoil=spike)
    assert share(rig, optimize(rig, "field", time_budget_s=25).positions_mm) > 0.93


def test_a_large_map_that_is_not_multipath_is_left_to_the_relief():
    steps = np.stack(np.meshgrid(range(-4, 5), range(-4, 5)), axis=-1).reshape(-1, 2)
    beam = 1 / (1 + ((steps - (-2, -3)) ** 2).sum(axis=1, keepdims=True) / 0.7)
    platform = maps.replayed(steps * 1.3 * WAVELENGTH_MM, beam + 0j, phase="absolute")
    start_db = maps.level_db(platform, platform.positions())
    result = optimize(platform, "field", time_budget_s=60, seed=1)
    assert "not multipath" in warnings(result.campaign)
    assert maps.level_db(platform, result.positions_mm) > start_db + 20


@pytest.mark.parametrize("cut", [130, 400])
def test_a_search_that_is_cut_off_in_mid_sweep_goes_on_from_there(tmp_path, cut):
    geometry = {"frequency_hz": 5e9, "antennas": 4, "region_mm": SQUARE, "min_spacing_mm": 15}
    rig, path = rig_from({"geometry": geometry}), tmp_path / "run.sqlite"
    with pytest.raises(KeyboardInterrupt) as caught:
        optimize(rig, "field", time_budget_s=25, verify=0, out=path, callback=after(cut))
    before, whole = caught.value.campaign, resume(path)
    assert len(before) == cut < len(whole) and whole.status == "complete"
    assert np.array_equal(whole.channel[:cut], before.channel)
    assert whole.sweep[cut] == before.sweep[-1] + 1 and whole.rig_time_s[-1] <= 25
    # It does not go back to sweep again what it has.
    assert abs(np.diff(whole.positions_mm[1:], axis=0)).max() < 3
    assert "other poses" not in " ".join(event.text for event in whole.events)


@pytest.mark.parametrize("slowness", [3, 60])
def test_the_budget_holds_on_a_rig_that_sweeps_more_slowly_than_its_model_says(slowness):
    rig = TimedRig(square(2))
    rig.sweep = lambda pose, speed: TimedRig.sweep(rig, pose, speed / slowness)
    campaign = optimize(rig, "field", time_budget_s=20).campaign
    assert campaign.sweep.any() and campaign.duration_s == pytest.approx(rig.now_s)
    assert rig.now_s <= 20


def test_a_budget_that_was_broken_all_the_same_gets_a_warning():
    rig = TimedRig(square(2))
    rig.late_s = 30
    assert "of a budget of 20 s" in warnings(optimize(rig, "field", time_budget_s=20).campaign)


def test_a_virtual_array_with_no_time_for_its_rows_stops_to_measure():
    geometry = {"frequency_hz": 5e9, "antennas": 4, "region_mm": SQUARE, "min_spacing_mm": 15}
    rig = rig_from({"geometry": geometry, "motion": {"virtual_array": True}})
    result = optimize(rig, "field", time_budget_s=28, verify=0)
    assert result.measurements > 2 and "too short to sweep" in warnings(result.campaign)
