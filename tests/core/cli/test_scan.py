from pathlib import Path

import numpy as np
import pytest

from ma_hil import load_rig, open_campaign

RIG = """
[geometry]
frequency_hz = 5e9
region_mm = [0, 40, 0, 20]
{geometry}
[simulator]
noise_dbm = -200
{more}
"""


@pytest.fixture
def scan(cli):
    def run(*arguments, geometry="", more=""):
        Path("rig.toml").write_text(RIG.format(geometry=geometry, more=more))
        outcome = cli("scan", "rig.toml", *arguments, "--out", "a.sqlite")
        return open_campaign("a.sqlite") if Path("a.sqlite").exists() else outcome

    return run


def places(campaign):
    return [tuple(pose.ravel().round(6).tolist()) for pose in campaign.positions_mm]


def test_a_raster_is_a_serpentine(scan):
    campaign = scan("--step", "2cm")
    assert places(campaign) == [(0, 0), (20, 0), (40, 0), (40, 20), (20, 20), (0, 20)]
    truth = load_rig("rig.toml").open().channel(campaign.positions_mm, 5e9)
    assert campaign.channel == pytest.approx(truth, rel=1e-4)


def test_a_line_in_wavelengths_with_repeats(scan):
    campaign = scan("--line", "40,5;0,5", "--step", "0.25wl", "--repeats", 2)
    assert campaign.positions_mm[:, 0, 0] == pytest.approx(
        np.repeat([40, 25.01, 10.02], 2), abs=0.01
    )
    assert campaign.moves[-1] == 3


def test_a_list_is_scanned_in_its_order(scan):
    Path("list.csv").write_text("Y (cm);X (cm)\n1,5;3\n0;0,5\n")
    assert places(scan("--positions", "list.csv")) == [(30, 15), (5, 0)]


@pytest.mark.parametrize(
    ("phase", "expected"),
    [
        ("none", [(0, 4), (0, 6), (40, 6), (40, 4)]),
        ("absolute", [(0, 4), (40, 4), (40, 6), (0, 6)]),
    ],
)
def test_a_rig_that_keeps_its_phase_tunes_once_per_frequency(scan, phase, expected):
    campaign = scan("--step", 40, "--frequencies", "4GHz,6e9", more=f'phase_reference = "{phase}"')
    assert (
        list(zip(campaign.positions_mm[:, 0, 0], campaign.frequency_hz / 1e9, strict=True))
        == expected
    )
    truth = load_rig("rig.toml").open().channel(campaign.positions_mm[-1], expected[-1][1] * 1e9)
    assert campaign.power[-1] == pytest.approx(abs(truth) ** 2, rel=1e-4)


def test_antennas_share_out_a_common_region(scan):
    campaign = scan("--step", 10, geometry="antennas = 2\nmin_spacing_mm = 15")
    covered = {tuple(point) for point in campaign.positions_mm.reshape(-1, 2).tolist()}
    assert (len(campaign), len(covered)) == (9, 15)


def test_a_virtual_array_scans_with_its_one_real_antenna(scan):
    array = {
        "geometry": "antennas = 2\nmin_spacing_mm = 15",
        "more": "[motion]\nvirtual_array = true",
    }
    assert scan("--step", 20, **array).positions_mm.shape == (6, 1, 2)


def test_a_raster_leaves_out_a_keep_out(scan):
    campaign = scan("--step", 10, geometry="keep_out_mm = [[15, 25, 5, 15]]")
    assert len(campaign) == 14
    assert (20, 10) not in places(campaign)


def test_a_dry_run_gives_the_duration_that_the_scan_takes(scan, cli):
    campaign = scan("--step", 10)
    dry = cli("scan", "rig.toml", "--step", 10, "--dry-run", "--json").json
    assert dry["expected_duration_s"] == campaign.rig_time_s[-1]


def test_a_scan_and_its_export_replay_as_maps(scan, cli):
    campaign = scan("--step", 10)
    cli("export", "a.sqlite")
    for file in "a.sqlite", "a.csv":
        summary = cli(
            "run", "--field", file, "--optimizer", "random", "--budget", 150, "--json"
        ).json
        assert summary["gain"]["final"]["power_db"] == pytest.approx(
            10 * np.log10(campaign.power.max())
        )


def test_hardware_frequencies_are_checked_without_a_device(cli, caplog):
    cli("init", "grbl-pluto")
    dry = "scan", "rig.toml", "--step", 90, "--dry-run", "--frequencies"
    assert (cli(*dry, "7GHz").code, cli(*dry, "2.4GHz").code) == (2, 0)
    assert "driven = true follows" in caplog.text


def test_drift_is_measured_apart_from_the_plan(scan, cli):
    campaign = scan("--step", 20, more="[run]\ndrift_every = 4")
    assert campaign.purpose.tolist() == ["drift", *["scan"] * 4, "drift", "scan", "scan"]
    assert cli("show", "a.sqlite", "--json").json["drifted"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--step 0.005", "another unit"),
        ("--step 1e-300", "limit is 1,000,000"),
        ("--step 0", "above 0"),
        ("--step 5 --repeats 999999", "fewer repeats"),
        ("--step fine", "write it like"),
        ("--step 10 --line 0,0;60,0", "position 6 of the scan is refused: antenna 1 at (50, 0) mm"),
        ("--step 10 --region 0,40,0,30", "y must be from 0 to 20 mm"),
        ("--step 10 --region 0,40", "cannot read --region"),
        ("--step 10 --frequencies 2.4", "1 MHz or more"),
        ("", "give --step"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(scan, arguments, message):
    outcome = scan(*arguments.split())
    assert outcome.code == 2
    assert message in outcome.err
