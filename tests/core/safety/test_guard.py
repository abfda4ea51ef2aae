import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ma_hil import DeviceError, Geometry, InputError, MotionModel, MoveRefused
from ma_hil.geometry.poses import random_pose
from ma_hil.safety.guard import Guard
from tests.rigs import LabRig, assert_safe, square


def standing(geometry, pose, **motion):
    rig = LabRig(geometry)
    rig.path, rig.motion = [np.array(pose, dtype=float)], MotionModel(**motion)
    return rig


@st.composite
def rectangles(draw, sizes):
    x, y = draw(st.integers(-40, 20)), draw(st.integers(-40, 20))
    return x, x + draw(sizes), y, y + draw(sizes)


@st.composite
def geometries(draw):
    kinds = draw(st.lists(rectangles(st.sampled_from([0, 30, 60, 100])), min_size=1, max_size=3))
    regions = draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=5))
    keep_out = draw(st.lists(rectangles(st.integers(1, 25)), max_size=2))
    try:
        return Geometry(5e9, draw(st.floats(1, 20)), regions, keep_out)
    except InputError:
        assume(False)


@settings(max_examples=200)
@given(geometries(), st.integers(0, 2**32))
def test_every_point_on_the_way_is_safe_or_nothing_moves(geometry, seed):
    rng = np.random.default_rng(seed)
    rig = standing(geometry, random_pose(geometry, rng))
    goal = random_pose(geometry, rng)
    try:
        Guard(rig).move(goal)
    except MoveRefused:
        assert len(rig.path) == 1
    else:
        assert np.array_equal(rig.path[-1], goal)
        assert_safe(rig.path, geometry)


@given(st.lists(st.tuples(*[st.floats() | st.floats(-130, 130)] * 2), min_size=3, max_size=3))
def test_any_numbers_are_reached_exactly_or_refused(goal):
    rig = LabRig(square(3))
    try:
        Guard(rig).move(goal)
    except MoveRefused:
        assert len(rig.path) == 1
    else:
        assert rig.path[-1] == pytest.approx(np.array(goal), abs=1e-8)
        assert_safe(rig.path, rig.geometry)


@pytest.mark.parametrize(("antennas", "side", "moves"), [(4, 240, 150), (4, 60, 60), (12, 240, 15)])
def test_moves_in_an_open_square_are_never_refused(antennas, side, moves):
    rig = LabRig(Geometry(5e9, 15, [(0, side, 0, side)] * antennas))
    guard = Guard(rig)
    for _ in range(moves):
        guard.move(random_pose(rig.geometry, rig.rng))
    assert_safe(rig.path, rig.geometry, samples=15)


def test_neighbours_at_the_very_spacing_swap_places():
    rig = standing(square(2), [(0, 0), (15, 0)])
    Guard(rig).move([(15, 0), (0, 0)])
    assert rig.path[-1].tolist() == [[15, 0], [0, 0]]
    assert_safe(rig.path, rig.geometry, samples=200)


def test_antennas_far_apart_move_in_one_leg():
    assert len(Guard(standing(square(2), [(0, 0), (0, 50)])).plan([(90, 0), (90, 50)])) == 1


def test_on_a_slide_the_leader_goes_first_and_nobody_overtakes():
    rig = standing(Geometry(5e9, 15, [(0, 100, 0, 0)] * 2), [(0, 0), (20, 0)])
    Guard(rig).move([(50, 0), (70, 0)])
    assert [pose[:, 0].tolist() for pose in rig.path] == [[0, 20], [0, 70], [50, 70]]
    with pytest.raises(MoveRefused, match=r"antenna 1 at \(50, 0\) mm.*antenna 2.*15 mm"):
        Guard(rig).move([(70, 0), (50, 0)])
    assert len(rig.path) == 3


def test_a_keep_out_is_passed_around_unless_it_is_a_wall():
    rig = standing(square(1, keep_out_mm=[(-10, 10, -100, 50)]), [(-50, 0)])
    assert np.ravel(Guard(rig).plan([(50, 0)])).tolist() == [-10, 50, 10, 50, 50, 0]
    walled = standing(square(1, keep_out_mm=[(-10, 10, -130, 130)]), [(-50, 0)])
    with pytest.raises(MoveRefused, match="keep-out"):
        Guard(walled).move([(50, 0)])


def test_from_a_home_corner_the_region_is_entered_at_its_nearest_point():
    rig = standing(square(1), [(150, 100)])
    assert np.ravel(Guard(rig).plan([(0, 0)])).tolist() == [120, 100, 0, 0]


def test_antennas_said_to_overlap_are_not_moved():
    with pytest.raises(MoveRefused, match="by hand"):
        Guard(standing(square(2), [(0, 0), (1, 0)])).move([(-50, 0), (50, 0)])


def test_a_missed_waypoint_ends_the_move():
    rig = standing(square(2), [(0, 0), (15, 0)])
    rig.move = lambda pose: None
    with pytest.raises(DeviceError, match="waypoint"):
        Guard(rig).move([(15, 0), (0, 0)])


def test_backlash_is_taken_up_from_below_within_the_limits():
    geometry = Geometry(5e9, 15, [(0, 80, 0, 80)] * 3, [(30, 40, 30, 40)])
    rig = standing(geometry, [(5, 5), (25, 5), (45, 5)], backlash_mm=0.8)
    guard, carriage = Guard(rig), rig.path[0] - 0.3
    for _ in range(40):
        done, goal = len(rig.path), random_pose(guard.geometry, rig.rng)
        guard.move(goal)
        true_path = [carriage]
        for motor in rig.path[done:]:
            true_path.append(carriage := np.clip(carriage, motor - 0.8, motor))
        assert carriage == pytest.approx(goal - 0.8)  # always the same side of the slack
        assert_safe(true_path, geometry)
    with pytest.raises(MoveRefused, match="margin for motor steps and backlash"):
        guard.move([(0, 0), (25, 5), (45, 5)])
