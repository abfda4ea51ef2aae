"""What particular firmware does, and what other programs leave behind."""

import socket
from contextlib import closing

import numpy as np
import pytest

from ma_hil.channel.objectives import complex_normal
from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.analysers.silence import Hearing
from ma_hil_drivers.analysers.sweeps import Sweeps, driver_for
from tests.conftest import wait_for
from tests.drivers.analysers.bench import BAND, VXI11, assert_measures, desk, panel, side_by_side


def refusal(bench, **keys):
    with pytest.raises((DeviceError, InputError)) as raised:
        bench.rig(**keys).open_analyser()
    return str(raised.value)


@side_by_side([("pna",), ("ena",), ("znb",), ("copper-mountain",)])
def test_a_source_that_is_off_is_named_and_left_off(driver):
    with desk(driver) as bench:
        with closing(bench.rig().open_analyser()) as analyser:
            bench.device.answer(b"OUTP OFF")
            with pytest.raises(DeviceError, match="switch its RF source on"):
                bench.measure(analyser)
        assert "switch its RF source on" in refusal(bench)
        assert not bench.sweeper.source_on


@pytest.mark.parametrize("points", [51, 201])
def test_one_loud_point_in_a_ratio_of_noises_is_no_signal(points):
    rng = np.random.default_rng(0)
    shape = 3 + 200 // points, points, 1500
    *opening, trace = complex_normal(rng, shape) / complex_normal(rng, shape)
    trace[7] = 100
    assert Hearing(np.array(opening))(trace, 7)[0].mean() > 0.985


def test_one_loud_point_in_ordinary_noise_is_a_narrow_signal():
    *opening, trace = complex_normal(np.random.default_rng(0), (3, 201, 300))
    trace[7] = 100
    assert not Hearing(np.array(opening))(trace, 7)[0].any()


@pytest.mark.parametrize(
    ("program", "firmware", "message"),
    [
        ("1.6.1", "1.6.1", "update LibreVNA-GUI"),
        ("1.6.5", "1.6.1", "update the device's firmware"),
        ("1.5.1", "1.5.1", "update LibreVNA-GUI"),
    ],
)
def test_an_old_librevna_is_refused_for_its_version(program, firmware, message):
    with desk("librevna", reply_s=0.5) as bench:
        bench.device.identity = f"LibreVNA,LibreVNA-GUI,0123,{program}"
        bench.device.firmware = firmware
        bench.device.answers_commands = program < "1.6"
        told = refusal(bench)
    assert message in told and "1.6.2" in told and "cable" not in told


@pytest.mark.parametrize("version", ["1.6.2", "1.6.10", "1.10.0-alpha.1", "2.0.0"])
def test_a_newer_librevna_is_accepted(version):
    with desk("librevna") as bench:
        bench.device.identity = f"LibreVNA,LibreVNA-GUI,0123,{version}"
        assert_measures(bench)


@pytest.mark.parametrize("driver", ["librevna", "pna", "nanovna"])
def test_zero_span_is_named(driver):
    with desk(driver) as bench:
        bench.sweeper.start_hz = bench.sweeper.stop_hz = 2.45e9
        bench.device.screen_hz = 2_450_000_000, 2_450_000_000
        assert "zero span at 2.45 GHz" in refusal(bench)
        assert_measures(bench, **BAND)


@side_by_side([("librevna", True), ("librevna", False), ("znb", True)])
def test_a_dwell_time_or_a_segmented_sweep_is_waited_for(driver, tells_the_time):
    with desk(driver, scale=1, if_bandwidth_hz=5e4, points=101, reply_s=0.3) as bench:
        bench.sweeper.dwell_s = 0.01
        if driver == "znb":
            bench.device.answer(b"SENS:SWE:TYPE SEGM")
        if not tells_the_time:  # as 1.6.2 to 1.6.4, which have a dwell time but no query for it
            bench.device.add("VNA:ACQuisition:DWELLtime?", lambda missing: None)
        with closing(driver_for(bench.rig().analyser)) as opened:
            sweeps = Sweeps(opened)
            sweeps.take()
    assert sweeps.retakes == 0


def test_an_overload_is_read_before_the_next_status_packet_clears_it():
    with desk("librevna") as bench, closing(bench.rig().open_analyser()) as analyser:
        bench.device.overloaded = True
        assert bench.measure(analyser).flags == ("clipped",)
        bench.device.overloaded = False
        assert not bench.measure(analyser).flags


def test_a_source_that_does_not_reach_its_power_is_told(caplog):
    with desk("librevna") as bench:
        bench.device.unlevelled = True
        with closing(bench.rig().open_analyser()) as analyser:
            taken = bench.measure(analyser)
    assert taken.details["unlevelled"] and not taken.flags
    assert "does not reach the set power" in caplog.text


@pytest.mark.parametrize("minor", [0, 1])
def test_an_early_v2_takes_a_second_job(minor):
    with desk("nanovna-v2", start_hz=2.4e9 + 255, stop_hz=2.5e9 + 255, reply_s=0.5) as bench:
        bench.device.install_early_firmware(minor)
        assert_measures(bench)
        with closing(bench.rig().open_analyser()) as analyser:
            assert bench.error(analyser, bench.measure(analyser)) < 6
            assert analyser.state.longest_s < 5  # the start frequency is not read as averaging
        wait_for(lambda: bench.device.on_screen == bool(minor))
        assert not bench.device.streams_samples


def test_a_v2_that_streams_raw_samples_must_be_restarted():
    with desk("nanovna-v2", reply_s=0.1, points=2, hertz=2.4e9) as bench:
        bench.device.streams_samples = True
        told = refusal(bench)
    assert "off and on" in told and "cable" not in told


def test_a_plus4_takes_more_points_than_other_v2s():
    with desk("nanovna-v2", scale=1000) as bench:
        assert "1,024 points at most" in refusal(bench, points=1025)
        assert not bench.sweeper.radiated_hz
        bench.device.become_plus4()
        assert_measures(bench, points=1025)


def test_a_nanovna_that_prints_decimal_commas():
    with desk("nanovna") as bench:
        bench.device.decimal_mark = ","
        assert_measures(bench)


def test_a_litevna_that_was_left_measuring_one_channel():
    with desk("litevna") as bench:
        bench.device.registers[0x44] = 1
        assert_measures(bench)
        wait_for(lambda: bench.device.on_screen)
        assert bench.device.registers[0x44] == 1
        with closing(bench.rig().open_analyser()) as analyser:
            bench.device.registers[0x44] = 1
            assert bench.error(analyser, bench.measure(analyser)) < 6


def test_an_io_error_for_an_optional_query_over_vxi11_is_no_fault():
    with desk("pna", address=VXI11) as bench:
        bench.device.vxi11_io_error = True
        bench.device.add("SENSe#:SWEep:TIME?", lambda missing: None)
        before = panel(bench.device)
        assert_measures(bench)
        assert panel(bench.device) == before


@side_by_side([("pna",), ("nanovna",), ("litevna",)])
def test_the_cable_is_blamed_if_nothing_answers(driver):
    with socket.create_server(("127.0.0.1", 0)) as mute, desk(driver, **BAND) as bench:
        form = "TCPIP::127.0.0.1::{}::SOCKET" if driver == "pna" else "socket://127.0.0.1:{}"
        address = form.format(mute.getsockname()[1])
        assert "Check its cable" in refusal(bench, address=address, reply_s=0.1, points=2)


@side_by_side(
    [
        ("pna", "wild_values", {}, "out of range"),
        ("pna", "lost_reply", {}, "raise reply_s"),
        ("nanovna", "short_reply", {}, "lines of numbers"),
        ("nanovna-v2", "bad_index", {}, "index"),
        ("nanovna-v2", None, {"driver": "nanovna"}, "Check `driver`"),
        ("nanovna", None, {"driver": "litevna", **BAND, "points": 2}, "Check `driver`"),
    ]
)
def test_the_cable_is_not_blamed_if_the_analyser_answers(driver, fault, keys, message):
    with desk(driver, reply_s=0.4) as bench:
        for _ in range(9 if fault else 0):
            bench.device.inject(fault)
        told = refusal(bench, **keys)
    assert message in told and "cable" not in told
