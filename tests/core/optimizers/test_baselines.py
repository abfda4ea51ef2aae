import numpy as np
import pytest

from ma_hil import Geometry, InputError, optimize
from ma_hil_sim.bench.studies import Case
from ma_hil_sim.bench.trial import platform_for
from tests.rigs import WAVELENGTH_MM, LabRig, square


def test_the_fixed_array_is_centred_at_half_a_wavelength():
    result = optimize(LabRig(phase="none"), "fixed")
    corners = {tuple(point) for point in (result.positions_mm / WAVELENGTH_MM).round(9).tolist()}
    assert corners == {(x, y) for x in (-0.25, 0.25) for y in (-0.25, 0.25)}


def test_random_selection_takes_the_highest_rate():
    rig = LabRig(users=3, snr_db=80)
    result = optimize(rig, "random", budget=30)
    assert rig.rate(result.positions_mm) == max(rig.rate(s.positions_mm) for s in result.history)


def test_csi_finds_a_peak_that_it_never_measured():
    rig = LabRig(square(1), snr_db=30)
    rig.gains[:, 6:] = 0
    everywhere = np.random.default_rng(0).uniform(-120, 120, (20_000, 2))
    found = optimize(rig, "csi", budget=300).positions_mm
    assert abs(rig.truth(found)) > 0.97 * abs(rig.truth(everywhere)).max()


@pytest.mark.parametrize("antennas", [1, 4])
def test_csi_takes_a_short_route_against_the_clock(antennas):
    result = optimize(platform_for(Case(antennas=antennas), 0), "csi", time_budget_s=60)
    assert result.measurements > 40  # in the order drawn, there is time for fewer than 20
    assert 45 < result.rig_time_s <= 60


def test_csi_against_the_clock_still_measures_where_antennas_are_crowded():
    crowded = Geometry(5e9, 15, [(0, 24, 0, 24)] * 3)
    assert optimize(LabRig(crowded), "csi", budget=6, time_budget_s=600).measurements == 6


@pytest.mark.parametrize("phase", ["per_capture", "none"])
def test_csi_is_refused_without_absolute_phase(phase):
    rig = LabRig(phase=phase)
    with pytest.raises(InputError, match="needs phase_reference absolute"):
        optimize(rig, "csi")
    assert len(rig.path) == 1
