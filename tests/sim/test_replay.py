import numpy as np
import pytest

from ma_hil import InputError, optimize, run_scan
from ma_hil.rig.loading import rig_from


@pytest.fixture
def replay(tmp_path):
    def open_map(header, rows, **keys):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "map.csv").write_text("\n".join(lines))
        field = {"file": "map.csv", "frequency_hz": 5e9} | keys
        return rig_from({"backend": "field", "field": field}, folder=tmp_path).open()

    return open_map


def read(platform, x, y):
    platform.move(np.array([[x, y]], dtype=float))
    return platform.measure()


GRID = [(x, y) for x in range(2000, 2101, 10) for y in range(500, 551, 10)]
LINKS = [(x, y, name, x * scale, y) for x, y in GRID for name, scale in (("D7", 1), ("A5", 9))]


def test_it_gives_the_nearest_sample_in_the_maps_own_coordinates(replay):
    platform = replay("x_mm,y_mm,re,im", [(x, y, x, y) for x, y in GRID])
    assert platform.geometry.regions_mm == ((2000, 2100, 500, 550),)
    assert platform.phase_reference == "absolute"
    assert read(platform, 2033, 518).channel == [[2030 + 520j]]


def test_a_power_map_has_no_phase_and_repeats_are_averaged_as_powers(replay):
    platform = replay("x_mm,y_mm,power_dbm", [(0, 0, 10), (0, 0, 20), (9, 3, 0)])
    assert (platform.phase_reference, platform.power_unit) == ("none", "dBm")
    assert read(platform, 1, 1).power == pytest.approx(55)


def test_a_hole_in_the_map_is_flagged_not_filled(replay):
    platform = replay("x_mm,y_mm,power_db", [(x + dx, y, 0) for x, y in GRID for dx in (0, 500)])
    assert read(platform, 2300, 520).flags[0] == "off_the_map"


def test_users_are_chosen_by_name_or_count(replay):
    named = replay("x_mm,y_mm,user,re,im", LINKS, users=["A5"])
    assert read(named, 2000, 500).channel == [[18000 + 500j]]
    assert replay("x_mm,y_mm,user,re,im", LINKS, users=2, antennas=3).measure().power.shape == (
        3,
        2,
    )
    with pytest.raises(InputError, match=r"no user 'A6'.*D7, A5"):
        replay("x_mm,y_mm,user,re,im", LINKS, users=["A6"])


def test_added_noise_gives_every_user_the_same_snr(replay):
    platform = replay("x_mm,y_mm,user,re,im", LINKS, users=2, snr_db=10)
    power = np.mean(np.abs(platform.channel(np.array(GRID, float), 5e9)) ** 2, axis=0)
    assert power / platform.noise_power == pytest.approx([10, 10])
    assert not np.array_equal(platform.measure().channel, platform.measure().channel)


def test_a_map_of_one_line_is_a_slide(replay):
    assert replay("x_cm,power_db", [(1, 0), (2, 3)]).geometry.regions_mm == ((10, 20, 0, 0),)


@pytest.mark.parametrize("optimizer", ["zo-adamm", "field"])
def test_every_outside_map_runs_to_a_good_place(cli, shared, optimizer):
    for file in sorted((shared / "fields").glob("*.csv")):
        frequency = file.stem.split("-")[-1]
        arguments = "--field", file, "--frequency-hz", frequency, "--optimizer", optimizer
        summary = cli("run", *arguments, "--budget", 60, "--json").json
        assert (summary["status"], summary["measurements"]) == ("complete", 60)
        assert summary["gain"]["power_db"] >= -0.5, file


TURNS = np.linspace(0, 6.2, 100)
WITH_GAPS = {
    "corner": [(x, 0) for x in range(0, 1000, 20)] + [(1000, y) for y in range(0, 1001, 20)],
    "diagonal": [(x, 0.7 * x) for x in range(0, 1000, 10)],
    "ring": list(zip(300 * np.cos(TURNS), 300 * np.sin(TURNS), strict=True)),
    "two patches": [(x + dx, y + dx) for x, y in GRID for dx in (0, 900)],
    "broken rail": [(x + dx, 0) for x in range(0, 100, 10) for dx in (0, 900)],
    "three on a rail": [(0, 0), (100, 0), (200, 0)],
}


@pytest.mark.parametrize("shape", WITH_GAPS)
@pytest.mark.parametrize(("optimizer", "antennas"), [("random", 2), ("zo-adamm", 1), ("field", 1)])
def test_a_search_keeps_to_the_samples_of_a_map_with_gaps(replay, shape, optimizer, antennas):
    rows = [(x, y, (x + y) / 200) for x, y in WITH_GAPS[shape]]
    platform = replay("x_mm,y_mm,power_db", rows, antennas=antennas)
    result = optimize(platform, optimizer, budget=40, verify=1)
    assert result.campaign.good.all() and result.gain["power_db"] >= 0
    assert 10 * np.log10(result.campaign.power[-1].max()) >= np.median(rows, axis=0)[2]


def test_a_timed_search_does_not_sweep_through_the_gaps(replay):
    platform = replay("x_mm,y_mm,power_db", [(*p, 0) for p in WITH_GAPS["corner"]])
    assert optimize(platform, "field", time_budget_s=60).campaign.good.all()


def test_a_raster_leaves_out_the_gaps_of_a_map(replay):
    scan = run_scan(replay("x_mm,y_mm,power_db", [(*p, 0) for p in WITH_GAPS["corner"]]), 100)
    assert scan.good.all() and len(scan) == 21


def test_users_with_no_position_in_common_are_refused(replay):
    rows = [(x + dx, y, name, 0) for x, y in GRID for dx, name in ((0, "a"), (900, "b"))]
    with pytest.raises(InputError, match="no position where every chosen user"):
        replay("x_mm,y_mm,user,power_db", rows, users=2)
