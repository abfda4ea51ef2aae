"""Whatever goes wrong, a trace is right, or there is none and the cause is named."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from ma_hil.errors import DeviceError, InputError, Stopped
from ma_hil.files.caps import MAX_TRACE_POINTS
from ma_hil_drivers.analysers.sweeps import Sweeps, driver_for
from ma_hil_sim.virtual.analysers.device import FAULTS
from tests.conftest import wait_for
from tests.drivers.analysers.bench import BAND, HISLIP, desk, panel, side_by_side

LASTING = "calibration_lost", "span_drops_calibration", "other_band"
WAYS = [(driver, {}) for driver in ("pna", "fieldfox", "librevna", "nanovna", "nanovna-v2")]
WAYS += [("ena", {}), ("znb", {"address": HISLIP}), ("litevna", {})]


@side_by_side(WAYS)
def test_after_a_passing_fault_the_trace_is_right(driver, way):
    with desk(driver, reply_s=0.25, **way) as bench:
        before, bench.device.stall_s = panel(bench.device), 0.5
        with closing(bench.rig().open_analyser()) as analyser:
            for fault in bench.device.faults:
                assert fault in FAULTS
                if fault not in LASTING:
                    # The sweep that a stall prolongs is surely unfinished when it is asked about.
                    for each in [fault] + ["slow_sweep"] * (fault == "early_done"):
                        bench.device.inject(each)
                    taken = bench.measure(analyser)
                    assert bench.error(analyser, taken) < 6 and not taken.flags, fault
                    assert fault not in bench.device.pending
        wait_for(lambda: panel(bench.device) == before, 5)


@pytest.mark.parametrize(
    ("driver", "fault", "message"),
    [
        *[
            (d, "calibration_lost", "calibration has changed")
            for d in ("ena", "librevna", "nanovna")
        ],
        ("znb", "other_band", "stop_hz has changed from 2550000000.0 to 2570000000.0"),
    ],
)
def test_a_lasting_change_ends_the_work(driver, fault, message):
    with desk(driver) as bench, closing(bench.rig().open_analyser()) as analyser:
        bench.device.inject(fault)
        for _ in range(2):
            with pytest.raises(DeviceError, match=message):
                bench.measure(analyser)


def test_a_sweep_that_was_never_read_does_not_pass_for_a_later_one():
    with desk("pna") as bench, closing(bench.rig().open_analyser()) as analyser:
        analyser.stop()
        sweeps = bench.sweeper.sweeps
        with pytest.raises(Stopped):
            analyser.sweeps.take()
        wait_for(lambda: bench.sweeper.sweeps > sweeps and not bench.sweeper.left_s)
        bench.sweeper.halt()
        bench.device.inject("ignored_trigger")
        assert bench.error(analyser, bench.measure(analyser)) < 6


def test_a_trace_whose_last_point_alone_is_old_is_taken_again():
    with desk("pna") as bench, closing(bench.rig().open_analyser()) as analyser:
        trace, old = bench.device.trace, [bench.sweeper.read("S21")[-1:]]
        bench.device.trace = lambda name: (
            np.concatenate([trace(name)[:-1], old.pop()]) if old else trace(name)
        )
        assert bench.error(analyser, bench.measure(analyser)) < 6


def test_a_band_that_the_rig_file_gives_is_set_again():
    with desk("pna", **BAND) as bench, closing(bench.rig().open_analyser()) as analyser:
        bench.device.inject("other_band")
        taken = bench.measure(analyser)
        assert bench.error(analyser, taken) < 6 and taken.details["retakes"] == 1


@pytest.mark.parametrize("driver", ["pna", "nanovna"])
def test_a_calibration_that_our_band_drops_is_told_and_put_back(driver, caplog):
    with desk(driver, **BAND) as bench:
        bench.device.inject("span_drops_calibration")
        with closing(bench.rig().open_analyser()) as analyser:
            assert bench.measure(analyser).details["calibrated"] is False
            with pytest.raises(InputError, match="its calibration was on for the logged"):
                analyser.recall(2.45e9, {"calibrated": True})
        assert "the rig file's band has switched it off" in caplog.text
        assert bench.sweeper.calibrated


def test_heavy_averaging_on_a_v2_is_waited_for():
    with desk("nanovna-v2", scale=1, points=2, hertz=2.4e9, reply_s=0.15) as bench:
        bench.device.registers[0x40] = 25  # so each record takes longer than a reply may
        with closing(driver_for(bench.rig().analyser)) as driver:
            (sweeps := Sweeps(driver)).take()
    assert sweeps.retakes == 0


@pytest.mark.parametrize(
    ("driver", "how"),
    [("ena", "Ctrl-C"), ("znb", "stop"), ("librevna", "stop"), ("nanovna", "Ctrl-C")],
)
def test_a_long_sweep_ends_at_once_and_all_is_put_back(driver, how, request):
    # A job that a script starts in the background ignores Ctrl-C, and would wait the sweep out.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    with desk(driver, points=71) as bench:
        before = panel(bench.device)
        analyser = bench.rig().open_analyser()
        bench.device.stall_s, sweeps = 1000 if driver != "nanovna" else 0.5, bench.sweeper.sweeps
        bench.device.inject("slow_sweep")
        analyser.sweeps.quickest_s = 1000  # as if all its sweeps took that long

        def interrupt():
            wait_for(lambda: bench.sweeper.sweeps > sweeps)
            if how == "stop":
                return analyser.stop()
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        with ThreadPoolExecutor() as pool, pytest.raises((Stopped, KeyboardInterrupt)):
            pool.submit(interrupt)
            bench.measure(analyser)
        analyser.close()
        wait_for(lambda: panel(bench.device) == before, 10)
        with pytest.raises(DeviceError, match="it is closed"):
            bench.measure(analyser)


@pytest.mark.parametrize(
    ("driver", "keys", "message"),
    [
        ("pna", {"driver": "znb"}, 'it is a Keysight.*set driver = "pna"'),
        ("pna", {"parameters": "S51"}, "it refuses CALC1:PAR:EXT.*Change parameters"),
        ("ena", {"points": 30_000}, "points = 30000 was set, but it reads back as 20001"),
        ("znb", {"power_dbm": 25}, "power_dbm = 25 was set, but it reads back as 10"),
        ("pna", {"address": "127.0.0.1:5025"}, "is no VISA resource"),
        ("pna", {"address": "CHANGE-ME"}, "set `address` in the rig file"),
    ],
)
def test_what_the_analyser_cannot_do_is_refused_and_it_is_left_alone(driver, keys, message):
    with desk(driver) as bench:
        before = panel(bench.device)
        with pytest.raises(InputError, match=message):
            bench.rig(**keys).open_analyser()
        assert panel(bench.device) == before


def test_too_many_points_on_the_analyser_are_refused_before_any_sweep():
    with desk("copper-mountain") as bench:
        bench.sweeper.halt()
        bench.sweeper.points = MAX_TRACE_POINTS + 1
        bench.device.begin_sweep = pytest.fail
        with pytest.raises(InputError, match=f"a trace holds 2 to {MAX_TRACE_POINTS:,}"):
            bench.rig().open_analyser()


@pytest.mark.parametrize(
    ("driver", "message", "remedy"),
    [
        ("fieldfox", b'INST "SA"', "put it in NA mode"),
        ("librevna", b"DEV:MODE SA", "put it in VNA mode"),
        ("pna", b"SENS:SWE:TYPE POW", "choose a frequency sweep"),
    ],
)
def test_another_mode_is_named(driver, message, remedy):
    with desk(driver) as bench, pytest.raises(DeviceError, match=remedy):
        bench.device.answer(message)
        bench.rig().open_analyser()


def test_an_ena_that_was_left_to_take_a_point_for_each_trigger():
    with desk("ena") as bench:
        bench.device.answer(b"TRIG:POIN ON")
        with closing(bench.rig().open_analyser()) as analyser:
            assert bench.error(analyser, bench.measure(analyser)) < 6
        assert bench.device.answer(b"TRIG:POIN?") == b"1\n"


def test_averaging_that_stays_on_is_refused():
    with desk("znb", reply_s=0.5) as bench, pytest.raises(DeviceError, match="set to 0, but is 1"):
        bench.device.answer(b"SENS:AVER ON")
        bench.device.add("SENSe#:AVERage:STATe", lambda word: None)
        bench.rig().open_analyser()


def test_the_first_nanovna_firmware():
    with desk("nanovna") as bench:
        bench.device.original = True
        with closing(bench.rig().open_analyser()) as analyser:
            assert bench.error(analyser, bench.measure(analyser)) < 6
        for keys, message in ({"points": 201}, "range 101"), ({"if_bandwidth_hz": 100}, "screen"):
            with pytest.raises(InputError, match=message):
                bench.rig(**keys).open_analyser()


@pytest.mark.parametrize("driver", ["pna", "litevna"])
def test_an_analyser_that_is_gone(driver, caplog):
    with desk(driver, reply_s=0.1) as bench:
        analyser = bench.rig().open_analyser()
    with closing(analyser), pytest.raises(DeviceError, match=r"analyser \(.*4 tries failed"):
        bench.measure(analyser)
    assert "may not be as it was found" in caplog.text


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa_py", None)
    with desk("pna") as bench, pytest.raises(InputError, match="pip install pyvisa-py"):
        bench.rig().open_analyser()
