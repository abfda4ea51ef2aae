"""Tracks on platforms that report silent users, or retract measurements."""

from contextlib import closing

import numpy as np
import pytest

from ma_hil import DeviceError, Geometry, track
from tests.core.tracking.rooms import DetectingAtRest, DetectingInMotion, Sweeping, Timed, small
from tests.drivers.radios.world import World
from tests.rigs import assert_safe

CASES = {
    "one antenna": (DetectingAtRest, 1, {}),
    "flagged, in motion": (DetectingInMotion, 1, {"flags": ["not_heard"]}),
    "own flag, no phase": (DetectingAtRest, 1, {"flags": ["weak"], "phase": "none"}),
    "two users": (DetectingAtRest, 3, {"users": 2, "by": np.min}),
}


def level_db(rig):
    """Of the weakest user, against the room's mean. The detection threshold is at -19 dB."""
    return 10 * np.log10((abs(rig.truth(rig.positions())) ** 2).mean(axis=0).min())


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("fades_s", [0, 45])
def test_it_leaves_a_fade(case, fades_s):
    kind, antennas, more = CASES[case]
    rig = kind(small(antennas), snr_db=30, **more)
    pending_s = [fades_s]

    def fade(_=None):
        if pending_s and rig.time_s >= pending_s[0]:
            pending_s.clear()
            rig.fade_here()

    fade()
    campaign = track(rig, fades_s + 70, callback=fade).campaign
    assert level_db(rig) > -5
    assert not campaign.good.all()  # the log keeps the flags of the silent rows
    summary = campaign.summary()
    assert bool(summary["changes"]) == bool(fades_s)
    assert_safe(rig.path, rig.geometry, samples=10)


def off_between(start_s, end_s, kind=DetectingAtRest):
    """A rig whose transmitter is off for a time. Noise alone never passes its higher threshold."""

    def spoil(h, time_s):
        return h * (not start_s < time_s < end_s)

    return kind(small(1), snr_db=33, threshold_db=14, spoil=spoil)


def test_a_transmitter_that_stays_off_causes_little_motion_and_is_reported():
    rig = off_between(60, np.inf)
    warnings = track(rig, 400).campaign.summary()["warnings"]
    moves_s = [(began_s, seconds) for began_s, seconds, way_mm in rig.moves if way_mm]
    assert sum(seconds for began_s, seconds in moves_s if began_s > 60) > 0
    assert sum(seconds for began_s, seconds in moves_s if began_s > 200) < 0.15 * 200
    assert "user 1 has not been heard" in warnings[0]
    assert "ended without a signal: user 1 was not heard for the last 5 min" in warnings[-1]


@pytest.mark.parametrize("limit", [{"max_duty": 0.05}, {"max_travel_mm": 300}])
def test_the_search_for_a_signal_keeps_the_limits(limit):
    rig = off_between(-1, np.inf)
    with pytest.raises(DeviceError, match="user 1 was never heard"):
        track(rig, 100, **limit)
    assert 0 < rig.travel_mm() <= limit.get("max_travel_mm", np.inf)
    moving_s = sum(seconds + 0.2 for _, seconds, way_mm in rig.moves if way_mm)
    assert moving_s <= 100 * limit.get("max_duty", 1)


@pytest.mark.parametrize("off_s", [5, 12, 45])
def test_an_outage_is_not_taken_for_a_change(off_s):
    rig = off_between(60, 60 + off_s, DetectingInMotion)
    assert track(rig, 125).changes == []
    assert rig.loss_since(60) < 0.1
    if off_s < 10:
        assert not [began_s for began_s, _, way_mm in rig.moves if way_mm and 61 < began_s < 65]


def test_the_radio_driver_leaves_a_fade_at_the_start_and_outlasts_an_outage():
    world = World()
    pilot = world.pilots[0]
    pilot.size = lambda points: 3.0 * np.minimum(np.hypot(*points.T) / 30, 1)  # a null at the start
    pilot.on = lambda capture: not 40 < world.time_s < 100

    def slow_down(capture):  # fewer captures make a quicker test
        world.time_s += 0.3

    world.before.append(slow_down)
    with closing(world.platform()) as platform:
        platform.geometry = Geometry(2.45e9, 0, [(0, 200, 0, 200)])
        campaign = track(platform, 110).campaign
    assert not campaign.good[0]
    assert campaign.good[-1]


def retracting(kind, start_s, end_s, **more):
    """For a while the receiver follows a foreign tone, which has another field."""

    class Retracting(kind):
        wrong = 0

        def received(self):
            h = super().received()
            if start_s <= self.time_s < end_s:
                self.wrong += 1
                h += 3 * self.truth(-self.path[-1]) - self.truth(self.path[-1])
            return h

        def measure(self):
            taken = super().measure()
            if self.wrong and self.time_s >= end_s:
                taken.details["retract"] = {"last": self.wrong, "flag": "foreign_tone"}
                self.wrong = 0
            return taken

    return Retracting(small(2), snr_db=30, **more)


@pytest.mark.parametrize("kind", [Timed, Sweeping])
def test_retracted_rows_are_forgotten_with_the_change_that_they_showed(kind):
    rig = retracting(kind, 60, 170)
    tracked = track(rig, 200)
    assert tracked.changes == []
    assert rig.loss_since(60) < 0.35
    campaign = tracked.campaign
    flagged_s = campaign.rig_time_s[~campaign.good]
    assert flagged_s[[0, -1]] == pytest.approx([60, 170], abs=1.1)  # a row holds many captures


@pytest.mark.parametrize("end_s", [4, 12, 50])
def test_a_retracted_survey_is_not_used(end_s):
    rig = retracting(Sweeping, 0, end_s)
    assert track(rig, end_s + 50).changes == []
    assert rig.shortfall() < 0.35


def test_a_track_whose_rows_are_all_retracted_is_a_fault():
    rig = retracting(Timed, 0, 10, spoil=lambda h, time_s: h if time_s < 10 else h * np.nan)
    with pytest.raises(DeviceError, match="every measurement was flagged"):
        track(rig, 20)
