"""Comparisons on a program's own platform, which is one room."""

import json

import numpy as np
import pytest

from ma_hil import DeviceError, Geometry, InputError, compare, open_campaign, resume
from tests.core.comparing.rigs import Eventful, Hasty
from tests.rigs import LabRig, assert_safe

SMALL = {"budget": 12, "verify": 3}


def test_each_trial_has_one_start_one_budget_and_a_balanced_order(tmp_path):
    rig = Eventful()
    found = compare(rig, ["random", "zo-adamm", "random"], 6, out=tmp_path / "night", **SMALL)
    table = found.table()
    runs = [open_campaign(tmp_path / "night" / name) for name in table["campaign"]]
    starts = np.reshape([run.metadata["start_mm"] for run in runs], (6, 3, -1))
    assert (starts == starts[:, :1]).all() and len(np.unique(starts[:, 0], axis=0)) == 6
    assert {int(run.planned.sum()) for run in runs} == {12}
    assert max(run.rig_time_s[0] for run in runs) < 0.1  # the way there was before its clock
    for label in "random", "zo-adamm", "random-2":
        assert sorted(table["place"][table["optimizer"] == label]) == [1, 1, 2, 2, 3, 3]
    assert len(set(table["seed"])) == 18
    assert sum(len(open_campaign(file)) for file in tmp_path.rglob("*.sqlite")) == rig.measured
    truth = [rig.rate(run.final_mm) for run in runs]
    assert table["sum_rate"] == pytest.approx(truth, abs=0.4)
    assert np.array_equal(rig.positions(), found.summary()["positions_mm"])
    assert_safe(rig.path, rig.geometry, samples=8)


def test_a_time_budget_holds_for_each_search_with_its_last_move():
    found = compare(Eventful(), "random,zo-adamm", 3, time_budget_s="30s")
    times_s = found.table()["search_time_s"]
    assert times_s.min() > 15 and times_s.max() <= 30
    assert times_s.mean() > 24  # a single search ends sooner if its next move is a long one
    assert "says little" not in repr(found)
    for dry_run in False, True:
        short = compare(Eventful(), "random,fixed", 3, time_budget_s="1s", dry_run=dry_run)
        assert "hardly any measurements (1 for random)" in repr(short)
        assert "says little" in short.summary()["verdict"]


@pytest.mark.parametrize("slope", [-0.03, 0.03])
def test_a_drifting_gain_favours_nobody(slope):
    """The gain moves by about 1 dB in each search, and by over 15 dB in all."""

    def drifting():
        return Eventful(gain_db=lambda s: slope * s, snr_db=45)

    twins = compare(drifting(), ["random", "random"], 8, **SMALL).summary()
    assert twins["winner"] is None and "no significant winner" in twins["verdict"]
    (drift,) = twins["changes"]
    assert drift["power_db"] == pytest.approx(slope * twins["rig_time_s"], abs=1)
    assert drift["latest_s"] > twins["rig_time_s"] - 5
    assert "drifted" in drift["text"] and "trials 1 to 8" in drift["text"]
    assert compare(drifting(), [Hasty, "random"], 12, **SMALL).winner == "random"


def test_a_step_is_not_lost_in_a_drift():
    rig = Eventful(gain_db=lambda s: -0.01 * s - 6 * (s > 300), snr_db=45)
    changes = compare(rig, "random,random", 9, **SMALL).summary()["changes"]
    assert [each["text"].split()[2] for each in changes] == ["drifted", "changed", "drifted"]
    assert 250 < changes[1]["earliest_s"] < 300 < changes[1]["latest_s"] < 350


def test_the_baseline_takes_the_drift_off():
    rig = Eventful(gain_db=lambda s: -0.1 * s, snr_db=60)
    table = compare(rig, ["fixed", "fixed"], 4, **SMALL).table()
    assert np.ptp(table["power_db"]) > 5 and abs(table["gain_db"]).max() < 0.5


@pytest.mark.parametrize("phase", ["absolute", "none"])
def test_a_change_is_told_with_its_time(phase, tmp_path):
    found = compare(Eventful(step_s=150, phase=phase), "random,zo-adamm", 4, **SMALL)
    (change,) = found.summary()["changes"]
    assert 90 < change["earliest_s"] < 150 < change["latest_s"] < 210
    assert change["text"] in repr(found)
    if phase == "none":
        assert change["text"][:50] in found.report(tmp_path / "page.html")[0].read_text()


@pytest.mark.parametrize("snr_db", [-5, 10, 40])
def test_a_still_room_raises_no_alarm(snr_db):
    for seed in range(4):
        rig = Eventful(1 + seed % 2, snr_db=snr_db, phase="none", seed=seed)  # it tells no variance
        assert compare(rig, "fixed,fixed", 6, verify=1 + seed).summary()["changes"] == []


def test_a_stage_that_strays_in_a_fade_raises_no_alarm():
    class Faded(Eventful):
        """The field is nothing at the baseline, and the stage is off by about 0.2 mm."""

        def truth(self, points):
            off_mm = np.random.default_rng(len(self.path)).normal(0, 0.2, 2)
            return super().truth(points + off_mm) - super().truth(0 * points)

    assert compare(Faded(1, snr_db=60), "random,random", 6, **SMALL).summary()["changes"] == []


def test_a_rig_that_one_optimizer_cannot_use_is_refused_before_it_moves(tmp_path):
    rig = LabRig(phase="per_capture")
    with pytest.raises(InputError, match="csi needs phase_reference absolute"):
        compare(rig, ["random", "csi"], 3, out=tmp_path / "night")
    assert not (tmp_path / "night").exists()
    silent = LabRig(users=2, phase="none")  # only a measurement tells of its users
    with pytest.raises(InputError, match="2 users on 4 antennas"):
        compare(silent, ["random", "field"], 3)
    assert len(rig.path) == len(silent.path) == 1


def test_after_a_fault_the_cut_trial_is_kept_and_done_again_whole(tmp_path):
    rig, folder = Eventful(fail_at=70), tmp_path / "night"
    with pytest.raises(DeviceError, match="radio is gone") as caught:
        compare(rig, [Hasty, "random"], 3, out=folder, **SMALL)
    assert "1 finished trial(s) are safe" in caught.value.__notes__[0]
    before = open_campaign(folder)
    assert (before.status, before.summary()["unfinished_trials"]) == ("failed", 1)
    with pytest.raises(InputError, match="Hasty was a class"):
        resume(folder, rig)
    with pytest.raises(InputError, match="part of a comparison"):
        resume(max((folder / "trial-002").glob("*.sqlite")), rig)
    measured = rig.measured
    left_s = resume(folder, rig, optimizer=[Hasty], dry_run=True).duration_s
    assert (left_s, rig.measured) == (2 * before.duration_s, measured)
    after = resume(folder, rig, optimizer=[Hasty])
    assert (after.status, after.summary()["trials"]) == ("complete", 3)
    assert (after.table()["sum_rate"][:2] == before.table()["sum_rate"]).all()
    cut, again = (sorted((folder / n).iterdir()) for n in ("trial-002-cut", "trial-002"))
    assert len(again) == 3 and [f.name for f in cut] == [f.name for f in again[: len(cut)]]
    assert sum(len(open_campaign(file)) for file in folder.rglob("*.sqlite")) == rig.measured


def test_a_dry_run_tells_the_time_and_touches_nothing(tmp_path):
    rig = Eventful()
    dry = compare(rig, "random,zo-adamm", 8, out=tmp_path / "night", dry_run=True, **SMALL)
    assert (rig.measured, len(rig.path), list(tmp_path.iterdir())) == (0, 1, [])
    assert dry.winner is None and "Expected time" in repr(dry)
    compare(rig, "random,zo-adamm", 8, **SMALL)
    assert dry.duration_s == pytest.approx(rig.now_s, rel=0.15)


def test_antennas_on_one_slide_keep_their_order():
    rig = LabRig(Geometry(5e9, 15.0, [(-120, 120, 0, 0)] * 3))
    assert compare(rig, "random,zo-adamm", 3, **SMALL).summary()["counted_trials"] == 3
    assert_safe(rig.path, rig.geometry, samples=8)


def test_flagged_levels_are_not_used():
    class Holed(LabRig):
        def measure(self):
            taken = super().measure()
            return taken.flagged("hole") if abs(self.positions()).max() < 16 else taken

    lacking = (found := compare(Holed(), "random,zo-adamm", 3, **SMALL)).summary()
    for name in "gain", "baseline":
        with pytest.raises(InputError, match="baseline was flagged"):
            found.plot(name)
    assert lacking["means"][0]["gain"]["mean"] is None and lacking["differences"][0]["p_value"]
    assert any("drift is not taken off" in text for text in lacking["warnings"])
    lost = compare(Holed(), "random,fixed", 3, **SMALL)
    assert (lost.summary()["counted_trials"], lost.winner) == (0, None)
    assert "final pose of fixed has no good measurement" in repr(lost)
    json.dumps([lacking, lost.summary()], allow_nan=False)


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        ({"optimizers": ["field"]}, "2 to 20 optimizers"),
        ({"optimizers": "field,fild"}, "Did you mean 'field'"),
        ({"optimizers": ["field", dict]}, "subclass of Optimizer"),
        ({"trials": 0}, "from 1 to 10,000"),
        ({"trials": 2.5}, "whole number"),
        ({"verify": 0}, "fresh measurements"),
        ({"options": {"in_motion": False}}, "go by optimizer"),
        ({"options": {"field": {"motion": False}}}, "options of field"),
        ({"workers": 2}, "several trials at once"),
    ],
)
def test_bad_input_is_named(wrong, told):
    rig = LabRig()
    with pytest.raises(InputError, match=told):
        compare(rig, **wrong)
    assert not rig.measured
