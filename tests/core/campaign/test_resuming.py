"""Campaigns that another version began. The fixtures are of format 1, and never to be made anew."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ma_hil import InputError, load_rig, open_campaign, optimize, resume
from ma_hil.optimizers import Optimizer
from ma_hil.optimizers.baselines import RandomSelection
from ma_hil.optimizers.field import FieldOptimizer
from tests.conftest import wait_for
from tests.rigs import LabRig, after, assert_same_rows

JOBS = {
    "scan": "scan --step 40",
    "zo-adamm": "run --budget 20 --users 2",
    "field": "run --optimizer field --budget 16",
    "field-timed": "run --optimizer field --antennas 1 --time-budget 20s",
}


def cut(name):
    return Path(shutil.copy(Path(__file__).with_name(f"format-1-cut-{name}.sqlite"), "old"))


def assert_kept(before, now):
    for name in "purpose", "commanded_mm", "positions_mm", "channel", "time_s":
        assert np.array_equal(getattr(now, name)[: len(before)], getattr(before, name)), name


def change_its_mind(monkeypatch, kind, steps):
    """From this proposal on, as a later version might, it asks for other poses."""
    proposals = kind.proposals

    def changed(self):
        inner, seen, count = proposals(self), None, 0
        while True:
            pose, count = inner.send(seen), count + 1
            seen = yield pose * (0.99 if count > steps else 1)

    monkeypatch.setattr(kind, "proposals", changed)


@pytest.mark.parametrize("name", JOBS)
def test_a_campaign_of_format_1_resumes(cli, name):
    before = open_campaign(cut(name))
    assert (before.format_version, before.status, before.source) == (1, "interrupted", "simulator")
    summary, now = cli("resume", "old", "--json").json, open_campaign("old")
    assert (summary["status"], summary["format_version"], summary["warnings"]) == (
        "complete",
        2,
        [],
    )
    assert_kept(before, now)
    if name == "field-timed":
        assert 15 < now.rig_time_s[now.planned][-1] <= 20
    else:
        assert summary["measurements"] == summary["planned"]
    if "field" not in name:  # these two are fixed, so they end as if undisturbed
        cli(*JOBS[name].split(), "--out", "whole")
        assert now.channel == pytest.approx(open_campaign("whole").channel, rel=1e-6)


def test_a_rig_file_that_has_not_changed_does_not_undo_the_old_options(cli):
    cli("init")
    with closing(sqlite3.connect(cut("zo-adamm"))) as database, database:
        filed = """replace(json, '"users": 2', '"users": 1')"""
        filed = f"""replace({filed}, '"budget": 20, ', '')"""
        database.execute(
            f"REPLACE INTO metadata SELECT 'rig_as_filed', {filed} FROM metadata WHERE key = 'rig'"
        )
        database.execute("""REPLACE INTO metadata VALUES ('rig_file', '"rig.toml"')""")
    assert cli("resume", "old", "--json").json["users"] == 2


@pytest.mark.parametrize("name", ["field", "field-timed"])
def test_a_changed_optimizer_is_told_the_logged_rows(cli, monkeypatch, name):
    before, told = open_campaign(cut(name)), []
    change_its_mind(monkeypatch, FieldOptimizer, 2)
    monkeypatch.setattr(FieldOptimizer, "predict", lambda self: told.extend(self.task.history))
    with pytest.raises(KeyboardInterrupt):
        resume("old", callback=after(len(before) + 2))
    now = resume("old")
    assert_kept(before, now)
    assert np.array_equal([seen.positions_mm for seen in told], now.positions_mm[now.planned])
    assert len(told) == 16 if name == "field" else 15 < told[-1].rig_time_s <= 20
    assert "it was told the logged ones" in now.events[-2].text


@pytest.mark.parametrize("taken", [11, 14], ids=["verifying the start", "verifying the result"])
def test_a_search_that_was_over_is_not_taken_up_again(cli, monkeypatch, taken):
    cli("init")
    with pytest.raises(KeyboardInterrupt):
        optimize(
            load_rig("rig.toml"),
            "field",
            8,
            verify=4,
            drift_every=5,
            out="a",
            callback=after(taken + 1),
        )
    change_its_mind(monkeypatch, FieldOptimizer, 3)
    now = resume("a")
    assert now.purpose.tolist()[10:] == ["start"] * 4 + ["final"] * 4
    assert (now.commanded_mm[-4:] == now.final_mm).all()


def test_a_told_optimizer_does_not_draw_the_logged_poses_again(cli, monkeypatch):
    cli("init")
    with pytest.raises(KeyboardInterrupt):
        optimize(load_rig("rig.toml"), "random", 12, out="a", callback=after(6))
    proposals = RandomSelection.proposals

    def changed(self):
        if not self.task.taken:
            yield self.task.positions_mm + 1
        yield from proposals(self)

    monkeypatch.setattr(RandomSelection, "proposals", changed)
    now = resume("a")
    assert len(np.unique(now.commanded_mm[now.planned].round(6))) > 11 * 8


def test_a_plug_in_that_changed_and_cannot_be_told_is_refused(tmp_path):
    class Creep(Optimizer):
        step = 1

        def proposals(self):
            while True:
                yield self.task.positions_mm + self.step

    path, rig = tmp_path / "a", LabRig()
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, Creep, 6, out=path, callback=after(3))
    with pytest.raises(InputError, match=r"give it to resume\(\) too"):
        resume(path, rig)
    Creep.step = 2
    with pytest.raises(InputError, match=r"Creep now asks for other poses.*learns_from_history"):
        resume(path, rig, optimizer=Creep)
    Creep.step = 1
    assert resume(path, rig, optimizer=Creep).planned.sum() == 6


KILLED = """
import os, sqlite3, sys, ma_hil
connect = sqlite3.connect
def traced(*arguments, **keywords):
    database = connect(*arguments, **keywords)
    database.set_trace_callback(lambda statement: sys.argv[1] in statement and os._exit(9))
    return database
sqlite3.connect = traced
ma_hil.resume("old")
"""


@pytest.mark.parametrize(
    ("statement", "version"),
    [("ADD COLUMN sweep", 1), ("COMMIT", 1), ("REPLACE INTO metadata", 2)],
)
def test_a_kill_during_the_migration_loses_nothing(cli, statement, version):
    before = open_campaign(cut("scan"))
    assert subprocess.run([sys.executable, "-c", KILLED, statement]).returncode == 9
    now = open_campaign("old")
    assert now.format_version == version
    assert_same_rows(before, now)
    assert_kept(before, resume("old"))
    assert os.listdir() == ["old"]


def test_a_killed_run_copied_without_its_log_is_nearly_whole_and_says_so(cli, spawn, caplog):
    process = spawn("run", "--budget", 100_000, "--out", "a")
    wait_for(lambda: Path("a-wal").exists() and len(open_campaign("a")) > 700)
    process.kill()
    process.wait()
    os.mkdir("copy")
    image = Path(shutil.copy("a", "copy")).read_bytes()
    assert open_campaign("a").summary()["warnings"] == []
    for _ in range(2):  # the first look must not leave a log that would hide it from the second
        outcome = cli("show", "copy/a", "--json")
        assert "a-wal" in outcome.err + outcome.out + caplog.text
    assert (os.listdir("copy"), Path("copy/a").read_bytes()) == (["a"], image)
    if outcome.code == 0:  # else it was killed while it copied the log, and is refused as damaged
        assert outcome.json["measurements"] > len(open_campaign("a")) - 250
