import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ma_hil import Geometry, Measurement, optimize
from ma_hil.optimizers.repair import repair
from tests.rigs import WAVELENGTH_MM, LabRig, assert_safe, square

PEAK = np.array([[20.0, -15.0]])


class Hill(LabRig):
    def measure(self):
        return Measurement(power=[[1e5 - ((self.path[-1] - PEAK) ** 2).sum()]], noise_power=1)


@pytest.mark.parametrize("directions", ["sphere", "coordinate"])
def test_it_climbs_a_hill(directions):
    options = {"directions": directions, "candidate_share": 0, "keep_best": False}
    result = optimize(Hill(square(1)), budget=300, options=options | {"mu_wavelengths": 0.02})
    assert result.positions_mm == pytest.approx(PEAK, abs=2)


def test_probe_and_first_step_are_in_wavelengths():
    rig = Hill(square(1))
    options = {"candidate_share": 0, "mu_wavelengths": 0.3, "step_wavelengths": 0.05}
    _, centre, probe, after = (
        s.positions_mm for s in optimize(rig, budget=4, options=options).history
    )
    assert np.linalg.norm(probe - centre) == pytest.approx(0.3 * WAVELENGTH_MM)
    # With both moments corrected for bias, the first step is alpha along each coordinate.
    assert np.abs(after - centre) == pytest.approx(0.05 * WAVELENGTH_MM)


def test_with_several_users_it_lowers_the_mse():
    options = {"candidate_share": 0, "keep_best": False, "mu_wavelengths": 0.05}
    rigs = [LabRig(users=3, snr_db=40, seed=seed) for seed in range(6)]
    gains = [r.rate(optimize(r, options=options).positions_mm) - r.rate(r.path[0]) for r in rigs]
    assert np.mean(gains) > 1


def test_a_stop_rule_ends_it_early():
    assert (
        optimize(Hill(square(1)), budget=2000, options={"stop_wavelengths": 0.1}).measurements
        < 2000
    )


def test_as_published_it_overlaps_on_the_way_and_repairs_at_the_end():
    rig = LabRig(Geometry(5e9, 15, [(0, 40, 0, 40)] * 4))
    rig.may_overlap = True
    result = optimize(rig, options={"relax_spacing": True})
    assert not all(rig.geometry.allows(pose) for pose in rig.path)
    assert_safe([result.positions_mm] * 2, rig.geometry)


@given(st.sampled_from([(15, 15), (45, 0), (33, 33), (200, 200)]), st.integers(0, 2**32))
def test_repair_restores_the_spacing_even_when_the_grid_runs_out(size, seed):
    geometry = Geometry(5e9, 15, [(0, size[0], 0, size[1])] * 4)
    rng = np.random.default_rng(seed)
    pose = repair(rng.uniform(0, np.minimum(size, 30), (4, 2)), geometry, rng)
    assert_safe([pose] * 2, geometry, samples=1)


def test_repair_leaves_the_others_alone_and_keeps_clear_of_each():
    pose = np.array([(0, 0), (1, 0), (17, 0), (-16, 0)], dtype=float)
    for seed in range(20):
        repaired = repair(pose, square(), np.random.default_rng(seed))
        assert np.array_equal(repaired[2:], pose[2:])
        assert_safe([repaired] * 2, square(), samples=1)
