"""The unmodified drivers, with pyserial, pyadi-iio and libiio, against the virtual bench."""

import re
import signal

import numpy as np
import pytest

from ma_hil import load_rig, open_campaign, optimize
from ma_hil.rig.loading import rig_from
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for

pytestmark = pytest.mark.usefixtures("libiio")


@pytest.fixture
def rig(cli):
    cli("init", "grbl-pluto")
    return load_rig("rig.toml")


@pytest.mark.parametrize("transport", [[], ["--socket"]], ids=["pty", "socket"])
def test_a_whole_optimization_logs_the_true_field(cli, spawn, rig, tmp_path, transport):
    bench = spawn("emulate", "rig.toml", "--out", "bench.toml", "--time-scale", 100, *transport)
    assert "running" in bench.stderr.readline()
    assert cli("check", "bench.toml").code == 0
    summary = cli("run", "bench.toml", "--budget", 40, "--out", "a.sqlite", "--json").json
    assert (summary["status"], summary["measurements"], summary["flags"]) == ("complete", 40, {})

    campaign = open_campaign("a.sqlite")
    with VirtualBench(rig) as twin:
        truth = np.abs(twin.channel(campaign.positions_mm, rig.geometry.frequency_hz)).ravel()
    logged = np.sqrt(campaign.power.ravel())
    # One stale block would put the power of one position at another.
    assert logged / logged.mean() == pytest.approx(truth / truth.mean(), abs=0.04)
    assert truth[-1] > np.quantile(truth[:16], 0.9)
    assert campaign.metadata["settings"].keys() == {"stages", "radios"}

    bench.send_signal(signal.SIGINT)
    assert bench.wait(60) == 0
    assert "in_motion = false" in bench.stderr.read()


def test_the_carriage_truly_ends_at_the_result(rig):
    with VirtualBench(rig, time_scale=100) as bench, rig_from(bench.document).open() as platform:
        result = optimize(platform, budget=8)
        assert bench.stages.positions_mm() == pytest.approx(result.positions_mm, abs=0.02)


def test_sigterm_stops_the_carriage_on_its_way(rig, spawn, tmp_path):
    import tomli_w

    with VirtualBench(rig, time_scale=20) as bench:
        bench.document["motion"]["speed_mm_s"] = 0.05  # a move outlasts the test
        (tmp_path / "bench.toml").write_text(tomli_w.dumps(bench.document))
        run = spawn("run", "bench.toml", "--out", "a.sqlite")
        wait_for((tmp_path / "a.sqlite").exists)
        start = bench.stages.positions_mm()
        wait_for(lambda: np.abs(bench.stages.positions_mm() - start).max() > 0.1)
        run.terminate()
        assert "Traceback" not in run.communicate(timeout=60)[1]
        stopped_at = bench.stages.positions_mm()
        bench.clock.sleep(10)
        assert np.array_equal(bench.stages.positions_mm(), stopped_at)
    assert (run.returncode, open_campaign("a.sqlite").status) == (130, "interrupted")


def test_a_scan_finds_lost_steps_and_takes_their_rows_again(cli, rig, tmp_path):
    import tomli_w

    with VirtualBench(rig, time_scale=300) as bench:
        (tmp_path / "bench.toml").write_text(tomli_w.dumps(bench.document))
        bench.stages.devices[0].inject("slip", move=2)
        job = "scan bench.toml --line 150,180;180,150 --step 14 --check-steps 0 --out a --json"
        summary = cli(*job.split()).json
        campaign = open_campaign("a")
        truth = np.abs(bench.channel(campaign.positions_mm, rig.geometry.frequency_hz)) ** 2
    assert (summary["flags"], summary["retaken"]) == ({"slipped": 4}, 4)
    assert re.search(
        r"stage 1 by \([-+](2\.0|1\.9)\d, [-+](2\.0|1\.9)\d\) mm", summary["warnings"][0]
    )
    assert campaign.power[campaign.good] == pytest.approx(truth[campaign.good], rel=0.03)
