import csv
import os
import shutil
import signal
import subprocess
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import ma_hil
from ma_hil_sim.bench.fingerprint import source_digest
from ma_hil_sim.bench.studies import ONE, THREE, Case, simulated_studies
from ma_hil_sim.bench.trial import Trial, run_trial
from tests.conftest import wait_for

SMALL = "bench", "--only", "shares-tenth", "--methods", "random,zo-published", "--draws", 2


def rates(case, method, draws):
    return np.array([run_trial(Trial.of(case, method, seed))["rate"] for seed in range(draws)])


def test_pilots_are_counted_as_in_the_paper():
    assert [run_trial(Trial(c, "random", 0))["measurements"] for c in (ONE, THREE)] == [100, 40]


@pytest.mark.parametrize(("users", "pilots", "least"), [(1, 100, 0.55), (3, 160, 0.35)])
def test_zo_adamm_reaches_its_share(users, pilots, least):
    case = Case(users, 10, pilots=pilots)
    fixed, found, bound = (rates(case, m, 40 // users) for m in ("fixed", "zo-adamm", "bound"))
    assert (found - fixed).mean() / (bound - fixed).mean() > least


@pytest.mark.parametrize("method", ["csi", "field", "cobyqa", "cma", "zo-published"])
def test_each_method_improves_on_the_fixed_array_and_stays_within_the_bound(method):
    case = Case(3, 30, pilots=160)
    fixed, found, bound = (rates(case, m, 2) for m in ("fixed", method, "bound"))
    assert (fixed < found).all()
    # The bound is a search too, so a method can end slightly above it.
    assert (found - fixed < 1.02 * (bound - fixed)).all()


@pytest.mark.parametrize(
    ("method", "case", "seconds"),
    [
        ("raster", Case(1, 30, antennas=1), (85, 95)),
        ("swept-raster", Case(3, 30, pilots=None, time_budget_s=25), (19, 25)),
        ("swept-raster", Case(1, 30, 1, pilots=None, time_budget_s=70, phase="none"), (60, 70)),
    ],
)
def test_a_raster_interpolates_to_near_the_bound_in_its_time(method, case, seconds):
    fixed, bound = (rates(case, m, 1)[0] for m in ("fixed", "bound"))
    found = run_trial(Trial(case, method, 0))
    assert found["rate"] - fixed > 0.95 * (bound - fixed)
    assert seconds[0] < found["rig_time_s"] <= seconds[1]


def test_the_bayesian_peer_beats_random_poses():
    pytest.importorskip("bayes_opt")
    case = Case(1, 30, antennas=1, paths=4, pilots=30)
    assert rates(case, "bayes", 2).mean() > rates(case, "random", 2).mean()


def test_a_peer_that_is_not_installed_names_its_extra(cli, monkeypatch):
    monkeypatch.setattr("ma_hil_sim.bench.methods.find_spec", lambda name: None)
    outcome = cli("bench", "--methods", "bayes")
    assert outcome.code == 2 and 'pip install ".[bayes]"' in outcome.err


def test_against_the_clock_the_table_gives_the_worst_time_and_the_thinking(cli):
    study = "--only", "time-budget", "--methods", "swept-raster", "--draws", 2, "--workers", 1
    out = cli("bench", *study).out
    assert Path("bench-results/time-budget.png").read_bytes().startswith(b"\x89PNG")
    rows, costs = (
        list(csv.DictReader(Path(f"bench-results/{name}.csv").read_text().splitlines()))[1::3]
        for name in ("time-budget", "time-budget-thinking")
    )
    for row, cost, budget_s in zip(rows, costs, (25, 25, 40, 40, 55, 70), strict=True):
        assert float(row["rig_time_s"]) < float(row["worst_rig_time_s"]) <= budget_s
        assert float(cost["cpu_s"]) > 0
    assert f"{float(rows[0]['worst_rig_time_s']):.1f} s, " in out


def test_every_figure_is_written_as_png_and_csv(cli):
    studies = [study for study in simulated_studies() if not study.timed]  # `random` is not there
    names = [study.name for study in studies] + ["snr-map", "run-time"]
    outcome = cli("bench", "--methods", "random", "--draws", 2, "--workers", 1)
    assert "| random" in outcome.out
    for name in names:
        assert Path(f"bench-results/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(Path(f"bench-results/{name}.csv").read_text().splitlines()) > 3
    rows = list(csv.DictReader(Path("bench-results/shares.csv").read_text().splitlines()))
    assert [row["share_percent"] for row in rows[:3:2]] == ["100", "0"]
    assert float(rows[1]["rate"]) == pytest.approx(rates(ONE, "random", 2).mean(), rel=1e-4)


def test_results_depend_on_neither_workers_nor_cluster(cli):
    distributed = pytest.importorskip("distributed")
    cli(*SMALL, "--workers", 1, "--out", "one")
    cli(*SMALL, "--workers", 2, "--out", "two")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        cli(*SMALL, "--scheduler", cluster.scheduler_address, "--out", "dask")
    one, two, dask = (Path(n, "shares-tenth.csv").read_text() for n in ("one", "two", "dask"))
    assert one == two == dask


def test_an_interrupted_sweep_keeps_its_draws(cli, spawn):
    store = Path("bench-results/draws.jsonl")
    process = spawn(*SMALL[:-1], 5000, "--workers", 1)
    wait_for(lambda: store.exists() and store.read_text().count("\n") > 40)
    process.send_signal(signal.SIGINT)
    assert "Finished draws are kept" in process.communicate(timeout=60)[1]
    before = store.read_text()
    assert (process.returncode, cli(*SMALL).code, store.read_text()) == (130, 0, before)


def test_draws_are_reused_by_a_copy_of_the_code_until_that_is_edited(cli):
    command = [*map(str, SMALL), "--workers", "1"]
    cli(*command)
    store = Path("bench-results/draws.jsonl")
    table = Path("bench-results/shares-tenth.csv")
    stored = store.read_text()
    before = table.read_text()
    copy = shutil.copytree(Path(ma_hil.__file__).parent, Path("site/ma_hil").absolute())

    def run_the_copy():
        path = os.pathsep.join([str(copy.parent), *sys.path])
        call = [sys.executable, "-m", "ma_hil", *command]
        env = os.environ | {"PYTHONPATH": path}
        return subprocess.run(call, env=env, capture_output=True, text=True, check=True).stderr

    run_the_copy()
    assert store.read_text() == stored
    with (copy / "optimizers/baselines.py").open("a") as file:
        file.write("RandomSelection = FixedArray\n")
    assert "the code has changed" in run_the_copy()
    assert table.read_text() != before


def test_a_plug_in_that_replaces_an_optimizer_counts_as_code(tmp_path, monkeypatch):
    point = EntryPoint("field", "their_search:Search", "ma_hil.optimizers")
    monkeypatch.setattr("ma_hil_sim.bench.fingerprint.entry_points", lambda group: [point])
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for step_mm in 1, 2:
        (tmp_path / "their_search.py").write_text(f"STEP_MM = {step_mm}")
        digests.add(source_digest())
    assert len(digests) == 2


def test_the_same_comparison_runs_on_a_map(cli):
    cli("scan", "--step", "0.25wl", "--out", "room.sqlite")
    outcome = cli("bench", "--field", "room.sqlite", "--methods", "csi", "--quick", "--workers", 1)
    assert "room.sqlite, 10 dB mean SNR" in outcome.out
    rows = list(csv.DictReader(Path("bench-results/map.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["bound", "csi", "fixed"]


@pytest.mark.parametrize("wrong", [("--only", "share"), ("--methods", "fiel"), ("--users", 2)])
def test_a_wrong_name_is_refused(cli, wrong):
    assert cli("bench", *wrong).code == 2
    assert not Path("bench-results").exists()
