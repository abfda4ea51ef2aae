"""Our stages, on a virtual board, with a lab's own measure function."""

from pathlib import Path

import numpy as np
import pytest
import tomli_w

from ma_hil import DeviceError, InputError, Measurement, MoveRefused, optimize, resume, run_scan
from ma_hil.rig.loading import document_of, rig_from
from ma_hil_drivers.own import own_instrument
from ma_hil_sim.virtual.bench import VirtualBench
from tests.drivers.stages.bench import TWO_REGIONS, StageBench, stage_rig, two_stages
from tests.rigs import after

BAND = np.array([2.3e9, 2.399e9, 2.5e9])  # the carrier, 2.4 GHz, is nearest to the second


@pytest.fixture
def bench(cli):
    with StageBench() as bench:
        Path("stages.toml").write_text(tomli_w.dumps(bench.document | {"backend": "own"}))
        yield bench


def measured(value, unit, **told):
    with own_instrument("stages.toml", lambda: value, unit, **told).open() as rig:
        return rig.power_unit, rig.measure()


def test_a_power_meter_gets_guard_log_resume_and_report(cli, bench):
    calls = []

    def meter():
        calls.append(bench.truth()[0])
        return -40 - calls[-1][0] / 10

    rig = own_instrument("stages.toml", meter, "dBm", noise_db=-90)
    assert run_scan(rig, step=50, dry_run=True).duration_s > 5
    assert not (calls or bench.sent())
    with pytest.raises(KeyboardInterrupt) as cut:
        run_scan(rig, step=50, out="a.sqlite", callback=after(4))
    assert "resume('a.sqlite', platform)" in cut.value.__notes__[-1]
    assert "Pass that to resume()" in cli("resume", "a.sqlite").err
    room = resume("a.sqlite", rig)
    assert (room.status, room.source, room.planned.sum()) == ("complete", "hardware", 9)
    np.testing.assert_allclose(room.positions_mm[:, 0], calls, atol=0.02)
    expected = -40 - room.positions_mm[:, :, :1] / 10
    np.testing.assert_allclose(10 * np.log10(room.power), expected, atol=0.01)
    assert "own instrument.unit" in room.report()[0].read_text()
    with rig.open() as opened, pytest.raises(MoveRefused):
        opened.move([[500, 0]])


def test_the_command_line_checks_and_moves_half_a_rig_but_cannot_run_it(cli, bench):
    assert cli("check", "stages.toml", "--json").json["ok"]
    assert cli("move", "stages.toml", "--to", "20,30").code == 0
    assert cli("run", "stages.toml", "--budget", 3, "--dry-run").code == 0
    refused = cli("run", "stages.toml")
    assert (refused.code, "own_instrument" in refused.err) == (2, True)


def test_the_stages_of_half_a_rig_can_be_emulated():
    with VirtualBench(rig_from(document_of(stage_rig()) | {"backend": "own"}), 500) as bench:
        room = run_scan(own_instrument(rig_from(bench.document), float, "dB", noise_db=-9), 100)
    assert (room.source, len(room)) == ("virtual bench", 4)


@pytest.mark.parametrize(
    ("value", "unit", "power", "power_unit"),
    [
        (-30, "dBm", 1e-3, "dBm"),
        (np.float32(-20), "dBFS", 1e-2, "dBFS"),
        ([-10.0], "dB", 0.1, "dB"),
        (-np.inf, "dBm", 0, "dBm"),
        (2e-6, "W", 2e-3, "dBm"),
        (0.5, "mW", 0.5, "dBm"),
        (0.5, "magnitude", 0.25, "dB"),
        (3 + 4j, "complex", 25, "dB"),
        (Measurement(power=[[7]], noise_power=1e-9), "dBm", 7, "dBm"),
    ],
)
def test_a_value_is_read_in_its_unit(bench, value, unit, power, power_unit):
    told, taken = measured(value, unit, noise_db=-90)
    assert (told, taken.flags) == (power_unit, ())
    assert (taken.power.item(), taken.noise_power) == pytest.approx((power, 1e-9), rel=1e-6)
    assert (taken.channel == value) if unit == "complex" else taken.channel is None


def test_a_trace_gives_the_channel_at_its_nearest_point(bench):
    values = np.arange(6).reshape(3, 2) * 1j
    _, taken = measured(values, "complex", frequencies_hz=BAND, users=2, noise_db=-50)
    assert (taken.channel.tolist(), taken.trace[:, 0].tolist()) == ([[2j, 3j]], values.tolist())
    _, taken = measured([0, -20, -40], "dB", frequencies_hz=BAND, noise_db=-50)
    assert taken.trace.ravel() == pytest.approx([1, 0.1, 0.01])


@pytest.mark.parametrize(
    ("value", "unit", "flag"),
    [(9.91e37, "dBm", "overflow"), (np.nan, "dBm", "not_finite"), (-40, "mW", "negative_power")],
)
def test_a_reading_that_is_no_power_is_flagged(bench, value, unit, flag):
    assert flag in measured(value, unit, noise_db=-90)[1].flags


@pytest.mark.parametrize(
    ("value", "unit", "told", "message"),
    [
        (None, "dBm", {}, "returned None; it must be a number"),
        ("-42.1\n", "dBm", {}, "it must be a number"),
        (1j, "dBm", {}, 'need unit="complex"'),
        (-42.0, "complex", {}, "are not complex"),
        (-42.0, "magnitude", {}, "not negative"),
        (-42.0, "dBm", {"phase_reference": "absolute"}, "has no phase"),
        ([1, 2, 3], "mW", {}, "for a trace frequencies_hz"),
        (np.ones((2, 3)), "mW", {"frequencies_hz": BAND, "users": 2}, r"\(3, 1, 2\)"),
    ],
)
def test_a_value_that_does_not_fit_is_never_guessed_at(bench, value, unit, told, message):
    with pytest.raises(DeviceError, match=message):
        measured(value, unit, **told)


@pytest.mark.parametrize(
    ("arguments", "told", "message"),
    [
        ((float, None), {}, "unit is None. Allowed: dBm"),
        ((float, "dBm"), {"noise_db": "-90 dBm"}, "give a number"),
        ((float, "dbm"), {}, "unit is 'dbm'"),
        ((-42.0, "dBm"), {}, "must be a function of no arguments"),
        ((lambda port: 0, "dBm"), {}, "must be a function of no arguments"),
        ((float, "dB"), {"frequencies_hz": BAND + 1e9}, "outside the traces"),
        ((float, "dB"), {"frequencies_hz": [1e9, 2e9, 6e9]}, "no point near .* or use 2 GHz"),
        ((float, "dB"), {"frequencies_hz": np.arange(1e9, 3e9, 1e4)}, "the limit is 100,003"),
    ],
)
def test_wrong_arguments_are_refused_before_a_port_is_opened(bench, arguments, told, message):
    with pytest.raises(InputError, match=message):
        own_instrument("stages.toml", *arguments, **told)
    with pytest.raises(InputError, match="cannot be tuned"):
        run_scan(own_instrument("stages.toml", float, "dB"), step=50, frequencies="1GHz")
    assert not bench.sent()


def test_an_assumed_noise_is_told_and_kept_on_resuming(bench, caplog):
    levels = iter(range(-40, 0))
    rig = own_instrument("stages.toml", lambda: next(levels), "dBm")
    with pytest.raises(KeyboardInterrupt):
        run_scan(rig, step=100, out="a.sqlite", callback=after(2))
    assert resume("a.sqlite", rig).noise_power == pytest.approx(1e-7, rel=1e-9)
    assert caplog.text.count("assume a noise of -70.0 dBm") == 1


def test_two_antennas_and_the_file_of_a_whole_rig(tmp_path):
    with StageBench(*two_stages(), geometry=TWO_REGIONS) as bench:
        whole = bench.document | {"backend": "hardware", "radio": {"driver": "pluto"}}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(whole))
        rig = own_instrument(tmp_path / "rig.toml", lambda: bench.truth()[:, 1], "mW", noise_db=0)
        found = optimize(rig, "random", budget=4, verify=0).campaign
    np.testing.assert_allclose(found.power[..., 0], found.positions_mm[..., 1], atol=0.02)
