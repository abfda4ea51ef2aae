"""What other programs, restarts and dirty air do to virtual Plutos."""

import numpy as np
import pytest

from ma_hil_sim.virtual.radios.context import (
    ENSM_MODE,
    LOOPBACK,
    RX_OFF,
    RX_PORT,
    TX_OFF,
    TX_PORT,
)
from tests.drivers.radios.bench import NOISE_MW, PLUTO, SENDER

LEFT = {RX_OFF: "1", ENSM_MODE: "alert", RX_PORT: "B_BALANCED", LOOPBACK: "1"}


def test_what_another_program_left_is_set_right_read_back_and_logged(bench, caplog):
    b = bench(transmitter=SENDER)
    for server in b.server, b.radios.transmitters[0]:
        server.pluto.attributes |= LEFT | {TX_OFF: "1", TX_PORT: "B"}
    read_back = b.open().settings()["receivers"][0]["read_back"]
    assert b.error_db(b.measure()) < 0.1 and "had ensm_mode = alert" in caplog.text
    assert read_back.items() >= {
        ("out_altvoltage0_powerdown", "0"),
        ("ensm_mode", "fdd"),
        ("in_voltage0_rf_port_select", "A_BALANCED"),
        ("loopback", "0"),
    }
    for key, value in LEFT.items():  # and in the middle of a run
        b.server.pluto.write(key, value)
        assert b.error_db(b.measure()) < 0.1


def test_a_muted_pluto_has_its_transmit_oscillator_off(bench):
    b = bench(transmitter=SENDER)
    b.open().tune(2.4e9)
    assert not b.server.pluto.lines() and b.radios.transmitters[0].pluto.lines()
    b.sounder.close()
    assert b.radios.transmitters[0].pluto.attributes[TX_OFF] == "1"


def test_a_resume_keeps_the_gain_of_each_frequency_not_that_of_a_retake(bench):
    b = bench(transmitter=SENDER)
    b.level = lambda points: 30.0 ** points[:, :1]
    chosen = b.open().settings()["receivers"][0]["gain_db"]
    details = b.measure(1).details
    assert details["radios"][0]["gain_db"] < chosen
    b.sounder.close()
    b.open()  # at the strong pose, where it would choose less
    b.sounder.recall(2.45e9, details)
    b.sounder.recall(
        2.4e9, {"radios": [{"gain_db": 33, "offsets_hz": details["radios"][0]["offsets_hz"]}]}
    )
    assert b.measure(0).details["radios"][0]["gain_db"] == chosen
    b.sounder.tune(2.4e9)
    measurement = b.measure(0)
    assert measurement.details["radios"][0]["gain_db"] == 33 and b.error_db(measurement) < 0.1


def test_the_phase_epoch_changes_whenever_the_phase_may_have(bench):
    b = bench(PLUTO | {"reference": True}, transmitter=SENDER)
    b.open()
    taken = [b.measure(), b.measure()]
    b.server.pluto.reboot()
    taken.append(b.measure())
    b.sounder.tune(2.4e9)
    taken.append(b.measure())
    b.sounder.close()
    b.open()
    epochs = [each.details["phase_epoch"] for each in (*taken, b.measure())]
    assert epochs[0] == epochs[1] and len(set(epochs)) == 4
    assert abs(np.angle(taken[2].channel / taken[1].channel)) > 0.4


def test_a_tone_that_is_there_while_a_driven_transmitter_is_off_is_never_its_pilot(bench):
    b = bench(transmitter=SENDER)
    b.server.pluto.air.dirt.tones[2.45e9 + 125e3] = 1000 * NOISE_MW  # 10 dB over the pilot
    b.open()
    measurement = b.measure()
    assert b.error_db(measurement) < 0.1 and not measurement.flags


def test_drops_bursts_drift_and_harmonics_of_the_virtual_bench_do_no_harm(bench):
    b = bench(transmitter=[SENDER, {"uri": "CHANGE-ME"}], capture={"samples": 1 << 16})
    sender, dirt = b.radios.transmitters[0].pluto, b.server.pluto.air.dirt
    sender.harmonics, sender.oscillator.drift_ppm_s = 0.03, 1.0
    b.open()
    dirt.burst_power, dirt.drops = 300 * NOISE_MW, [range(30000, 30005)]
    measurement = b.measure()
    assert measurement.power[0, 0] == pytest.approx(100 * NOISE_MW, rel=0.02) and not dirt.drops
    assert measurement.details["silent"] == [2]


def test_swapped_i_and_q_are_named_by_check(bench):
    b = bench(transmitter=SENDER)
    b.server.pluto.air.dirt.swapped = True
    *_, user = b.rig.check_radios()
    assert user.level == "error" and "I and Q are probably swapped" in user.remedy
