"""The ten kinds of fault that Pluto users report, in their order, and lost connections."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ma_hil.errors import DeviceError
from ma_hil_sim.virtual.radios.context import DAC, RX_LO, TX_GAIN, TX_LO
from tests.conftest import wait_for
from tests.drivers.radios.bench import PLUTO, SENDER, is_muted, tables

HASTY = PLUTO | {"timeout_s": 0.3, "reconnects": 6}


def in_a_process(b, then):
    """Opens the radios, says so, waits for a line, and goes on with `then`."""
    code = (
        "import sys; from tests.drivers.radios.bench import *\n"
        "from ma_hil.errors import Stopped; from ma_hil.interrupts import stopping\n"
        f"sounder = validate(RadiosOnly, {b.document!r}, 'rig').open_radios()\n"
        f"print('open', flush=True); input()\n{then}"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    root = Path(__file__).parents[3]
    return subprocess.Popen([sys.executable, "-c", code], cwd=root, text=True, **pipes)


def test_1_no_sample_is_from_before_the_move(bench):
    b = bench()
    b.level = lambda points: 0.5 ** points[:, :1]
    b.open()
    assert all(b.error_db(b.measure(x)) < 0.3 for x in (1, 0, 2, 0, 3, 1))


def test_2_a_new_capture_length_takes_effect(bench):
    with closing(bench().rig.radio[0].open()) as pluto:
        pluto.tune(2.45e9, 2.5e6)
        assert [pluto.capture(n, 30).shape[1] for n in (1024, 5000, 2048)] == [1024, 5000, 2048]


def test_3_nothing_stays_on_the_air_not_even_a_tone_left_by_another_program(bench):
    b = bench(transmitter=SENDER)
    servers = b.server, b.radios.transmitters[0]
    for server in servers:
        server.pluto.write((DAC, "OUTPUT", "altvoltage0", "scale"), "0.5")
        assert not is_muted(server)
    servers[1].pluto.write((*TX_LO[:3], "powerdown"), "1")
    b.open()
    assert is_muted(b.server) and b.error_db(b.measure()) < 0.1
    b.sounder.close()
    assert all(map(is_muted, servers))


def test_3_muting_survives_a_failed_start_and_a_dead_connection(bench):
    b = bench(transmitter=[SENDER] * 2)
    first, second = b.radios.transmitters
    second.plugged = False
    with pytest.raises(DeviceError, match="cannot reach"):
        b.open()
    assert is_muted(first)
    second.plugged = True
    b.open()
    first.disconnect()
    b.sounder.close()
    assert first.pluto.number(TX_GAIN) == -89.75 and is_muted(second)


def test_3_a_transmitter_out_of_reach_is_reported_and_the_others_are_muted(bench, caplog):
    b = bench(transmitter=[SENDER] * 2)
    b.open()
    first, second = b.radios.transmitters
    second.plugged = False
    second.disconnect()
    b.sounder.close()
    assert is_muted(first) and f"could not mute the Pluto at {second.uri}" in caplog.text


def test_3_a_script_that_crashes_without_closing_still_mutes(bench):
    b = bench(transmitter=SENDER)
    with in_a_process(b, "1 / 0") as process:
        assert process.stdout.readline() == "open\n" and not is_muted(b.radios.transmitters[0])
        process.communicate("\n")
    assert process.returncode == 1 and is_muted(b.radios.transmitters[0])


@pytest.mark.parametrize(
    ("module", "remedy"),
    [
        ("raise AttributeError('undefined symbol: iio_get_backends_count')", "missing or is 1.x"),
        ("raise FileNotFoundError(2, 'libiio version 1.x required')", "install libiio 0.24"),
        ("Context, version = None, (1, 0, 'git')", "libiio 1.0 is not supported"),
        ("def read(): ...", "pip uninstall iio"),
    ],
)
def test_4_a_wrong_library_or_binding_is_diagnosed(module, remedy, tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "iio", None)  # so that the true state comes back
    del sys.modules["iio"]
    with pytest.raises(DeviceError, match=remedy):
        tables(PLUTO | {"uri": "ip:127.0.0.1:1"}).open_radios()


@pytest.mark.parametrize("hidden", [set(), {"hardwaregain_available"}])
def test_5_the_gain_range_follows_the_band(bench, hidden):
    b = bench(frequency_hz=5e9)
    b.server.hidden, b.level = hidden, lambda points: np.full((len(points), 1), 0.01)
    b.server.pluto.air.noise_power = 1e-12
    assert b.open().settings()["receivers"][0]["gain_db"] == 62
    b.document["radio"][0]["gain_db"] = 70
    with pytest.raises(DeviceError, match="gain_db = 70 is outside -10 to 62 dB"):
        b.open()


@pytest.mark.parametrize("hidden", [set(), {"frequency_available"}])
def test_6_a_stock_range_is_believed_and_the_remedy_explained(bench, hidden):
    b = bench(frequency_hz=5e9)
    b.server.hidden, b.server.pluto.extended = hidden, False
    b.server.pluto.reboot()
    with pytest.raises(DeviceError, match=r"cannot tune to 4\.99.*fw_setenv attr_val ad9364"):
        b.open()


def test_7_quadrature_tracking_leaves_our_pilot_steady_and_can_be_switched_off(bench):
    uri = {"uri": "usb:1.2.5"}
    b = bench(PLUTO | uri, transmitter=SENDER | uri)  # equal oscillators: the worst case
    b.open()
    assert max(b.error_db(b.measure()) for _ in range(5)) < 0.05
    b.sounder.close()
    b.document["radio"][0] |= {"quadrature_tracking": False, "dc_tracking": False}
    b.open()
    states = {v for key, v in b.server.pluto.attributes.items() if key[3].endswith("tracking_en")}
    assert states == {"0"} and b.error_db(b.measure()) < 0.05


def test_8_the_class_follows_the_channels_that_the_pluto_has(bench):
    b = bench(PLUTO | {"reference": True})
    b.document["radio"][0]["reference"] = False
    b.open()
    assert b.error_db(b.measure()) < 0.1  # one input of two
    b = bench()
    b.document["radio"][0]["reference"] = True
    with pytest.raises(DeviceError, match=r"has one \(1R1T\).*2R2T"):
        b.open()


def test_9_a_read_that_outlasts_its_timeout_meets_our_own_deadline(bench):
    b = bench(HASTY)
    b.open()
    b.server.faults["trickle"] = 1
    assert b.error_db(b.measure()) < 0.1 and not b.server.faults.total()


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_9_ctrl_c_in_a_hung_read_mutes_and_ends_the_process(bench):
    uri = {"uri": "usb:1.2.5", "timeout_s": 600}
    b = bench(PLUTO | uri, transmitter=SENDER | {"uri": uri["uri"]})
    then = "try:\n with stopping(): sounder.measure([[0, 0]])\nexcept Stopped: sys.exit(130)"
    with in_a_process(b, then) as process:
        assert process.stdout.readline() == "open\n"
        b.server.faults["trickle"] = 1
        print(file=process.stdin, flush=True)
        wait_for(lambda: not b.server.faults.total())
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == 130 and b.server.pluto.number(TX_GAIN) == -89.75
    wait_for(lambda: is_muted(b.server))  # the buffer goes once the server sees the process end


@pytest.mark.parametrize("sign", [1, -1])
def test_10_the_widest_offset_is_acquired_and_logged(bench, sign):
    b = bench(frequency_hz=5e9, transmitter=SENDER)
    b.server.pluto.oscillator.ppm, b.radios.sources[0].oscillator.ppm = -25 * sign, 25 * sign
    b.open()
    measurement = b.measure()
    assert b.error_db(measurement) < 0.1
    assert measurement.details["radios"][0]["offsets_hz"] == [pytest.approx(250e3 * sign, abs=200)]


@pytest.mark.parametrize("fault", ["short_read", "timeout", "silence", "disconnect", "late_reply"])
def test_a_passing_fault_costs_a_reconnect_and_no_wrong_value(bench, fault):
    b = bench(HASTY)
    b.level = lambda points: 0.5 ** points[:, :1]
    b.open()
    b.server.faults[fault] = 1
    assert b.error_db(b.measure(1)) < 0.1 and b.error_db(b.measure(0)) < 0.1
    assert not b.server.faults.total()
    assert b.sounder.settings()["receivers"][0]["read_back"]["in_voltage0_sampling_frequency"] == (
        "2500000"
    )


def test_settings_lost_to_a_restart_or_another_program_are_noticed(bench):
    b = bench()
    b.open()
    b.server.pluto.reboot()  # back to AGC at 2.4 GHz, and still handing out samples
    assert b.error_db(b.measure()) < 0.1
    b.server.pluto.write(RX_LO, "900000000")
    assert b.error_db(b.measure()) < 0.1


def test_reconnects_are_bounded(bench):
    b = bench(PLUTO | {"reconnects": 1})
    b.open()
    b.server.faults["short_read"] = 10
    with pytest.raises(DeviceError, match=r"short read.*1 reconnect\(s\) did not help"):
        b.measure()
    assert b.server.faults["short_read"] == 8


def test_firmware_that_lacks_optional_attributes_works(bench):
    b = bench(transmitter=SENDER)
    needed = {"frequency", "sampling_frequency", "hardwaregain", "gain_control_mode"}
    needed |= {"calibscale", "raw"}
    for server in b.server, b.radios.transmitters[0]:
        server.hidden = {key[3] for key in server.pluto.attributes} - needed
    b.open()
    assert b.error_db(b.measure()) < 0.1
