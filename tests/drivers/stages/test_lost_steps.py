"""Touching the switches, judged by where the carriages truly are."""

import numpy as np
import pytest

from ma_hil import DeviceError, InputError
from ma_hil.errors import MoveRefused, Stopped
from ma_hil.safety.guard import Guard
from tests.drivers.stages.bench import DRIVERS, TWO_REGIONS, StageBench, one_board, two_stages
from tests.drivers.stages.trials import broken_limits


def lose(bench, positioner, lost_mm, by_mm):
    """Lose steps on every board, in a move from the middle of the regions."""
    middle = (positioner.geometry.low_mm + positioner.geometry.high_mm) / 2
    guard = Guard(positioner)
    guard.move(middle)
    for device in set(bench.stages.devices):
        device.lost_mm = lost_mm
        device.inject("slip", move=1)
    guard.move(middle + by_mm)
    guard.move(guard.limits.geometry.project(positioner.touch_from()))
    return bench.truth() - positioner.positions()


@pytest.mark.parametrize("driver", DRIVERS)
def test_slip_is_measured_in_both_directions_and_then_gone(driver):
    with StageBench({"driver": driver}) as bench:
        positioner, settings = bench.open(), dict(getattr(bench.device, "settings", {}))
        assert positioner.can_touch and positioner.slip_tolerance_mm <= 0.25
        for lost_mm, by_mm in (0.4, [9, -9]), (0, [9, 9]), (7.3, [-9, 9]):
            slip = lose(bench, positioner, lost_mm, by_mm)
            assert np.abs(slip) == pytest.approx(np.full((1, 2), lost_mm))
            assert positioner.touch_switches() == pytest.approx(slip, abs=0.075)
            assert positioner.positions() == pytest.approx(bench.truth())
        assert getattr(bench.device, "settings", {}) == settings


@pytest.mark.parametrize(
    ("stages", "mechanics"),
    [
        (two_stages("marlin", "fluidnc"), {"backlash_mm": 0.5}),
        (two_stages("grbl", "marlin"), {"steps_per_mm": 5}),
        (one_board(), {}),
        ([stage | {"home_order": n} for n, stage in enumerate(one_board("fluidnc"), 1)], {}),
    ],
)
def test_slip_is_in_the_rigs_frame_for_every_antenna(stages, mechanics):
    with StageBench(*stages, geometry=TWO_REGIONS, **mechanics) as bench:
        positioner = bench.open()
        slip = lose(bench, positioner, 3.0, [[9, -9], [9, 9]])
        assert np.abs(slip).min() > 2
        assert positioner.touch_switches() == pytest.approx(
            slip, abs=positioner.slip_tolerance_mm / 2
        )
        assert "spacing" not in broken_limits(positioner.geometry, bench.stages.path_mm())


def test_a_board_without_limits_is_touched_without_a_write_to_its_eeprom():
    with StageBench() as bench:
        bench.device.settings |= {20: 0, 21: 0}
        assert not bench.open().touch_switches().any() and bench.device.eeprom_writes == 0


def test_grblhal_is_touched_even_if_its_reports_leave_out_the_switches():
    with StageBench({"driver": "grblhal"}) as bench:
        bench.device.settings[10] = 1
        assert not bench.open().touch_switches().any() and bench.device.settings[10] == 1


def test_only_stages_that_were_homed_can_be_touched():
    with StageBench({"homing": "manual"}) as bench:
        positioner = bench.open(bench.truth())
        assert not positioner.can_touch
        with pytest.raises(InputError, match="manual origin"):
            positioner.touch_switches()


def test_a_way_home_that_a_slip_would_make_unsafe_is_refused_with_nothing_moved():
    geometry = {"region_mm": [10, 110, 10, 110], "keep_out_mm": [[40, 70, 10, 20]]}
    with StageBench(
        {"homing": "guided", "origin_mm": [0, 0]}, geometry=geometry, park_mm=[[20, 50]]
    ) as bench:
        positioner = bench.open(bench.truth())
        Guard(positioner).move([[38, 50]])  # clear of the rectangle only if no step was lost
        since_s = bench.clock.now_s()
        with pytest.raises(MoveRefused, match="keep-out"):
            positioner.touch_switches()
        assert not bench.moved(since_s)
        Guard(positioner).move(positioner.touch_from())
        assert not positioner.touch_switches().any()


@pytest.mark.parametrize(
    ("fault", "message"), [("stall", "did not close"), ("stuck_switch", "still pressed")]
)
def test_a_switch_that_cannot_be_felt_is_a_fault_and_the_limits_come_back(fault, message):
    with StageBench(steps_per_mm=1) as bench:
        positioner = bench.open()
        bench.device.inject(fault)
        with pytest.raises(DeviceError, match=message):
            positioner.touch_switches()
        assert bench.device.settings[20] == bench.device.settings[21] == 1


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_stop_ends_the_touch_and_the_limits_come_back(driver):
    with StageBench({"driver": driver}) as bench:
        positioner, hear = bench.open(), bench.device.receive
        Guard(positioner).move([[50, 50]])
        start = bench.truth()

        def stop_on_the_way(data):
            hear(data)
            if np.abs(bench.truth() - start).max() > 3:
                positioner.stop()

        bench.device.receive = stop_on_the_way
        with pytest.raises(Stopped):
            positioner.touch_switches()
        assert bench.at_rest() and bench.truth() == pytest.approx(start, abs=5)
        positioner.close()
        bench.device.resets_on_open, bench.device.receive = driver != "fluidnc", hear
        assert driver == "marlin" or bench.findings()["soft limits"].text == "on"


def test_limits_that_could_not_be_put_back_are_named(caplog):
    with StageBench() as bench:
        positioner = bench.open()
        Guard(positioner).move([[50, 50]])
        bench.device.inject("vanish", move=3)
        with pytest.raises(DeviceError, match="vanished"):
            positioner.touch_switches()
        assert "its limits are off. Set $20=1 $21=1" in caplog.text
