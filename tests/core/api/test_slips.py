"""Slips of the hand, and the other things that a job says plainly."""

from pathlib import Path

import numpy as np
import pytest

from ma_hil import (
    Geometry,
    InputError,
    Measurement,
    MotionModel,
    load_rig,
    open_campaign,
    optimize,
    run_scan,
)
from ma_hil.optimizers import Optimizer
from ma_hil.rig.loading import rig_from
from tests.rigs import WAVELENGTH_MM, LabRig, square


@pytest.mark.parametrize(
    ("plan", "count", "meant"),
    [
        ("--step 0.25", "923,521 measurements, about 82 h", "0.25wl (14.99 mm)?"),
        ("--step 0.005 --line 0,0;100,0", "20,001 measurements, about 1 h", "0.005m (5 mm)?"),
    ],
)
def test_a_step_in_the_wrong_unit_is_named_with_its_cost(cli, caplog, plan, count, meant):
    Path("rig.toml").write_text("[geometry]\nfrequency_hz = 5e9\nregion_mm = [0, 240, 0, 240]")
    summary = cli("scan", "rig.toml", *plan.split(), "--dry-run", "--json").json
    assert count in caplog.text
    assert f"Did you mean {meant}" in caplog.text
    assert f"{summary['measurements']:,} " in count


def test_a_step_too_small_for_the_limit_is_refused_with_what_was_meant(cli):
    outcome = cli("scan", "--step", 0.005)
    assert (outcome.code, "Did you mean 0.005m (5 mm)?" in outcome.err) == (2, True)


def test_a_step_with_its_unit_is_doubted_only_below_the_resolution(caplog):
    rig = LabRig(square(1))
    run_scan(rig, "0.25mm", line="0,0;1,0"), run_scan(rig, 2, line="0,0;4,0")
    assert caplog.text == ""
    rig.motion = MotionModel(step_mm=0.4)
    run_scan(rig, "0.25mm", line="0,0;1,0")
    assert "below the stage's resolution of 0.4 mm" in caplog.text
    run_scan(rig, "10wl")
    assert "room for only one point" in caplog.text


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_long_dry_run_that_is_summed_up_agrees_with_the_scan(antennas):
    geometry = {"frequency_hz": 5e9, "region_mm": [0, 60 * antennas, 0, 60], "antennas": antennas}
    geometry |= {"min_spacing_mm": 15, "keep_out_mm": [[20, 30, 20, 30]]}
    rig = rig_from(
        {"geometry": geometry, "motion": {"backlash_mm": 0.3}, "run": {"drift_every": 90}}
    )
    dry, real = (run_scan(rig, "1mm", dry_run=dry_run) for dry_run in (True, False))
    assert (len(dry), dry.duration_s) == (0, pytest.approx(real.duration_s, rel=1e-6))
    for key in "measurements", "moves", "travel_mm":
        assert dry.summary()[key] == pytest.approx(real.summary()[key], rel=1e-6)


def test_a_campaign_named_like_an_export_gets_a_warning(cli, caplog):
    assert cli("run", "--budget", 2, "--out", "x.CSV").code == 0
    assert "Name it x.sqlite, and then use `ma-hil export`" in caplog.text
    assert open_campaign("x.CSV").status == "complete"


def test_decibels_in_place_of_a_power_are_flagged():
    assert Measurement(power=[[-60.0]], noise_power=1).flags == ("negative_power",)
    assert Measurement(power=[[-0.5]], noise_power=1).flags == ()


def test_a_geometry_takes_text():
    written = Geometry("5 GHz", "1.5cm", [(0, "2wl", "0", 9)])
    assert (written.frequency_hz, written.min_spacing_mm) == (5e9, 15)
    assert written.regions_mm[0] == pytest.approx((0, 2 * WAVELENGTH_MM, 0, 9))


def test_every_length_takes_a_unit(cli):
    Path("rig.toml").write_text("""
        [geometry]
        frequency_hz = "5 GHz"
        antennas = 2
        region_mm = [0, "10wl", "-2 cm", "1.5 lambda"]
        min_spacing_mm = "0.25WL"
        keep_out_mm = [["1wl", "2wl", 0, "1in"]]
        [motion]
        backlash_mm = "100um"
        park_mm = [["3wl", 5], ["4wl", 5]]
    """)
    rig, wl = load_rig("rig.toml"), WAVELENGTH_MM
    assert rig.geometry.region_mm == pytest.approx((0, 10 * wl, -20, 1.5 * wl))
    assert rig.geometry.keep_out_mm[0] == pytest.approx((wl, 2 * wl, 0, 25.4))
    assert (rig.geometry.min_spacing_mm, rig.motion.backlash_mm) == pytest.approx((wl / 4, 0.1))
    moved = cli("move", "rig.toml", "--to", "3wl,1cm;5wl,0", "--json").json["positions_mm"]
    assert moved == pytest.approx(np.array([[3 * wl, 10], [5 * wl, 0]]), abs=1e-3)
    cli("scan", "--step", 40, "--out", "room")
    cli("run", "--field", "room", "--min-spacing-mm", "1wl", "--budget", 1, "--out", "a")
    assert open_campaign("a").geometry.min_spacing_mm == pytest.approx(wl)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (
            {"frequency_hz": 5e9, "region_mm": [0, "10 ft", 0, 9]},
            "geometry.region_mm: cannot read '10 ft'",
        ),
        ({"region_mm": [0, "10wl", 0, 9]}, "needs a valid geometry.frequency_hz"),
    ],
)
def test_a_length_that_cannot_be_read_names_its_key(geometry, message):
    with pytest.raises(InputError, match=message):
        rig_from({"geometry": geometry})


@pytest.mark.parametrize("verify", [0, 5])
@pytest.mark.parametrize("uphill", [False, True])
def test_a_search_that_ends_worse_than_it_began_says_so(caplog, verify, uphill):
    rig = LabRig(square(1), snr_db=40)
    low, high = np.array([[0.0, 0.0]]), np.array([[50.0, 0.0]])
    rig.truth = lambda points: 1 + points[:, :1] / 50
    start, end = (low, high) if uphill else (high, low)
    rig.path = [start]

    class Stubborn(Optimizer):
        def proposals(self):
            yield end

        def best(self):
            return end

    result = optimize(rig, Stubborn, 5, verify=verify)
    assert result.campaign.summary()["better_mm"] == (None if uphill else start.tolist())
    assert (result.better_mm is None) == uphill
    for text in caplog.text, str(result.campaign):
        assert ("worse than it began" in text, '--to "50,0"' in text) == (not uphill, not uphill)
