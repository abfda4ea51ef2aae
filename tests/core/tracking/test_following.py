import numpy as np
import pytest

from ma_hil import Geometry, track
from tests.core.tracking.rooms import Sweeping, Timed, small
from tests.rigs import assert_safe

STEP_CASES = {
    "three antennas": (Sweeping, small(3), 1, "absolute"),
    "one antenna": (Sweeping, small(1), 1, "absolute"),
    "two users, phase per capture": (Sweeping, small(3), 2, "per_capture"),
    "two antennas, phase per capture": (Sweeping, small(2), 1, "per_capture"),
    "at rest, no phase": (Timed, small(3), 1, "none"),
    "at rest, two users": (Timed, small(3), 2, "absolute"),
    "keep-out": (Sweeping, small(2, keep_out_mm=[(-30, 30, -10, 50)]), 1, "absolute"),
    "slide": (Sweeping, Geometry(5e9, 15, [(-150, 150, 0, 0)] * 3), 1, "absolute"),
}


@pytest.mark.parametrize("case", STEP_CASES)
def test_it_regains_most_of_what_a_step_took_and_tells_when(case):
    """The search ends when it no longer pays, so a single run can end 1 bit/s/Hz below the best."""
    kind, geometry, users, phase = STEP_CASES[case]
    runs = 3 if case in ("one antenna", "at rest, no phase") else 2  # these two scatter most
    shortfalls = []
    shortfalls_of_staying = []
    changes = []
    for seed in range(runs):
        rig = kind(geometry, [40], users=users, phase=phase, seed=seed)
        tracked = track(rig, 120)
        shortfalls.append(rig.shortfall())
        shortfalls_of_staying.append(shortfalls[-1] - rig.loss_since(40))
        changes += tracked.changes
        assert len(tracked.changes) <= 1
        assert tracked.rig_time_s == pytest.approx(120, abs=0.1)
        assert np.array_equal(tracked.positions_mm, rig.positions())
        assert_safe(rig.path, geometry, samples=10)
    assert np.mean(shortfalls) < 0.5 * np.mean(shortfalls_of_staying)
    assert len(changes) >= runs - 1  # a step can leave the values at the antennas as they were
    for change in changes:
        assert change["earliest_s"] <= 40 <= change["latest_s"] < change["earliest_s"] + 5


def test_in_a_still_room_it_comes_to_rest():
    rig = Sweeping()
    summary = track(rig, 200).campaign.summary()
    assert rig.shortfall() < 0.35
    assert rig.travel_mm(since_s=40) == 0
    assert (summary["changes"], summary["drift_time_s"], summary["warnings"]) == ([], None, [])
    # The survey takes about 8% of the time, at a rate that is 2 to 3 bit/s/Hz lower.
    assert 0.05 < rig.rate(rig.positions()) - summary["mean_rate"] < 0.35
    assert summary["duty"] == pytest.approx(sum(s for _, s, _ in rig.moves) / 200, abs=0.02)


@pytest.mark.parametrize("cables", [1, np.exp([[0], [2j], [4j]])], ids=["equal", "unequal"])
def test_it_learns_how_fast_the_room_drifts_and_keeps_up(cables):
    rig, gains = Sweeping(drift_s=200, snr_db=30, spoil=lambda h, _: h * cables), []

    def note(seen):
        if seen.rig_time_s > 60 + 10 * len(gains):
            gains.append(rig.rate(seen.positions_mm) - np.log2(1 + 3 / rig.noise))

    summary = track(rig, 200, callback=note).campaign.summary()
    assert 200 / 3 < summary["drift_time_s"] < 200 * 3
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
    assert rig.loss_since(40) < 0.05


@pytest.mark.parametrize(
    ("phase", "factors", "told"),
    [
        ("absolute", [[0.5], [0.5]], "the level changed"),
        ("absolute", [[0.5], [0.5 * np.exp(0.2j)]], "the room changed"),
        ("none", [[0.5], [0.5]], "the room changed"),
    ],
)
def test_two_antennas_take_only_a_close_fit_with_phase_for_a_lower_level(phase, factors, told):
    rig = Timed(small(2), phase=phase, spoil=during(40, np.inf, np.array(factors)))
    (change,) = track(rig, 75).changes
    assert change["text"].startswith(told)


def test_a_change_that_is_undone_is_waited_out_the_next_time():
    def spoil(h, time_s):
        return rig.truth(-rig.path[-1]) if 40 < time_s < 56 or 90 < time_s < 106 else h

    rig = Sweeping(spoil=spoil)
    summary = track(rig, 120).campaign.summary()
    assert len(summary["changes"]) == 1
    assert "the last change passed" in summary["disturbances"][0]
    assert rig.travel_mm(since_s=90) < 5
    assert rig.loss_since(40) < 0.35


@pytest.mark.parametrize("kind", [Sweeping, Timed])
def test_the_limits_on_duty_and_travel_hold(kind):
    rig = kind(drift_s=100)
    track(rig, 120, max_duty=0.1)
    assert 4 < sum(seconds for _, seconds, _ in rig.moves) <= 12
    rig = kind(drift_s=100)
    track(rig, 120, max_travel_mm=900)
    assert 300 < rig.travel_mm() <= 900


def test_a_region_of_one_point_is_tracked_without_motion():
    rig = Sweeping(Geometry(5e9, 0, [(5, 5, 0, 0)]), [30])
    assert track(rig, 90).campaign.status == "complete"
    assert rig.travel_mm() == 0
