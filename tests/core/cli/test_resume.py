import random
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from ma_hil import InputError, load_rig, open_campaign
from ma_hil.errors import Stopped
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for

AWKWARD = """
[geometry]
frequency_hz = 5e9
antennas = 2
region_mm = [0, 150, 0, 100]
min_spacing_mm = 15
keep_out_mm = [[120, 125, -1, 101]]  # a wall, so that some moves are refused
[motion]
backlash_mm = 0.3
[run]
drift_every = 5
verify = 2
"""


def logged(path):
    try:
        return len(open_campaign(path))
    except InputError:
        return 0


def assert_same(first, second):
    first, second = open_campaign(first), open_campaign(second)
    assert (first.status, second.status) == ("complete", "complete")
    for name in "purpose", "commanded_mm", "positions_mm", "channel", "moves", "refusals":
        assert np.array_equal(getattr(first, name), getattr(second, name)), name
    assert first.rig_time_s == pytest.approx(second.rig_time_s)
    assert first.metadata.get("final_mm") == second.metadata.get("final_mm")


@pytest.fixture
def cut_off(cli, monkeypatch):
    """Run a command, interrupted just before its Nth capture."""

    def run(captures, *arguments):
        measure, left = SimulatedPlatform.measure, iter(range(captures))

        def failing(self):
            if next(left, None) is None:
                raise Stopped("interrupted")
            return measure(self)

        with monkeypatch.context() as patch:
            patch.setattr(SimulatedPlatform, "measure", failing)
            return cli(*arguments)

    return run


@pytest.mark.parametrize(
    "job",
    [
        "run --budget 14",
        "run --budget 14 --optimizer field",
        "run --budget 14 --optimizer csi --users 2",
        "run --time-budget 30 --optimizer random",
        "scan --step 30 --region 1,61,1,31 --frequencies 4e9,5e9",
    ],
)
@pytest.mark.parametrize("array", ["", "virtual_array = true"])
def test_cut_off_again_and_again_it_ends_as_if_undisturbed(cli, cut_off, job, array):
    Path("rig.toml").write_text(AWKWARD.replace("[motion]", f"[motion]\n{array}"))
    assert cli(*job.split(), "rig.toml", "--out", "whole").code == 0
    outcome = cut_off(0, *job.split(), "rig.toml", "--out", "cut")
    while outcome.code == 130:
        outcome = cut_off(7, "resume", "cut")
    assert outcome.code == 0, outcome.err
    assert_same("whole", "cut")


@pytest.mark.parametrize("job", ["run --budget 1500", "scan --step 3"])
def test_killed_at_random_moments_nothing_is_lost_or_taken_twice(cli, spawn, job):
    moments, arguments, kills = random.Random(1), [*job.split(), "--out", "cut"], 0
    for number in signal.SIGKILL, signal.SIGINT, signal.SIGKILL:
        process, goal = spawn(*arguments), logged("cut") + moments.randint(1, 100)
        wait_for(lambda: logged("cut") >= goal or process.poll() is not None)  # noqa: B023
        time.sleep(moments.uniform(0, 0.01))
        process.send_signal(number)
        kills += process.wait(60) != 0
        arguments = ["resume", "cut"]
    assert kills
    assert cli("resume", "cut", "--json").json["status"] == "complete"
    cli(*job.split(), "--out", "whole")
    assert_same("whole", "cut")
    assert sorted(file.name for file in Path().iterdir()) == ["cut", "whole"]


def test_a_full_disk_is_a_clear_error_and_resumes(cli, spawn):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    process = spawn("run", "--out", "cut", preexec_fn=small_disk)
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (1, False)
    assert "cannot write to cut" in errors
    assert 0 < logged("cut") < 110  # with the ten that verify
    cli("resume", "cut")
    cli("run", "--out", "whole")
    assert_same("whole", "cut")


def test_a_second_writer_is_refused(cli, spawn):
    spawn("run", "--budget", 1_000_000, "--out", "a")
    wait_for(lambda: logged("a"))
    outcome = cli("resume", "a")
    assert (outcome.code, open_campaign("a").status) == (2, "running")
    assert "another process" in outcome.err


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        (("min_spacing_mm = 15", "min_spacing_mm = 20"), "geometry.min_spacing_mm"),
        (("paths = 70", "paths = 60"), "settings.channel.paths"),
    ],
)
def test_a_changed_rig_is_refused_and_the_file_untouched(cli, cut_off, edit, key):
    cli("init")
    cut_off(5, "run", "rig.toml", "--out", "a")
    before, rig = Path("a").read_bytes(), Path("rig.toml")
    rig.write_text(rig.read_text().replace(*edit))
    outcome = cli("resume", "a")
    assert (outcome.code, Path("a").read_bytes()) == (2, before)
    assert f"{key} has changed" in outcome.err
    rig.unlink()  # the campaign holds its own copy
    assert cli("resume", "a").code == cli("resume", "a").code == 0


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize(("second_seed", "moved"), [(0, False), (1, True)])
def test_after_a_device_fault_it_homes_and_checks_a_known_pose(cli, second_seed, moved):
    cli("init", "grbl-pluto")
    with VirtualBench(load_rig("rig.toml"), time_scale=100) as bench:
        Path("bench.toml").write_text(tomli_w.dumps(bench.document))
        bench.stages.devices[0].inject("restart", move=6)
        assert cli("scan", "bench.toml", "--step", 80, "--out", "a").code == 1
    done = logged("a")
    with VirtualBench(load_rig("rig.toml"), time_scale=100, seed=second_seed) as bench:
        Path("bench.toml").write_text(tomli_w.dumps(bench.document))
        summary = cli("resume", "a", "--json").json
    campaign = open_campaign("a")
    assert campaign.purpose[done] == "recheck"
    assert np.array_equal(campaign.commanded_mm[campaign.planned], campaign.arrays["plan_poses_mm"])
    assert any("channel has moved" in text for text in summary["warnings"]) == moved
