"""Numbers in a measurement's details are columns of every export."""

import csv
import json
import re

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

from ma_hil import Geometry, import_campaign, run_scan
from tests.rigs import LabRig
from tests.wideband import WideRig

LINE = Geometry(5e9, 15.0, [(0, 20, 0, 0)])


def scanned(details_of, kind=LabRig, **plan):
    """Three positions. `details_of` is given the number of each measurement, from 1."""

    class Modem(kind):
        count = 0

        def measure(self):
            taken = super().measure()
            self.count += 1
            taken.details = details_of(self.count)
            return taken

    rig = Modem()
    rig.geometry = LINE
    rig.move(LINE.legal_pose)
    return run_scan(rig, 10, **plan)


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def exported(campaign, path):
    campaign.export(path)
    if path.suffix == ".csv":
        rows = table(path)
        names = [name for name in rows[0] if name.startswith("details")]
        return {name: [float(row[name] or "nan") for row in rows] for name in names}
    load = {".mat": loadmat, ".npz": np.load, ".nc": xarray.load_dataset}[path.suffix]
    arrays = load(path)
    return {name: np.ravel(arrays[name]) for name in arrays if name.startswith("details")}


@pytest.mark.parametrize("ending", ["csv", "mat", "npz", "nc"])
def test_numbers_become_columns_with_gaps_where_they_are_missing(tmp_path, ending):
    def details(n):
        modem = {"locked": n > 1, "name": "QPSK", "evm": np.array([n, -n], np.float32)}
        return {"ber": [1e-3, None, "lost"][n - 1], "power": n, "modem": modem} | (
            {"late": 0.5} if n == 3 else {}
        )

    found = exported(scanned(details), tmp_path / f"a.{ending}")
    np.testing.assert_equal(
        {name: list(values) for name, values in found.items()},
        {
            "details_ber": [1e-3, np.nan, np.nan],
            "details_power": [1, 2, 3],
            "details_late": [np.nan, np.nan, 0.5],
            "details_modem_locked": [0, 1, 1],
            "details_modem_evm_1": [1, 2, 3],
            "details_modem_evm_2": [-1, -2, -3],
        },
    )


@pytest.mark.parametrize("ending", ["csv", "mat", "npz", "nc"])
def test_any_key_gets_a_safe_name_of_its_own(tmp_path, ending):
    keys = [
        "EVM (%)",
        "evm",
        "=1+1",
        "a/b\n\0",
        "误码率",
        "信噪比",
        "x" * 99,
        "x" * 98,
        "",
        "débit",
    ]
    campaign = scanned(lambda n: {key: number for number, key in enumerate(keys)})
    found = exported(campaign, tmp_path / f"a.{ending}")
    assert sorted(values[0] for values in found.values()) == list(range(len(keys)))
    assert all(re.fullmatch(r"[A-Za-z]\w{,62}", name, re.ASCII) for name in found)
    assert found["details_evm"][0] == 1 and found["details_debit"][0] == 9
    if ending == "csv":
        origins = json.loads((tmp_path / "a.csv.json").read_text())["detail_columns"]
        assert origins["details_EVM__2"] == "details['EVM (%)']"


def test_csv_keeps_integers_exact_and_a_long_list_is_named(tmp_path, caplog):
    campaign = scanned(lambda n: {"clock_ns": 2**60 + n, "symbols": [0.5] * 1000})
    row = table(campaign.export(tmp_path / "a.csv")[0])[0]
    assert row["details_clock_ns"] == str(2**60 + 1) and list(row)[-2] == "phase_segment"
    assert "details['symbols'] cannot be exported" in caplog.text


def test_a_grid_has_the_mean_of_the_repeats(tmp_path):
    campaign = scanned(lambda n: {"evm": n}, repeats=2)
    assert campaign.to_xarray(grid=True)["details_evm"].values.tolist() == [[1.5, 3.5, 5.5]]
    grid = loadmat(campaign.export(tmp_path / "a.mat")[0], simplify_cells=True)["on_grid"]
    assert grid["details_evm"].tolist() == [1.5, 3.5, 5.5]


def test_the_list_of_touchstone_files_has_them(tmp_path):
    scanned(lambda n: {"evm": n}, WideRig).export(tmp_path / "s", "touchstone")
    assert [row["details_evm"] for row in table(tmp_path / "s/positions.csv")] == ["1", "2", "3"]


@pytest.mark.parametrize("ending", ["csv", "mat", "npz", "nc", "touchstone"])
def test_an_import_takes_no_detail_for_an_axis_or_a_setting(tmp_path, ending):
    campaign = scanned(lambda n: {"z_mm": n % 2, "port": n % 2, "rssi_dbm": -n}, WideRig, repeats=2)
    again = import_campaign(campaign.export(tmp_path / "a", ending)[0], tmp_path / "b.sqlite")
    assert again.power == pytest.approx(campaign.power, rel=1e-5)
    assert np.array_equal(again.positions_mm, campaign.positions_mm)
