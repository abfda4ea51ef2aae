"""What is made of rows that were taken in motion: grids, exports, figures and replay."""

import csv

import numpy as np
import pytest
from scipy.io import loadmat

from ma_hil import Geometry, InputError, optimize, run_scan
from ma_hil.motion import Sweep
from ma_hil.optimizers import Optimizer
from ma_hil.rig.loading import rig_from
from tests.rigs import WAVELENGTH_MM, LabRig, square
from tests.sweeping import SweepingRig

ROOM = Geometry(5e9, 15.0, [(0, 2 * WAVELENGTH_MM, 0, 2 * WAVELENGTH_MM)])


def truth_on(rig, grid):
    points = np.stack(np.meshgrid(grid.x, grid.y), axis=-1)
    return rig.truth(points.reshape(-1, 2)).reshape(points.shape[:2])


def replayed(path, **keys):
    return rig_from({"backend": "field", "field": {"file": str(path)} | keys}).open()


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    rig, path = SweepingRig(ROOM, snr_db=30), tmp_path_factory.mktemp("swept") / "a.sqlite"
    return rig, run_scan(rig, "0.25wl", in_motion=True, out=path)


def test_the_grid_is_that_of_a_fine_raster_and_says_that_it_is_interpolated(swept):
    rig, scan = swept
    grid = scan.to_xarray(grid=True)
    at_rest = run_scan(LabRig(ROOM), "0.1wl").to_xarray(grid=True)
    assert grid.x.values == pytest.approx(at_rest.x.values) and grid.sizes == at_rest.sizes
    error = abs(grid.channel.values - truth_on(rig, grid))
    assert np.mean(error**2) < 10**-3.5 and (error < 4 * grid.channel_std.values).all()
    assert "interpolated" in grid.attrs and "interpolated" not in at_rest.attrs
    assert grid.power_db.long_name.startswith("interpolated") and grid.samples.sum() == len(scan)
    assert scan.to_xarray(grid=True, step="0.5wl").power.shape == (5, 5)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"step": 5}, "grid=True"),
        ({"grid": True, "step": 0}, "above 0"),
        ({"grid": True, "step": 1e-9}, "limit"),
    ],
)
def test_a_bad_step_for_the_grid_is_refused(swept, asked, cause):
    with pytest.raises(InputError, match=cause):
        swept[1].to_xarray(**asked)


@pytest.mark.parametrize("phase", ["none", "per_capture"])
def test_without_lasting_phase_the_power_is_interpolated(phase):
    rig = SweepingRig(ROOM, phase=phase, snr_db=30)
    grid = run_scan(rig, "0.2wl", in_motion=True).to_xarray(grid=True)
    error = abs(grid.power.values - abs(truth_on(rig, grid)) ** 2)
    assert "channel" not in grid and np.mean(error**2) < 1e-3
    assert np.mean(error < 3 * grid.power_std.values) > 0.97


def test_phases_of_two_segments_are_not_mixed():
    def spoil(rig, taken):
        taken.details["phase_epoch"] = epoch = int(rig.measured > 47 * 3)
        taken.channel *= -1 if epoch else 1
        if epoch and rig.here is None:  # the look that was to align them finds another channel
            taken.channel *= 3

    rig = SweepingRig(ROOM, snr_db=30, spoil=spoil)
    scan = run_scan(rig, "0.333wl", in_motion=True)
    grid = scan.to_xarray(grid=True)
    assert scan.phase_segment.max() == 1 and "channel" not in grid
    error = abs(grid.power.values - abs(truth_on(rig, grid)) ** 2)
    known = ~np.isnan(error)
    assert known.mean() > 0.8 and np.mean((error < 3 * grid.power_std.values)[known]) > 0.97


def test_a_keep_out_stays_blank_and_a_line_stays_a_line():
    geometry = Geometry(5e9, 15.0, ROOM.regions_mm, [(50, 58, 50, 58)])
    grid = run_scan(SweepingRig(geometry), 12, in_motion=True).to_xarray(grid=True)
    assert np.argwhere(np.isnan(grid.power.values)).tolist() == [[9, 9]]
    line = run_scan(SweepingRig(ROOM), 5, line="0,7;100,7", in_motion=True)
    assert line.to_xarray(grid=True).power.dropna("x").shape == (1, 21)
    assert "interpolated" in line.plot().axes[0].get_legend_handles_labels()[1]


def test_exports_add_what_a_row_carries(cli, tmp_path):
    cli("scan", "--step", "0.5wl", "--in-motion", "--out", "a.sqlite")
    for kind in "csv", "mat":
        cli("export", "a.sqlite", "--out", f"a.{kind}")
    with open("a.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[21:23] == ["phase_segment", "sweep"] and rows[-1]["sweep"] == "3"
    assert max(float(row["velocity_x_mm_s"]) for row in rows) == pytest.approx(50)
    assert {row["position_std_y_mm"] for row in rows} == {"0.0"}
    arrays = loadmat("a.mat", simplify_cells=True)
    assert arrays["on_grid"]["interpolated"] and arrays["on_grid"]["power_std"].shape == (41, 41)
    assert arrays["velocity_mm_s"].shape == arrays["positions_mm"].shape


def test_the_map_is_drawn_as_measured_and_as_interpolated(swept):
    titles = [axes.get_title() for axes in swept[1].plot().axes]
    assert titles[:3] == ["measured samples", "interpolated", "uncertainty"]


class Mower(Optimizer):
    def proposals(self):
        for row, y in enumerate(range(-120, 121, 12)):
            ends = np.array([[[-120.0, y]], [[120.0, y]]])[:: (-1) ** row]
            yield Sweep(*ends, self.task.sweep_mm_s)


def test_a_search_in_motion_is_counted_and_mapped_too():
    found = optimize(SweepingRig(square(1)), Mower, budget=5000, verify=2).campaign
    swept = np.count_nonzero(found.sweep)
    assert swept > 1900 and f"{swept + 1} of 5000, {swept} in motion, and 4 to" in repr(found)
    assert "21 of them sweeps" in repr(found) and "Covered" not in repr(found)
    assert found.to_xarray(grid=True).power.notnull().all()
    path = found.plot("routes").axes[0].lines[0]
    assert len(path.get_xdata()) == 1 + 42  # the first row, at rest, and the ends of the sweeps


@pytest.mark.parametrize("kind", ["sqlite", "csv"])
def test_replay_reads_between_the_rows_and_says_so(swept, kind):
    rig, scan = swept
    path = scan.path if kind == "sqlite" else scan.export(format="csv")[0]
    points = np.random.default_rng(0).uniform(5, 115, (30, 2))
    between, nearest = (
        run_scan(replayed(path, **keys), positions=points) for keys in ({}, {"interpolate": False})
    )
    assert abs(between.channel[:, 0] - rig.truth(points)).max() < 0.05
    assert set(nearest.channel.ravel()) <= set(scan.channel.ravel())
    assert "replayed map, interpolated" in repr(between) and "interpolated" not in repr(nearest)
    assert "interpolated" in between.plot().get_suptitle()


def test_replay_warns_of_rows_too_far_apart(tmp_path, caplog):
    run_scan(SweepingRig(ROOM, phase="none"), "0.5wl", in_motion=True, out=tmp_path / "a.sqlite")
    found = optimize(replayed(tmp_path / "a.sqlite"), "random", budget=20).campaign
    assert "close enough to interpolate" in caplog.text
    assert found.good.all(), "the search keeps to where the map is known"
