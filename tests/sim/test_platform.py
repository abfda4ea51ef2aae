import numpy as np
import pytest

from ma_hil import InputError
from ma_hil.rig.loading import rig_from
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.channel import channel_for
from tests.rigs import SQUARE, WAVELENGTH_MM

GEOMETRY = {"frequency_hz": 5e9, "antennas": 4, "region_mm": SQUARE, "min_spacing_mm": 15}


def simulator(seed=0, motion=None, **keys):
    return rig_from({"geometry": GEOMETRY, "simulator": keys, "motion": motion or {}}).open(seed)


def test_it_starts_as_the_fixed_half_wavelength_array():
    assert np.abs(simulator().positions()) == pytest.approx(WAVELENGTH_MM / 4)


def test_mean_power_follows_the_path_loss():
    table = SimulatorTable(users=200, distance_m=(50, 50))
    points = np.random.default_rng(0).uniform(-1e4, 1e4, (50, 2))
    power = np.mean(np.abs(channel_for(table, 0)(points, 5e9)) ** 2)
    assert 10 * np.log10(power) == pytest.approx(10 - 40 - 28 * np.log10(50), abs=0.2)


@pytest.mark.parametrize(("users", "pilots"), [(1, 1), (3, 4)])
def test_the_estimate_errs_by_the_variance_that_it_states(users, pilots):
    platform = simulator(users=users)
    taken = [platform.measure() for _ in range(500)]
    errors = [m.channel - platform.channel(platform.positions(), 5e9) for m in taken]
    assert taken[0].estimate_variance * pilots / 1e-9 == pytest.approx(1)
    assert np.mean(np.abs(errors) ** 2) / taken[0].estimate_variance == pytest.approx(1, abs=0.07)


def test_the_phase_is_only_as_good_as_declared():
    platform = simulator(users=2, phase_reference="per_capture", noise_dbm=-200)
    turn = platform.measure().channel / platform.measure().channel
    assert turn == pytest.approx(np.tile(turn[0], (4, 1)), abs=1e-4)
    assert abs(turn[0, 0] - turn[0, 1]) > 0.01
    assert simulator(phase_reference="none").measure().channel is None


def test_rig_time_is_counted():
    platform = simulator()
    platform.move(platform.positions() + np.array([100, 0]) * [[0], [1], [0], [1]])
    platform.measure()
    assert platform.clock_s() == pytest.approx(2.25 + 0.2 + 0.05)


def test_a_virtual_array_measures_what_a_real_one_would_but_takes_longer():
    real, virtual = (
        simulator(0, {"virtual_array": v}, users=2, noise_dbm=-250) for v in (False, True)
    )
    assert virtual.measure().channel == pytest.approx(real.measure().channel, rel=1e-6)
    assert virtual.clock_s() > 4 * 0.25
    assert (
        simulator(0, {"virtual_array": True}, phase_reference="per_capture").phase_reference
        == "none"
    )


def test_paths_come_from_a_table(tmp_path):
    (tmp_path / "paths.csv").write_text(
        "user,elevation_deg,azimuth_deg,gain_db,phase_deg\nA,0,90,-20,0\nB,90,0,0,90\nB,0,0,0,90\n"
    )
    platform = simulator(paths_file=tmp_path / "paths.csv", transmit_power_dbm=0)
    channel = platform.channel(np.array([(WAVELENGTH_MM / 4, 0), (0, WAVELENGTH_MM / 2)]), 5e9)
    assert channel == pytest.approx(np.array([[-0.1j, 2j], [0.1, 0]]), abs=1e-9)


def test_too_few_pilots_are_refused():
    with pytest.raises(InputError, match="3 users need at least 3"):
        simulator(users=3, pilots=2)
