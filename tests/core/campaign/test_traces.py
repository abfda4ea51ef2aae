import pickle
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ma_hil import DeviceError, InputError, Measurement, open_campaign, optimize, resume, run_scan
from tests.rigs import LabRig, after, assert_same_rows
from tests.wideband import BAND, WideRig, wide_rig


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(statement)


@pytest.mark.parametrize("scale", [1.0, 1e-60, 1e60])
@pytest.mark.parametrize("name", ["a.sqlite", None])
def test_traces_come_back_as_they_were_measured(tmp_path, name, scale):
    rig = WideRig(2, users=3, scale=scale)
    result = optimize(rig, "random", budget=5, out=name and tmp_path / name)
    given, campaign = np.array(rig.given), result.campaign
    assert np.array_equal(campaign.trace_frequencies_hz, BAND)
    np.testing.assert_allclose(np.asarray(campaign.traces), given, rtol=1e-7)
    np.testing.assert_allclose(result.history[-1].measurement.trace, given[-1], rtol=1e-7)
    copied = pickle.loads(pickle.dumps(campaign))
    np.testing.assert_allclose(copied.observation(2).measurement.trace, given[2], rtol=1e-7)


def test_traces_are_indexed_like_an_array():
    traces = optimize(WideRig(2, users=3), "random", budget=5).campaign.traces
    whole, at = np.asarray(traces), np.s_
    mask = np.arange(5) % 2 == 0
    for key in -1, at[::-2], at[:, 3], at[..., 1], at[mask, 2:5, 0], [4, 0], at[1, 2, 1, 0], at[:0]:
        assert np.array_equal(traces[key], whole[key]), key
    with pytest.raises(IndexError):
        traces[5]


def test_a_campaign_of_format_2_with_traces_and_rows_in_motion_opens_whole():
    campaign = open_campaign(Path(__file__).with_name("format-2-traces.sqlite"))  # never made anew
    assert campaign.traces.shape == (8, 5, 2, 2)
    assert campaign.trace_frequencies_hz.tolist() == [4.9e9, 4.95e9, 5e9, 5.05e9, 5.1e9]
    assert campaign.sweep.tolist() == [0] + [1] * 7
    assert campaign.velocity_mm_s[3, 1].tolist() == pytest.approx([0, 25])
    assert campaign.position_std_mm[3, 1].tolist() == [0, 0]
    assert campaign.traces[3, 4, 1, 0] == pytest.approx(9.5340138e-06 + 7.1592003e-05j, rel=1e-6)
    np.testing.assert_allclose(campaign.traces[:, 2], campaign.channel, rtol=1e-7)


@pytest.mark.parametrize("name", ["a.sqlite", None])
def test_a_running_search_does_not_hold_its_traces(tmp_path, name):
    rig, held = wide_rig(points=20_001, paths=2).open(), []

    def note(seen):
        held.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        optimize(rig, budget=30, out=name and tmp_path / name, callback=note)
    finally:
        tracemalloc.stop()
    assert held[-1] - held[5] < 8 * 20_001  # less than one more trace


def test_the_file_is_little_larger_than_the_traces(tmp_path):
    optimize(wide_rig(points=1601, paths=2).open(), budget=60, out=tmp_path / "a.sqlite")
    assert (tmp_path / "a.sqlite").stat().st_size < 1.15 * 60 * 1601 * 8


def test_a_trace_that_is_not_finite_is_logged_and_flagged():
    class Gap(WideRig):
        def measure(self):
            trace = super().measure().trace
            trace[3] = np.nan if self.measured == 2 else 1
            if self.measured == 3:
                return Measurement([[1]], noise_power=1, flags=["no_sweep"])
            return Measurement([[1]], noise_power=1, trace=trace[:, 0, 0])

    campaign = optimize(Gap(), budget=4).campaign
    assert campaign.flags == [[], ["not_finite"], ["no_sweep"], []]
    assert np.isnan(campaign.traces[:]).sum(axis=(1, 2, 3)).tolist() == [0, 1, 21, 0]


@pytest.mark.parametrize("trace", [np.ones((5, 1, 2)), np.ones(5), np.ones((0, 2, 1)), "x", 1])
def test_a_trace_must_have_the_channels_shape(trace):
    with pytest.raises(InputError, match="a trace must"):
        Measurement([[1], [1]], noise_power=1, trace=trace)


@pytest.mark.parametrize("name", ["a.sqlite", None])
@pytest.mark.parametrize(
    ("band", "trace", "message"),
    [
        (BAND, np.ones(20), r"shape \(20, 1, 1\); expected.*\(21, 1, 1\)"),
        (BAND, None, "has no trace"),
        (None, np.ones(21), "trace_frequencies_hz is not set"),
    ],
)
def test_a_trace_must_fit_the_band_or_its_row_is_not_logged(tmp_path, name, band, trace, message):
    rig = WideRig(band=band)
    rig.measure = lambda: Measurement([[1]], noise_power=1, trace=trace)
    with pytest.raises(DeviceError, match=message) as caught:
        optimize(rig, budget=3, out=name and tmp_path / name)
    assert len(caught.value.campaign) == 0


@pytest.mark.parametrize(
    ("band", "users", "message"),
    [
        (np.linspace(1e9, 2e9, 100_004), 1, "100,004 points; the limit is 100,003"),
        (np.linspace(1e9, 2e9, 100_000), 21, "2,100,000 values; the limit is 2,000,000"),
        (BAND[::-1], 1, "rise"),
        (BAND / 1e9, 1, "give them in Hz"),
        ([], 1, "a list of numbers"),
    ],
)
def test_a_wrong_band_is_refused_before_anything_happens(tmp_path, band, users, message):
    rig = WideRig(band=band)
    rig.users = users
    with pytest.raises(InputError, match=message):
        run_scan(rig, step=60, out=tmp_path / "a.sqlite")
    assert (rig.measured, len(rig.path), list(tmp_path.iterdir())) == (0, 1, [])


def test_damage_to_a_trace_is_named(tmp_path):
    path = tmp_path / "a.sqlite"
    campaign = optimize(WideRig(), budget=4, out=path).campaign
    execute(path, "DELETE FROM traces WHERE measurement = 1")
    assert "lacks the trace of 1 good" in open_campaign(path).caution
    execute(path, "UPDATE traces SET data = zeroblob(168) WHERE measurement = 2")
    with pytest.raises(InputError, match="trace of measurement 3 is altered"):
        open_campaign(path)
    with pytest.raises(InputError, match="measurement 3 is missing or altered"):
        campaign.traces[2]
    path.unlink()
    with pytest.raises(InputError, match=r"moved or replaced"):
        campaign.traces[0]


def test_a_resumed_run_has_the_traces_of_an_undisturbed_one(tmp_path):
    rig, path = wide_rig(2, users=2, run={"verify": 1}), tmp_path / "a.sqlite"
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, budget=12, out=path, callback=after(5))
    assert len(open_campaign(path, skip=3).traces) == 2
    assert np.isfinite(resume(path, dry_run=True).traces[:]).all()
    resumed, whole = resume(path), optimize(rig, budget=12).campaign
    assert_same_rows(resumed, whole)
    assert np.array_equal(resumed.traces, whole.traces)


@pytest.mark.parametrize("band", [BAND[1:], BAND + 1e3, np.geomspace(4.9e9, 5.1e9, 21), None])
def test_resume_refuses_another_band(tmp_path, band):
    with pytest.raises(KeyboardInterrupt):
        run_scan(WideRig(), step=120, out=tmp_path / "a.sqlite", callback=after(3))
    other = WideRig(band=band) if band is not None else LabRig(WideRig().geometry)
    with pytest.raises(InputError, match=r"begun with 21 points from 4\.9 GHz to 5\.1 GHz"):
        resume(tmp_path / "a.sqlite", other)
    assert other.measured == 0


@pytest.mark.parametrize(("cable_s", "segments"), [(2e-9, 1), (4e-9, 2)])
def test_a_phase_correction_turns_the_traces_unless_the_delay_changed(tmp_path, cable_s, segments):
    with pytest.raises(KeyboardInterrupt):
        run_scan(WideRig(), step=120, out=tmp_path / "a.sqlite", callback=after(3))
    campaign = resume(tmp_path / "a.sqlite", WideRig(turn=1j, cable_s=cable_s))
    assert len(set(campaign.phase_segment)) == segments
    truth = WideRig().truth(campaign.positions_mm[-1]) * (1 if segments == 1 else 1j)
    np.testing.assert_allclose(campaign.traces[-1, 10], truth, atol=0.01)
