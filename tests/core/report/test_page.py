import re
from contextlib import suppress
from pathlib import Path

import pytest

from ma_hil import DeviceError, Geometry, Measurement, optimize, run_scan
from ma_hil.report.runs import level_rows
from tests.rigs import LabRig, after, square


def pictures(path):
    return re.findall(r'<img alt="([^"]*)" src="data:image/png', Path(path).read_text("utf-8"))


def test_a_run_has_every_figure_and_names_stay_text(cli):
    cli("init")
    text = Path("rig.toml").read_text().replace("seed = 0", "drift_every = 3")
    hostile = "name = '<script>alert(1)</script>'\nnotes = '<img src=http://x>'"
    Path("rig.toml").write_text(text.replace('name = "Simulated paper scenario"', hostile))
    cli("run", "rig.toml", "--optimizer", "field", "--users", 2, "--budget", 6, "--out", "a.sqlite")
    assert cli("report", "a.sqlite", "--figures", "pdf").code == 0
    assert pictures("a.html") == ["map", "phase", "routes", "convergence", "gain", "drift"]
    page = Path("a.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<img src|href=", page)
    assert "simulator.noise_dbm" in page
    assert Path("a-figures/map.pdf").read_bytes().startswith(b"%PDF")


def test_several_files_are_compared(cli):
    cli("run", "--budget", 4, "--out", "$a_{$.sqlite")
    cli("scan", "--step", 60, "--frequencies", "4e9,5e9", "--out", "b.sqlite")
    assert cli("report", "$a_{$.sqlite", "b.sqlite").code == 0
    found = pictures("comparison.html")
    assert found[:2] + found[-4::2] == ["convergence", "gain", "map-4000MHz", "map-5000MHz"]


def test_a_slide_and_a_single_point_are_drawn_along_their_line(cli):
    optimize(LabRig(Geometry(5e9, 15, [(3, 3, 0, 99)] * 2)), "field", 6, out="slide")
    cli("scan", "--step", 999, "--out", "point")
    for name in "slide", "point":
        assert cli("report", name).code == 0
        assert pictures(f"{name}.html")[0] == "map"


@pytest.mark.parametrize("taken", [0, 1, 4])
def test_a_run_that_was_cut_off_is_reported_and_exported(cli, taken):
    class Failing(LabRig):
        def measure(self):
            if self.measured == taken:
                raise DeviceError("the radio is gone")
            power = super().measure().power
            return Measurement(power=power, noise_power=1, flags=["clipped"] * (self.measured == 1))

    with suppress(DeviceError):
        optimize(Failing(square(1)), out="a")
    assert cli("report", "a").code == 0
    page = Path("a.html").read_text("utf-8")
    assert "This campaign has failed" in page
    assert "the radio is gone" in page
    assert ("clipped" in page) == (taken > 0)
    assert [cli("export", "a", "--format", kind).code for kind in ("csv", "mat", "npz")] == [0] * 3


def test_a_small_error_is_never_shown_as_none():
    campaign = optimize(LabRig(snr_db=80), budget=3, verify=5).campaign
    assert 0 < campaign.gain["power_error_db"] < 0.005
    assert re.findall(r"\+/- (\S+)", str(campaign)) == ["0.01", "0.01"]
    assert str(campaign).count("with its standard error") == 2


def test_the_table_of_runs_and_every_panel_of_the_gain_give_95_percent_intervals():
    run = optimize(LabRig(square(1), snr_db=40), budget=3, verify=3).campaign
    final = run.gain["final"]
    low, high = final["power_interval_db"]
    assert f"({low:.2f} to {high:.2f})" in level_rows({"a": run})[0][2]
    (segment,) = run.plot("gain").axes[2].collections[-1].get_segments()
    assert segment[:, 1] == pytest.approx(final["sinr_interval_db"][0])


def test_an_interrupted_campaign_is_called_so(tmp_path):
    with pytest.raises(KeyboardInterrupt) as caught:
        run_scan(LabRig(phase="none"), 60, callback=after(1))
    (page,) = caught.value.campaign.report(tmp_path / "a.html")
    assert "This campaign was interrupted" in page.read_text("utf-8")
