import signal
import subprocess
import sys

import numpy as np
import pytest

from ma_hil import load_rig, open_campaign
from tests.conftest import wait_for


def test_a_run_logs_a_campaign_and_sums_it_up(cli):
    summary = cli("run", "--budget", 30, "--seed", 3, "--out", "a.sqlite", "--json").json
    campaign = open_campaign("a.sqlite")
    assert (summary["status"], summary["measurements"]) == ("complete", 30)
    assert campaign.purpose.tolist() == ["search"] * 30 + ["start"] * 5 + ["final"] * 5
    assert summary["positions_mm"] == campaign.positions_mm[-1].tolist()
    assert campaign.metadata["rig"]["run"]["seed"] == 3
    assert campaign.metadata["versions"]["numpy"] == np.__version__
    assert cli("show", "a.sqlite", "--json").json == summary
    assert "Power gain" in cli("show", "a.sqlite").out


def test_the_gain_comes_from_fresh_measurements_and_is_true(cli, tmp_path):
    cli("init")
    text = (tmp_path / "rig.toml").read_text().replace("power_dbm = 10", "power_dbm = 0")
    text = text.replace("[20, 100]", "[50, 50]")  # so that the SNR does not depend on the draw
    (tmp_path / "rig.toml").write_text(text)
    summary = cli("run", "rig.toml", "--verify", 400, "--json").json
    platform = load_rig("rig.toml").open()
    start, final = (
        np.linalg.norm(platform.channel(np.array(pose), 5e9))
        for pose in (platform.positions(), summary["positions_mm"])
    )
    gain = summary["gain"]
    assert gain["power_db"] == pytest.approx(
        20 * np.log10(final / start), abs=4 * gain["power_error_db"]
    )
    assert gain["power_error_db"] < 0.5


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    for command in ("run", "--out", "rig.toml"), ("init",):
        outcome = cli(*command)
        assert (outcome.code, "never overwritten" in outcome.err) == (2, True)
    assert (tmp_path / "rig.toml").read_text() == "mine"
    assert len({cli("run", "--budget", 1, "--json").json["file"] for _ in range(3)}) == 3


def test_a_dry_run_of_hardware_needs_no_device_and_writes_nothing(cli, tmp_path):
    cli("init", "grbl-pluto")
    summary = cli("run", "rig.toml", "--dry-run", "--budget", 20, "--out", "a", "--json").json
    assert summary["moves"] >= 20
    assert summary["expected_duration_s"] > summary["travel_mm"] / 50 > 0
    assert "Expected time" in cli("run", "rig.toml", "--dry-run").out
    assert [file.name for file in tmp_path.iterdir()] == ["rig.toml"]


def test_the_simulator_and_dry_runs_import_no_device_library(tmp_path):
    script = (
        "import sys; sys.modules.update(adi=None, iio=None); from ma_hil.cli.app import app\n"
        "for line in 'init grbl-pluto', 'run rig.toml --dry-run --budget 3', 'run --budget 3':\n"
        "    app(line.split(), standalone_mode=False)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.count(b"3 of 3")) == (0, 2), done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_log_and_prints_no_traceback(cli, spawn, number):
    process = spawn("run", "--budget", 1_000_000, "--out", "a.sqlite")
    wait_for(lambda: "running" in cli("show", "a.sqlite").out and len(open_campaign("a.sqlite")))
    process.send_signal(number)
    errors = process.communicate(timeout=60)[1]
    summary = cli("show", "a.sqlite", "--json").json
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert f"{summary['measurements']} measurement(s) are safe" in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nowhere.toml", "cannot read nowhere.toml"),
        ("run --optimizer adam", "unknown optimizer"),
        ("run --budget 0", "budget = 0"),
        ("run --option mu", "NAME=VALUE"),
        ("run --time-budget soon", "write it like"),
        ("run --snr-db 3", "goes with --field"),
        ("run --park", "park_mm"),
        ("run --field . --frequency-hz 1e9", "cannot read"),
        ("init grbl-plutto", "Did you mean 'grbl-pluto'"),
        ("show nothing", "cannot read"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_file(cli, tmp_path, arguments, message):
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.iterdir())
