"""Real drivers on the virtual bench. A loaded machine may flag rows, but must misplace none."""

import _thread
import threading
import time
from contextlib import closing

import numpy as np
import pytest
import tomli_w

from ma_hil import open_campaign
from ma_hil.api.checking import examine
from ma_hil.api.job import stand_in
from ma_hil.errors import DeviceError, InputError, Stopped
from ma_hil.loop.loop import Loop
from ma_hil.motion import Sweep
from ma_hil.safety.guard import Guard
from ma_hil.safety.sweeps import why_no_sweep
from tests.conftest import wait_for
from tests.drivers.moving import (
    NARROW,
    PLUTO,
    STREAM,
    WAVELENGTH_MM,
    Moving,
    Witness,
    errors_mm,
    moving_rig,
)

pytestmark = pytest.mark.usefixtures("libiio")
SMALL = {"capture": {"samples": 4096}}
TWO = {"regions_mm": [[0, 120, 0, 50], [0, 120, 80, 130]], "min_spacing_mm": 15}
BOTH = PLUTO | {"reference": False, "antennas": 2}
ONE = PLUTO | {"reference": False}
RIGS = {
    "grbl": {},
    "one board": {
        "stages": [{"driver": "grblhal"}, {"driver": "grblhal", "axes": "ZA", "swap": True}],
        "geometry": TWO,
        "radios": [BOTH],
    },
    "two boards and two radios": {
        "stages": [{"driver": "fluidnc", "direction": [-1, 1]}, {"port": "CHANGE-ME-2"}],
        "geometry": TWO,
        "radios": [ONE, ONE],
    },
    "gnuradio": NARROW | {"stages": [{"lag_s": 0.0}], "radios": [STREAM]},
}


def swept(loop, way_mm, speed_mm_s=50):
    start = loop.guard.positions()
    return loop.sweep(Sweep(start, start + way_mm, speed_mm_s), "scan")


def assert_good_rows_are_right(rows):
    assert errors_mm([seen for seen in rows if seen.good]).max(initial=0) < WAVELENGTH_MM / 50


def at_rest(moving):
    return moving.device.advance() and moving.device.carriage.end_s <= moving.device.now_s


@pytest.mark.parametrize("name", RIGS)
def test_rows_lie_where_the_carriages_truly_were(name):
    with Moving(**SMALL | RIGS[name]) as moving:
        Witness(moving, platform := moving.open())
        loop, way = Loop(platform), np.array([[24, -7], [-12, 3]])[: platform.geometry.antennas]
        start, began_s = platform.positions(), time.monotonic()
        rows = swept(loop, way)
        assert len(rows) <= (time.monotonic() - began_s) / platform.motion.capture_s + 1
        assert platform.positions() == pytest.approx(start + way, abs=0.02)
        for sign in [-1, 1] * 10:  # a loaded machine may need several tries
            rows += [] if any(seen.good for seen in rows) else swept(loop, sign * way)
        assert any(seen.good for seen in rows)
        assert_good_rows_are_right(rows)


def test_backlash_and_a_given_lag_are_allowed_for():
    rig = {"stages": [{"lag_s": 0.05}], "motion": {"backlash_mm": 1.5, "settle_s": 0}}
    with Moving(**SMALL | rig) as moving:
        moving.air.delays.buffer_s = 0.05
        Witness(moving, platform := moving.open())
        platform.move(platform.positions())
        loop = Loop(platform)
        rows = swept(loop, [[-20, 0]]) + swept(loop, [[20, 0]])
        stds = [np.hypot(*seen.measurement.position_std_mm[0]) for seen in rows]
        assert (errors_mm(rows) < 3 * np.array(stds) + 0.1).all()
        speeds = [seen.measurement.velocity_mm_s[0, 0] for seen in rows]
        assert min(speeds) < 0 < max(speeds)


@pytest.mark.parametrize("fault", ["radio stalls", "reports are missed", "requests stall"])
def test_a_row_that_cannot_be_placed_is_flagged(fault):
    with Moving(**SMALL) as moving:
        Witness(moving, platform := moving.open())
        if fault == "reports are missed":
            moving.device.missed_reports = 2
        else:
            delays = moving.air.delays if fault == "radio stalls" else moving.device.delays
            waits = iter([0] * 8 + [0.3])
            delays.wait_s = lambda: next(waits, 0)
        rows = swept(Loop(platform), [[35, 0]])
        assert any("position_uncertain" in seen.measurement.flags for seen in rows)
        assert_good_rows_are_right(rows)


def test_a_garbled_report_misplaces_no_row():
    with Moving(**SMALL) as moving:
        Witness(moving, platform := moving.open())
        for share in 0.2, 0.4, 0.6:
            moving.device.inject("garble", move=1, share=share)
        assert_good_rows_are_right(swept(Loop(platform), [[35, 0]]))


@pytest.mark.parametrize("fault", ["quiet_restart", "hard_limit", "hold_reset", "corrupt"])
def test_a_fault_of_the_board_ends_the_sweep_with_no_wrong_row(fault):
    with Moving(**SMALL) as moving:
        Witness(moving, platform := moving.open())
        moving.device.inject(fault, move=int(fault != "corrupt"), share=0.3)
        rows = []
        with pytest.raises(DeviceError):
            for row in platform.sweep(platform.positions() + np.array([30, 12]), 50):
                rows.append(row)
        sure = [row for row in rows if 3 * np.hypot(*row[1].position_std_mm[0]) < 1.2]
        assert errors_mm(sure).max(initial=0) < 1.2
        wait_for(lambda: at_rest(moving))


@pytest.mark.parametrize("how", ["stop", "Ctrl-C"])
def test_a_stop_ends_a_sweep_whose_radio_hangs(how):
    with Moving(**SMALL, transmitter=[{"uri": "CHANGE-ME", "driven": True}]) as moving:
        platform = moving.open()
        start = platform.positions()
        moving.radio.faults["silence"] += 1

        def stop():
            wait_for(lambda: not moving.radio.faults["silence"])
            platform.stop() if how == "stop" else _thread.interrupt_main()

        with pytest.raises(Stopped if how == "stop" else KeyboardInterrupt) as raised:
            threading.Thread(target=stop).start()
            list(platform.sweep(start + 50, 1))
        assert "--at" in raised.value.__notes__[-1]
        assert at_rest(moving)
        assert abs(moving.truth() - start).max() < 25
        platform.close()
        assert all(
            abs(size) < 1e-4 for _, size in moving.bench.radios.transmitters[0].pluto.lines()
        )


def test_a_kill_in_mid_sweep_loses_and_repeats_no_row(cli, spawn, tmp_path):
    def logged():
        return open_campaign("a") if (tmp_path / "a").exists() else None

    with Moving(stages=[{"lag_s": 0.0}], **SMALL) as moving:
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(moving.bench.document))
        job = "scan rig.toml --line 60,60;90,60 --step 1.5 --in-motion --at 60,60 --out a"
        scan = spawn(*job.split())
        wait_for(lambda: (campaign := logged()) and len(campaign.good) > 5)
        scan.kill()
        scan.wait()
        before = logged()
        wait_for(lambda: at_rest(moving))
        summary = cli("resume", "a", "--at", "{},{}".format(*moving.truth()[0]), "--json").json
        after = logged()
        truth = abs(moving.bench.channel(after.positions_mm[after.good, 0], 5e9))
    count, x = len(before.good), after.positions_mm[:, 0, 0]
    assert (summary["status"], summary["gaps"]) == ("complete", 0)
    assert np.array_equal(after.channel[:count], before.channel)
    if before.good.all():  # later rows may go back, to fill a gap that a loaded machine left
        assert (x[after.sweep == before.sweep.max() + 1] > x[count - 1]).all()
    assert abs(after.channel[after.good, 0]) == pytest.approx(truth, abs=0.1 * truth.max())


def test_the_radios_checks_hold_in_motion():
    with Moving(**SMALL) as moving:
        loop = Loop(moving.open())
        loop.visit(None, "scan")
        moving.radio.pluto.reboot()
        assert all("phase_jump" in seen.measurement.flags for seen in swept(loop, [[5, 0]]))
        moving.bench.radios.sources[0].amplitude = 0
        assert not any(seen.good for seen in swept(loop, [[5, 0]]))


def test_a_half_read_sweep_misleads_nothing():
    with Moving(**SMALL) as moving:
        platform = moving.open()
        end = platform.positions() + np.array([15, 0])
        with closing(platform.sweep(end, 50)) as rows:
            next(rows)
            with pytest.raises(InputError, match="sweep is under way"):
                platform.measure()
        assert moving.truth() == pytest.approx(end)
        assert platform.positions() == pytest.approx(end)
        next(rows := platform.sweep(end - 10, 50))
        Guard(platform).move(end)  # another guard's route must start from the end of that leg
        assert moving.truth() == pytest.approx(end)
        assert not platform.measure().flags


def test_a_retraction_outlives_the_capture_that_raised_it():
    with Moving(**SMALL) as moving:
        platform = moving.open()
        sounder, told, count = platform._instrument, {"last": 3, "flag": "foreign_tone"}, []
        measure = sounder.measure_timed

        def retracting(positions_mm):
            timed = measure(positions_mm)
            timed.measurement.details |= {"retract": told} if len(count) == 1 else {}
            count.append(1)
            return timed

        sounder.measure_timed = retracting
        with closing(platform.sweep(platform.positions() + 3, 5)) as rows:
            next(rows)
            wait_for(lambda: len(count) > 1)
        assert platform.measure().details["retract"] == told
        assert "retract" not in platform.measure().details


@pytest.mark.parametrize(
    ("stage", "why"), [({"driver": "marlin"}, "Marlin cannot"), ({"in_motion": False}, "in_motion")]
)
def test_a_rig_that_cannot_sweep_says_why_and_so_does_its_dry_run(stage, why):
    rig = moving_rig([stage], **SMALL)
    assert why in why_no_sweep(stand_in(rig, required=True))
    findings = examine(rig)
    assert why in [next(findings), next(findings)][1].text
    with Moving(stages=[stage], **SMALL) as moving:
        assert not hasattr(platform := moving.open(), "sweep")
        assert why in platform.no_sweep
