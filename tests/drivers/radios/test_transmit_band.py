"""A Pluto is never made to transmit anywhere but at the frequency that was asked for."""

import pytest

from ma_hil.errors import DeviceError
from ma_hil_drivers.radios.transmitting import send_pilots
from ma_hil_sim.virtual.radios.context import DAC, TX_GAIN, TX_LO, TX_OFF
from tests.drivers.radios.bench import SENDER

STOCK = "[325000000 1 3800000000]"


def record_emissions(pluto):
    """The frequency of every tone that is on the air after any setting is written."""
    emitted_hz = set()
    write = pluto.write

    def write_and_record(key, text):
        write(key, text)
        emitted_hz.update(hertz for hertz, size in pluto.lines() if abs(size) > 0.1)

    pluto.write = write_and_record
    return emitted_hz


def transmit(bench):
    send_pilots(bench.rig, [], 0.01, lambda line: None)


def test_a_frequency_beyond_the_range_does_not_even_start_the_oscillator(bench):
    b = bench(transmitter=SENDER, frequency_hz=5.8e9)
    pluto = b.radios.transmitters[0].pluto
    pluto.attributes[(*TX_LO[:3], "frequency_available")] = STOCK
    written = []
    write = pluto.write
    pluto.write = lambda key, text: written.append((key, text)) or write(key, text)
    for job in transmit, lambda b: b.open():
        with pytest.raises(DeviceError, match=r"325 MHz to 3\.8 GHz"):
            job(b)
    assert (TX_OFF, "0") not in written


def test_a_pluto_that_does_not_tell_its_range_keeps_to_the_stock_range(bench):
    b = bench(transmitter=SENDER)
    server = b.radios.transmitters[0]
    server.hidden.add("frequency_available")
    emitted_hz = record_emissions(server.pluto)
    with pytest.raises(DeviceError, match="extended_range = true"):
        b.open().tune(5.8e9)
    b.sounder.close()
    assert max(emitted_hz) < 2.46e9
    b.document["geometry"]["frequency_hz"] = 5.8e9
    with pytest.raises(DeviceError, match="extended_range = true"):
        transmit(b)
    assert max(emitted_hz) < 2.46e9
    b.document["transmitter"][0]["extended_range"] = True
    transmit(b)
    assert max(emitted_hz) == pytest.approx(5.8e9, abs=1e3)


def test_a_new_sample_rate_does_not_move_a_pilot_that_is_still_on(bench):
    b = bench(transmitter=SENDER, pilot={"max_offset_ppm": 200})
    b.document["transmitter"][0]["uri"] = b.server.uri  # one Pluto sends and receives
    sounder = b.open()
    emitted_hz = record_emissions(b.server.pluto)
    sounder.tune(5.8e9)
    assert emitted_hz
    assert all(min(abs(hertz - 2.45e9), abs(hertz - 5.8e9)) < 1e3 for hertz in emitted_hz)


def test_tuning_the_receiver_does_not_radiate_a_tone_that_another_program_left(bench):
    b = bench(transmitter=SENDER | {"driven": False})
    b.document["transmitter"][0]["uri"] = b.server.uri
    tone = DAC, "OUTPUT", "altvoltage0", "scale"
    b.server.pluto.attributes |= {TX_OFF: "1", TX_GAIN: "-10.000000 dB", tone: "0.5"}
    emitted_hz = record_emissions(b.server.pluto)
    b.open()
    assert not emitted_hz
