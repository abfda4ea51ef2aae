import numpy as np
import pytest

from ma_hil import InputError, import_campaign, open_campaign, optimize, run_scan
from ma_hil.campaign.imported import Measurements
from ma_hil.rig.loading import rig_from
from tests import sources
from tests.sources import DB, TEXTS, H, assert_field, read, table


@pytest.fixture
def imported(tmp_path):
    def make(text, **options):
        (tmp_path / "scan.txt").write_text(text, encoding="utf-8")
        return import_campaign(tmp_path / "scan.txt", tmp_path / "scan.sqlite", **options)

    return make


def test_an_import_says_what_it_understood_and_is_an_ordinary_campaign(cli, tmp_path):
    (tmp_path / "horn.efe").write_text(TEXTS["feko"][0])
    said = cli("import", "horn.efe", "--out", "horn.sqlite").out
    for part in (
        "horn.efe (Feko near field)",
        "x (m); y (m); z (m); Re(Ey) as re",
        "xy, at z = 40 mm",
        "4 x 3; x 0 to 30 mm in steps of 10",
        "4 GHz, 5 GHz",
        "-41.50 dB, phase 30.0 degrees, at x = 20, y = 10 mm, 5 GHz",
        "Ey is taken",
    ):
        assert part in said and part in cli("show", "horn.sqlite").out
    assert cli("show", "horn.sqlite", "--json").json["source"] == "import"
    assert cli("report", "horn.sqlite").code == cli("export", "horn.sqlite").code == 0
    arguments = "--frequency-hz", "5GHz", "--optimizer", "random", "--json"
    for source in "horn.sqlite", "horn.efe":
        found = cli("run", "--field", source, *arguments).json
        assert found["gain"]["final"]["power_db"] == pytest.approx(-41.5)
    assert "exists" in cli("import", "horn.efe", "--out", "horn.sqlite").err


def test_flags_and_rig_files_take_the_same_options(cli, tmp_path):
    (tmp_path / "a.log").write_text(TEXTS["own names"][0])
    (tmp_path / "rig.toml").write_text(
        'backend = "field"\n[field]\nfile = "a.log"\nfrequency_hz = 5e9\n'
        'columns = {x = "east", y = 3, power = "left_level"}\nunits = "m,dBm"'
    )
    flags = [
        "--field",
        "a.log",
        "--frequency-hz",
        "5GHz",
        "--columns",
        "x=east,y=3,power=4",
        "--units",
        "m,dBm",
    ]
    for way in flags, ["rig.toml"]:
        found = cli("run", *way, "--optimizer", "random", "--json").json
        assert found["gain"]["final"]["power_db"] == pytest.approx(-41.5)
    with pytest.raises(InputError, match="Did you mean 'columns'"):
        import_campaign("a.log", "b.sqlite", colums="x=1")


def test_every_frequency_is_kept_exactly_unless_one_is_picked(imported, tmp_path, caplog):
    campaign = imported(TEXTS["sweeps"][0])
    assert campaign.trace_frequencies_hz.tolist() == [5e9, 5.2e9]
    assert np.array_equal(campaign.traces[:, :, 0, 0].T, [H.ravel(), [1e-4] * 12])
    assert read(campaign.path, 5.15e9).frequency_hz == 5.2e9
    assert "replayed at 5.2 GHz" in caplog.text
    one = import_campaign(tmp_path / "scan.txt", tmp_path / "one.sqlite", frequency_hz="5.2GHz")
    assert one.traces is None and set(one.frequency_hz) == {5.2e9} and len(one) == 12


def test_frequencies_that_not_every_position_has_are_rows_of_their_own(imported):
    campaign = imported(table("x_mm,y_mm,f_ghz,p_dbm", "{x},{y},5,{db}") + "0,0,6,-3\n0,0,6,-4\n")
    assert campaign.frequency_hz.tolist() == [5e9] * 12 + [6e9] * 2
    assert 10 * np.log10(campaign.power.ravel()) == pytest.approx([*DB.ravel(), -3, -4])
    assert_field(read(campaign.path), phased=False)


def test_users_keep_their_names_and_may_lack_positions(imported, tmp_path):
    text = table("x_mm,y_mm,user,re,im", "{x},{y},door,{re},{im}") + "10,0,desk,1,0\n0,10,desk,0,2"
    campaign = imported(text, frequency_hz=5e9)
    campaign.report(tmp_path / "page.html")
    assert campaign.to_xarray(grid=True)["samples"].sum(["x", "y"]).values.tolist() == [12, 2]
    for source in campaign.path, campaign.export()[0], campaign.export(format="npz")[0]:
        samples = read(source)
        assert samples.users.pop("desk")[1].tolist() == [2j, 1]
        assert_field(samples)


def test_an_import_that_is_cut_off_leaves_no_file(imported, tmp_path, monkeypatch):
    def interrupt(self):
        assert not (tmp_path / "scan.sqlite").exists()
        yield from ()
        raise KeyboardInterrupt

    monkeypatch.setattr(Measurements, "trace_bytes", interrupt)
    with pytest.raises(KeyboardInterrupt):
        imported(TEXTS["feko"][0])
    assert [path.name for path in tmp_path.iterdir()] == ["scan.txt"]


def test_a_large_folder_shows_progress(cli, tmp_path):
    rows = [(x, y, -40, 0, 0) for x in range(20) for y in range(10)]
    sources.write_folder(tmp_path / "scan", "x{x}_y{y}.csv", lambda *_: "f_hz,p_db\n1e9,0\n", rows)
    outcome = cli("import", "scan")
    assert "read 100/200 files" in outcome.err and "20 x 10" in outcome.out


def rig(antennas=2, **simulator):
    geometry = {"frequency_hz": 5e9, "region_mm": [0, 60, 0, 60], "antennas": antennas}
    geometry["min_spacing_mm"] = 10
    return rig_from({"geometry": geometry, "simulator": {"users": 2} | simulator})


BAND = {"band_hz": [4.9e9, 5.1e9], "points": 5}
JOBS = {
    "search": lambda: optimize(rig(phase_reference="per_capture"), "random", 6).campaign,
    "powers": lambda: run_scan(rig(1, phase_reference="none"), 30, frequencies="5GHz,6GHz"),
    "in motion": lambda: run_scan(rig(1, users=1), 20, in_motion=True),
    "traces": lambda: run_scan(rig(**BAND), 30),
}


@pytest.mark.parametrize("job", JOBS)
def test_each_export_imports_again_to_the_same_values(tmp_path, job):
    first = JOBS[job]()
    exports = [first.export(tmp_path / f"a.{ending}") for ending in ("csv", "mat", "npz", "nc")]
    paths = [written[0] for written in exports]
    if job == "traces":
        paths += [exports[0][1], *first.export(tmp_path / "folder", "touchstone")]
    for number, path in enumerate(paths):
        again = import_campaign(path, tmp_path / f"{number}.sqlite")
        names = "positions_mm power channel frequency_hz good"
        if number < 4:
            names += " commanded_mm noise_power estimate_variance rig_time_s sweep velocity_mm_s"
            assert again.purpose.tolist() == first.purpose.tolist()
        for name in names.split():
            expected = pytest.approx(
                getattr(first, name), rel=1e-6 if number > 3 else 1e-14, abs=0, nan_ok=True
            )
            assert getattr(again, name) == expected, (path, name)
        for key in "phase_reference", "power_unit":
            assert again.metadata[key] == first.metadata[key], path
        if job == "traces" and number:
            assert np.allclose(again.traces, first.traces, rtol=1e-7, atol=0)
        assert len(again.metadata["imported"]["notes"]) == (job == "traces" and not number)
    assert open_campaign(again.path).to_xarray()["power"].shape == first.power.shape
