import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ma_hil
from ma_hil import InputError, MotionModel, load_rig, open_campaign, optimize, resume, run_scan
from ma_hil.optimizers import Optimizer
from tests.rigs import WAVELENGTH_MM, LabRig, after, assert_safe, assert_same_rows, square


@pytest.fixture
def rig(cli):
    cli("init")
    return load_rig("rig.toml")


@pytest.mark.parametrize("optimizer", ["zo-adamm", "field"])
def test_a_search_gives_the_rows_of_its_command(cli, rig, optimizer):
    cli("run", "rig.toml", "--optimizer", optimizer, "--budget", 12, "--seed", 3, "--out", "a")
    by_rig, by_platform = (
        optimize(rig, optimizer, 12, 3),
        optimize(rig.open(3), optimizer, 12, 3, verify=5),
    )
    for result in by_rig, by_platform:
        assert_same_rows(result.campaign, open_campaign("a"))
        assert result.gain == cli("show", "a", "--json").json["gain"] is not None
        assert np.array_equal(result.campaign.final_mm, result.positions_mm)
    if optimizer == "field":
        assert np.array_equal(
            by_rig.predicted_map().power, open_campaign("a").predicted_map().power
        )
    assert sorted(os.listdir()) == ["a", "rig.toml"]


def test_a_scan_gives_the_rows_of_its_command(cli, rig):
    cli(
        "scan", "rig.toml", "--step", "1wl", "--frequencies", "4GHz,5GHz", "--seed", 3, "--out", "a"
    )
    assert_same_rows(run_scan(rig, "1wl", frequencies=["4GHz", 5e9], seed=3), open_campaign("a"))
    opened = run_scan(rig.open(3), WAVELENGTH_MM, frequencies="4GHz,5GHz", out="b")
    assert_same_rows(opened, open_campaign("a"))


@pytest.mark.parametrize(
    "plan",
    [
        {"step": 10, "region": (0, 20, 5, 5)},
        {"step": "1cm", "region": ["0wl", "2cm", 5, "5mm"]},
        {"step": np.float32(10), "line": [(0, 5), ("2cm", 5)]},
        {"step": "10", "line": "0,5;0.02m,5"},
        {"positions": [(0, 5), (10, 5), (20, 5)]},
        {"positions": np.array([[[0, 5]], [[10, 5]], [[20, 5]]])},
        {"positions": [(0, 5), ("1cm", 5), (20, "5 mm")]},
    ],
)
def test_quantities_are_numbers_or_text(plan):
    rig, seen = LabRig(square(1)), []
    campaign = run_scan(rig, **plan, callback=seen.append)
    assert campaign.positions_mm[:, 0].tolist() == [[0, 5], [10, 5], [20, 5]]
    assert [each.measurement.channel.item() for each in seen] == campaign.channel.ravel().tolist()


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"step": float("nan")}, "cannot read nan"),
        ({"step": 10, "repeats": 0}, "whole number from 1"),
        ({"step": 10, "repeats": 1.5}, "whole number from 1"),
        ({"positions": [1, 2, 3]}, "shape"),
        ({"positions": [(0, 0), (500, 0)]}, "position 2 of the scan is refused"),
        ({"step": 10, "frequencies": "2.4GHz"}, "measures only at"),
        ({"step": 10, "frequencies": "2.4GHz", "dry_run": True}, "measures only at"),
        ({"positions": [[(0, 0), (50, 0)]]}, "for 2 antenna.s., but the rig has 1"),
        ({"step": 10, "callback": 3}, "callback must be"),
        ({"step": 10, "park": True}, "park_mm"),
        ({"step": 10, "at_mm": [[0, 0]]}, "still to be opened"),
    ],
)
def test_a_bad_scan_moves_nothing_and_writes_nothing(tmp_path, plan, message):
    rig = LabRig(square(1))
    with pytest.raises(InputError, match=message):
        run_scan(rig, **plan, out=tmp_path / "a")
    assert (len(rig.path), rig.measured, os.listdir(tmp_path)) == (1, 0, [])


def test_a_dry_run_times_a_labs_platform_without_touching_it(tmp_path):
    rig = LabRig(square(1))
    rig.motion = MotionModel(speed_mm_s=10, acceleration_mm_s2=100, settle_s=1, capture_s=0.5)
    rig.path = [np.array([[-100.0, 0.0]])]
    dry = run_scan(rig, 50, line="0,0;50,0", dry_run=True, out=tmp_path / "a")
    assert dry.duration_s == pytest.approx((10.1 + 1.5) + (5.1 + 1.5))
    assert "Expected time 18.2 s" in str(dry)
    assert 250 < optimize(rig, time_budget_s="5min", dry_run=True).rig_time_s <= 300
    assert (len(rig.path), rig.measured, os.listdir(tmp_path)) == (1, 0, [])


@pytest.mark.parametrize("array", [False, True])
def test_a_dry_run_on_an_open_simulator_foretells_the_real_one(rig, array):
    text = Path("rig.toml").read_text().replace("settle_s", f"virtual_array = {array:d} \nsettle_s")
    Path("rig.toml").write_text(text)
    platform = load_rig("rig.toml").open(2)
    dry = optimize(platform, budget=15, dry_run=True)
    assert platform.clock_s() == 0
    assert dry.rig_time_s == pytest.approx(optimize(platform, budget=15).rig_time_s)


def test_resume_opens_the_stored_rig_with_its_seed(rig):
    result = optimize(rig.open(7), budget=12, seed=1, drift_every=5)
    whole = result.campaign
    with pytest.raises(KeyboardInterrupt) as caught:
        optimize(rig.open(7), budget=12, seed=1, drift_every=5, out="a", callback=after(6))
    assert (caught.value.campaign.status, len(caught.value.campaign)) == ("interrupted", 6)
    Path("rig.toml").unlink()
    before = Path("a").read_bytes()
    left_s = resume("a", dry_run=True).duration_s
    assert Path("a").read_bytes() == before
    assert left_s == pytest.approx(result.rig_time_s - whole.rig_time_s[5])  # with the last move
    assert_same_rows(resume("a"), whole)


def test_resume_takes_a_labs_platform(tmp_path):
    path, rig = tmp_path / "a", LabRig(square(2))
    with pytest.raises(KeyboardInterrupt) as caught:
        run_scan(rig, 60, out=path, callback=after(4))
    assert caught.value.__notes__[0].endswith(", platform)")
    with pytest.raises(InputError, match="own platform"):
        resume(path)
    with pytest.raises(InputError, match="geometry"):
        resume(path, LabRig(square(3)))
    done = resume(path, rig)
    assert np.array_equal(done.commanded_mm[done.planned], done.arrays["plan_poses_mm"])
    assert (done.status, done.purpose[4], rig.measured) == ("complete", "recheck", len(done))
    assert_safe(rig.path, rig.geometry)


def test_ctrl_c_stays_a_keyboard_interrupt_and_stops_the_stage(tmp_path):
    rig, stops = LabRig(), []
    rig.stop = lambda: stops.append(rig.measured)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            optimize(rig, out=tmp_path / "a", callback=lambda _: signal.raise_signal(signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert (stops[0], len(open_campaign(tmp_path / "a"))) == (1, 1)
        signal.signal(signal.SIGINT, lambda *_: None)  # a program's own handler is left to work
        result = optimize(LabRig(), budget=3, callback=lambda _: signal.raise_signal(signal.SIGINT))
        assert result.measurements == 3
    finally:
        signal.signal(signal.SIGINT, before)


def test_an_optimizer_thinks_on_one_blas_thread_and_the_caller_keeps_its_own():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    thought, called = set(), set()

    class Thinker(Optimizer):
        def proposals(self):
            while True:
                thought.update(threads())
                yield self.task.positions_mm

        def finish(self):
            thought.update(threads())
            raise ZeroDivisionError

    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError):
            optimize(LabRig(), Thinker, 2, callback=lambda _: called.update(threads()))
        assert (thought, called, threads()) == ({1}, {2}, {2})


def test_progress_goes_to_standard_error(capsys):
    run_scan(LabRig(square(1)), 120, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "measured 9/9" in printed.err) == ("", True)


def test_in_jupyter_the_bar_and_a_plot_are_displayed(tmp_path):
    from jupyter_client.manager import KernelManager

    manager, shown = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "k.json")), []
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        cell = "from ma_hil import *; from ma_hil.cli.choices import choose_rig\n"
        cell += "run_scan(choose_rig(None), 60, progress=True).plot()"
        client.execute_interactive(cell, timeout=120, output_hook=shown.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    data = [message["content"]["data"] for message in shown if "data" in message["content"]]
    assert data[-2]["text/html"] == '<progress value="1.0000"></progress> measured 9/9'
    assert "image/png" in data[-1]
    printed = "".join(message["content"].get("text", "") for message in shown)
    assert (printed.startswith("Scanning a raster"), printed.count("\n")) == (True, 1)


def test_the_package_lists_its_names_and_version():
    assert {"run_scan", "resume", "optimize", "Campaign"} <= set(dir(ma_hil))
    assert all(hasattr(ma_hil, name) for name in dir(ma_hil))
    assert ma_hil.__version__ == version("ma-hil")


def test_a_dry_run_needs_no_command_line(cli):
    cli("init", "grbl-pluto")
    script = "import sys; from ma_hil import *; run_scan(load_rig('rig.toml'), 90, dry_run=True)\n"
    script += "sys.exit('ma_hil.cli' in sys.modules or 'typer' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
