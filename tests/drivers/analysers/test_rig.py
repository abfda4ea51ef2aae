"""An analyser in a rig file, with stages, through the jobs that users start."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import tomli_w

from ma_hil import InputError, load_rig, open_campaign, optimize, resume, run_scan
from ma_hil.api.checking import examine
from ma_hil.channel.objectives import complex_normal
from ma_hil.errors import Stopped
from ma_hil.files.caps import MAX_TRACE_POINTS
from ma_hil.rig.loading import rig_from
from ma_hil_drivers.analysers.point import Point
from ma_hil_sim.virtual.bench import VirtualBench
from tests.drivers.analysers.bench import BAND, desk, document, panel
from tests.drivers.analysers.trials import is_wrong, staged, trial


def wrong_rows(bench, campaign):
    return [row for row in np.flatnonzero(campaign.good).tolist() if is_wrong(bench, campaign, row)]


def whole(driver="pna", **keys):
    stage = {"driver": "grbl", "port": "CHANGE-ME"}
    return document(driver, **keys) | {"backend": "hardware", "stage": stage}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "hp8753"}, "must be 'pna', 'ena'"),
        ({"parameters": "S21;*RST"}, "is no S-parameter"),
        ({"parameters": ["S21", "s21"]}, "S21 is there twice"),
        ({"parameters": []}, "one S-parameter for each user"),
        ({"parameters": [["S21"], ["S31"]]}, "a row for each of the 1 real antenna"),
        ({"address": "TCPIP::a\n*RST"}, "analyser.address"),
        ({"start_hz": "2 GHz"}, "both start_hz and stop_hz"),
        ({"start_hz": 3e9, "stop_hz": 2e9}, "stop_hz must lie above"),
        ({"start_hz": 1e9, "stop_hz": 2e9}, "2.45 GHz is outside the analyser's band"),
        ({"points": MAX_TRACE_POINTS + 1}, f"less than or equal to {MAX_TRACE_POINTS}"),
        ({"driver": "nanovna", "address": "ASRL3::INSTR"}, "needs a serial port"),
        ({"driver": "nanovna", "points": 402}, "401 points at most"),
        ({"driver": "nanovna", "parameters": "S12"}, "only S11 and S21"),
        ({"driver": "nanovna", "power_dbm": 0}, "no source power"),
        ({"driver": "litevna", "points": None}, "does not tell the band"),
        ({"calibrated_band_hz": ["3 GHz", "2 GHz"]}, "lower end first"),
        ({"driver": "fieldfox", "channel": 2}, "only one channel"),
    ],
)
def test_a_wrong_table_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        rig_from(whole(**keys))


def test_radios_too_or_another_spelling():
    with pytest.raises(InputError, match="not with both"):
        rig_from(whole() | {"radio": {"driver": "pluto", "uri": "CHANGE-ME"}})
    given = whole()
    given["analyzer"] = given.pop("analyser")
    with pytest.raises(InputError, match="Did you mean 'analyser'"):
        rig_from(given)


def test_a_dry_run_has_the_band_and_counts_the_sweep_time():
    quick, slow = (
        run_scan(rig_from(whole(**BAND, averages=2, sweep_s=sweep_s)), step=90, dry_run=True)
        for sweep_s in (1, 4)
    )
    assert quick.trace_frequencies_hz == pytest.approx(np.linspace(2.4e9, 2.5e9, 51))
    assert slow.rig_time_s[-1] - quick.rig_time_s[-1] == pytest.approx(len(quick) * 2 * 3)


def test_a_dry_run_in_motion_is_slowed_by_an_unsure_moment():
    def top_speed(if_bandwidth_hz):  # a narrow filter tells better when each point was taken
        rig = rig_from(whole(**BAND, sweep_s=0.1, if_bandwidth_hz=if_bandwidth_hz) | motion)
        rows = run_scan(rig, 30, line=[(10, 10), (190, 10)], in_motion=True, dry_run=True)
        return abs(rows.velocity_mm_s[rows.sweep > 0]).max()

    motion = {"motion": {"speed_mm_s": 200, "settle_s": 3}}
    assert top_speed(1e5) == pytest.approx(0.7 * 122.4 / 50 / (3 * 0.1 / 12**0.5), rel=0.02)
    assert top_speed(500) > 1.5 * top_speed(1e5)


def test_the_platform_takes_its_time_speed_and_stop_from_the_analyser():
    with staged("pna", sweep_s=100) as (bench, rig, at), rig.open(at_mm=at()) as platform:
        assert platform.motion.capture_s == platform.settings()["analyser"]["sweep_s"]
        assert platform.sweep_limit_mm_s < np.inf
        platform._instrument.sweeps.quickest_s = 1000  # as if its sweeps took that long
        bench.analyser.device.begin_sweep = platform.stop
        with pytest.raises(Stopped):
            platform.measure()


def test_from_a_template_to_a_map(cli):
    assert cli("init", "grbl-nanovna").code == 0
    assert "set `address`" in cli("check", "rig.toml").out
    with VirtualBench(load_rig("rig.toml"), time_scale=100) as bench:
        bench.document["analyser"]["calibrated_band_hz"] = ["863 MHz", "870 MHz"]
        Path("bench.toml").write_text(tomli_w.dumps(bench.document))
        checked = cli("check", "bench.toml")
        assert checked.code == 0 and "analyser: calibration: on" in checked.out
        assert cli("scan", "bench.toml", "--step", 90, "--out", "room.sqlite").code == 0
        campaign = open_campaign("room.sqlite")
        assert campaign.good.sum() == 9 and not wrong_rows(bench, campaign)
    assert campaign.source == "virtual bench"
    assert campaign.metadata["settings"]["analyser"]["calibrated"] is True


def test_conformance_from_the_command_line(cli):
    with staged("nanovna-v2") as (bench, _, _):
        Path("bench.toml").write_text(tomli_w.dumps(bench.document))
        assert len(cli("check", "bench.toml", "--conformance", "--json").json["findings"]) == 7
    cli("init")
    assert "needs a rig with an [analyser]" in cli("check", "rig.toml", "--conformance").err


def test_check_warns_and_says_that_the_sweep_is_too_long():
    with staged("ena", scale=1, if_bandwidth_hz=130, simulator={"noise_dbm": -20}) as (
        bench,
        rig,
        _,
    ):
        bench.analyser.device.sweeper.calibrated = False
        found = {finding.subject: finding for finding in examine(rig)}
    assert found["analyser: calibration"].level == found["analyser: S21"].level == "warning"
    assert "the analyser is too slow" in found["measures in motion"].text


def test_a_virtual_array_is_optimized_and_scanned_at_other_frequencies():
    with staged("znb", array=True, parameters=["S21", "S23"]) as (bench, rig, at):
        found = optimize(rig, "random", 4, at_mm=at()).campaign
        assert found.channel.shape[1:] == (2, 2) and not wrong_rows(bench, found)
        scanned = run_scan(rig, step=100, frequencies=[2.4e9, 2.5e9], at_mm=at())
        assert set(scanned.frequency_hz) == {2.4e9, 2.5e9} and not wrong_rows(bench, scanned)
        with pytest.raises(InputError, match="3 GHz is outside the analyser's band"):
            run_scan(rig, step=100, frequencies=[3e9], at_mm=at())


def test_a_resume_needs_the_same_band_and_calibration(tmp_path):
    def stop_at_the_third(seen):
        if seen.index == 2:
            raise Stopped("enough")

    with staged("copper-mountain") as (bench, rig, at):
        sweeper, out = bench.analyser.device.sweeper, tmp_path / "scan.sqlite"
        before = panel(bench.analyser.device)
        with pytest.raises(Stopped):
            run_scan(rig, step=40, out=out, callback=stop_at_the_third, at_mm=at())
        for key, value, message in (
            ("points", 81, "81 points"),
            ("calibrated", False, "not that of"),
        ):
            setattr(sweeper, key, value)
            with pytest.raises(InputError, match=message):
                resume(out, at_mm=at())
            setattr(sweeper, key, before[key])
            assert len(open_campaign(out)) == 3
        campaign = resume(out, at_mm=at())
        assert campaign.planned.sum() == 6 and not wrong_rows(bench, campaign)


@pytest.mark.parametrize("hertz", [2.3512e9, 2.4437e9, 2.5489e9])
def test_a_frequency_between_points_is_interpolated_whatever_the_cables(hertz):
    with desk("pna", hertz=hertz, points=81, simulator={"noise_dbm": -110}) as bench:
        world = bench.sweeper._world

        def cables(frequencies_hz):  # 40 m, which turn the phase half a circle between points
            return np.exp(-2j * np.pi * 190e-9 * frequencies_hz)

        bench.sweeper._world = lambda at_s, hz: {"S21": world(at_s, hz)["S21"] * cables(hz)}
        with closing(bench.rig().open_analyser()) as analyser:
            for _ in range(8):
                taken = bench.measure(analyser)
                truth = bench.virtual.truth(bench.pose, np.array([hertz]))[0] * cables(hertz)
                assert abs(taken.channel - truth) < 0.01 * abs(taken.trace).mean()
                assert not taken.flags


def test_an_interpolated_value_is_close_or_doubted():
    axis_hz, hertz = np.linspace(2.4e9, 2.5e9, 41), 2.45125e9
    rng, errors = np.random.default_rng(0), []
    for spread_s in np.geomspace(5e-9, 300e-9, 300):
        delays_s, gains = rng.exponential(spread_s, 70), complex_normal(rng, (70,)) / 70**0.5
        *trace, truth = np.exp(-2j * np.pi * np.outer([*axis_hz, hertz], delays_s)) @ gains
        value, sure = Point(axis_hz, hertz)(np.array(trace)[:, None], 1e-8)
        errors += [abs(value[0] - truth)] if sure else []
    # The rest have a path whose delay turns it by whole circles from point to point.
    assert 100 < len(errors) < 200 and np.mean(np.array(errors) < 0.05) > 0.98


def test_points_that_are_too_far_apart_are_refused_with_the_nearest():
    with (
        desk("pna", hertz=2.452e9, simulator={"delay_spread_ns": 200}) as bench,
        pytest.raises(InputError, match=r"too far apart.*nearest point, 2\.45 GHz"),
    ):
        bench.rig().open_analyser()


@pytest.mark.parametrize(("driver", "averages"), [("pna", 1), ("nanovna", 1), ("librevna", 2)])
def test_the_moment_of_the_rigs_frequency_is_bracketed(driver, averages):
    with desk(driver, scale=1, hertz=2.4e9, averages=averages, if_bandwidth_hz=1e3) as bench:
        world, moments = bench.sweeper._world, []

        def witness(times_s, frequencies_hz):
            moments.extend(times_s[abs(frequencies_hz - 2.4e9) < 1])
            return world(times_s, frequencies_hz)

        with closing(bench.rig().open_analyser()) as analyser:
            bench.sweeper._world = witness
            timed = analyser._measure(bench.pose)  # which a loaded machine may find too slow
            moments = np.array(moments) + bench.clock._start
    assert len(moments) == averages
    assert timed.after_s <= moments.min() and moments.max() <= timed.before_s
    slack_s = timed.before_s - timed.after_s - timed.lasting_s
    assert abs(moments.mean() - (timed.after_s + timed.before_s) / 2) <= slack_s / 2 + 1e-3


def test_a_quick_analyser_measures_in_motion():
    with staged("pna", scale=1, points=11, if_bandwidth_hz=1e3) as (bench, _, at):
        # At this speed, a row stays good even if its sweep is delayed by a tenth of a second.
        bench.document["motion"]["speed_mm_s"] = 10
        sweeper = bench.analyser.device.sweeper
        # The analyser is timed when it is opened. This clock advances only by whole sweeps, so
        # the load of the machine cannot make the analyser seem too slow.
        clock = SimpleNamespace(monotonic=lambda: sweeper.sweeps * 11 * sweeper.point_s)
        with (
            patch("ma_hil_drivers.analysers.analyser.time", clock),
            patch("ma_hil_drivers.analysers.scpi.time", clock),
        ):
            platform = rig_from(bench.document).open(at_mm=at())
        with platform:
            x, y = at()[0]
            campaign = run_scan(platform, 20, line=[(x, y), (x + 20, y)], in_motion=True)
        moving = campaign.velocity_mm_s.any(axis=(1, 2))
        assert (campaign.good & moving & (campaign.sweep > 0)).any()
        assert not wrong_rows(bench, campaign)


@pytest.mark.parametrize("seed", [8, 9, 16])
def test_faulted_runs_log_no_wrong_trace(seed, tmp_path):
    outcome = trial(seed, tmp_path / "run.sqlite")
    assert outcome.good and outcome.faults and not outcome.wrong


def test_the_judge_of_those_runs_sees_a_trace_at_another_position():
    with staged("pna") as (bench, rig, at):
        campaign = run_scan(rig, step=100, at_mm=at())
        moved = campaign.positions_mm + 0.5 * (campaign.index == 1)[:, None, None]
        assert wrong_rows(bench, replace(campaign, positions_mm=moved)) == [1]
