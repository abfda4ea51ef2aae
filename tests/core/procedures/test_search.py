"""What `optimize` promises, for every optimizer."""

import numpy as np
import pytest

from ma_hil import DeviceError, Geometry, InputError, Measurement, open_campaign, optimize
from ma_hil.optimizers import Optimizer
from ma_hil.rig.loading import rig_from
from tests.rigs import LabRig, assert_safe, square

every_optimizer = pytest.mark.parametrize("optimizer", ["zo-adamm", "random", "csi", "field"])

GEOMETRIES = {
    "shared": square(3),
    "one": square(1),
    "slide": Geometry(5e9, 15, [(0, 200, 7, 7)] * 3),
    "upright slide": Geometry(5e9, 15, [(7, 7, 0, 200)] * 2),
    "separate": Geometry(5e9, 15, [(0, 90, 0, 90), (100, 190, 0, 90), (3000, 3090, 500, 500)]),
    "crowded": Geometry(5e9, 15, [(0, 32, 0, 32)] * 4),
    "fixed": Geometry(5e9, 15, [(0, 0, 0, 0), (20, 20, 0, 0)]),
    "wall": Geometry(5e9, 15, [(0, 200, 0, 100)] * 2, [(120, 130, -1, 101), (40, 60, 40, 60)]),
    "vast": Geometry(5e9, 15, [(0, 6000, 0, 6000)] * 2),
}


@every_optimizer
@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_spends_the_budget_safely_and_stays_at_the_result(optimizer, name, users):
    rig = LabRig(GEOMETRIES[name], users)
    result = optimize(rig, optimizer, budget=13, seed=1)
    assert rig.measured == result.measurements == 13
    assert np.array_equal(rig.positions(), result.positions_mm)
    assert_safe(rig.path, rig.geometry, samples=15)


@every_optimizer
@pytest.mark.parametrize("budget", [1, 2, 3])
def test_the_smallest_budgets_hold(optimizer, budget):
    rig = LabRig(users=2)
    optimize(rig, optimizer, budget)
    assert rig.measured == budget


@every_optimizer
@pytest.mark.parametrize("users", [1, 2])
def test_the_scale_of_the_powers_does_not_matter(optimizer, users):
    # Powers of two scale without rounding, so the runs must agree closely.
    rigs = [LabRig(square(2), users, scale=scale) for scale in (1.0, 2.0**-60, 2.0**40)]
    plain, *scaled = (optimize(rig, optimizer, budget=16).positions_mm for rig in rigs)
    for positions in scaled:
        assert positions == pytest.approx(plain, abs=0.01)


@every_optimizer
def test_the_seed_decides_the_run(optimizer):
    def path(seed):
        rig = LabRig(square(2))
        optimize(rig, optimizer, budget=8, seed=seed)
        return np.concatenate(rig.path).tolist()

    assert path(1) == path(1) != path(2)


@every_optimizer
def test_several_users_without_phase_are_refused_before_anything_moves(optimizer):
    rig = LabRig(users=2, phase="none")
    with pytest.raises(InputError, match="reference antenna"):
        optimize(rig, optimizer)
    assert len(rig.path) == 1


@every_optimizer
def test_flagged_measurements_are_never_believed(optimizer):
    class Clipping(LabRig):
        def measure(self):
            if self.path[-1][0, 0] < 60:
                return super().measure()
            return Measurement([[1e6]], noise_power=self.noise, flags=["clipped"])

    rig = Clipping(square(1))
    rig.gains, rig.waves = np.array([[1, 1]]), np.array([[[0.0, 0], [0.1, 0]]])  # best at x = 0
    result = optimize(rig, optimizer, budget=40)
    assert result.positions_mm[0, 0] < 60
    assert 0 < len(result.history) < 40


@every_optimizer
@pytest.mark.parametrize("array", [False, True])
def test_a_time_budget_includes_the_way_to_the_result(optimizer, array):
    geometry = {"frequency_hz": 5e9, "antennas": 2, "region_mm": [0, 200, 0, 200]}
    document = {"geometry": geometry | {"min_spacing_mm": 15}, "motion": {"virtual_array": array}}
    platform = rig_from(document).open()
    optimize(platform, optimizer, time_budget_s=60)
    assert 45 < platform.clock_s() <= 60


def timed_platform(virtual_array=False):
    geometry = {"frequency_hz": 5e9, "antennas": 2, "region_mm": [0, 1000, 0, 100]}
    motion = {"virtual_array": virtual_array}
    return rig_from({"geometry": geometry | {"min_spacing_mm": 15}, "motion": motion}).open()


def test_one_pose_that_is_too_far_does_not_end_a_timed_search_at_its_start():
    answers = []

    class FarThenNear(Optimizer):
        learns_from_history = True

        def proposals(self):
            start = self.task.positions_mm
            yield start
            answers.append((yield start + np.array([400, 0])))  # 8 s each way
            while True:
                yield start

    platform = timed_platform()
    optimize(platform, FarThenNear, time_budget_s=5)
    assert answers == [None]
    assert 4 < platform.clock_s() <= 5


@pytest.mark.parametrize("budget_s", [20, 24, 28, 32])
def test_a_virtual_array_keeps_the_time_budget_when_it_repeats_a_pose(budget_s):
    class Repeating(Optimizer):
        def proposals(self):
            while True:
                yield np.array([(300.0, 50.0), (600.0, 50.0)])  # 6 s apart

    platform = timed_platform(virtual_array=True)
    assert optimize(platform, Repeating, time_budget_s=budget_s).measurements > 1
    assert platform.clock_s() <= budget_s


def test_an_optimizer_that_proposes_only_nonsense_moves_nothing(tmp_path):
    class Reckless(Optimizer):
        def proposals(self):
            while True:
                yield np.full((4, 2), np.nan)

    rig = LabRig()
    optimize(rig, Reckless, out=tmp_path / "log")
    assert_safe(rig.path, rig.geometry)
    assert "every move is refused" in open_campaign(tmp_path / "log").events[0].text


def test_each_measurement_is_on_disk_before_the_next_move(tmp_path):
    class Watchful(LabRig):
        def move(self, positions_mm):
            assert len(open_campaign(tmp_path / "log")) == self.measured
            super().move(positions_mm)

    optimize(Watchful(), budget=10, out=tmp_path / "log")
    assert open_campaign(tmp_path / "log").status == "complete"


@pytest.mark.parametrize(
    ("error", "status"), [(DeviceError, "failed"), (KeyboardInterrupt, "interrupted")]
)
def test_a_fault_stops_the_platform_and_keeps_the_log(tmp_path, error, status):
    class Failing(LabRig):
        stopped = False

        def measure(self):
            if self.measured == 5:
                raise error("gone")
            return super().measure()

        def stop(self):
            self.stopped = True

    rig = Failing()
    with pytest.raises(error):
        optimize(rig, out=tmp_path / "log")
    campaign = open_campaign(tmp_path / "log")
    assert (rig.stopped, len(campaign), campaign.status) == (True, 5, status)


def test_the_log_holds_where_the_stage_really_stood(tmp_path):
    class Coarse(LabRig):
        def move(self, positions_mm):
            super().move(np.round(positions_mm, 1))

    optimize(Coarse(), budget=10, out=tmp_path / "log")
    campaign = open_campaign(tmp_path / "log")
    assert np.array_equal(campaign.positions_mm[1:], np.round(campaign.commanded_mm[1:], 1))
    assert not np.array_equal(campaign.positions_mm, campaign.commanded_mm)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"optimizer": "zo-adam"}, "Did you mean 'zo-adamm'"),
        ({"budget": 0}, "budget = 0"),
        ({"options": {"mu": 1}}, "Did you mean 'mu_wavelengths'"),
        ({"options": {"relax_spacing": True}}, "collide"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        optimize(LabRig(), **arguments)
