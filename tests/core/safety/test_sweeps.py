import numpy as np
import pytest

from ma_hil import DeviceError, InputError, Measurement, MoveRefused, optimize, run_scan
from ma_hil.rig.loading import rig_from
from ma_hil.safety.guard import Guard
from ma_hil.safety.interlock import guarded
from ma_hil.safety.sweeps import why_no_sweep
from ma_hil_sim.platform import SimulatedPlatform
from tests.rigs import SQUARE, LabRig, square
from tests.sweeping import SweepingRig

APART = [[-100, -30], [-100, 30]]


def opened(array=False, **simulator):
    geometry = {"frequency_hz": 5e9, "antennas": 2, "region_mm": SQUARE, "min_spacing_mm": 15}
    document = {"geometry": geometry | {"keep_out_mm": [[50, 70, -40, -20]]}}
    rig = rig_from(document | {"motion": {"virtual_array": array}, "simulator": simulator}).open()
    rig.move(APART)
    return rig


@pytest.mark.parametrize(
    ("goal", "speed", "why"),
    [
        ([[0, 30], [0, -30]], 50, "closer than the minimum spacing"),
        ([[100, -30], [100, 30]], 50, "keep-out"),
        ([[0, -30], [130, 30]], 50, "outside"),
        ([[0, -30], [0, 30]], 51, "too fast"),
    ],
)
def test_a_sweep_is_refused_whole_before_it_starts(goal, speed, why):
    rig = opened()
    clock_s = rig.clock_s()
    with pytest.raises(MoveRefused, match=why):
        rig.sweep(goal, speed)
    assert rig.positions().tolist() == APART and rig.clock_s() == clock_s


@pytest.mark.parametrize("speed", [0, -5, np.nan, "50"])
def test_a_speed_must_be_a_positive_number(speed):
    with pytest.raises(InputError, match="speed_mm_s"):
        opened().sweep([[0, -30], [0, 30]], speed)


def test_a_long_capture_limits_the_speed_and_then_rules_sweeps_out():
    with pytest.raises(MoveRefused, match=r"allow 29\.9"):
        opened(capture_s=0.2).sweep([[0, -30], [0, 30]], 50)
    assert why_no_sweep(opened(capture_s=0.2)) is None
    assert "stopping every half wavelength is quicker" in why_no_sweep(opened(capture_s=0.5))


@pytest.mark.parametrize("array", [False, True])
@pytest.mark.parametrize("goal", [[[0, -30], [-60, 60]], [[-100, -30], [0, 30]]])
def test_each_row_holds_the_channel_of_its_own_positions(array, goal):
    rig = opened(array, noise_dbm=-200)
    truth, began_s = (rig.real if array else rig).channel, rig.clock_s()
    rows = list(rig.sweep(goal, 50))
    assert len(rows) == 45  # 100 mm at 50 mm/s, and the ramps
    found, true = np.array([(m.channel, truth(at, 5e9)) for at, m in rows]).swapaxes(0, 1)
    assert abs(found - true).max() < 0.005 * abs(true).max()
    assert rig.positions().tolist() == goal
    assert rig.clock_s() - began_s >= 2.25 * (1 + array) - 1e-9


@pytest.mark.parametrize("mover", [lambda rig: rig, Guard])
def test_the_move_after_a_half_read_sweep_is_planned_from_the_end_of_that(mover):
    rig = opened()
    rig.move([[0, -100], [-100, 30]])
    rows = rig.sweep([[60, -100], [-100, 30]], 50)
    next(rows)
    began_s = rig.clock_s()
    mover(rig).move([[60, 100], [-100, 30]])  # straight only from the start, for the keep-out
    assert list(rows) == [] and rig.clock_s() - began_s > 1.4 + 4.25 + 0.2 + 0.2


def test_a_sweep_is_checked_again_if_the_antennas_moved_since_it_was_asked_for():
    rig = opened()
    rows = rig.sweep([[0, -30], [0, 30]], 50)
    rig.move(APART[::-1])
    with pytest.raises(MoveRefused):
        next(rows)


def test_an_older_method_of_that_name_is_left_alone():
    class WithAnalyser(LabRig):
        def sweep(self, start_hz, stop_hz):
            return stop_hz - start_hz

    rig = guarded(WithAnalyser())
    assert rig.sweep(1e9, 3e9) == 2e9
    result = optimize(rig, "field", budget=8, time_budget_s=60)
    assert result.measurements == 8 and not result.campaign.sweep.any()


def test_a_simulator_with_a_measure_of_its_own_is_not_swept_past():
    class Attenuated(SimulatedPlatform):
        def measure(self):
            return Measurement(super().measure().channel / 10, noise_power=self.noise_power)

    rig = opened()
    assert "would bypass" in why_no_sweep(Attenuated(rig.channel, rig.geometry, 1e-9))


@pytest.mark.parametrize(
    ("wrong", "why"),
    [
        (lambda rows: ((at / 1000, taken) for at, taken in rows), "Are they in mm"),
        (lambda rows: ((taken, at) for at, taken in rows), r"must yield \(positions, Measurement"),
        (lambda rows: None, "must yield its rows"),
    ],
    ids=["metres", "swapped", "no yield"],
)
def test_a_sweep_that_breaks_the_contract_ends_the_job_with_the_cause(wrong, why):
    rig = SweepingRig(square(1))
    rig.sweep = lambda positions_mm, speed: wrong(SweepingRig.sweep(rig, positions_mm, speed))
    with pytest.raises(DeviceError, match=why) as caught:
        run_scan(rig, "0.4wl", in_motion=True)
    assert not len(caught.value.campaign)


def test_rows_that_all_tell_the_target_are_flagged_and_taken_at_rest():
    rig = SweepingRig(square(1))
    rig.sweep = lambda pose, speed: ((pose, m) for _, m in SweepingRig.sweep(rig, pose, speed))
    line = run_scan(rig, 10, line="0,0;60,0", in_motion=True)
    assert line.sweep.any() and not line.good[line.sweep > 0].any()
    assert line.good.sum() >= 6


def test_rows_too_far_apart_for_a_map_get_a_warning(caplog):
    run_scan(SweepingRig(square(1)), "5m", in_motion=True)
    assert "rows over 30 mm apart leave the map between them blank" in caplog.text
