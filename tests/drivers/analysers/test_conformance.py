"""The same behaviour from every family, and over every transport."""

from contextlib import closing

import numpy as np
import pytest

from ma_hil_drivers.analysers.conformance import trials
from tests.conftest import wait_for
from tests.drivers.analysers.bench import (
    BAND,
    BINARY,
    FAMILIES,
    HISLIP,
    SCPI,
    VXI11,
    desk,
    panel,
    side_by_side,
)

WAYS = [(driver, {}) for driver in FAMILIES] + [
    ("pna", {"address": VXI11}),
    ("znb", {"address": HISLIP}),
    ("copper-mountain", {"address": HISLIP}),
    ("litevna", {"socket": True}),
]


@side_by_side([(driver,) for driver in FAMILIES])
def test_the_trials_that_a_lab_can_run(driver):
    quick = {} if driver in BINARY else {"if_bandwidth_hz": 20e3}
    with desk(driver, scale=1 if quick else 100, **quick) as bench:
        findings = list(trials(bench.rig()))
    assert len(findings) == 7
    assert [finding for finding in findings if finding.level != "ok"] == []


@pytest.mark.parametrize(
    ("fault", "trial"), [("ignored_trigger", "whole traces"), ("hasty", "waits for the end")]
)
def test_the_trials_find_an_analyser_out(fault, trial):
    with desk("pna", scale=1000, if_bandwidth_hz=10) as bench:
        begin = bench.device.begin_sweep

        def begin_sweep():
            if fault != "hasty" and bench.sweeper.sweeps == 9:
                bench.sweeper.sweeps += 1
                bench.device.inject(fault)
            begin()

        bench.device.begin_sweep = begin_sweep
        failed = [finding.subject for finding in trials(bench.rig()) if finding.level == "error"]
    assert f"conformance: {trial}" in failed


@side_by_side(WAYS)
def test_each_trace_is_of_where_the_antenna_stands_and_all_is_put_back(driver, way):
    keys = BAND | ({"power_dbm": -12.5, "if_bandwidth_hz": 2000} if driver in SCPI else {})
    with desk(driver, **way, **keys) as bench:
        before = panel(bench.device)
        with closing(bench.rig().open_analyser()) as analyser:
            assert analyser.trace_frequencies_hz == pytest.approx(np.linspace(2.4e9, 2.5e9, 51))
            for _ in range(3):
                taken = bench.measure(analyser)
                assert not taken.flags and "retakes" not in taken.details
                assert bench.error(analyser, taken) < 6
                assert taken.channel == taken.trace[25]
            assert 10 * np.log10(taken.noise_power) == pytest.approx(-95, abs=2)
            assert analyser.settings()["power_dbm"] == keys.get("power_dbm")
            assert panel(bench.device) != before
        wait_for(lambda: panel(bench.device) == before, 5)


@pytest.mark.parametrize("driver", [*SCPI, "nanovna"])
def test_by_default_the_band_and_the_power_are_the_analysers_own(driver):
    with desk(driver, calibrated_band_hz=[2.35e9, 2.55e9]) as bench:
        bench.device.inject("span_drops_calibration")
        with closing(bench.rig().open_analyser()) as analyser:
            assert analyser.trace_frequencies_hz == pytest.approx(np.linspace(2.35e9, 2.55e9, 41))
            assert bench.measure(analyser).details["calibrated"] is True
            assert bench.sweeper.power_dbm == -5
            subjects = [doubt.subject for doubt in analyser.doubts()]
            assert subjects == (["analyser: harmonics"] if driver == "nanovna" else [])


@pytest.mark.parametrize("driver", SCPI)
def test_the_analysers_own_averaging_does_not_carry_one_position_into_the_next(driver):
    switch_on = {"librevna": b"VNA:ACQ:AVG 4", "fieldfox": b"AVER:COUN 4"}
    with desk(driver) as bench:
        bench.device.answer(switch_on.get(driver, b"SENS:AVER:COUN 4;STAT ON"))
        with closing(bench.rig().open_analyser()) as analyser:
            taken = bench.measure(analyser)
            assert bench.error(analyser, taken) < 3
            assert taken.estimate_variance == pytest.approx(taken.noise_power / 4)
        assert bench.sweeper.averages == 4


@pytest.mark.parametrize(
    ("driver", "antennas", "parameters", "shape"),
    [
        ("pna", 2, [["S31", "S32"], ["S41", "S42"]], (2, 2)),
        ("ena", 2, ["S31", "S21"], (2, 1)),
        ("zva", 1, ["s21", "S23", "S24"], (1, 3)),
        *[(driver, 1, ["S21", "S11"], (1, 2)) for driver in ("fieldfox", "librevna", "nanovna")],
        ("litevna", 1, ["S21", "S11"], (1, 2)),
    ],
)
def test_several_parameters_are_antennas_and_users(driver, antennas, parameters, shape):
    with (
        desk(driver, antennas=antennas, parameters=parameters) as bench,
        closing(bench.rig().open_analyser()) as analyser,
    ):
        taken = bench.measure(analyser)
        assert taken.channel.shape == shape
        assert bench.error(analyser, taken) < 6


@pytest.mark.parametrize("driver", ["pna", "ena", "znb", "copper-mountain"])
def test_another_channel_with_a_logarithmic_sweep(driver):
    with desk(driver, channel=2, hertz=2.35e9) as bench:
        bench.device.answer(b"SENS2:SWE:TYPE LOG")
        with closing(bench.rig().open_analyser()) as analyser:
            assert analyser.trace_frequencies_hz == pytest.approx(np.geomspace(2.35e9, 2.55e9, 41))
            assert bench.error(analyser, bench.measure(analyser)) < 6


@pytest.mark.parametrize(
    ("driver", "keys"),
    [
        ("pna", {"points": 30_001}),
        ("znb", {"points": 9001, "address": VXI11}),
        ("ena", {"points": 9001, "address": HISLIP}),
        ("nanovna-v2", {"points": 601}),
    ],
)
def test_long_traces_arrive_whole(driver, keys):
    with desk(driver, scale=1000, **keys) as bench, closing(bench.rig().open_analyser()) as vna:
        bench.device.inject("split_reply")
        taken = bench.measure(vna)
        assert bench.error(vna, taken) < 7 and "retakes" not in taken.details
        assert not bench.device.pending
