import subprocess
import sys

import numpy as np
import pytest

from ma_hil.channel.pilots.plan import tones
from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.radios.base import RadioConfig, Receiver, Tuning
from tests.drivers.radios.bench import PLUTO, SENDER, db, tables

AT = {"uri": "ip:127.0.0.1:1"}


@pytest.mark.parametrize(
    ("radio", "antennas", "phase_reference"),
    [
        (PLUTO, 1, "none"),
        (PLUTO | {"antennas": 2}, 2, "per_capture"),
        (PLUTO | {"reference": True}, 1, "absolute"),
        ([PLUTO, PLUTO], 2, "none"),
        ([PLUTO | {"antennas": 2}] * 2, 4, "none"),
    ],
)
def test_each_rig_declares_its_true_phase_reference(radio, antennas, phase_reference):
    assert tables(radio, antennas).phase_reference == phase_reference


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radio": {"driver": "pluto"}}, "uri is missing"),
        ({"radio": PLUTO | {"uri": ""}}, "must name one device"),
        ({"radio": PLUTO | {"uri": "ip:"}}, "must name one device"),
        ({"radio": PLUTO | {"uri": "192.168.2.1"}}, 'like "ip:192.168.2.1"'),
        ({"radio": {"driver": "plutosdr"}}, "Did you mean 'pluto'"),
        ({"radio": PLUTO | {"gain": 3}}, "Did you mean 'gain_db'"),
        ({"radio": "pluto"}, "radio = 'pluto'"),
        ({"radio": []}, "take 0 movable antenna"),
        ({"antennas": 2}, r"take 1 movable antenna\(s\), but the rig has 2"),
        ({"radio": PLUTO | {"antennas": 2, "reference": True}}, "at most two inputs"),
        ({"radio": [PLUTO, PLUTO | {"reference": True}], "antennas": 2}, "on the same radio"),
        ({"radio": [PLUTO, PLUTO | {"calibration_db": 0}], "antennas": 2}, "all radios or for"),
        ({"radio": [PLUTO | AT] * 2, "antennas": 2}, "two radios have the uri"),
        ({"transmitter": [AT, AT]}, "two transmitters have the uri"),
        ({"transmitter": [SENDER | {"user": 2}, SENDER]}, "the same user"),
        ({"transmitter": SENDER | {"user": 3}}, "sends user 3, but pilot.users is 1"),
        ({"transmitter": SENDER | {"gain_db": 10}}, "less than or equal to 0"),
        ({"pilot": {"users": 3}, "capture": {"sample_rate_hz": "1 MHz"}}, "need 2.5 MHz"),
    ],
)
def test_a_wrong_table_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        tables(**keys)


def test_a_placeholder_loads_but_connects_nowhere():
    with pytest.raises(InputError, match='uri is still "CHANGE-ME"'):
        tables().open_radios()


def test_loading_a_rig_needs_no_libiio():
    code = (
        "import sys, tomllib; from ma_hil.rig.loading import *\n"
        "rig_from(tomllib.loads(read_template('paper-rig')))\n"
        "sys.exit(bool({'iio', 'adi'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_labs_own_radio_needs_only_three_methods():
    class Sdr(Receiver):
        size = 0.1

        def tune(self, center_hz, rate_hz):
            return Tuning(center_hz, rate_hz)

        def capture(self, samples, gain_db):
            return Sdr.size * tones(0.1, samples)

    class SdrConfig(RadioConfig):
        def open(self):
            return Sdr()

    sounder = tables([SdrConfig(driver="sdr")]).open_radios()
    assert db(sounder.measure(np.zeros((1, 2))).power) == pytest.approx(-20)
    Sdr.size = np.nan
    with pytest.raises(DeviceError, match="not numbers"):
        sounder.measure(np.zeros((1, 2)))
