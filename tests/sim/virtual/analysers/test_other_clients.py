"""scikit-rf's clients read the stand-ins, so that these share no mistake with our driver."""

import sys
from contextlib import closing

import numpy as np
import pytest
import skrf
from skrf.vi.vna import ValuesFormat, keysight, nanovna, rohde_schwarz
from skrf.vi.vna.cmt.cobalt import Cobalt

from tests.drivers.analysers.bench import HISLIP, VXI11, desk

BAND = skrf.Frequency(2.4e9, 2.5e9, 101, unit="Hz")


def agrees(bench, network):
    truth = bench.virtual.truth(bench.pose, BAND.f)[:, 0, 0]
    assert network.f == pytest.approx(BAND.f)
    assert np.linalg.norm(network.s[:, 0, 0] - truth) < 0.1 * np.linalg.norm(truth)
    assert not getattr(bench.device, "errors", None)


@pytest.mark.parametrize(
    ("driver", "client", "address"),
    [("pna", keysight.PNA, VXI11), ("zva", rohde_schwarz.ZVA, VXI11)],
)
def test_named_traces(driver, client, address):
    with desk(driver, address=address) as bench:
        vna = client(bench.virtual.address)
        with closing(vna._resource):
            vna.ch1.frequency = BAND
            vna.ch1.create_measurement("theirs", "S21")
            agrees(bench, vna.ch1.get_measurement("theirs"))


def test_copper_mountain():
    with desk("copper-mountain", address=HISLIP) as bench:
        vna = Cobalt(bench.virtual.address)
        with closing(vna._resource):
            vna.ch1.frequency, vna.query_format = BAND, ValuesFormat.BINARY_64
            agrees(bench, vna.ch1.get_sdata(2, 1))


def test_fieldfox():
    with desk("fieldfox") as bench:
        vna = keysight.FieldFox(bench.virtual.address)
        with closing(vna._resource):
            vna.frequency, vna.is_continuous = BAND, False
            vna.define_measurement(2, "S21")
            vna.active_trace = 2
            vna.sweep()
            vna.wait_for_complete()
            agrees(bench, skrf.Network(frequency=vna.frequency, s=vna.active_trace_sdata))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_nanovna_v2():
    with desk("nanovna-v2") as bench:
        vna = nanovna.NanoVNAv2(f"ASRL{bench.virtual.address}::INSTR")
        with closing(vna._resource):
            vna.frequency = BAND
            assert "Variant:2" in vna.device_info
            agrees(bench, vna.get_sdata(2, 1))


@pytest.mark.parametrize(
    ("driver", "foreign"),
    [
        ("pna", "INIT1:CONT 0;:TRIG:SING"),
        ("pna", "CALC1:PAR:SDEF 'm','S21'"),
        ("pna", "FORM REAL"),
        ("znb", "SENS1:SWE:MODE SING"),
        ("znb", "CALC1:PAR:SDEF 'm',S21"),
        ("ena", "CALC1:DATA? SDATA"),
        ("ena", "TRIG:SING"),  # not initiated, and not on the bus
        ("fieldfox", "SENS1:FREQ:STAR 1e9"),
        ("librevna", "SYST:ERR?"),
        ("librevna", "VNA:FREQ:STAR 1000000"),
    ],
)
def test_a_stand_in_refuses_another_familys_dialect(driver, foreign):
    with desk(driver) as bench:
        assert bench.device.answer(foreign.encode()) == b""
        assert len(bench.device.errors) == 1


def test_a_stand_in_gives_old_points_until_the_sweep_has_passed_them():
    with desk("pna", scale=1) as bench:
        ask = bench.device.answer
        ask(b"CALC:PAR:EXT 'm',S21;SEL 'm';:SENS:SWE:MODE HOLD;MODE SING;*OPC?")
        old = ask(b"CALC:DATA? SDATA")
        assert ask(b"CALC:DATA? FDATA") != old
        ask(b"SENS:BWID 1;SWE:MODE SING")
        assert ask(b"CALC:DATA? SDATA")[-500:] == old[-500:]
        assert ask(b"SENS:SWE:MODE?") == b"SING\n"
