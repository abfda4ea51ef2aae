"""Comparisons on the simulator and on maps: workers, kills, and the command line."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

from ma_hil import InputError, compare, load_rig, open_campaign, resume
from ma_hil.optimizers.baselines import RandomSelection
from tests.conftest import wait_for
from tests.rooms import five_paths, raster, write_map

SMALL = "compare", "--optimizers", "random,zo-adamm", "--budget", 6, "--verify", 2


def found(summary):
    return summary | {"file": None}


def children(process):
    """Their status files, which go when they do."""
    ids = [file.read_text() for file in Path(f"/proc/{process.pid}/task").glob("*/children")]
    return [Path(f"/proc/{pid}/stat") for pid in " ".join(ids).split()]


def gone(status):
    try:
        return status.read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_a_comparison_is_shown_exported_and_reported(cli):
    made = cli(*SMALL, "--trials", 3, "--users", 2, "--workers", 1, "--out", "night", "--json").json
    assert (made["status"], made["measurements"], made["rooms"]) == ("complete", 36, "new")
    assert np.shape(made["positions_mm"]) == (4, 2)
    assert cli("show", "night", "--json").json == cli("resume", "night", "--json").json == made
    shown = cli("show", "night").out
    assert "a new simulated room for each trial" in shown and "sum rate" in shown
    for kind in "csv", "mat", "npz", "netcdf":
        assert cli("export", "night", "--format", kind).code == 0
    rows = list(csv.DictReader(Path("night/trials.csv").read_text().splitlines()))
    gains = [float(row["gain"]) for row in rows if row["optimizer"] == "random"]
    assert np.mean(gains) == pytest.approx(made["means"][0]["gain"]["mean"])
    for read, ending in (loadmat, "mat"), (np.load, "npz"), (xarray.load_dataset, "nc"):
        column = np.ravel(read(f"night/trials.{ending}")["gain"])
        assert column.tolist() == [float(row["gain"]) for row in rows]
    rooms = {str(open_campaign(f"night/{row['campaign']}").metadata["settings"]) for row in rows}
    assert len(rooms) == 3
    assert cli("report", "night", "--figures", "pdf").code == 0
    assert made["verdict"] in Path("night/report.html").read_text()
    assert len(list(Path("night/report-figures").glob("*.csv"))) == 4
    for wrong in (*SMALL, "--out", "night"), ("report", f"night/{rows[0]['campaign']}", "night"):
        assert cli(*wrong).code == 2
    assert "no live page" in cli("watch", "night").err


def test_a_baseline_in_a_gap_of_the_map_is_moved_out_of_it(cli):
    points = raster()[np.hypot(*raster().T) > 1]
    write_map(Path("gap.csv"), points, five_paths(np.random.default_rng(0)).at(points))
    job = "--trials", 2, "--workers", 1, "--field", "gap.csv", "--frequency-hz", "5GHz", "--json"
    made = cli(*SMALL, *job).json
    assert made["means"][0]["gain"]["mean"] is not None and "off the map" in made["warnings"][0]


def test_a_map_is_one_room_and_a_cluster_gives_the_same(cli):
    distributed = pytest.importorskip("distributed")
    cli("scan", "--step", "0.5wl", "--out", "room.sqlite")
    job = *SMALL, "--trials", 3, "--field", "room.sqlite", "--snr-db", 20, "--json"
    here = cli(*job, "--workers", 1).json
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        there = cli(*job, "--scheduler", cluster.scheduler_address, "--out", "dask").json
    assert found(here) == found(there) and (here["rooms"], here["source"]) == (
        "copies",
        "replayed map",
    )
    assert open_campaign("dask/trial-003/0-baseline.sqlite").status == "complete"


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("sent", ["SIGINT", "SIGKILL"])
def test_a_kill_leaves_no_worker_and_changes_no_result(cli, spawn, sent):
    # The first trials of a long comparison are those of a short one.
    process = spawn(*SMALL, "--trials", 5000, "--workers", 2, "--out", "night", "--json")
    wait_for(
        lambda: Path("night/trial-004").exists() and len(open_campaign("night").table()["gain"])
    )
    workers = children(process)
    os.kill(process.pid, getattr(signal, sent))
    out, err = process.communicate(timeout=60)
    assert len(workers) == 2 and wait_for(lambda: all(map(gone, workers)))
    if sent == "SIGINT":
        assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
        assert "ma-hil resume night" in err and "Traceback" not in err
        return
    count = len(list(Path("night").glob("trial-*"))) + 2

    def stop(seen):
        if Path(f"night/trial-{count + 1:03}").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        resume("night", callback=stop)
    whole = cli(*SMALL, "--trials", count, "--workers", 1, "--json").json
    resumed = open_campaign("night").summary()
    for key in "trials", "means", "differences", "rig_time_s":
        assert resumed[key] == whole[key]


def test_an_open_simulator_is_one_room_and_resumes_to_the_same_result(cli):
    cli("init", "simulated")
    text = (
        Path("rig.toml")
        .read_text()
        .replace("[simulator]", "[simulator]\nstep_times_s = [150]\nstep_share = 0.9")
        .replace("power_dbm = 10", "power_dbm = 30")  # so that noise hides no step
    )
    Path("rig.toml").write_text(text)
    job = {"optimizers": "random,zo-adamm", "trials": 4, "budget": 6, "verify": 2}
    calls = []

    def stop(seen):
        calls.append(seen)
        if len(calls) == 70:
            raise KeyboardInterrupt

    with load_rig("rig.toml").open(3) as rig:
        whole = compare(rig, **job).summary()
    with load_rig("rig.toml").open(3) as rig, pytest.raises(KeyboardInterrupt):
        compare(rig, out="night", callback=stop, **job)
    assert whole["rooms"] == "one" and whole["changes"]
    assert found(cli("resume", "night", "--json").json) == found(whole)


def test_a_script_needs_no_main_guard_for_its_own_class(cli):
    cli("init", "simulated")
    Path("script.py").write_text(
        "import ma_hil\n"
        "from ma_hil.optimizers.baselines import RandomSelection\n"
        "class Mine(RandomSelection):\n"
        "    def finish(self):\n"
        "        print('thinking')\n"
        "        return super().finish()\n"
        "rig = ma_hil.load_rig('rig.toml')\n"
        "print(ma_hil.compare(rig, [Mine, 'fixed'], 2, budget=3, workers=2).status)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("thinking")) == ("complete\n", 2)


def test_a_class_that_cannot_travel_runs_here(cli, caplog):
    class Rooted(RandomSelection):
        held = (line for line in "no generator can be pickled")

    cli("init", "simulated")
    rig = load_rig("rig.toml")
    assert compare(rig, [Rooted, "fixed"], 2, budget=3, workers=2).status == "complete"
    assert "the trials use one core" in caplog.text
    with pytest.raises(InputError, match="callback"):
        compare(rig, workers=2, callback=print)


def test_a_dry_run_of_real_hardware_opens_nothing(cli):
    cli("init", "grbl-vna")
    dry = cli(*SMALL, "rig.toml", "--trials", 50, "--dry-run", "--json", "--out", "night").json
    assert (dry["dry_run"], dry["measurements"]) == (True, 600) and dry["expected_duration_s"] > 600
    assert not Path("night").exists()
