import tomllib

import numpy as np
import pytest

from ma_hil import InputError, MoveRefused, optimize, run_scan
from ma_hil.rig.loading import read_template, rig_from
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.channel import channel_for
from tests.rigs import assert_same_rows
from tests.wideband import BAND, WideRig, wide_document, wide_rig


@pytest.mark.parametrize("phase", ["absolute", "per_capture", "none"])
def test_delays_and_a_band_leave_the_carrier_as_it_was(phase):
    document = wide_document(2, phase_reference=phase)
    narrow = rig_from(document | {"simulator": {"phase_reference": phase}})
    wide, narrow = (optimize(rig, budget=8).campaign for rig in (rig_from(document), narrow))
    assert np.array_equal(wide.power, narrow.power)
    if phase == "none":
        assert not wide.traces[:].imag.any()
    else:
        assert_same_rows(wide, narrow)
        np.testing.assert_allclose(wide.traces[:, 10], wide.channel, rtol=1e-6)
    assert narrow.traces is None


@pytest.mark.parametrize(
    ("header", "delay"), [("delay_ns", 25), ("Delay (\N{MICRO SIGN}s)", 0.025), ("tau [s]", 25e-9)]
)
def test_a_path_of_a_table_turns_with_its_delay_at_rest_and_in_motion(tmp_path, header, delay):
    (table := tmp_path / "paths.csv").write_text(
        f"elevation_deg,azimuth_deg,re,im,{header}\n0,30,1,0,{delay}\n"
    )
    keys = {"transmit_power_dbm": 0, "noise_dbm": -200, "delay_spread_ns": None}
    rig = wide_rig(paths_file=str(table), **keys).open()
    rows = [(rig.positions(), rig.measure()), *rig.sweep([[20, 0]], 10)]
    assert len(rows) > 10
    for pose, taken in rows:
        cycles = BAND * pose[0, 0] / 2 / 299_792_458e3 + (BAND - 5e9) * 25e-9
        np.testing.assert_allclose(taken.trace[:, 0, 0], np.exp(-2j * np.pi * cycles), atol=3e-3)


@pytest.mark.parametrize("band", [BAND, np.geomspace(1e9, 6e9, 7), BAND[:1]])
def test_a_band_at_once_is_its_frequencies_one_by_one(band):
    paths = channel_for(SimulatorTable(users=2, delay_spread_ns=50), 0, 5e9)
    points = np.random.default_rng(0).uniform(-500, 500, (4, 3, 2))
    np.testing.assert_allclose(paths.over(points, band), [paths(points, f) for f in band], 1e-8)


def test_the_delay_spread_sets_the_coherence_bandwidth():
    paths = channel_for(SimulatorTable(users=200, delay_spread_ns=20, distance_m=(9, 9)), 0, 5e9)
    points = np.random.default_rng(0).uniform(-500, 500, (10, 2))
    here, there = (paths(points, 5e9 + step) for step in (0, 1 / (2 * np.pi * 20e-9)))
    assert abs(np.vdot(here, there) / np.vdot(here, here)) == pytest.approx(0.5**0.5, abs=0.04)


def test_a_dry_run_of_radios_has_no_band():
    document = tomllib.loads(read_template("grbl-pluto")) | {"simulator": {"band_hz": [2e9, 3e9]}}
    with pytest.raises(InputError, match="needs traces"):
        optimize(rig_from(document), objective="band", dry_run=True)


def test_a_dry_run_of_a_labs_platform_has_its_band():
    campaign = run_scan(rig := WideRig(), step=120, dry_run=True)
    assert (campaign.traces.shape, rig.measured) == ((9, 21, 1, 1), 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": 10**9}, "points = 1000000000: must be less than or equal to 100003"),
        ({"band_hz": [4.9, 5.1]}, "write it like"),
        ({"band_hz": ["5 GHz", "4 GHz"]}, "rising"),
        ({"band_hz": None}, "points needs band_hz"),
        ({"paths_file": "paths.csv"}, "give paths_file a delay column"),
        ({"points": 100_000, "users": 30}, "the limit is 2,000,000"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        wide_rig(**keys).open()


@pytest.mark.parametrize("phase", ["absolute", "per_capture"])
def test_a_virtual_array_joins_its_traces_at_rest_and_in_motion(phase):
    keys = {"users": 2, "noise_dbm": -200, "phase_reference": phase}
    array = wide_rig(3, motion={"virtual_array": True}, **keys).open()
    rows = [(array.positions(), array.measure()), *array.sweep(array.positions() + 2, 5)]
    assert np.array_equal(array.trace_frequencies_hz, BAND)
    for pose, taken in rows:
        truth = array.real.channel.over(pose, BAND)
        expected = truth if phase == "absolute" else abs(truth)
        np.testing.assert_allclose(taken.trace, expected, atol=0.01 * abs(truth).max())


def test_a_sweep_is_slow_enough_for_the_top_of_the_band():
    rig = wide_rig(band_hz=[5e9, 20e9]).open()  # a tenth of 15 mm in 0.05 s
    with pytest.raises(MoveRefused, match=r"allow 29\.9"):
        rig.sweep([[20, 0]], 40)
