"""The field optimizer on data that is not its model. `ma-hil bench` measures the shares."""

import numpy as np
import pytest

from ma_hil import Geometry, Measurement, optimize
from ma_hil.geometry.poses import fixed_array, random_pose
from ma_hil.optimizers.field.ways import Ways
from ma_hil.optimizers.swarm import best_pose, fine_grid
from ma_hil.safety.routing import is_clear
from ma_hil_sim.bench.studies import THREE
from ma_hil_sim.bench.trial import Trial, run_trial
from tests.majority import assert_for_most_seeds
from tests.rigs import WAVELENGTH_MM, LabRig, square

SMALL = Geometry(5e9, 15, [(-80, 80, -80, 80)] * 3)


def share(kind=LabRig, geometry=SMALL, budget=35, seeds=range(3), **rig_options):
    gained = possible = 0
    for seed in seeds:
        rig, grid = kind(geometry, seed=seed, **rig_options), fine_grid(geometry)

        def truth(points, rig=rig):
            return rig.truth(points.reshape(-1, 2)).reshape(*points.shape[:-1], -1) / rig.noise**0.5

        best = best_pose(truth, grid, truth(grid.points_mm), np.random.default_rng(0), 4)
        floor = rig.rate(fixed_array(geometry))
        gained += rig.rate(optimize(rig, "field", budget, seed).positions_mm) - floor
        possible += rig.rate(best) - floor
    return gained / possible


@pytest.mark.parametrize(
    ("users", "phase"), [(1, "absolute"), (2, "absolute"), (2, "per_capture"), (1, "none")]
)
def test_it_comes_near_the_bound_with_every_phase_reference(users, phase):
    assert share(users=users, phase=phase) > 0.93


@pytest.mark.parametrize(
    ("users", "phase", "least", "seeds"),
    [(1, "absolute", 0.82, 11), (2, "absolute", 0.82, 9), (1, "none", 0.86, 9)],
)
def test_unequal_receivers(users, phase, least, seeds):
    """The median share is 0.9 to 0.96. If the gains are not estimated, it is 0.73 to 0.83."""

    class Unequal(LabRig):
        def received(self):
            receivers = np.array([[1], [0.55j], [-1.5]])
            return receivers * self.truth(self.path[-1]) + 0.1 * self.normal((3, users))

    def check(seed):
        assert share(Unequal, seeds=[seed], users=users, phase=phase) > least

    assert_for_most_seeds(check, seeds)


@pytest.mark.parametrize(("phase", "seeds"), [("absolute", 3), ("none", 7)])
def test_outliers(phase, seeds):
    class Interfered(LabRig):
        def received(self):
            clean = super().received()
            return clean + 15 * self.normal(clean.shape) * (self.rng.random(clean.shape) < 0.05)

    def check(seed):
        assert share(Interfered, seeds=[seed], phase=phase) > 0.9

    assert_for_most_seeds(check, seeds)


def test_outliers_stay_out_of_the_predicted_map():
    """The correlation with the true map is 0.83 to 0.94; under 0.77 if outliers are believed."""

    class Struck(LabRig):
        def received(self):
            values = super().received()
            if self.measured in (6, 11, 16):
                values[self.measured % 3] += 15
            return values

    def check(seed):
        rig = Struck(SMALL, seed=seed)
        predicted = optimize(rig, "field", 20, seed).predicted_map()
        points = np.stack(np.meshgrid(predicted.x_mm, predicted.y_mm), axis=-1).reshape(-1, 2)
        power = abs(rig.truth(points)) ** 2
        assert np.corrcoef(power.ravel(), predicted.power.ravel())[0, 1] > 0.78

    assert_for_most_seeds(check, 5)


@pytest.mark.parametrize("direction", [(0, 0), (0.83, -0.31)], ids=["constant", "line of sight"])
def test_one_path_far_above_the_rest(direction):
    class Dominated(LabRig):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.gains[0, 0], self.waves[0, 0] = 8, direction

    assert share(Dominated) > 0.93


def test_noise_that_the_rig_does_not_state_is_learned():
    class Unstated(LabRig):
        def measure(self):
            return Measurement(self.received(), noise_power=1e-9)

    assert share(Unstated, snr_db=7) > 0.85


@pytest.mark.parametrize(("phase", "side"), [("absolute", 300), ("none", 300), ("none", 1500)])
def test_a_narrow_beam_is_no_outlier(phase, side):
    class Beam(LabRig):
        def truth(self, points):
            return np.exp(-(((points - (70, -40)) / (side / 6)) ** 2).sum(axis=1))[:, None] + 0j

    def check(seed):
        geometry = Geometry(5e9, 0, [(-side, side, -side, side)])
        rig = Beam(geometry, phase=phase, snr_db=40, seed=seed)
        assert abs(rig.truth(optimize(rig, "field", 90, seed).positions_mm)) > 0.9

    assert_for_most_seeds(check, 5 if phase == "absolute" else 3)


def test_a_wide_beam_is_searched_for_its_highest_ripple():
    class Horn(LabRig):
        def truth(self, points):
            ripple = 1 + 0.2 * np.cos(points[:, 1:] / 16 - 2)
            return np.exp(-((points / (90, 140)) ** 2).sum(axis=1))[:, None] * ripple + 0j

    rigs = [Horn(Geometry(5e9, 0, [(-300, 300, -300, 300)]), snr_db=60, seed=s) for s in range(2)]
    assert all(abs(rig.truth(optimize(rig, "field").positions_mm)) > 1.08 for rig in rigs)


def test_the_predicted_map_is_right_within_its_uncertainty():
    rig = LabRig(SMALL, users=2, snr_db=10)
    predicted = optimize(rig, "field", budget=30).predicted_map()
    points = np.stack(np.meshgrid(predicted.x_mm, predicted.y_mm), axis=-1).reshape(-1, 2)
    power = abs(rig.truth(points)).reshape(predicted.power.shape) ** 2
    assert np.corrcoef(power.ravel(), predicted.power.ravel())[0, 1] > 0.8
    assert 0.5 < np.std((predicted.power - power) / predicted.power_std) < 1.5


def test_under_a_time_budget_it_takes_short_steps():
    rig = LabRig(square(1))
    optimize(rig, "field", budget=40, time_budget_s=1e6)
    assert np.median(np.linalg.norm(np.diff(rig.path, axis=0), axis=2)) < 0.6 * WAVELENGTH_MM


def test_with_only_a_count_it_is_about_as_quick_as_zo_adamm():
    field, zo = (
        np.mean([run_trial(Trial(THREE, method, seed))["rig_time_s"] for seed in range(2)])
        for method in ("field", "zo-adamm")
    )
    assert field < 1.2 * zo


def test_a_way_is_blocked_exactly_when_the_guard_would_not_go_straight():
    rng, geometry = np.random.default_rng(0), square(2)
    for _ in range(20):
        here, points = random_pose(geometry, rng), rng.uniform(-120, 120, (50, 2))
        ways = Ways(here, points, geometry.min_spacing_mm)
        alone = [is_clear(here, np.array([here[0], point]), geometry) for point in points]
        assert (~ways.blocked[1]).tolist() == alone
        ways.take(0, 0)
        both = [is_clear(here, np.array([points[0], point]), geometry) for point in points]
        assert (~ways.blocked[1]).tolist() == both


def test_a_silent_channel_is_no_error():
    class Silent(LabRig):
        def measure(self):
            return Measurement(np.zeros((3, 2)), noise_power=0)

    assert optimize(Silent(SMALL), "field", budget=5).measurements == 5
