"""What the loop does about a platform's doubts, judged against a truth that it never sees."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from ma_hil import Geometry, InputError, Measurement, open_campaign, optimize, resume, run_scan
from ma_hil.optimizers import Optimizer
from ma_hil.safety.virtual_array import VirtualArray
from tests.rigs import SQUARE, LabRig, after, square

LINE = {"step": 2, "line": "-20,0;20,0"}


class Moody(LabRig):
    """One antenna, with a true null at x = 0. Faults are given by the number of the capture."""

    users = 1

    def __init__(self, dead=(), foreign=(), restarts=(), shift=1.0, slips=()):
        super().__init__(square(1), snr_db=60)
        self.dead, self.foreign, self.restarts, self.shift = dead, foreign, restarts, shift
        self.checks_steps, self.slips, self.slip = bool(slips), slips, 0.0
        self.turn, self.epoch, self.recalled = 1.0, 0, []

    def truth(self, points):
        return np.sin(points[:, :1] / 15) * np.exp(1j * (points[:, :1] + points[:, 1:]) / 30)

    def measure(self):
        number, details = self.measured, {}
        self.measured += 1
        if number in self.restarts:
            self.turn, self.epoch = self.turn * self.shift, self.epoch + 1
        self.slip += 3.0 * (number in self.slips)
        h = self.truth(self.positions() + self.slip) * self.turn * (number not in self.dead)
        if number in self.foreign:
            h = np.array([[5.0]])
        elif number - 1 in self.foreign:
            details["retract"] = {
                "last": len(self.foreign),
                "flag": "foreign_tone",
                "why": "a spur",
            }
        h = h + 1e-3 * self.normal(h.shape)
        details |= {"silent": [1]} if abs(h.item()) < 5e-3 else {}
        details["phase_epoch"] = f"{id(self)}-{self.epoch}"
        return Measurement(h, noise_power=1e-2, estimate_variance=1e-6, details=details)

    def recall_measurement(self, frequency_hz, details):
        self.recalled.append((frequency_hz, details, self.measured))

    def lost_steps(self):
        slip, self.slip = self.slip, 0.0
        self.path.append(np.array([[-120.0, -120.0]]))
        return np.full((1, 2), slip)


def assert_right(campaign, whole=True):
    """No good row is wrong and, in a `whole` scan, each point has exactly one."""
    rows = campaign.good & campaign.planned
    truth = Moody().truth(campaign.positions_mm[rows].reshape(-1, 2))
    assert campaign.channel[rows].ravel() == pytest.approx(truth.ravel(), abs=0.012)
    if whole:
        assert sorted(campaign.commanded_mm[rows, 0, 0]) == list(range(-20, 21, 2))


def test_a_true_fade_is_looked_into_and_stays_good():
    campaign = run_scan(Moody(), **LINE)
    assert_right(campaign)
    assert campaign.good.all()
    assert campaign.commanded_mm[campaign.purpose == "look", 0, 0].tolist() == [-2, 0]


@pytest.mark.parametrize(
    "dead", [[3], [3, 4], range(3, 12), [0], [0, 1, 2], [10, 11], [11], [12], [22]], ids=str
)
def test_rows_of_an_outage_are_flagged_and_taken_again(dead):
    campaign = run_scan(Moody(dead=dead), **LINE)
    assert_right(campaign)
    summary = campaign.summary()
    assert (summary["measurements"], summary["retaken"]) == (21, campaign.planned.sum() - 21)


def test_a_transmitter_that_stays_dead_leaves_no_good_row_and_resume_makes_up_for_it(tmp_path):
    campaign = run_scan(Moody(dead=range(5, 999)), **LINE, out=tmp_path / "a")
    assert (campaign.good & campaign.planned).sum() == 5
    assert "16 of 21 measurements are flagged; `resume`" in campaign.summary()["warnings"][-1]
    with closing(sqlite3.connect(tmp_path / "a")) as database:  # what was measured is not rewritten
        assert database.execute("SELECT flags FROM measurements WHERE id = 5").fetchone() == ("[]",)
    assert_right(resume(tmp_path / "a", rig := Moody()))
    assert rig.measured == 1 + 16 + 2  # the known pose, the retakes, and the looks at the true null
    assert len(repaired := resume(tmp_path / "a", rig)) == len(campaign) + 19
    assert "21 of 21 are good now" in str(repaired) and "16 of 21" not in str(repaired)


@pytest.mark.parametrize("cut", range(3, 30, 2))
def test_cut_off_anywhere_no_wrong_row_is_good_and_the_scan_ends_whole(tmp_path, cut):
    with pytest.raises(KeyboardInterrupt):
        run_scan(Moody(dead=[4, 5, 6, 16]), **LINE, out=tmp_path / "a", callback=after(cut))
    assert_right(open_campaign(tmp_path / "a"), whole=False)
    assert_right(resume(tmp_path / "a", Moody()))


def test_rows_that_a_platform_takes_back_are_flagged_and_taken_again():
    campaign = run_scan(Moody(foreign=range(4)), **LINE)
    assert_right(campaign)
    assert campaign.flags[:5] == [["foreign_tone"]] * 4 + [[]]
    assert campaign.power[:4].ravel() == pytest.approx(25, rel=0.01)


class Wander(Optimizer):
    def proposals(self):
        while True:
            yield self.task.rng.uniform(-100, 100, (1, 2))


@pytest.mark.parametrize("optimizer", ["field", "zo-adamm", "random", Wander])
def test_the_optimizer_forgets_rows_found_wrong_also_when_resumed(tmp_path, optimizer):
    kind = {"optimizer": Wander} if optimizer is Wander else {}
    with pytest.raises(KeyboardInterrupt):
        optimize(Moody(foreign=[2, 3, 4]), optimizer, 30, out=tmp_path / "a", callback=after(12))
    assert not any("was told" in e.text for e in resume(tmp_path / "a", Moody(), **kind).events)
    result = optimize(rig := Moody(foreign=[2, 3, 4]), optimizer, 30)
    assert max(seen.score for seen in result.history) < 1.1
    for pose in result.positions_mm, open_campaign(tmp_path / "a").final_mm:
        assert abs(rig.truth(pose).item()) > 0.9
    if optimizer == "field":
        assert np.nanmax(result.predicted_map().power) < 2


@pytest.mark.parametrize("budget", range(4, 10))
def test_looks_come_out_of_the_budget(budget):
    result = optimize(rig := Moody(dead=[3, 6]), Wander, budget)
    assert rig.measured == result.measurements == budget
    assert_right(result.campaign, whole=False)


def test_a_virtual_array_passes_doubts_on():
    geometry = Geometry(5e9, 15.0, [SQUARE] * 2)
    array = VirtualArray(Moody(dead=[13], foreign=[2, 3, 4], restarts=[21], shift=1j), geometry)
    poses = [[(x, 0), (x + 20, 0)] for x in range(5, 17)]
    campaign = run_scan(array, positions=poses)
    assert_right(campaign, whole=False)
    assert (campaign.good & campaign.planned).sum() == 12
    assert campaign.summary()["flags"].keys() == {"foreign_tone", "not_heard", "phase_jump"}


def test_the_phase_shift_of_a_restart_is_measured_and_corrected():
    campaign = run_scan(Moody(restarts=[6], shift=np.exp(0.4j)), **LINE)
    assert_right(campaign)
    assert (campaign.flags[6], campaign.phase_segment.any()) == (["phase_jump"], False)
    assert campaign.details[8]["phase_correction_deg"] == pytest.approx([-22.9], abs=0.3)


def test_a_resumption_corrects_the_phase_and_hands_the_platform_its_last_details(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_scan(Moody(), **LINE, out=tmp_path / "a", callback=after(6))
    campaign = resume(tmp_path / "a", rig := Moody(restarts=[0], shift=-1))
    assert_right(campaign)
    assert (campaign.good.all(), campaign.summary()["warnings"]) == (True, [])
    assert rig.recalled == [(5e9, campaign.details[5], 0)]


def test_where_more_than_the_phase_has_changed_a_new_segment_begins(tmp_path):
    campaign = run_scan(Moody(restarts=[6], shift=0.5j), **LINE, out=tmp_path / "a")
    assert campaign.phase_segment[campaign.good].tolist() == [0] * 6 + [1] * (
        campaign.good.sum() - 6
    )
    assert "phase segment 1 begins" in campaign.summary()["warnings"][0]
    assert "channel" not in campaign.to_xarray(grid=True)
    assert "per_segment" in campaign.export()[0].read_text()


@pytest.mark.parametrize("optimizer", ["field", "csi"])
def test_an_optimizer_does_not_mix_the_phases_of_two_segments(optimizer):
    result = optimize(rig := Moody(restarts=[15], shift=-0.7), optimizer, 60)
    assert abs(rig.truth(result.positions_mm).item()) > 0.9
    assert {seen.phase_segment for seen in result.history} == (
        {1} if optimizer == "csi" else {0, 1}
    )


@pytest.mark.parametrize(("every", "in_doubt"), [(0, range(23)), (5, range(5, 10))])
def test_lost_steps_are_reported_and_their_rows_taken_again(every, in_doubt):
    campaign = run_scan(Moody(slips=[7]), **LINE, check_steps_every=every)
    assert_right(campaign)
    assert [row for row, flags in enumerate(campaign.flags) if flags][:21] == list(in_doubt)[:21]
    assert "stage 1 by (+3.00, +3.00) mm" in campaign.summary()["warnings"][0]


def test_a_search_forgets_the_rows_of_a_slip():
    result = optimize(Moody(slips=[12]), "field", 30, check_steps_every=10)
    assert [seen.index for seen in result.history if 10 <= seen.index < 20] == []
    assert_right(result.campaign, whole=False)


def test_a_slip_while_the_gain_is_verified_is_found():
    result = optimize(rig := Moody(slips=[12]), "random", 10, check_steps_every=0, verify=2)
    assert result.campaign.flags[-4:] == [["slipped"]] * 4 and result.gain is None
    assert rig.slip == 0 and np.array_equal(rig.positions(), result.positions_mm)


def test_a_resume_names_the_rows_that_were_never_checked(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_scan(
            Moody(slips=[99]), **LINE, check_steps_every=5, out=tmp_path / "a", callback=after(8)
        )
    campaign = resume(tmp_path / "a", Moody(slips=[99]))
    assert "measurements 6 to 8 are in doubt" in campaign.summary()["warnings"][0]


def test_a_rig_with_no_switches_is_refused_before_it_moves():
    with pytest.raises(InputError, match="needs stages with switches"):
        run_scan(rig := Moody(), **LINE, check_steps_every=0)
    assert len(rig.path) == 1
