import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import skrf
import tomli_w
import xarray
from scipy.io import loadmat

from ma_hil import InputError, Measurement, open_campaign, optimize, run_scan
from ma_hil.campaign import trace_export
from tests.rigs import LabRig, square
from tests.wideband import BAND, WideRig, wide_document, wide_rig


@pytest.fixture
def run(cli):
    """Four rows of two antennas and three users. The second is flagged, and has no trace."""

    class Gap(WideRig):
        def measure(self):
            taken = super().measure()
            if self.measured != 2:
                return taken
            return Measurement(taken.channel, noise_power=1, flags=['=nan, "%d"><'])

    return optimize(Gap(2, users=3), "random", budget=4, out="a.sqlite").campaign


@pytest.fixture
def room(cli):
    Path("rig.toml").write_text(tomli_w.dumps(wide_document(users=2, noise_dbm=-200)))
    assert cli("scan", "rig.toml", "--step", 30, "--repeats", 2, "--out", "room.sqlite").code == 0
    return open_campaign("room.sqlite")


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, equal_nan=True, strict=False)
    assert np.shape(found) == np.shape(expected)


@pytest.mark.parametrize(("kind", "load"), [("mat", loadmat), ("npz", np.load)])
def test_arrays_hold_the_traces(run, kind, load):
    back = dict(load(run.export(f"b.{kind}")[0]))
    same(back["traces"], run.traces[:])
    same(back["trace_frequencies_hz"].ravel(), BAND)
    assert (back["traces"].dtype, back["channel"].shape) == (np.complex64, (4, 2, 3))


def test_netcdf_and_xarray_hold_them_with_their_axes(run):
    with xarray.open_dataset(run.export("b.nc")[0]) as back:
        stored = (back.trace_re + 1j * back.trace_im).load()
    for trace in stored, run.to_xarray().trace:
        same(trace.values, run.traces[:])
        one = trace.sel(trace_frequency=5e9, user=3).isel(measurement=[3, 0])
        same(one.values, run.channel[[3, 0], :, 2])
        assert trace.trace_frequency.units == "Hz"


def test_the_long_csv_has_a_line_for_each_value(run):
    assert [path.name for path in run.export("b.csv")] == ["b.csv", "b.traces.csv", "b.csv.json"]
    lines = list(csv.DictReader(Path("b.traces.csv").read_text().splitlines()))
    values = [complex(float(line["re"] or "nan"), float(line["im"] or "nan")) for line in lines]
    same(np.reshape(values, (4, 2, 3, 21)).transpose(0, 3, 1, 2), run.traces[:])
    last = {key: float(cell) for key, cell in list(lines[-1].items())[:9]}
    assert list(last.values())[:6] == [4, 2, 3, *run.positions_mm[3, 1], 5.1e9]
    assert last["power_db"] == pytest.approx(20 * np.log10(abs(values[-1])), abs=1e-3)
    assert (lines[130]["flags"], lines[130]["power_db"]) == ('\'=nan, "%d"><', "")


def test_a_mat_file_that_would_be_too_large_is_refused(run, monkeypatch):
    monkeypatch.setattr(trace_export, "_MOST_MAT_BYTES", 1000)
    with pytest.raises(InputError, match="Export netCDF"):
        run.export("b.mat")
    assert not Path("b.mat").exists()


def test_touchstone_has_a_file_for_each_good_pose(cli, run):
    assert cli("export", "a.sqlite", "--format", "touchstone", "--out", "ts").code == 0
    assert sorted(path.name for path in Path("ts").glob("*p")) == ["1.s5p", "3.s5p", "4.s5p"]
    network = skrf.Network("ts/3.s5p")
    same(network.f, BAND)
    same(network.s[:, 3:, :3], run.traces[2])
    listed = list(csv.reader(Path("ts/positions.csv").read_text().splitlines()))
    assert listed[4] == ["3.s5p", "3", "2", *map(str, run.positions_mm[2, 1])]
    assert cli("export", "a.sqlite", "--format", "touchstone", "--out", "ts").code == 2


def test_touchstone_puts_an_analysers_parameters_in_their_places(tmp_path):
    rig = wide_rig(2, users=2, motion={"virtual_array": True}).open()
    rig.settings = lambda: {"analyser": {"parameters": [["S21", "S11"]]}}
    campaign = optimize(rig, "fixed").campaign
    campaign.export(tmp_path, "touchstone")  # an empty folder will do
    x, y = campaign.positions_mm[0, 1]
    network = skrf.Network(tmp_path / f"1-2_x{x:+.2f}_y{y:+.2f}.s2p")
    same(network.s[:, ::-1, 0], campaign.traces[0, :, 1])
    assert not network.s[:, :, 1].any()
    assert "measured: S21, S11" in network.comments


def test_touchstone_says_what_it_lacks_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    for rig, message in (
        (LabRig(square(1)), "has no traces"),
        (wide_rig(phase_reference="none").open(), "has no phase"),
        (wide_rig(users=16).open(), "more than 16 ports"),
        (WideRig(), "pip install scikit-rf"),
    ):
        with pytest.raises(InputError, match=message):
            optimize(rig, "fixed").campaign.export(tmp_path / "ts", "touchstone")
    assert not list(tmp_path.iterdir())


def test_a_raster_has_its_traces_on_the_grid(room):
    cube, channel = room.to_xarray(grid=True).trace, wide_rig(users=2).open().channel
    assert cube.dims == ("trace_frequency", "user", "y", "x")
    truth = channel.over(np.array([30.0, -60.0]), BAND)
    np.testing.assert_allclose(cube.sel(x=30, y=-60), truth, rtol=1e-4)
    one = room.at("4.921 GHz").to_xarray(grid=True)
    assert one.frequency == 4.92e9
    same(one.channel.values, cube.isel(trace_frequency=2).values)


@pytest.mark.parametrize("file", ["room.sqlite", "room.traces.csv"])
def test_replay_picks_a_frequency(cli, room, file):
    room.export("room.csv")
    keys = "--users", 2, "--budget", 5, "--out", "b.sqlite"
    assert cli("run", "--field", file, "--frequency-hz", "4.92GHz", *keys).code == 0
    found = open_campaign("b.sqlite")
    nearest = (found.positions_mm / 30).round() * 30
    truth = wide_rig(users=2).open().channel(nearest, 4.92e9)
    assert found.geometry.frequency_hz == 4.92e9
    np.testing.assert_allclose(found.channel, truth, rtol=1e-4)


def test_replay_takes_the_carrier_by_default_and_refuses_what_is_outside(cli, room):
    assert cli("run", "--field", "room.sqlite", "--json").json["frequency_hz"] == 5e9
    refused = cli("run", "--field", "room.sqlite", "--frequency-hz", "6GHz")
    assert (refused.code, "21 points from 4.9 GHz to 5.1 GHz" in refused.err) == (2, True)


def test_the_report_shows_the_response_and_the_chosen_maps(cli, room):
    assert "21 points from 4.9 GHz to 5.1 GHz" in cli("show", "room.sqlite").out
    assert cli("report", "room.sqlite", "--frequencies", "4.95GHz", "--out", "a.html").code == 0
    page = Path("a.html").read_text()
    assert ("<h2>Response" in page, "at 4950MHz" in page, page.count("<img")) == (True, True, 3)
    assert cli("report", "room.sqlite", "--frequencies", "6GHz").code == 2
    assert room.plot("map", "5.1GHz").get_suptitle().startswith("5.1 GHz")
    strongest = room.plot("response").axes[1].lines[1].get_ydata()
    best = (abs(room.traces[:]) ** 2).sum(axis=(1, 2, 3)).argmax()
    same(strongest, 20 * np.log10(abs(room.traces[best, :, 0, 1])))


def test_a_campaign_with_no_row_yet_exports(tmp_path):
    rig = WideRig()
    rig.measure = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError) as caught:
        run_scan(rig, step=120)
    for kind in "csv", "mat", "npz", "nc", "html":
        campaign = caught.value.campaign
        assert (campaign.report if kind == "html" else campaign.export)(tmp_path / f"a.{kind}")
