import csv
import re
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import QuadMesh

from ma_hil import Geometry, InputError, Measurement, import_campaign, optimize, run_scan
from ma_hil.report.maps import map_figures
from tests.rigs import WAVELENGTH_MM, LabRig, square


def data(figure, series):
    *_, table = figure.save(Path(f"figure-{len(list(Path().iterdir()))}.svg"))
    rows = csv.DictReader(table.read_text("utf-8").splitlines())
    return [row for row in rows if row["series"] == series]


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.fixture(autouse=True)
def folder(cli):
    pass


@pytest.fixture(scope="module")
def room():
    return run_scan(LabRig(square(1), users=2), 40)


@pytest.mark.parametrize(("width", "points"), [(1, 252), (2, 515.52)])
def test_files_are_vectors_of_the_journals_width_whatever_the_users_settings(room, width, points):
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.fonttype": 3, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        figure = room.plot(width=width)
        pdf, svg, _ = (path.read_bytes() for path in figure.save("map", "pdf,svg"))
        assert dict(matplotlib.rcParams) == before
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == points
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    assert b"<image" not in svg and b"<text" not in svg
    texts = figure.findobj(lambda each: isinstance(each, matplotlib.text.Text) and each.get_text())
    assert {text.get_fontsize() for text in texts} <= {7, 8, 9}
    with pytest.raises(InputError, match="never overwritten"):
        figure.save("map.pdf")


def test_users_share_a_scale_and_the_data_is_what_is_drawn(room):
    figure = room.plot(axes="wl", levels=(-20, 5))
    assert [mesh.get_clim() for a in figure.axes[:2] for mesh in a.findobj(QuadMesh)] == [
        (-20, 5)
    ] * 2
    assert len({a.collections[0].get_clim() for a in room.plot().axes[:2]}) == 1
    assert figure.axes[0].get_xlabel() == "x (wavelengths)"
    first = data(figure, "measured")[0]
    assert float(first["x_wl"]) == pytest.approx(-120 / WAVELENGTH_MM)
    assert float(first["power_db"]) == pytest.approx(10 * np.log10(room.power[0, 0, 0]))
    phase = data(room.plot("phase"), "measured")[0]["phase_deg"]
    assert float(phase) == pytest.approx(np.degrees(np.angle(room.channel[0, 0, 0])))


def test_other_users_can_be_chosen():
    scan = run_scan(LabRig(square(1), users=6), 80)
    rows = data(scan.plot(users="6,2"), "measured")
    assert (rows[0]["user"], rows[-1]["user"]) == ("6", "2")
    assert float(rows[0]["power_db"]) == pytest.approx(10 * np.log10(scan.power[0, 0, 5]))
    with pytest.raises(InputError, match="a figure holds 4"):
        scan.plot(users=5)


def test_the_lines_of_a_campaign_share_a_scale():
    class Sloping(LabRig):
        def measure(self):
            return Measurement(power=[[10.0 ** self.positions()[0, 0]]], noise_power=1)

    scan = run_scan(Sloping(square(1)), 1, line="0,0;3,0")
    scan = replace(scan, frequency_hz=np.array([4e9, 4e9, 5e9, 5e9]))
    ((low, high),) = {figure.axes[0].get_ylim() for _, figure in map_figures(scan)}
    assert low < 0 and high > 30


def test_a_phase_that_does_not_last_is_not_mapped():
    with pytest.raises(InputError, match="no phase that compares"):
        run_scan(LabRig(phase="per_capture"), 60).plot("phase")


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("line", ["-80,0;20,0", "0,20;0,-80", "20,-60;-40,20"])
def test_a_line_is_a_curve(antennas, line):
    scan = run_scan(LabRig(square(antennas)), 5, line=line)
    panels = scan.plot().axes
    assert len(panels) == antennas and not any(a.images or a.collections for a in panels)
    x, levels = panels[-1].lines[0].get_data()
    assert np.diff(x) == pytest.approx([5] * 20, abs=0.01)
    assert sorted(levels) == pytest.approx(sorted(10 * np.log10(scan.power[:, -1, 0])))


@pytest.mark.parametrize("verify", [0, 2])
@pytest.mark.parametrize("y_max", [0, 100])
def test_the_start_mark_is_where_the_gain_counts_from(verify, y_max):
    rig = LabRig(Geometry(5e9, 15, [(10, 100, 0, y_max)]))
    rig.path = [np.array([[8.0, 0.0]])]  # at a home switch, outside the region
    figure = optimize(rig, budget=4, verify=verify).campaign.plot()
    (mark,) = (line for line in figure.axes[0].lines if line.get_label() == "start")
    assert mark.get_xdata()[0] == column(data(figure, "start"), "x_mm")[0] == 10


def test_a_wide_import_has_readable_ticks_and_its_names_stay_text():
    rows = (
        f"{x},{y},{user},-3"
        for x in range(10_000, 11_500, 50)
        for y in (0, 50, 100)
        for user in ("=A1", "$b_{$")
    )
    Path("solver.csv").write_text("\n".join(["x_mm,y_mm,user,power_db", *rows]))
    figure = import_campaign("solver.csv", "solver", frequency_hz=5e9).plot(width=1)
    assert {row["user"] for row in data(figure, "imported")} == {"'=A1", "$b_{$"}
    figure.draw_without_rendering()
    for axis in figure.axes[1].xaxis, figure.axes[1].yaxis:
        boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert "measured" not in " ".join(axes.get_title() for axes in figure.axes)


@pytest.mark.parametrize(
    "option",
    ["--width=3", "--axes=cm", "--figures=pdf,jpg", "--levels=3,1", "--levels=nan,1", "--users=x"],
)
def test_a_bad_option_is_refused_and_nothing_is_written(cli, option):
    cli("scan", "--step", 999, "--out", "a")
    assert cli("report", "a", option).code == 2
    assert not list(Path().glob("*.html"))
