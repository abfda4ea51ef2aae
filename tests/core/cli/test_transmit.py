import os
import signal
from pathlib import Path

import pytest
import tomli_w

from ma_hil.rig.loading import read_template
from tests.conftest import wait_for
from tests.drivers.radios.bench import PLUTO, Bench, is_muted

STAGE = {"driver": "grbl", "port": "CHANGE-ME", "homing": "switches"}


@pytest.fixture
def b(libiio, tmp_path):
    """User 1's transmitter is the receiving Pluto."""
    uri = {"uri": "usb:1.2.5"}  # the bench replaces it
    with Bench(PLUTO | uri, transmitter=[uri, {"uri": "CHANGE-ME"}], frequency_hz=2.475e9) as bench:
        document = bench.document | {"backend": "hardware", "stage": STAGE}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(document))
        yield bench


def test_one_user_is_sent_at_low_power_for_a_while(b, cli):
    outcome = cli("transmit", "rig.toml", "--user", 2, "--duration", "0.01s")
    assert outcome.code == 0 and "user 2: 2.47514 GHz" in outcome.out and "-40 dB" in outcome.out
    assert "user 1" not in outcome.out and is_muted(b.radios.transmitters[1])


@pytest.mark.skipif(os.name == "nt", reason="sends signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_run_hears_it_and_a_signal_mutes_it(b, spawn, number):
    process = spawn("transmit", "rig.toml")
    assert "user 1" in process.stdout.readline() and "user 2" in process.stdout.readline()
    b.open()
    assert b.error_db(b.measure()) < 0.1
    process.send_signal(number)
    assert process.wait() == 130 and "Traceback" not in process.stderr.read()
    assert all(map(is_muted, b.radios.transmitters))


def test_a_pluto_that_restarts_is_set_up_again(b, spawn):
    process, server = spawn("transmit", "rig.toml", "--user", 2), b.radios.transmitters[1]
    process.stdout.readline()
    before = server.pluto.lines()
    server.disconnect()
    server.pluto.reboot()
    wait_for(lambda: server.pluto.lines() == before)


def test_a_failure_of_one_mutes_the_others(b, cli):
    b.radios.transmitters[1].plugged = False
    outcome = cli("transmit", "rig.toml")
    assert outcome.code == 1 and "cannot reach" in outcome.err and is_muted(b.server)


@pytest.mark.parametrize(
    ("template", "options", "message"),
    [
        ("simulated", [], "has no [[transmitter]]"),
        ("grbl-pluto", [], "has no [[transmitter]]"),
        ("paper-rig", [], "CHANGE-ME"),
        ("paper-rig", ["--user", 4], "no transmitter for user 4. Allowed: 1, 2, 3"),
        ("paper-rig", ["--duration", "soon"], "write it like"),
        ("paper-rig", ["--duration", "0"], "must be above 0"),
    ],
)
def test_bad_input(cli, template, options, message):
    Path("rig.toml").write_text(read_template(template))
    outcome = cli("transmit", "rig.toml", *options)
    assert outcome.code == 2 and message in outcome.err
