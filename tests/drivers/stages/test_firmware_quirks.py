"""What real builds do that could misplace a scan, or give an error a false cause."""

import numpy as np
import pytest

from ma_hil import DeviceError, InputError
from tests.conftest import wait_for
from tests.drivers.stages.bench import DRIVERS, StageBench, stage_rig
from tests.drivers.stages.test_faults import MANUAL, QUICK, arrives, started
from tests.drivers.stages.test_stop import ctrl_c_when

MARLIN = {"driver": "marlin"}
FLUIDNC = {"driver": "fluidnc"}


@pytest.mark.parametrize(
    ("driver", "settings", "message"),
    [
        ("grbl", {}, r"switch of X is pressed.*\$5"),
        ("grblhal", {}, r"switch of X is pressed.*\$5"),
        ("grblhal", {10: 1}, "ALARM:8: a switch stayed pressed"),  # it reports no switches
        ("fluidnc", {}, r"switch of X is pressed[^$]*:low[^$]*$"),
        ("marlin", {}, "endstop of X is still triggered.*stuck or unplugged"),
    ],
)
def test_a_stuck_switch_never_passes_for_home(driver, settings, message):
    with StageBench({"driver": driver}) as bench:
        getattr(bench.device, "settings", {}).update(settings)
        bench.device.inject("stuck_switch")
        with pytest.raises(DeviceError, match=message):
            bench.open()


@pytest.mark.parametrize("fault", ["dead switch", "blocked carriage"])
def test_marlins_search_that_found_no_switch_never_passes_for_home(fault):
    with StageBench(MARLIN) as bench:
        if fault == "dead switch":
            bench.device.no_switch = "Y"
        else:
            bench.device.inject("stall")
        with pytest.raises(DeviceError, match="Y does not trigger"):
            bench.open()


@pytest.mark.parametrize(
    ("driver", "settings"),
    [("fluidnc", {}), ("grblhal", {376: 0}), ("grblhal", {376: 1}), ("grblhal", {376: 2})],
)
@pytest.mark.parametrize("axes", ["ZA", "AB"])
def test_inch_reports_leave_rotary_axes_unscaled(driver, settings, axes):
    with StageBench({"driver": driver, "axes": axes}) as bench:
        bench.device.settings |= settings | {13: 1}
        assert arrives(bench, started(bench))


def test_marlin_that_stops_at_its_switches_homes_and_keeps_doing_so():
    with StageBench(MARLIN) as bench:
        bench.device.stops_at_switches = True
        positioner = started(bench)
        assert positioner.touch_switches() == pytest.approx(np.zeros((1, 2)), abs=0.08)
        assert arrives(bench, positioner) and bench.device.stops_at_switches


@pytest.mark.parametrize("cleared", [False, True])
def test_fluidnc_without_its_configuration_is_refused_and_stays_locked(cleared):
    with StageBench(FLUIDNC | MANUAL | QUICK) as bench:
        bench.device.lose_configuration()
        bench.device.inject("restart")
        bench.quiet()
        bench.device.resets_on_open = False
        if cleared:  # by another program
            bench.device.receive(b"\x18")
            bench.quiet()
        with pytest.raises(DeviceError, match=r"test machine: Cannot open configuration file"):
            bench.open(bench.truth())
        assert any(finding.level == "error" for finding in bench.findings().values())
        assert bench.device.state == ("Idle" if cleared else "Alarm")


def test_fluidnc_is_refused_for_errors_that_bear_on_motion_only():
    with StageBench(FLUIDNC | MANUAL) as bench:
        bench.device.start_errors = ["No AP found for SSID lab meeting minimum security"]
        bench.device.no_motor = "Z"
        started(bench).close()
        bench.device.no_motor = "Y"
        with pytest.raises(DeviceError, match="Y has no motor"):
            bench.open(bench.truth())
        bench.device.start_errors.append("Ignored key stepz_per_mm")
        with pytest.raises(DeviceError, match=r"invalid.*: Ignored key stepz_per_mm"):
            bench.open(bench.truth())


@pytest.mark.parametrize("at", [None, [[50, 50]]])
def test_fluidncs_remedies_name_no_numbered_setting(at):
    with StageBench(FLUIDNC) as bench:
        bench.device.settings[22] = at is not None
        with pytest.raises((DeviceError, InputError), match="YAML") as refusal:
            bench.open(at)
        assert "$" not in str(refusal.value)


def test_ctrl_c_ends_marlins_homing_on_the_spot():
    with StageBench(MARLIN, scale=1, park_mm=[[110, 110]]) as bench:
        ctrl_c_when(lambda: bench.truth()[0, 0] < 105)
        with pytest.raises(KeyboardInterrupt):
            bench.open()
        wait_for(lambda: b"M112" in bench.sent() and bench.at_rest())
        stop_s = next(
            at_s for at_s, data in bench.device.received if b"*" not in data and b"M115" not in data
        )
        assert bench.truth() == pytest.approx(bench.truth(stop_s), abs=0.1)
        assert bench.sent().count(b"M410") <= 2  # a third fills the queue of a plain build


@pytest.mark.parametrize("homing", ["switches", "manual"])
@pytest.mark.parametrize(
    "build",
    [
        {"has_mesh": True, "levelling": True},
        {"has_mesh": True, "levels_after_homing": True},
        {"levels_after_homing": True},
        {"z_clearance_mm": 5.0},
        {"counts_in_mm": True, "lacks": {"M113", "M420"}},
    ],
    ids="+".join,
)
def test_a_printer_stays_in_its_plane(build, homing):
    with StageBench(MARLIN | {"homing": homing}) as bench:
        vars(bench.device).update(build)
        height_mm = bench.device.true_mm()[2]
        assert arrives(bench, started(bench))
        assert bench.device.true_mm()[2] == pytest.approx(height_mm)


def test_marlin_may_take_long_over_its_first_ok():
    with StageBench(MARLIN | {"boot_s": 0.2, "reply_s": 0.5}) as bench:
        bench.device.waking_s = 500 * 2.6  # more than four times reply_s
        assert arrives(bench, started(bench))
        assert bench.sent().count(b"M110") > 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        ({"name": "Prusa-Firmware 3.13.3 based on Marlin", "lacks": {"M211"}}, "Prusa.*no M410"),
        ({"lacks": {"M211"}}, "M211 does not tell its travel"),
        ({"lacks": {"M503"}}, "M503 does not tell its steps"),
    ],
)
def test_a_printer_that_cannot_serve_is_refused_for_what_it_lacks(build, message):
    with StageBench(MARLIN) as bench:
        vars(bench.device).update(build)
        with pytest.raises(DeviceError, match=message):
            bench.open()
        assert not bench.moved()


@pytest.mark.parametrize("resets", [True, False])
def test_grbl_0_9_is_called_too_old(resets):
    with StageBench({} if resets else QUICK) as bench:
        bench.quiet()
        bench.device.too_old, bench.device.resets_on_open = True, resets
        with pytest.raises(DeviceError, match="too old"):
            bench.open()


@pytest.mark.parametrize(("board", "driver"), [("grbl", "marlin"), ("marlin", "grbl")])
def test_the_wrong_driver_is_named(board, driver):
    with StageBench({"driver": board, "boot_s": 0.5}) as bench:
        stage = {"driver": driver, "port": bench.rig.stage[0].port, "boot_s": 0.5}
        with pytest.raises(DeviceError, match=f'Set driver = "{board}"'):
            stage_rig(stage).open_stages()


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_hang_while_homing_is_told_within_the_time_that_homing_can_take(driver):
    with StageBench({"driver": driver, "reply_s": 0.5}, scale=1, speed_mm_s=1000) as bench:
        device = bench.device
        if driver == "marlin":
            device.busy_s = 0.1
        else:  # homing can take about 4 s
            device.settings |= {24: 6000, 25: 60_000}
            device.settings |= {120 + axis: 1e4 for axis in range(len(device.letters))}
        hear = device.receive

        def hang_at_homing(data):
            if b"$H" in data or b"G28" in data:
                device.inject("silence")
            hear(data)

        device.receive = hang_at_homing
        with pytest.raises(DeviceError, match="has hung"):
            bench.open()
        # Polls, not seconds: a loaded machine stretches the wait, but does not add to them.
        assert bench.sent().rpartition(b"$H")[2].count(b"?") < 40


def test_grblhals_automatic_reports_are_paused_whether_or_not_it_restarts():
    with StageBench({"driver": "grblhal", "boot_s": 0.5}, scale=20) as bench:
        bench.device.settings[481] = 100
        for bench.device.resets_on_open in True, False:
            positioner = started(bench)
            bench.quiet()
            assert arrives(bench, positioner)
            positioner.close()
        assert bench.device.eeprom_writes == 0
