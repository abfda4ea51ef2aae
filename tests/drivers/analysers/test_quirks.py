"""Analysers that know less than our stand-ins, and the oddities of some."""

import re
import time
from contextlib import closing

import pytest

from ma_hil.errors import DeviceError
from ma_hil_drivers.analysers import visa
from ma_hil_drivers.analysers.sweeps import Sweeps, driver_for
from tests.drivers.analysers.bench import (
    BAND,
    HISLIP,
    SCPI,
    VXI11,
    assert_measures,
    desk,
    panel,
    side_by_side,
)

# The band, one sweep and its data. The trigger and the format can be set, but not asked for.
LEAST = re.compile(
    r"\*\w+\??|SYST:ERR\?|(SENS1?|VNA):(FREQ:\w+|SWE:(POIN|MODE)|BWID|BAND|CORR:SST)\??|"
    r"CALC1?:(PAR1?:(EXT|S?DEF|SEL)|(SEL:)?DATA(:SDATA?)?\?)|TRIG1?:(SEQ:)?(SOUR|SING)|"
    r"INIT1?(:CONT|:IMM)?|FORM(:DATA|:BORD)?|VNA:(ACQ:(SINGLE|STOP|FIN\?)|TRAC:DATA\?)|"
    r"VNA:ACQ:(POINTS|IFBW)\??"
)


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(visa, "BRIEF_S", 0.02)


WAYS = [(driver, {}) for driver in SCPI]
WAYS += [("zva", {"address": HISLIP}), ("ena", {"address": VXI11})]


@pytest.mark.usefixtures("hasty")
@side_by_side(WAYS)
def test_the_fewest_commands_are_enough_and_no_whole_wait_is_spent(driver, way):
    with desk(driver, reply_s=10, **BAND, **way) as bench:
        answer, refused = bench.device.answer, []

        def plain(message):  # which knows no message with several commands either
            known = b";" not in message and LEAST.fullmatch("".join(message.decode().split()[:1]))
            refused.extend([message] if b"?" in message and not known else [])
            return answer(message if known else b"UNKNOWN")

        bench.device.answer = plain
        state = assert_measures(bench).state
        assert refused and len(refused) == len(set(refused))  # a whole wait follows a second try
        assert state.calibrated is (True if driver in ("znb", "zva") else None)
        assert state.power_dbm is None
        assert bench.sweeper.continuous or (driver == "librevna" and not bench.device.single)
        if driver == "znb":  # which now has a trace that could not be deleted
            bench.sweeper.calibrated = False
            with closing(bench.rig().open_analyser()) as analyser:
                assert analyser.state.calibrated is False


def test_a_setting_that_cannot_be_put_back_is_named(caplog):
    with desk("pna") as bench:
        bench.device.add("FORMat:BORDer?", lambda missing: None)
        assert_measures(bench)
    assert "does not tell FORM:BORD, so that was not put back" in caplog.text


@pytest.mark.parametrize("way", [{}, {"address": HISLIP}], ids=str)
def test_a_slow_reply_is_not_taken_for_none(way, hasty):
    with desk("pna", **way) as bench:
        bench.device.answer(b"SENS:AVER:COUN 3;STAT ON")
        bench.device.add("SENSe#:AVERage:COUNt?", lambda: time.sleep(0.05) or "3")
        assert assert_measures(bench).averages == 3


def test_a_block_with_no_line_feed_after_it():
    with desk("znb", parameters=["S21", "S23"]) as bench:
        answer = bench.device.answer
        bench.device.answer = lambda asked: answer(asked)[: -1 if b"SDATA" in asked else None]
        assert assert_measures(bench).sweeps.retakes == 0


def test_a_reply_that_just_fills_a_read_over_vxi11():
    with desk("fieldfox", address=VXI11) as bench:
        bench.device.identity = bench.device.identity.ljust(2**16 - 1)
        assert assert_measures(bench).sweeps.retakes == 0


def test_another_sweep_type_does_not_pass_for_the_old_frequencies():
    with desk("pna", reply_s=0.2) as bench, closing(bench.rig().open_analyser()) as analyser:
        bench.device.answer(b"SENS:SWE:TYPE LOG")
        with pytest.raises(DeviceError, match="other frequencies"):
            bench.measure(analyser)


@pytest.mark.parametrize("driver", ["ena", "copper-mountain"])
def test_a_trigger_that_was_kept_to_another_channel(driver):
    with desk(driver) as bench:
        bench.device.answer(b"TRIG:SCOP ACT;:DISP:WIND2:ACT")
        before = panel(bench.device)
        with closing(bench.rig().open_analyser()) as analyser:
            bench.device.answer(b"DISP:WIND3:ACT")  # somebody touches the screen
            assert bench.error(analyser, bench.measure(analyser)) < 6
        assert panel(bench.device) == before


def test_a_receivers_trace_gets_its_source_port_back():
    with desk("copper-mountain") as bench:
        bench.device.answer(b"CALC:PAR1:DEF B;SPOR 2")
        assert_measures(bench)
        assert bench.device.answer(b"CALC:PAR1:DEF?;SPOR?") == b"B;2\n"


def test_a_fieldfoxs_factory_correction_is_no_calibration():
    with desk("fieldfox") as bench:
        bench.sweeper.calibrated = False
        with closing(bench.rig().open_analyser()) as analyser:
            assert analyser.state.calibrated is False


def test_a_port_that_a_librevna_lacks():
    with desk("librevna", reply_s=0.5) as bench:
        before = panel(bench.device)
        with pytest.raises(DeviceError, match="it may lack a port of `parameters`"):
            bench.rig(parameters="S31").open_analyser()
        assert panel(bench.device) == before


def test_a_nanovna_with_enhanced_response():
    with desk("nanovna") as bench:
        bench.device.enhanced_response = True
        assert_measures(bench)


def test_a_nanovna_that_is_found_in_a_long_sweep():
    with desk("nanovna", points=2, reply_s=0.15) as bench:
        bench.sweeper.points, bench.sweeper.bandwidth_hz = 401, 10
        with closing(driver_for(bench.rig().analyser)) as driver:
            (sweeps := Sweeps(driver)).take()
    assert sweeps.retakes == 0


def test_a_nanovna_that_can_only_scan():
    with desk("nanovna", max_frequency_hz=2.7e9) as bench:
        obey = bench.device._obey
        bench.device._obey = lambda words: obey(words) if words[:1] == ["scan"] else ["error"]
        assert assert_measures(bench, **BAND).state.calibrated is None
        with pytest.raises(DeviceError, match="give start_hz, stop_hz and points"):
            bench.rig().open_analyser()
