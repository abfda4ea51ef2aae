"""A row in motion is right or flagged, whatever the delay of a GNU Radio stream does."""

import re
import time

import numpy as np
import pytest

from ma_hil import resume, run_scan
from ma_hil.loop.loop import Loop
from ma_hil.motion import Sweep
from ma_hil.procedures.lag import calibrate
from tests.drivers.late_stream import LIMIT_MM, StreamBench, judge, seeded_scan
from tests.drivers.moving import errors_mm
from tests.rigs import after

GIVEN = {"stages": [{"lag_s": 0.03}]}  # to spare the first calibration
TWO_STAGES = {
    "stages": [{"port": "CHANGE-ME-1"}, {"port": "CHANGE-ME-2"}],
    "geometry": {"regions_mm": [[0, 120, 0, 50], [0, 120, 80, 130]], "min_spacing_mm": 15},
    "radio": {"antennas": 2},
}


def sweep(loop, way_mm=(50, 0)):
    start = loop.guard.positions()
    return loop.sweep(Sweep(start, start + way_mm, 50), "scan")


def assert_errors_are_as_stated(rows):
    stated_mm = np.array([np.hypot(*seen.measurement.position_std_mm[0]) for seen in rows])
    assert len(rows) and (errors_mm(rows) < 3 * stated_mm + 0.1).all()


def burst(bench):
    bench.step(0.3)
    time.sleep(0.55)
    bench.step(-0.3)


DISTURBANCES = {
    "a stall that drains slowly": lambda bench: bench.stall(0.2, drain_rate=1.1),
    "a stall, the normal pace, and a burst": burst,
    "a step": lambda bench: bench.step(0.028),
    "a step down": lambda bench: bench.step(-0.028),
    "a ramp": lambda bench: bench.ramp(0.02, seconds=2),
    "an overflow": lambda bench: bench.stream.overflow(0.04),
}


@pytest.mark.parametrize(
    ("name", "pass_tags"), [*((name, True) for name in DISTURBANCES), ("a step", False)]
)
def test_the_stated_error_includes_a_change_of_delay(name, pass_tags):
    with StreamBench(pass_tags=pass_tags, **GIVEN) as bench:
        loop = Loop(bench.open())
        bench.at(0.4, DISTURBANCES[name], bench)
        rows = sweep(loop) + sweep(loop, (-50, 0))
    assert rows[0].good and not all(seen.good for seen in rows)
    assert_errors_are_as_stated(rows)


def test_samples_from_before_a_sweep_are_not_placed_at_its_start():
    with StreamBench(**GIVEN) as bench:
        loop = Loop(bench.open())
        bench.stall(0.6, drain_rate=1.0)
        loop.guard.pass_through(loop.guard.positions() + np.array([0, 40]))
        rows = sweep(loop, (10, 0))
    assert errors_mm(rows)[0] > LIMIT_MM
    assert not any(seen.good for seen in rows)


def test_a_capture_at_rest_waits_for_samples_from_where_the_antenna_is():
    with StreamBench(**GIVEN) as bench:
        loop = Loop(bench.open())
        bench.stall(0.7, drain_rate=1.05)
        seen = loop.visit(loop.guard.positions() + np.array([40, 0]), "scan")
    assert seen.good and errors_mm([seen])[0] < 0.05


def test_a_scan_calibrates_again_after_a_lasting_change():
    with StreamBench(**GIVEN) as bench:
        platform = bench.open()
        bench.at(1.5, bench.step, 0.028)
        scan = bench.scan(rows=2)
    outcome = judge(scan)
    assert (outcome.wrong, outcome.gaps, outcome.calibrations) == (0, 0, 1)
    assert platform.lag.known[0]
    assert abs(platform.lag.lag_s[0] - 0.058) < 4 * platform.lag.std_s[0] < 0.028
    assert "the delay of a radio has changed" in str(scan)


@pytest.mark.parametrize("pass_tags", [True, False])
def test_a_restart_of_the_flowgraph_drops_the_lag(pass_tags):
    with StreamBench(pass_tags=pass_tags, **GIVEN) as bench:
        loop = Loop(platform := bench.open())
        sweep(loop, (5, 0))
        bench.stream.restart(20.0)
        bench.step(-0.028)
        time.sleep(20.0)
        rows = sweep(loop, (-30, 0)) + sweep(loop, (50, 0))
    assert not any(seen.good for seen in rows)
    assert not platform.lag.known[0] and platform.lag.std_s[0] < 0.02


def test_a_push_sink_is_read_between_captures_so_that_it_loses_nothing():
    with StreamBench(radio={"sink": "push"}, **GIVEN) as bench:
        loop = Loop(bench.open())
        time.sleep(0.5)
        assert all(seen.good for seen in sweep(loop, (20, 0)))


@pytest.mark.parametrize("stage", [{}, {"lag_s": 0.03}])
def test_a_resumed_scan_calibrates_again(tmp_path, stage):
    path = tmp_path / "scan.sqlite"
    with StreamBench(stages=[stage]) as bench:
        platform = bench.open()
        with pytest.raises(KeyboardInterrupt):
            bench.scan(rows=2, out=path, callback=after(10 if stage else 60))
        platform.close()
        bench.delays.buffer_s = 0.002
        time.sleep(0.1)
        outcome = judge(resume(path, bench.open()))
    assert (outcome.wrong, outcome.gaps) == (0, 0)
    assert outcome.calibrations == (1 if stage else 2)


@pytest.mark.parametrize("pass_tags", [True, False])
def test_a_stream_without_pass_tags_is_warned_of(caplog, pass_tags):
    with StreamBench(pass_tags=pass_tags, **GIVEN) as bench:
        remedies = " ".join(finding.remedy or "" for finding in bench.moving.rig.check_radios())
        sweep(Loop(bench.open()), (15, 0))
    assert ("Pass Tags" in remedies) == (not pass_tags)
    assert caplog.text.count("Pass Tags") == (not pass_tags)


def test_an_antenna_in_a_flat_field_takes_the_lag_of_another_on_its_radio():
    with StreamBench(delay_s=0.012, **TWO_STAGES) as bench:
        channel = bench.moving.air.channel

        def flat_for_the_second(at_s, hertz):
            return np.vstack([channel(at_s, hertz)[:1], channel(0.0, hertz)[1:]])

        bench.moving.air.channel = flat_for_the_second
        calibrate(Loop(platform := bench.open()))
    lag = platform.lag
    assert lag.known.all() and lag.std_s[0] < lag.std_s[1] < 0.01
    assert (abs(lag.lag_s - 0.012) < 4 * lag.std_s).all()


def test_a_link_that_was_slow_during_the_calibration_widens_the_stated_error():
    """A Pluto or an analyser whose replies are late has a bracket that is wider at its end."""
    with StreamBench() as bench:
        loop = Loop(platform := bench.open())
        instrument = platform._instrument
        measure = instrument.measure_timed

        def with_a_late_reply(positions_mm):
            timed = measure(positions_mm)
            return timed._replace(before_s=timed.before_s + 0.024)

        instrument.measure_timed = with_a_late_reply
        calibrate(loop)
        instrument.measure_timed = measure
        rows = sweep(loop, (-40, 0))
    middle = rows[len(rows) // 2]
    assert 0.3 < errors_mm([middle])[0] < 2.5 * middle.measurement.position_std_mm[0, 0]


def test_a_dry_run_counts_the_calibration():
    with StreamBench() as bench:
        request = {"step": 14.9, "region": (10, 110, 40, 54.9), "in_motion": True, "dry_run": True}
        of_the_file = run_scan(bench.moving.rig, **request).summary()
        of_the_open_rig = run_scan(bench.open(), **request).summary()
        speed_mm_s = calibrate(loop := Loop(bench.platform))
        took_s = loop.rig_time_s
        calibrated = run_scan(bench.platform, **request).summary()
    assert speed_mm_s == 50 and calibrated["lag_measurements"] == 0
    for summary in of_the_file, of_the_open_rig:
        added_s = summary["expected_duration_s"] - calibrated["expected_duration_s"]
        assert added_s == pytest.approx(took_s, abs=1.0)
        assert summary["lag_measurements"] == pytest.approx(loop.count, rel=0.1)
        assert not summary["warnings"] and not summary["lags"]


def test_the_opening_line_of_a_scan_counts_the_calibration(capsys):
    with StreamBench() as bench:
        request = {"region": (10, 110, 40, 54.9), "in_motion": True, "dry_run": True}
        summary = run_scan(bench.moving.rig, 14.9, progress=True, **request).summary()
    announced_s = float(re.search(r"measurements and (\S+) s", capsys.readouterr().err)[1])
    assert announced_s == pytest.approx(summary["expected_duration_s"], rel=0.2)


def test_the_dry_run_of_a_long_scan_counts_the_calibration():
    times_s = []
    for stage in {}, {"lag_s": 0.03}:
        with StreamBench(stages=[stage]) as bench:
            scan = run_scan(bench.moving.rig, "0.04wl", in_motion=True, dry_run=True)
        assert scan.summary()["measurements"] > 3000
        times_s.append(scan.summary()["expected_duration_s"])
    assert 4 < times_s[0] - times_s[1] < 7


@pytest.mark.parametrize("seed", [2, 3])
def test_a_quick_subset_of_the_benchmark(seed):
    outcome = seeded_scan(seed, disturbed=True, rows=2)
    assert (outcome.wrong, outcome.gaps) == (0, 0)


def test_a_steady_stream_costs_nothing():
    outcome = seeded_scan(0, disturbed=False, rows=2)
    assert (outcome.wrong, outcome.flagged, outcome.calibrations) == (0, 0, 1)
