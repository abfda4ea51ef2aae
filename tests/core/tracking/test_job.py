import numpy as np
import pytest

from ma_hil import DeviceError, InputError, open_campaign, resume, track
from tests.core.tracking.rooms import Sweeping, Timed, small
from tests.rigs import LabRig, after


@pytest.mark.parametrize("phase", ["absolute", "per_capture", "none"])
def test_a_held_row_is_the_mean_of_its_captures_and_every_capture_is_in_a_row(phase):
    rig = Timed(phase=phase)
    campaign = track(rig, 60).campaign
    counts = np.array([details.get("averaged", 1) for details in campaign.details])
    assert counts.sum() == rig.measured > 5 * len(campaign)
    row = np.flatnonzero(counts == 20)[-1]
    true = abs(rig.truth(campaign.positions_mm[row]))
    assert np.sqrt(campaign.power[row]) == pytest.approx(true, abs=4 * np.sqrt(rig.noise / 20))
    assert campaign.estimate_variance[row] == pytest.approx(rig.noise / 20, rel=0.5)
    assert campaign.purpose[row] == "hold"


def test_captures_are_logged_though_the_next_one_fails():
    def spoil(h, time_s):
        if time_s > 40.5:
            raise DeviceError("unplugged")
        return h

    rig = Timed(spoil=spoil)
    with pytest.raises(DeviceError, match="unplugged") as raised:
        track(rig, 60)
    assert sum(d.get("averaged", 1) for d in raised.value.campaign.details) == rig.measured - 1


def test_a_log_without_a_file_is_whole_beyond_what_memory_keeps():
    rig, seen = Sweeping(small(1), drift_s=60), []
    campaign = track(rig, 400, callback=seen.append).campaign
    assert len(campaign) == len(seen) > 2000
    assert np.array_equal(campaign.channel, [each.measurement.channel for each in seen])


def test_it_goes_on_after_an_interrupt_within_the_same_limits(tmp_path):
    rig, path = Sweeping(steps_s=[45]), tmp_path / "track.sqlite"
    with pytest.raises(KeyboardInterrupt):
        track(rig, 100, max_travel_mm=4000, out=path, callback=after(210))
    first = open_campaign(path)
    assert resume(path, rig, dry_run=True).duration_s == pytest.approx(
        100 - first.duration_s, abs=0.1
    )
    whole = resume(path, rig)
    assert (whole.status, whole.duration_s) == ("complete", pytest.approx(100, abs=0.1))
    assert np.array_equal(whole.channel[:210], first.channel)
    assert rig.travel_mm() <= 4000
    assert rig.shortfall() < 0.8  # staying where it was before the step leaves about 3


def test_with_no_duration_it_goes_on_until_it_is_stopped():
    with pytest.raises(KeyboardInterrupt) as raised:
        track(Sweeping(), callback=after(400))
    summary = raised.value.campaign.summary()
    assert (summary["status"], summary["duration_s"]) == ("interrupted", None)
    assert summary["rig_time_s"] > 60


def test_a_dry_run_moves_nothing_and_rehearses_ten_minutes_of_a_day():
    rig = Sweeping(small(1))
    campaign = track(rig, "24h", dry_run=True).campaign
    assert (rig.measured, rig.moves, campaign.duration_s) == (0, [], 86_400)
    assert "of 10 min" in campaign.summary()["warnings"][0]


def test_a_radio_that_never_works_is_a_fault_and_nothing_moves(caplog):
    rig = Sweeping(spoil=lambda h, _: h * np.nan)
    with pytest.raises(DeviceError, match="every measurement was flagged"):
        track(rig, 20)
    assert rig.travel_mm() == 0
    assert "not_finite" in caplog.text


def test_a_clock_that_stands_still_is_a_fault():
    rig = LabRig()
    rig.clock_s = lambda: 0.0
    with pytest.raises(DeviceError, match="clock_s"):
        track(rig, 20)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"duration_s": 0}, "duration_s"),
        ({"duration_s": "soon"}, "duration_s"),
        ({"duration_s": 1e9}, "duration_s"),
        ({"max_duty": 20}, "max_duty"),
        ({"max_travel_mm": -1}, "max_travel_mm"),
    ],
)
def test_bad_input_is_refused_by_name(more, cause):
    with pytest.raises(InputError, match=cause):
        track(Timed(), **more)


def test_several_users_without_phase_are_refused_before_anything_moves():
    rig = Timed(users=2, phase="none")
    with pytest.raises(InputError, match="need the phase"):
        track(rig, 20)
    assert rig.travel_mm() == 0


def test_a_month_is_paced_so_as_to_fit_the_log():
    def stop(seen):
        if seen.rig_time_s > 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        track(Sweeping(small(1), drift_s=100), 30 * 86_400, callback=stop)
    campaign = raised.value.campaign
    assert campaign.sweep[campaign.rig_time_s > 100].any()
    assert len(campaign) < 2 * 600 * 1_000_000 / (30 * 86_400)  # as much is there at once


def test_it_stands_still_while_the_first_survey_is_flagged():
    rig = Sweeping(spoil=lambda h, time_s: h * np.nan if 3 < time_s < 40 else h)
    track(rig, 90)
    assert not [began_s for began_s, _, way_mm in rig.moves if way_mm and 4 < began_s < 40]
    assert rig.shortfall() < 0.35


def test_sweeps_whose_rows_are_flagged_are_given_up():
    class Unsure(Sweeping):
        def sweep(self, positions_mm, speed_mm_s):
            for place, taken in super().sweep(positions_mm, speed_mm_s):
                yield place, taken.in_motion(5.0, None)

    campaign = track(rig := Unsure(), 90).campaign
    assert campaign.sweep.max() == 3
    assert "stopping for each measurement" in campaign.summary()["warnings"][0]
    assert rig.shortfall() < 0.35


@pytest.mark.parametrize("phase", ["absolute", "none"])
def test_a_transmitter_that_goes_off_unflagged_is_told(phase):
    rig = Sweeping(small(1), phase=phase, spoil=lambda h, time_s: h * (time_s < 40))
    (warning,) = track(rig, 100).campaign.summary()["warnings"]
    assert "user 1 is hardly above the noise" in warning


def test_the_duty_is_by_the_clock_where_the_stage_is_slower_than_it_says():
    class Slow(Timed):
        def move(self, positions_mm):
            began_s = self.time_s
            super().move(positions_mm)
            self.wait(2 * (self.time_s - began_s))
            spans_s.append(self.time_s - began_s)

    spans_s = []
    summary = track(Slow(), 100, max_duty=0.3).campaign.summary()
    assert summary["duty"] == pytest.approx(sum(spans_s) / 100, abs=0.02)
    assert 10 < sum(spans_s) <= 30
