import numpy as np
import pytest

from ma_hil.errors import InputError
from ma_hil.motion import MotionModel
from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.grbl import VirtualGrbl

FAST = np.full(2, 1e9)


def carriage(slack_mm=0.0):
    return Carriage(np.full(2, 100.0), np.full(2, 200.0), 80, slack_mm)


@pytest.mark.parametrize("distance_mm", [1, 50])
def test_a_move_takes_the_time_of_the_motion_model(distance_mm):
    move = carriage().go(0, np.array([distance_mm, 0]), 50, FAST, np.full(2, 200))
    assert move.end_s == pytest.approx(MotionModel(50, 200).travel_s(distance_mm))
    assert move.distance_mm(move.end_s / 2) == pytest.approx(distance_mm / 2)


def test_braking_takes_its_distance_and_the_past_stays_on_record():
    axes = carriage()
    axes.go(0, np.array([90, 0]), 50, FAST, np.full(2, 200)).brake(1.0)
    assert axes.true_mm(1.0)[0] == 143.75 and axes.true_mm(9.0)[0] == 150


def test_the_carriage_trails_its_motor_by_the_backlash_when_it_reverses():
    axes = carriage(0.5)
    for now_s, target in enumerate([10, 9.75, 5, 8]):
        axes.go(now_s, np.array([target, 0]), 1e9, FAST, FAST)
    assert [axes.true_mm(at + 0.5)[0] for at in range(4)] == [110, 110, 105.5, 108]


def test_an_unknown_fault_gets_a_suggestion():
    board = VirtualGrbl(Carriage(np.ones(3), np.full(3, 9.0), 80), lambda: 0.0)
    with pytest.raises(InputError, match="Did you mean 'restart'"):
        board.inject("restrat")
