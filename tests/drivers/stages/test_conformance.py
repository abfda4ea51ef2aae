"""What every stage driver must do.

With `--stage-port` these run on that board instead, and move it within a square of 10 mm.
"""

import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest

from ma_hil.errors import DeviceError, MoveRefused, Stopped
from ma_hil.safety.guard import Guard
from tests.conftest import wait_for
from tests.drivers.stages.bench import DRIVERS, StageBench, stage_rig

SQUARE = {"region_mm": [5, 15, 5, 15]}
MIDDLE = np.array([[10.0, 10.0]])


def pytest_generate_tests(metafunc):
    virtual = [f"{driver}-{homing}" for driver in DRIVERS for homing in ("switches", "manual")]
    real = metafunc.config.getoption("--stage-port")
    metafunc.parametrize("stage", ["real"] if real else virtual, indirect=True)


class Stage(ExitStack):
    bench = None

    def open(self):
        word = self.bench.truth() if self.bench else MIDDLE
        at = word if self.rig.stage[0].homing == "manual" else None
        self.positioner = self.enter_context(closing(self.rig.open_stages(at)))
        self.guard = Guard(self.positioner)
        return self.positioner

    def assert_at(self, point):
        reported = self.positioner.positions()
        assert reported == pytest.approx(np.array([point]), abs=self.positioner.motion.step_mm)
        if self.bench:
            assert self.bench.truth() == pytest.approx(reported, abs=1e-6)


@pytest.fixture
def stage(request):
    with Stage() as stage:
        if request.param == "real":
            keys = "port", "driver", "homing", "baud"
            table = {key: request.config.getoption(f"--stage-{key}") for key in keys}
        else:
            table = dict(zip(("driver", "homing"), request.param.split("-"), strict=True))
            stage.bench = stage.enter_context(StageBench(table, geometry=SQUARE))
            table = stage.bench.document["stage"][0]
        stage.make = lambda **motion: stage_rig(table, geometry=SQUARE, **motion)
        stage.rig = stage.make(speed_mm_s=20)
        yield stage


def test_check_finds_no_error_and_moves_nothing(stage):
    findings = list(stage.rig.check_stages())
    assert [finding for finding in findings if finding.level == "error"] == []
    subjects = {finding.subject.rpartition(": ")[2] for finding in findings}
    assert subjects >= {"port", "firmware", "travel", "resolution", "soft limits", "idle-disable"}
    assert all(finding.remedy for finding in findings if finding.level != "ok")
    assert not stage.bench or not stage.bench.moved()


def test_it_arrives_on_whole_steps_inside_the_region_and_stores_nothing(stage):
    positioner = stage.open()
    tiny = [10 + 1e-5, 10 - 1e-7]
    for point in [5, 5], [15, 5], [15, 15], [7.767, 12.001], [10, 10], tiny, [10.03, 10], [10, 10]:
        stage.guard.move([point])
        positioner.verify()
        stage.assert_at(point)
        assert positioner.geometry.allows(positioner.positions())
    assert all(board["firmware"] for board in positioner.settings().values())
    assert not stage.bench or stage.bench.device.eeprom_writes == 0


def test_a_refused_move_costs_nothing(stage):
    positioner = stage.open()
    stage.guard.move(MIDDLE)
    for pose in [[np.nan, 10]], [[np.inf, 10]], [[10, 10], [12, 12]]:
        with pytest.raises(MoveRefused):
            positioner.move(np.array(pose))
    with pytest.raises(MoveRefused, match="outside its region"):
        stage.guard.move([[15.1, 10]])
    positioner.verify()
    stage.assert_at([10, 10])


def test_a_stop_ends_a_move_voids_the_position_and_leaves_the_board_usable(stage):
    bench = stage.bench
    stage.open()
    stage.guard.move(MIDDLE)
    stage.positioner.close()
    stage.rig = stage.make(speed_mm_s=1e-4 if bench else 1)
    positioner = stage.open()
    start = positioner.positions()

    def stop_in_mid_move():
        if bench:
            wait_for(lambda: not bench.at_rest())
        else:
            threading.Event().wait(1)  # a real board cannot be asked meanwhile
        positioner.stop()

    threading.Thread(target=stop_in_mid_move).start()
    with pytest.raises(Stopped):
        stage.guard.move([[14, 10]])
    for call in positioner.positions, positioner.verify, lambda: positioner.move(start):
        with pytest.raises(Stopped, match="unknown"):
            call()
    positioner.close()
    if bench:
        wait_for(bench.at_rest)
        assert bench.truth() == pytest.approx(start, abs=2)
    stage.rig = stage.make(speed_mm_s=20)
    stage.open()
    stage.guard.move([[9, 10]])
    stage.assert_at([9, 10])


def test_a_closed_stage_does_not_move(stage):
    positioner = stage.open()
    stage.guard.move(MIDDLE)
    positioner.close()
    positioner.stop()
    with pytest.raises(DeviceError, match="closed"):
        positioner.move(MIDDLE + 1)
