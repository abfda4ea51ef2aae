import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from matplotlib.figure import Figure

from ma_hil import InputError, Measurement, load_rig, open_campaign, optimize, resume, run_scan
from ma_hil.rig.loading import rig_from
from ma_hil_sim.virtual.bench import VirtualBench
from tests.rigs import LabRig, after, square


def test_a_grid_holds_each_value_at_its_place():
    rig = LabRig(square(1, keep_out_mm=[(5, 15, 5, 15)]), snr_db=200)
    grid = run_scan(rig, 10, region=(0, 30, 0, 20), repeats=2).to_xarray(grid=True)
    assert (grid["power"].dims, grid["power"].shape) == (("y", "x"), (3, 4))
    truth = rig.truth(np.array([[30.0, 10.0]])).item()
    assert grid["channel"].sel(x=30, y=10).item() == pytest.approx(truth)
    assert grid["power_db"].sel(x=30, y=10).item() == pytest.approx(20 * np.log10(abs(truth)))
    assert np.isnan(grid["power"]).sum() == np.isnan(grid["power"].sel(x=10, y=10)) == 1
    assert (grid["samples"].max(), grid["x"].units, grid["power_db"].units) == (2, "mm", "dB")


def test_a_grid_pools_antennas_and_keeps_users_and_frequencies_apart():
    geometry = {
        "frequency_hz": 5e9,
        "antennas": 2,
        "region_mm": [0, 90, 0, 30],
        "min_spacing_mm": 15,
    }
    platform = rig_from({"geometry": geometry, "simulator": {"users": 2, "noise_dbm": -300}}).open()
    grid = run_scan(platform, 30, frequencies=[4e9, 5e9]).to_xarray(grid=True)
    assert dict(grid["power"].sizes) == {"frequency": 2, "user": 2, "y": 2, "x": 4}
    truth = platform.channel(np.array([90.0, 30.0]), 4e9)[1]
    assert grid["channel"].sel(frequency=4e9, user=2, x=90, y=30).item() == pytest.approx(truth)


def test_a_grid_leaves_out_flagged_values_and_phases_that_do_not_last():
    rig = LabRig(square(1), phase="per_capture")
    rig.measure = lambda: Measurement(
        [[2j]], noise_power=1, flags=["clipped"] * bool(rig.path[-1][0, 0])
    )
    grid = run_scan(rig, 10, line="0,0;10,0").to_xarray(grid=True)
    assert np.array_equal(grid["power"], [[4, np.nan]], equal_nan=True)
    assert "channel" not in grid


def test_a_grid_leaves_out_what_was_measured_somewhere_else(caplog):
    rig = LabRig(square(1))
    rig.move = lambda pose: rig.path.append(np.minimum(pose, 10.0))
    power = run_scan(rig, 10, line="0,0;30,0").to_xarray(grid=True)["power"]
    assert np.isnan(power).values.tolist() == [[False, False, True, True]]
    assert "2 sample(s) are left off the grid" in caplog.text


def test_a_search_comes_by_measurement_only():
    campaign = optimize(LabRig(users=2), budget=9, verify=1).campaign
    data = campaign.to_xarray()
    assert dict(data["channel"].sizes) == {"measurement": 11, "antenna": 4, "user": 2}
    assert data["x"].sel(measurement=3, antenna=2) == campaign.positions_mm[2, 1, 0]
    assert data["purpose"].values[-1] == "final"
    with pytest.raises(InputError, match="no grid"):
        campaign.to_xarray(grid=True)


def test_it_prints_plots_and_reports(cli):
    cli("init")
    campaign = optimize(load_rig("rig.toml"), budget=5, out="a.sqlite").campaign
    assert f"{campaign}\n" == cli("show", "a.sqlite").out
    for what in "map", "convergence", "gain":
        figure = campaign.plot(what)
        assert isinstance(figure, Figure)
        assert "data: simulator" in figure.get_suptitle()
        figure.savefig(io.BytesIO())
    with pytest.raises(InputError, match="only map, phase, routes, convergence, gain"):
        campaign.plot("drift")
    with pytest.raises(InputError, match="measured at 5 GHz"):
        campaign.plot(frequency_hz="2GHz")
    assert campaign.report() == [Path("a.html")]
    unsaved = run_scan(LabRig(), 60)
    assert unsaved.report(others=[campaign, "a.sqlite"]) == [Path("comparison.html")]
    assert unsaved.export()[0] == Path("scan.csv")


def told(path):
    """What `show`, an export and the report say of the source."""
    campaign = open_campaign(path)
    table, about = campaign.export()
    (column,) = {row["source"] for row in csv.DictReader(table.read_text().splitlines())}
    about = json.loads(about.read_text())
    assert f"Source        {column}\n" in str(campaign)
    assert about["source"] == column in campaign.plot().get_suptitle()
    assert about["simulated"] == campaign.summary()["simulated"] == campaign.metadata["simulated"]
    return column, about["simulated"]


def test_a_campaign_says_where_its_data_came_from(cli):
    cli("init")
    optimize(load_rig("rig.toml").open(), budget=30, out="a")
    cli("run", "--field", "a", "--budget", 3, "--out", "b")
    optimize(LabRig(), budget=3, out="c")
    stated = LabRig()
    stated.data_source = "hardware"
    optimize(stated, budget=3, out="d")
    assert [told(name) for name in "abcd"] == [
        ("simulator", True),
        ("replayed map", True),
        ("own platform", False),
        ("hardware", False),
    ]


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize(
    "radio", [{}, {"driver": "gnuradio", "address": "CHANGE-ME", "sample_rate_hz": 2.5e6}]
)
def test_the_virtual_bench_does_not_pass_for_hardware(cli, radio):
    cli("init", "grbl-pluto")
    document = load_rig("rig.toml").model_dump(mode="json", exclude_none=True)
    document["radio"] = [radio] if radio else document["radio"]
    with VirtualBench(rig_from(document), time_scale=100) as bench:
        if not radio:  # as when the addresses are copied into a rig file by hand
            del bench.document["virtual_ports"]
        Path("bench.toml").write_text(tomli_w.dumps(bench.document))
        assert cli("scan", "bench.toml", "--step", 170, "--out", "a").code == 0
    assert told("a") == ("virtual bench", True)


def test_a_campaign_is_not_resumed_with_data_of_another_kind(tmp_path):
    rig = LabRig()
    rig.data_source = "hardware"
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, out=tmp_path / "a", callback=after(2))
    rig.data_source = "simulator"
    with pytest.raises(InputError, match="source has changed from 'hardware' to 'simulator'"):
        resume(tmp_path / "a", rig)
