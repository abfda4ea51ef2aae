import numpy as np
import pytest

from ma_hil import Geometry, track
from tests.core.tracking.rooms import Sweeping, Timed, small
from tests.rigs import assert_safe


@pytest.mark.parametrize(
    ("kind", "antennas", "users", "phase"),
    [
        (Sweeping, 3, 1, "absolute"),
        (Sweeping, 1, 1, "absolute"),
        (Sweeping, 3, 2, "per_capture"),
        (Sweeping, 2, 1, "per_capture"),
        (Timed, 3, 1, "none"),
        (Timed, 3, 2, "absolute"),
    ],
)
def test_it_finds_the_best_pose_again_after_a_step_and_tells_when(kind, antennas, users, phase):
    rig, before = kind(small(antennas), [50], users=users, phase=phase), []
    tracked = track(rig, 150, callback=lambda seen: rig.time_s < 50 and before.append(seen))
    assert rig.shortfall() < 0.4 * users < rig.shortfall(before[-1].positions_mm)
    (change,) = tracked.changes
    assert change["earliest_s"] <= 50 <= change["latest_s"] < change["earliest_s"] + 5
    assert tracked.rig_time_s == pytest.approx(150, abs=0.1)
    assert np.array_equal(tracked.positions_mm, rig.positions())
    assert_safe(rig.path, rig.geometry, samples=10)


def test_in_a_still_room_it_comes_to_rest():
    rig = Sweeping()
    summary = track(rig, 200).campaign.summary()
    assert rig.shortfall() < 0.1
    assert rig.travel_mm(since_s=40) == 0
    assert (summary["changes"], summary["drift_time_s"], summary["warnings"]) == ([], None, [])
    assert summary["mean_rate"] == pytest.approx(rig.rate(rig.positions()), abs=0.2)
    assert summary["duty"] == pytest.approx(sum(s for _, s, _ in rig.moves) / 200, abs=0.02)


@pytest.mark.parametrize("cables", [1, np.exp([[0], [2j], [4j]])], ids=["equal", "unequal"])
def test_it_learns_how_fast_the_room_drifts_and_keeps_up(cables):
    rig, gains = Sweeping(drift_s=200, snr_db=30, spoil=lambda h, _: h * cables), []

    def note(seen):
        if seen.rig_time_s > 60 + 10 * len(gains):
            gains.append(rig.rate(seen.positions_mm) - np.log2(1 + 3 / rig.noise))

    summary = track(rig, 200, callback=note).campaign.summary()
    assert 100 < summary["drift_time_s"] < 400
    assert summary["changes"] == []
    assert np.mean(gains) > 0.8  # over three antennas at the room's mean power


def test_it_stays_where_moving_cannot_keep_up():
    rig = Sweeping(drift_s=1.5)
    assert track(rig, 120).campaign.summary()["drift_time_s"] < 10
    assert sum(seconds for began_s, seconds, _ in rig.moves if began_s > 40) < 8


def during(start_s, end_s, factor):
    return lambda h, time_s: h * factor if start_s < time_s < end_s else h


@pytest.mark.parametrize(
    "spoil",
    [
        during(40, 60, 0.2),
        during(40, 60, np.array([[0.1], [1], [1]])),
        during(40, 46, np.array([[0.5j], [-0.6], [0.7]])),
        during(40, 85, 0.0),
        during(40, 85, np.nan),
        during(40, 99, 1j),
        during(40, 99, 2.0),
        lambda h, time_s: h * (8 if time_s > 40 and time_s % 1.7 < 0.05 else 1),
    ],
    ids=["shadow", "one antenna", "some paths", "dead", "flagged", "phase", "gain", "spikes"],
)
def test_a_blocker_or_a_fault_sets_off_no_search(spoil):
    rig = Sweeping(spoil=spoil)
    track(rig, 95)
    assert rig.travel_mm(since_s=40) < 5
    assert rig.shortfall() < 0.1


def test_a_change_that_is_undone_is_waited_out_the_next_time():
    def spoil(h, time_s):
        return rig.truth(-rig.path[-1]) if 40 < time_s < 56 or 90 < time_s < 106 else h

    rig = Sweeping(spoil=spoil)
    summary = track(rig, 120).campaign.summary()
    assert len(summary["changes"]) == 1
    assert "the last change passed" in summary["disturbances"][0]
    assert rig.travel_mm(since_s=90) < 5
    assert rig.shortfall() < 0.2


@pytest.mark.parametrize("kind", [Sweeping, Timed])
def test_the_limits_on_duty_and_travel_hold(kind):
    rig = kind(drift_s=100)
    track(rig, 120, max_duty=0.1)
    assert 4 < sum(seconds for _, seconds, _ in rig.moves) <= 12
    rig = kind(drift_s=100)
    track(rig, 120, max_travel_mm=900)
    assert 300 < rig.travel_mm() <= 900


@pytest.mark.parametrize(
    "geometry",
    [
        small(2, keep_out_mm=[(-30, 30, -10, 50)]),
        Geometry(5e9, 15, [(-150, 150, 0, 0)] * 3),
        Geometry(5e9, 0, [(5, 5, 0, 0)]),
    ],
    ids=["keep-out", "slide", "point"],
)
def test_odd_regions_are_tracked_safely(geometry):
    rig = Sweeping(geometry, [30])
    track(rig, 90)
    assert rig.shortfall() < 0.35
    assert_safe(rig.path, geometry, samples=10)
