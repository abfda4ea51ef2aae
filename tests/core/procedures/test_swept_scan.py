import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from ma_hil import Geometry, InputError, MotionModel, load_rig, open_campaign, resume, run_scan
from ma_hil.loop.loop import Loop
from ma_hil.procedures.rows import of_raster
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.procedures.swept_scan import SweptScan
from ma_hil.rig.loading import rig_from
from ma_hil_sim.platform import SimulatedPlatform
from tests.rigs import LabRig, after, assert_safe, square
from tests.sweeping import SweepingRig

SMALL = Geometry(5e9, 15.0, [(0, 100, 0, 30)])


def widest_gaps(scan, x_min, x_max, rows=True):
    """By row: the longest stretch with no good sample, of any antenna."""
    x, y = scan.positions_mm[scan.good & scan.planned & rows].reshape(-1, 2).T
    return {
        at: np.diff(np.sort([x_min, *x[y.round(6) == at], x_max])).max() for at in {*y.round(6)}
    }


def simulated(geometry, **motion):
    def channel(points, hertz):
        return np.exp(2j * np.pi * points[:, :1] * hertz / 3e11)

    return SimulatedPlatform(channel, geometry, 1e-3, motion=MotionModel(**motion))


@pytest.mark.parametrize("step", [1, 10, 30])
def test_rows_are_a_step_apart_and_samples_never_farther(step):
    scan = run_scan(SweepingRig(SMALL), step, in_motion=True)
    gaps = widest_gaps(scan, 0, 100)
    assert sorted(gaps) == [*range(0, 31, step)] and max(gaps.values()) <= step
    summary = scan.summary()
    assert (summary["sweeps"], summary["in_motion"], summary["gaps"]) == (len(gaps), len(scan), 0)
    assert "all in motion" in repr(scan) and "all rows, with no gap" in repr(scan)


def test_a_slanted_line_is_swept_from_end_to_end():
    scan = run_scan(SweepingRig(SMALL), 4, line=[(90, 30), (50, 0)], in_motion=True)
    x, y = scan.positions_mm[:, 0].T
    assert y == pytest.approx(0.75 * (x - 50)) and scan.sweep.tolist() == [1] * 20


@pytest.mark.parametrize(
    ("geometry", "shape", "rows"),
    [
        (square(4), {}, 17),
        (Geometry(5e9, 15.0, [(0, 300, 0, 0)] * 3), {}, 1),
        (square(3), {"line": [(-100, 0), (20, 0)]}, None),
        (square(3), {"region": (-100, -40, -50, 40)}, None),
        (square(2, keep_out_mm=[(-20, 30, -50, -10), (60, 61, 0, 120)]), {}, None),
    ],
)
def test_several_antennas_keep_apart_at_any_timing(geometry, shape, rows):
    rig = SweepingRig(geometry)
    scan = run_scan(rig, 15, in_motion=True, **shape)
    assert_safe(rig.path, geometry)
    assert scan.sweep.all() and scan.summary()["covered"] == 1
    if rows:
        gaps = widest_gaps(scan, *geometry.regions_mm[0][:2])
        assert len(gaps) == rows and max(gaps.values()) <= 15


def test_a_row_is_cut_at_the_edges_of_a_keep_out():
    geometry = Geometry(5e9, 15.0, [(0, 100, 0, 30)], [(40, 55, 5, 25)])
    rig = SweepingRig(geometry)
    scan = run_scan(rig, 10, in_motion=True)
    assert_safe(rig.path, geometry)
    assert widest_gaps(scan, 0, 100) == pytest.approx({0: 2.5, 10: 17.5, 20: 17.5, 30: 2.5})


def test_a_tall_region_is_swept_along_its_length():
    scan = run_scan(SweepingRig(Geometry(5e9, 15.0, [(0, 10, 0, 200)])), 10, in_motion=True)
    assert scan.sweep.max() == 2 and {*scan.positions_mm[:, 0, 0]} == {0, 10}


@pytest.mark.parametrize("phase", ["absolute", "none"])
def test_each_frequency_and_repeat_gets_every_row(phase):
    rig = simulated(SMALL)
    rig.phase_reference = phase
    scan = run_scan(rig, 15, in_motion=True, repeats=2, frequencies="5GHz,20GHz")
    assert scan.sweep.max() == 12 and scan.summary()["gaps"] == 0
    assert np.count_nonzero(np.diff(scan.frequency_hz)) == (1 if phase == "absolute" else 3)
    fastest = {f: abs(scan.velocity_mm_s[scan.frequency_hz == f]).max() for f in (5e9, 20e9)}
    assert fastest == pytest.approx({5e9: 50, 20e9: 30}, rel=1e-3)  # the smear of a capture


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_sum_of_a_long_dry_run_is_what_the_scan_takes(antennas):
    geometry = square(antennas, keep_out_mm=[(-20, 30, -50, -10)])
    rig = simulated(geometry, backlash_mm=0.3, step_mm=0.05)
    asked = {"in_motion": True, "drift_every": 500, "repeats": 2 * antennas}
    expected = run_scan(rig, 14, dry_run=True, **asked)
    assert len(expected) == 0 and "about" in repr(expected)
    scan = run_scan(rig, 14, **asked)
    # The last row is logged just before its sweep ends.
    for key in "rig_time_s", "moves", "travel_mm", "measurements":
        assert expected.summary()[key] == pytest.approx(scan.summary()[key], rel=2e-4), key
    assert (scan.purpose == "drift").sum() > 4 and abs(scan.positions_mm).max() <= 119.7


def test_a_virtual_array_sweeps_its_real_antenna(cli):
    cli("init")
    document = load_rig("rig.toml").filed.document
    document["motion"] = document.get("motion", {}) | {"virtual_array": True}
    scan = run_scan(rig_from(document), 100, in_motion=True)
    assert scan.positions_mm.shape[1] == 1 and scan.sweep.max() == 3


@pytest.mark.parametrize(
    ("rig", "asked", "why"),
    [
        (LabRig(SMALL), {"step": 30}, "has no `sweep`"),
        (LabRig(SMALL), {"step": 30, "dry_run": True}, "has no `sweep`"),
        (SweepingRig(SMALL), {"positions": [(0, 0), (9, 9)]}, "listed positions"),
        (SweepingRig(Geometry(5e9, 15, [(0, 60, 0, 0)] * 4)), {"step": 15}, "too closely"),
    ],
)
def test_where_it_cannot_sweep_it_stops_and_says_why(rig, asked, why):
    scan, at_rest = (run_scan(rig, in_motion=choice, **asked) for choice in (True, False))
    assert np.array_equal(scan.commanded_mm, at_rest.commanded_mm) and not scan.sweep.any()
    assert why in scan.summary()["warnings"][0]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"step": 10, "region": (0, 100, 0, 40)}, "row 5 of the scan is refused.*outside"),
        ({"step": 10, "line": "0,0;101,0"}, "row 1 of the scan is refused.*outside"),
        ({"step": 0.06}, "the limit is 1,000,000"),
        ({"step": 10, "repeats": 10**9}, "the limit is 1,000,000"),
        ({"step": -1}, "above 0"),
        ({"step": 10, "frequencies": "2GHz"}, "only at"),
        ({"step": 10, "in_motion": "no"}, "True or False"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_moves(asked, cause):
    rig = SweepingRig(SMALL)
    with pytest.raises(InputError, match=cause):
        run_scan(rig, **{"in_motion": True} | asked)
    assert len(rig.path) == 1


def test_a_long_gap_is_swept_again_and_a_short_one_measured_at_rest():
    def spoil(rig, taken):
        if rig.measured in (*range(10, 25), 60, 61, 100):
            return taken.flagged("late_block")

    scan = run_scan(SweepingRig(SMALL, spoil=spoil), 6, in_motion=True)
    assert max(widest_gaps(scan, 0, 100).values()) <= 6
    assert scan.sweep.max() == 7 and (scan.sweep == 0).sum() == 1 and len(scan) < 240 + 20


def test_a_fade_is_confirmed_at_rest():
    def spoil(rig, taken):
        x, y = (rig.positions() if rig.here is None else rig.here)[0]
        if 30 < x < 60 and y == 10:
            taken.power[:], taken.details["silent"] = 0, [1]

    scan = run_scan(SweepingRig(SMALL, spoil=spoil), 10, in_motion=True)
    silent = (scan.power[:, 0, 0] == 0) & scan.planned
    assert np.array_equal(scan.good[silent], scan.sweep[silent] == 0)
    assert scan.sweep.max() == 4 and max(widest_gaps(scan, 0, 100).values()) <= 10


def test_gaps_that_stay_are_told_and_resume_closes_them(tmp_path):
    def spoil(rig, taken):
        return taken.flagged("foreign_tone") if rig.path[-1][0, 1] == 30 else None

    rig, path = SweepingRig(SMALL, spoil=spoil), tmp_path / "a.sqlite"
    summary = run_scan(rig, 10, in_motion=True, out=path).summary()
    assert summary["covered"] == pytest.approx(0.75, abs=0.02)
    assert "1 gap(s)" in summary["warnings"][0] and "resume" in summary["warnings"][0]
    rig.spoil = None
    scan = resume(path, rig)
    assert scan.summary()["warnings"] == [] and max(widest_gaps(scan, 0, 100).values()) <= 10
    assert len(resume(path, rig)) == len(scan)


def test_rows_that_slipped_are_swept_again():
    class Slipping(SweepingRig):
        checks_steps, slips = True, iter([0, 1.0])

        def lost_steps(self):
            return np.full((1, 2), next(self.slips, 0))

    scan = run_scan(Slipping(SMALL), 10, in_motion=True, check_steps_every=30)
    assert scan.summary()["flags"] == {"slipped": 40} and scan.sweep.max() == 5
    assert max(widest_gaps(scan, 0, 100).values()) <= 10


def test_it_slows_down_for_samples_that_come_late():
    rig = SweepingRig(SMALL)
    rig.period_s = 0.2
    scan = run_scan(rig, 5, in_motion=True)
    assert max(widest_gaps(scan, 0, 100).values()) <= 5 + 1e-5
    assert rig.speeds == pytest.approx([50] + [20] * 7)


def test_a_platform_that_gives_more_samples_than_planned_ends_at_the_limit(monkeypatch):
    monkeypatch.setattr("ma_hil.procedures.swept_scan.MAX_MEASUREMENTS", 300)
    rig = SweepingRig(SMALL)
    rig.period_s = 0.01
    scan = run_scan(rig, 10, in_motion=True)
    assert len(scan) == 300 and "limit of 300" in scan.summary()["warnings"][0]


def test_a_pause_holds_at_the_end_of_the_row():
    class Pausing:
        def observed(self, seen):
            if seen.index == 5:
                loop.pause()

        def event(self, kind, text):
            held.append((kind, loop.count))
            threading.Thread(target=loop.proceed).start()

    loop, held = Loop(SweepingRig(SMALL), [Pausing()]), []
    SweptScan(SweptPlan(of_raster(loop.limits, 10, None), [5e9], 1, True), loop, 0, None).run()
    assert held == [("paused", 40), ("continued", 40)] and loop.count == 160


@pytest.mark.parametrize("cut", [1, 17, 43, 60, 130])
def test_a_resumed_scan_sweeps_only_what_is_left(tmp_path, cut):
    geometry, path = Geometry(5e9, 15.0, [(0, 100, 0, 60)] * 2), tmp_path / "a.sqlite"
    asked = {"in_motion": True, "repeats": 2, "drift_every": 50}
    whole = run_scan(SweepingRig(geometry), 20, **asked)
    with pytest.raises(KeyboardInterrupt):
        run_scan(SweepingRig(geometry), 20, out=path, callback=after(cut), **asked)
    assert f"of about {whole.summary()['planned']}" in repr(open_campaign(path))
    scan = resume(path, rig := SweepingRig(geometry))
    assert_safe(rig.path, geometry)
    assert abs(scan.planned.sum() - whole.planned.sum()) <= 5 and scan.summary()["gaps"] == 0
    assert scan.sweep[scan.planned].all()


def test_a_rig_that_can_no_longer_sweep_measures_the_rest_at_rest(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_scan(SweepingRig(SMALL), 10, in_motion=True, out=tmp_path / "a", callback=after(100))
    scan = resume(tmp_path / "a", LabRig(SMALL))
    assert "has no `sweep`" in scan.summary()["warnings"][0] and scan.sweep.max() == 3
    assert list(widest_gaps(scan, 0, 100).values()) <= [10] * 4 and scan.summary()["gaps"] == 0


KILLED = """
import os, signal, sys
from ma_hil import Geometry, run_scan
from tests.sweeping import SweepingRig
def spoil(rig, taken):
    if rig.measured == 58:
        os.kill(os.getpid(), signal.SIGKILL)
rig = SweepingRig(Geometry(5e9, 15.0, [(0, 100, 0, 30)]), spoil=spoil)
run_scan(rig, 10, in_motion=True, out=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_kill_in_mid_sweep_loses_and_repeats_no_row(tmp_path):
    path, root = tmp_path / "a.sqlite", Path(__file__).parents[3]
    ended = subprocess.run([sys.executable, "-c", KILLED, path], cwd=root, check=False)
    before = open_campaign(path)
    assert (ended.returncode, len(before)) == (-signal.SIGKILL, 57)
    scan = resume(path, SweepingRig(SMALL))
    assert np.array_equal(scan.channel[:57], before.channel)
    later = scan.positions_mm[57:, 0][scan.planned[57:]]
    assert later[:, 1].min() == 10 and later[later[:, 1] == 10, 0].max() < 57.5
    assert max(widest_gaps(scan, 0, 100).values()) <= 5 and scan.summary()["sweeps"] == 5
