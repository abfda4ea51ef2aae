"""Grids, figures, the analysis and a replay take the same samples from a campaign."""

from dataclasses import replace

import numpy as np
import pytest

from ma_hil import Geometry, InputError, analyze, optimize, run_scan, track
from ma_hil.rig.loading import rig_from
from tests.rigs import LabRig, square

SMALL = Geometry(5e9, 15.0, [(0, 90, 0, 90)])


def replayed(path, **keys):
    return rig_from({"backend": "field", "field": {"file": str(path)} | keys}).open()


@pytest.mark.parametrize("phase", ["absolute", "none"])
def test_a_missing_value_leaves_the_rest_of_an_interpolated_map(phase):
    whole = run_scan(LabRig(SMALL, users=3, phase=phase, snr_db=60), 9)
    missing = np.zeros(whole.power.shape, bool)
    missing[60, 0, 1] = missing[:, 0, 2] = True
    gappy = replace(
        whole,
        power=np.where(missing, np.nan, whole.power),
        channel=np.where(missing, np.nan, whole.channel),
    )
    before, after = (each.to_xarray(grid=True, step=10) for each in (whole, gappy))
    assert after.power.values[:2] == pytest.approx(before.power.values[:2], abs=0.1)
    assert after.power_std[:2].notnull().all() and after.power[2].isnull().all()
    assert after.samples.sum(["x", "y"]).values.tolist() == [121, 120, 0]


@pytest.mark.parametrize("ending", ["sqlite", "csv", "npz"])
def test_a_track_is_not_replayed_as_a_static_map(tmp_path, ending):
    tracked = track(LabRig(SMALL), duration_s=0.3, out=tmp_path / "t.sqlite").campaign
    path = tracked.path if ending == "sqlite" else tracked.export(format=ending)[0]
    with pytest.raises(InputError, match=r"is a track.*Scan the room"):
        replayed(path)


def test_all_match_a_frequency_alike(tmp_path):
    scan = run_scan(LabRig(SMALL), 30, out=tmp_path / "a.sqlite")
    for use in (
        lambda hertz: analyze(scan, hertz),
        lambda hertz: scan.plot("map", hertz),
        lambda hertz: replayed(scan.path, frequency_hz=hertz),
    ):
        assert use(5e9 + 2e3) is not None
        with pytest.raises(InputError, match=r"measured at 5 GHz, not at 5\.00002 GHz"):
            use(5e9 + 2e4)


def test_the_nearest_point_of_a_narrow_band_is_not_taken_for_the_carrier():
    geometry = {"frequency_hz": 5e9, "region_mm": [0, 30, 0, 30]}
    simulator = {"band_hz": [5e9 - 4e3, 5e9 + 4e3], "points": 9}
    scan = run_scan(rig_from({"geometry": geometry, "simulator": simulator}), 30)
    assert analyze(scan, 5e9 + 2e3).frequency_hz == 5e9 + 2e3


def test_an_export_replays_without_the_checks_as_its_campaign_does(tmp_path):
    run = optimize(LabRig(square(1)), "random", 40, verify=3, out=tmp_path / "a.sqlite").campaign
    original, exported = (replayed(path) for path in (run.path, run.export(format="csv")[0]))
    points = run.positions_mm[:, 0]
    assert np.array_equal(exported.channel(points, 5e9), original.channel(points, 5e9))
