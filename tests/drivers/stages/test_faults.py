"""What firmware does to a host. The ten faults that people report come first, by number."""

import re

import numpy as np
import pytest
import serial

from ma_hil import DeviceError, InputError, open_campaign, optimize
from ma_hil.safety.guard import Guard
from tests.conftest import wait_for
from tests.drivers.stages.bench import DRIVERS, TWO_REGIONS, StageBench, two_stages
from tests.drivers.stages.trials import TruthfulRadio, judge, platform_of

MANUAL, QUICK = {"homing": "manual"}, {"boot_s": 0.1}
A, B = np.array([[20.0, 30.0]]), np.array([[100.0, 90.0]])


def started(bench):
    positioner = bench.open(bench.truth() if bench.rig.stage[0].homing == "manual" else None)
    Guard(positioner).move(A)
    return positioner


def arrives(bench, positioner, pose=B):
    positioner.move(pose)
    return np.allclose(bench.truth(), pose) and np.allclose(positioner.positions(), pose)


def test_1_idle_at_the_old_position_is_not_arrival():
    with StageBench() as bench:
        positioner = started(bench)
        bench.device.inject("stale_idle", move=1)
        assert arrives(bench, positioner)
        assert re.search(rb"G4 P0\n\?{2,}$", bench.sent())


@pytest.mark.parametrize("driver", DRIVERS)
def test_2_lines_end_in_lf_and_a_surplus_reply_is_lost_sync(driver):
    with StageBench({"driver": driver}) as bench:
        positioner = started(bench)
        assert b"\r" not in bench.sent()
        bench.device.inject("surplus_ok")
        with pytest.raises(DeviceError, match="lost sync"):
            positioner.move(B)
            positioner.verify()


def test_3_a_reopened_port_never_passes_for_the_old_position():
    with StageBench(MANUAL) as bench:
        started(bench).close()
        with pytest.raises(InputError, match='--at "x,y"'):
            bench.open()
        assert arrives(bench, bench.open(A))
    with StageBench() as bench:
        started(bench).close()
        assert arrives(bench, bench.open())
        assert bench.sent().count(b"$H\n") == 2


def test_4_numbers_have_no_exponent():
    with StageBench(MANUAL, steps_per_mm=100_000) as bench:
        positioner = bench.open(start := bench.truth())
        assert arrives(bench, positioner, start + np.array([0.0002, 0.00001]))
        assert re.search(rb"G1 X0\.0002 Y0\.0000\n", bench.sent())


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
def test_5_garbled_reports_are_asked_for_again(driver):
    with StageBench({"driver": driver}) as bench:
        positioner = started(bench)
        for _ in range(20):
            bench.device.inject("garble")
            positioner.verify()
        assert arrives(bench, positioner)


def test_6_no_z_switch_is_named_and_a_manual_origin_then_works():
    with StageBench() as bench:
        bench.device.homing_cycles, bench.device.no_switch = ["Z", "XY"], "Z"
        with pytest.raises(DeviceError, match=r'ALARM:9.*no Z switch.*homing = "manual"'):
            bench.open()
        bench.device.settings[20] = 0
        assert arrives(bench, bench.open(bench.truth()))


def test_7_a_stage_on_its_switch_is_left_to_the_operator():
    with StageBench() as bench:
        bench.quiet()
        bench.device.carriage.moves[-1].motor_mm[0] = 0.0
        with pytest.raises(DeviceError, match=r"switch of X is pressed\. Free the axis"):
            bench.open()
        assert b"$H" not in bench.sent()


def test_8_marlin_is_not_believed_until_it_has_stopped():
    with StageBench({"driver": "marlin"}, scale=100) as bench:
        assert arrives(bench, started(bench))
        assert re.search(rb"G1 X100.* *\n\w+ M400\*\d+\n\w+ M114\*\d+\n$", bench.sent())


def test_9_motors_that_switch_off_earn_a_warning(caplog):
    with StageBench() as bench:
        bench.device.settings[1] = 25
        started(bench)
        assert "Set $1=255" in caplog.text and bench.device.eeprom_writes == 0


@pytest.mark.parametrize("socket", [False, True])
def test_10_a_vanished_port_keeps_the_data_and_voids_the_position(socket, tmp_path):
    with StageBench(socket=socket) as bench:
        positioner, out = started(bench), tmp_path / "run.sqlite"
        radio = TruthfulRadio(bench, lambda: bench.device.inject("vanish", move=3))
        with pytest.raises(DeviceError, match="vanished"):
            optimize(platform_of(bench, positioner, radio), "zo-adamm", 500, out=out)
        good, wrong = judge(out)
        assert good >= 3 and wrong == 0 and open_campaign(out).status == "failed"
        with pytest.raises(DeviceError, match="unknown"):
            positioner.positions()


@pytest.mark.parametrize(
    ("driver", "fault", "message"),
    [
        ("grbl", "restart", "restarted"),
        ("grbl", "quiet_restart", "restarted"),
        ("grbl", "reset", "ALARM:3"),
        ("grbl", "hold_reset", "restarted"),
        ("grbl", "hold", "state Hold"),
        ("grbl", "hard_limit", "ALARM:1: a limit switch"),
        ("grbl", "soft_limit", "ALARM:2"),
        ("grbl", "silence", "does not answer"),
        ("grbl", "flood", "does not answer.*Check Limits"),
        ("grblhal", "reset", "ALARM:3"),
        ("fluidnc", "restart", "restarted"),
        ("marlin", "restart", "restarted"),
        ("marlin", "reset", "cut short"),
        ("marlin", "hard_limit", "endstops hit"),
    ],
)
def test_a_move_that_is_cut_short_is_never_taken_for_arrival(driver, fault, message):
    patience = {"reply_s": 1.0} if "answer" in message else {}
    with StageBench({"driver": driver} | MANUAL | patience) as bench:
        positioner = started(bench)
        bench.device.inject(fault, move=1, share=0.3)
        with pytest.raises(DeviceError, match=message):
            positioner.move(B)
        with pytest.raises(DeviceError, match="unknown"):
            positioner.move(A)
        wait_for(bench.at_rest)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("fault", ["restart", "quiet_restart"])
def test_a_restart_between_moves_is_seen_before_anything_moves(driver, fault):
    with StageBench({"driver": driver} | MANUAL) as bench:
        positioner = started(bench)
        bench.device.inject(fault)
        bench.quiet()
        with pytest.raises(DeviceError):
            positioner.move(B)
        assert bench.truth() == pytest.approx(A)


def test_a_damaged_command_is_caught_on_arrival_and_marlin_has_it_sent_again():
    with StageBench(MANUAL) as bench:
        positioner = started(bench)
        bench.device.inject("corrupt")
        with pytest.raises(DeviceError, match="not Idle at"):
            positioner.move(B)
    with StageBench({"driver": "marlin"}) as bench:
        positioner = started(bench)
        bench.device.inject("corrupt")
        assert arrives(bench, positioner)


def test_a_garbled_ok_does_not_end_the_run():
    with StageBench() as bench:
        positioner = started(bench)
        bench.device.inject("garble", move=1)
        assert arrives(bench, positioner)


@pytest.mark.parametrize("homing", ["switches", "manual"])
def test_inches_work_offsets_and_start_up_modes_do_not_shift_the_position(homing):
    with StageBench({"homing": homing}) as bench:
        bench.device.settings |= {10: 0, 13: 1}
        bench.device.stored_offset_mm[:] = -20, 7, 0
        bench.device.startup_lines[:] = "G20 G91", "G92 X1 Y2"
        assert arrives(bench, started(bench))


@pytest.mark.parametrize("resets", [True, False])
def test_a_start_up_line_that_moves_is_refused(resets):
    with StageBench(MANUAL | ({} if resets else QUICK), scale=5) as bench:
        bench.quiet()
        bench.device.resets_on_open, bench.device.startup_lines[0] = resets, "G91 G1 X50 F1"
        with pytest.raises(DeviceError, match=r"\$N0=G91 G1 X50 F1 moves"):
            bench.open(start := bench.truth())
        assert bench.at_rest() and bench.truth() == pytest.approx(start, abs=1)
        assert resets or not bench.moved()


@pytest.mark.parametrize(
    "left", [b"", b"G0 X-20.", b"G1 X-50 F1\n", b"!G0 X-20\n", b"$22=1\n$20=1\nG0 X5\n"]
)
def test_a_board_that_does_not_restart_is_taken_over_in_whatever_state_it_was_left(left):
    with StageBench(MANUAL | QUICK, scale=100) as bench:
        bench.device.resets_on_open = False
        bench.quiet()
        bench.device.receive(left)
        wait_for(lambda: b"F1" in left or bench.device.advance() == np.inf)
        bench.device.settings[20] = 0
        positioner = bench.open(start := bench.truth())
        assert bench.at_rest() and bench.truth() == pytest.approx(start, abs=10)
        assert b"F1" in left or (not bench.moved() and arrives(bench, positioner))


def test_a_damaged_start_up_line_does_not_hide_the_other():
    with StageBench() as bench:
        bench.device.startup_lines[:] = None, "G0X-5"
        assert "$N1=G0X-5" in bench.findings()["start-up line"].text


def test_a_blank_eeprom_and_a_sticking_error_do_not_stop_a_connection():
    with StageBench() as bench:
        bench.quiet()
        bench.device.blank_eeprom = True
        assert arrives(bench, started(bench))
    with StageBench({"driver": "grblhal"} | MANUAL | QUICK) as bench:
        bench.device.resets_on_open = False
        bench.quiet()
        bench.device.receive(b"G1 X F1\n")
        assert arrives(bench, started(bench))


def test_timeouts_follow_the_distance_and_the_boards_own_slow_settings():
    with StageBench(MANUAL | {"reply_s": 1.0}, scale=0.5) as bench:  # at half of real time
        bench.device.settings[110] = 60
        positioner = bench.open(start := bench.truth())
        assert positioner.motion.speed_mm_s == 1
        assert arrives(bench, positioner, start + np.array([0.8, 0]))


def test_a_fault_on_one_board_stops_the_other():
    with StageBench(*two_stages(homing="manual"), geometry=TWO_REGIONS, speed_mm_s=0.001) as bench:
        positioner = bench.open(start := bench.truth())
        bench.device.inject("hard_limit", move=1, share=0.001)
        with pytest.raises(DeviceError, match=r"stage 1.*ALARM:1"):
            positioner.move(start + 20)
        assert b"!" in bench.sent(1) and bench.at_rest()
        assert bench.truth() == pytest.approx(start, abs=10)


def test_ports_that_cannot_be_used_say_why(tmp_path):
    def problem(**keys):
        finding, *_ = bench.rig.model_copy(
            update={"stage": [bench.rig.stage[0].model_copy(update=keys)]}
        ).check_stages()
        assert finding.level == "error"
        return f"{finding.text} {finding.remedy}"

    with StageBench() as bench:
        assert "list_ports" in problem(port=str(tmp_path / "absent"))
        assert "set `port`" in problem(port="CHANGE-ME")
        assert "pyserial cannot use" in problem(port="nonsense://")
        with serial.Serial(bench.rig.stage[0].port, exclusive=True):
            assert "Another program" in problem()
        bench.device.resets_on_open = False
        bench.device.inject("silence")
        assert "does not answer" in problem(boot_s=0, reply_s=0.1)


def test_a_port_without_permission_names_the_group(monkeypatch):
    def denied(port):
        raise serial.SerialException(13, "could not open port: Permission denied")

    monkeypatch.setattr(serial.Serial, "open", denied)  # tests may run as root
    with StageBench() as bench:
        assert "dialout" in bench.findings()["port"].remedy
