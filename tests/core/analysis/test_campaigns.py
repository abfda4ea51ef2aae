import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ma_hil import InputError, Measurement, analyze, import_campaign, optimize, run_scan
from ma_hil.rig.loading import rig_from
from tests.rigs import LabRig, square
from tests.rooms import HERTZ, WAVELENGTH_MM, five_paths, over_band, raster, write_map, write_traces


class RoomRig(LabRig):
    def __init__(self, antennas=1, chains=1, **more):
        super().__init__(square(antennas), **more)
        self.room, self.chains = five_paths(self.rng), np.reshape(chains, (-1, 1))

    def truth(self, points):
        return self.room.at(points / WAVELENGTH_MM)[:, None] * self.chains


def simulator(table, region_mm, **keys):
    geometry = {"frequency_hz": HERTZ, "region_mm": region_mm}
    keys |= {"paths_file": str(table), "noise_dbm": -200}
    return rig_from({"geometry": geometry, "simulator": keys}).open()


def test_the_saved_table_gives_back_the_field_of_each_user(tmp_path, rng):
    points = raster() + np.array([40, -25])
    rooms = five_paths(rng, kind="off broadside"), five_paths(rng, kind="off broadside")
    truth = np.column_stack([rooms[0].at(points) + 0.5, 0 * points[:, 0], 3 * rooms[1].at(points)])
    measured = truth + 0.05 * (rng.normal(size=truth.shape) + 1j * rng.normal(size=truth.shape))
    names = np.repeat(["z", "=quiet", "10"], len(points))
    source = write_map(tmp_path / "m.csv", np.tile(points, (3, 1)), measured.T.ravel(), user=names)
    found = analyze(source, HERTZ)
    table = found.save_paths()
    assert table.name == "m-paths.csv" and "'=quiet" in table.read_text()
    rig = simulator(table, [2000, 3000, -2000, -1000])
    for point, expected in zip(points[::13], truth[::13], strict=True):
        rig.move(point[None] * WAVELENGTH_MM)
        assert rig.measure().channel[0] == pytest.approx(expected, abs=0.06)
    assert len(found.save_paths(leak=False).read_text().splitlines()) == 1 + 5 + 1 + 5


def test_the_saved_table_gives_back_the_traces(tmp_path, rng):
    points, room = raster(4, 11) + np.array([90, 60]), five_paths(rng)
    band, delays = np.linspace(4.9e9, 5.1e9, 41), [3, 11, 25, 47, 80]
    traces = over_band(room, delays, points, band)
    table = analyze(write_traces(tmp_path / "m.csv", points, band, traces)).save_paths()
    rig = simulator(table, [5000, 6000, 3000, 4000], band_hz=[4.9e9, 5.1e9], points=41)
    for point, expected in zip(points[::17], traces[::17], strict=True):
        rig.move(point[None] * WAVELENGTH_MM)
        assert rig.measure().trace[:, 0, 0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("how", ["in motion", "virtual array", "frequencies"])
def test_a_simulators_table_is_found_again(tmp_path, how):
    (table := tmp_path / "paths.csv").write_text(
        "elevation_deg,azimuth_deg,gain_db,phase_deg\n30,-40,-70,10\n-10,20,-75,99\n"
    )
    geometry = {"frequency_hz": HERTZ, "region_mm": [-90, 90, -90, 90]}
    if how == "virtual array":
        geometry |= {"antennas": 2, "min_spacing_mm": 15}
    keys = {"simulator": {"paths_file": str(table)}, "motion": {"virtual_array": "array" in how}}
    rig = rig_from({"geometry": geometry, **keys})
    if how == "virtual array":
        found = analyze(optimize(rig, "random", budget=50, seed=0))
        assert "optimizer chose" in found.notes[0] and "(final)" in str(found)
    elif how == "in motion":
        found = analyze(run_scan(rig, "0.4wl", in_motion=True))
    else:
        scan = run_scan(rig, "0.4wl", frequencies="5GHz,6GHz")
        assert "5 GHz is analysed" in analyze(scan).notes[0]
        with pytest.raises(InputError, match="measured at 5 GHz, 6 GHz, not at 7 GHz"):
            analyze(scan, "7GHz")
        found = analyze(scan, "6GHz")
    told = [(path.u, path.v, path.power_db / 30) for path in found.users[0].paths]
    assert np.allclose(told, [(-0.557, 0.5, -60 / 30), (0.337, -0.174, -65 / 30)], atol=0.01)


@pytest.mark.parametrize("chains", [(1, 1), (1, 0.5j)])
def test_antennas_with_chains_of_their_own_are_aligned(chains):
    rig = RoomRig(2, chains)
    found = analyze(run_scan(rig, "0.25wl"))
    assert rig.room.is_found(found.users[0].paths) and len(found.users[0].paths) == 5
    assert found.users[0].fit.factors == pytest.approx(chains, abs=0.03)
    assert ("chains differ" in str(found)) == (chains[1] != 1)


@pytest.mark.parametrize(("phase", "why"), [("none", "magnitudes"), ("per_capture", "its own")])
def test_without_a_lasting_phase_every_user_has_an_empty_list(phase, why):
    users = analyze(run_scan(LabRig(square(1), 2, phase), "0.5wl")).summary()["users"]
    assert [user["paths"] for user in users] == [[], []]
    assert all(why in u["no_paths"] and u["correlation"]["of"] == "power" for u in users)


def test_flagged_and_retracted_rows_are_left_out():
    class Faulty(RoomRig):
        def measure(self):
            taken = super().measure()
            if self.measured in (20, 21, 40):
                flags = ["overload"] * (self.measured == 40)
                return Measurement(-taken.channel, noise_power=1, flags=flags)
            if self.measured == 22:
                taken.details["retract"] = {"last": 2, "flag": "loose"}
            return taken

    found = analyze(run_scan(rig := Faulty(), "0.25wl"))
    assert found.left_out["flagged loose"] == 2 and found.left_out["flagged overload"] == 1
    assert rig.room.is_found(found.users[0].paths) and not found.users[0].left_out


def test_only_the_largest_phase_segment_gives_paths():
    scan = run_scan(rig := RoomRig(), "0.25wl")
    early = np.arange(len(scan)) < 60
    scan = replace(scan, channel=np.where(early[:, None, None], -scan.channel, scan.channel))
    vars(scan)["phase_segment"] = 1 - early
    found = analyze(scan)
    assert rig.room.is_found(found.users[0].paths) and found.users[0].samples == 289
    assert "smaller phase segment" in str(found)


def test_the_command_reads_a_map_as_import_does(cli, rng):
    room, points = five_paths(rng), raster()
    source = write_map(Path("map.csv"), points, room.measured(points, rng), pol="V")
    source.write_text("# frequency: 5 GHz\n" + source.read_text().replace("x_mm,y_mm", "a,b"))
    reading = "--columns", "x=a,y=b", "--units", "mm"
    (user,) = cli("analyze", source, *reading, "--json").json["users"]
    assert {"u", "v", "power_db"} <= user["paths"][0].keys() and user["name"] == "1"
    import_campaign(source, "map.sqlite", columns="x=a,y=b", units="mm")
    assert cli("analyze", "map.sqlite", "--json").json["users"] == [user]
    assert sorted(path.name for path in Path().iterdir()) == ["map.csv", "map.sqlite"]
    for arguments, message in [
        (["map.sqlite", *reading], "do not apply"),
        (["map.sqlite", "--users", "2,"], "no user '2'"),
        (["map.sqlite", "--users", "2"], "has 1"),
        (["map.sqlite", "--paths", "map.csv"], "never overwritten"),
        (["map.sqlite", "--figures", "gif"], "Allowed: png"),
        (["map.sqlite", "--frequency-hz", "0"], "frequency"),
        (["none.csv"], "no such file"),
    ]:
        outcome = cli("analyze", *arguments)
        assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_many_users_show_progress_beside_clean_json(cli, rng):
    names = np.repeat(list("abcd"), 25)
    write_map(Path("m.csv"), np.tile(raster(2, 5), (4, 1)), rng.exponential(size=100), user=names)
    outcome = cli("analyze", "m.csv", "--frequency-hz", "5GHz", "--json")
    assert len(json.loads(outcome.out)["users"]) == 4 and "4/4 users" in outcome.err
    outcome = cli("analyze", "m.csv", "--frequency-hz", "5GHz", "--paths", "p.csv")
    assert outcome.code == 2 and "only magnitudes" in outcome.err


def test_the_page_and_its_figures_with_their_data(tmp_path, rng):
    points, band = raster(3, 8), np.linspace(4.9e9, 5.1e9, 21)
    traces = over_band(five_paths(rng), [3, 9, 14, 20, 30], points, band)
    found = analyze(write_traces(tmp_path / "m.csv", points, band, traces))
    found = replace(found, users=[replace(found.users[0], name="<b>$x^$")])
    page, folder = found.report(figures="svg")
    assert page.read_text().count("<img") == 6 and "&lt;b&gt;$x^$" in page.read_text()
    with (folder / "spectrum.csv").open() as file:
        marks = [row for row in csv.DictReader(file) if row["series"] == "paths"]
    assert [float(row["u"]) for row in marks] == pytest.approx([p.u for p in found.users[0].paths])
    with pytest.raises(InputError, match="Did you mean 'gain'"):
        found.plot("gains")
