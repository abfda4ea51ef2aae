import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

from ma_hil import open_campaign, optimize, run_scan
from tests.rigs import LabRig, square

NAME = '=HYPERLINK("x"), é'


@pytest.fixture
def campaign(cli):
    cli("init")
    rig = Path("rig.toml")
    rig.write_text(rig.read_text().replace('"Simulated paper scenario"', f"'{NAME}'"), "utf-8")
    cli("run", "rig.toml", "--users", 2, "--budget", 3, "--verify", 0, "--out", "a.sqlite")
    return open_campaign("a.sqlite")


def test_csv_is_tidy_and_exact_and_names_stay_text(cli, campaign):
    cli("export", "a.sqlite", "--format", "csv", "--out", "a.csv")
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert [
        complex(float(r["re"]), float(r["im"])) for r in rows
    ] == campaign.channel.ravel().tolist()
    assert [rows[11][key] for key in ("measurement", "antenna", "user")] == ["2", "2", "2"]
    assert float(rows[11]["y_mm"]) == campaign.positions_mm[1, 1, 1]
    assert float(rows[11]["power_dbm"]) == pytest.approx(10 * np.log10(campaign.power[1, 1, 1]))
    assert rows[0]["campaign"] == f"'{NAME}"
    assert json.loads(Path("a.csv.json").read_text())["units"]["power"] == "linear, mW"


@pytest.mark.parametrize(("kind", "load"), [("mat", loadmat), ("npz", np.load)])
def test_arrays_and_metadata_come_back(cli, campaign, kind, load):
    cli("export", "a.sqlite", "--out", f"b.{kind}")
    back = dict(load(f"b.{kind}"))
    assert np.array_equal(back["channel"], campaign.channel)
    assert np.array_equal(back["positions_mm"], campaign.positions_mm)
    assert (back["planned"].sum(), back["source"].item()) == (3, "simulator")
    assert json.loads(back["metadata_json"].item())["rig"]["name"] == NAME


def test_an_export_overwrites_nothing(cli, campaign):
    assert cli("export", "a.sqlite", "--format", "csv", "--out", "a.sqlite").code == 2
    assert cli("export", "a.sqlite", "--format", "xlsx").code == 2
    assert cli("export", "a.sqlite", "--format", "mat", "--out", "a.csv").code == 2
    assert len(open_campaign("a.sqlite")) == 3


def test_matlab_can_compare_the_purpose_and_draw_a_scan(tmp_path):
    optimize(LabRig(), budget=2, verify=1).campaign.export(tmp_path / "run.mat")
    purpose = loadmat(tmp_path / "run.mat", simplify_cells=True)["purpose"]
    assert purpose.tolist() == ["search", "search", "start", "final"]
    room = run_scan(LabRig(square(1)), 10, region=(0, 20, 0, 10))
    room.export(tmp_path / "scan.mat")
    grid = loadmat(tmp_path / "scan.mat", simplify_cells=True)["on_grid"]
    assert (grid["x_mm"].tolist(), grid["y_mm"].tolist()) == ([0, 10, 20], [0, 10])
    assert grid["power"][1, 2] == room.power[3].item()


def test_netcdf_is_plain_and_has_units(cli, campaign):
    assert cli("export", "a.sqlite", "--format", "netcdf").out == "Wrote a.nc\n"
    with xarray.open_dataset("a.nc") as back:
        assert np.array_equal(back["re"] + 1j * back["im"], campaign.channel)
        assert np.array_equal(back["y"], campaign.positions_mm[..., 1])
        assert (back["power"].units, back["x"].units) == ("mW", "mm")
        assert (back.attrs["name"], back.attrs["source"]) == (NAME, "simulator")
        assert back["purpose"].values.tolist() == ["search"] * 3


@pytest.mark.parametrize("kind", ["csv", "mat", "npz", "nc"])
def test_a_campaign_with_no_measurement_is_exported(tmp_path, kind):
    rig = LabRig()
    rig.measure = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError) as caught:
        run_scan(rig, 60)
    assert caught.value.campaign.export(tmp_path / f"a.{kind}")[0].stat().st_size
