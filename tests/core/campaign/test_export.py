import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from ma_hil import open_campaign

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
    assert [text.strip() for text in back["purpose"]] == ["search"] * 3
    assert json.loads(back["metadata_json"].item())["rig"]["name"] == NAME


def test_an_export_overwrites_nothing(cli, campaign):
    assert cli("export", "a.sqlite", "--format", "csv", "--out", "a.sqlite").code == 2
    assert cli("export", "a.sqlite", "--format", "xlsx").code == 2
    assert cli("export", "a.sqlite", "--format", "mat", "--out", "a.csv").code == 2
    assert len(open_campaign("a.sqlite")) == 3
