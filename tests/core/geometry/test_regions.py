import numpy as np
import pytest

from ma_hil import Geometry, InputError, Measurement, MotionModel, MoveRefused
from tests.rigs import SQUARE, assert_safe, square


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 15, [SQUARE]), "frequency_hz is 0"),
        ((5e9, -1, [SQUARE]), "min_spacing_mm is -1"),
        ((5e9, 15, []), "0 rectangles"),
        ((5e9, 15, SQUARE), "list of"),
        ((5e9, 15, [(5, 1, 0, 0)]), "minimum above its maximum"),
        ((5e9, 15, [(0, np.nan, 0, 0)]), "number 1"),
        ((5e9, 15, [SQUARE] * 65), "allowed: 1 to 64"),
        ((5e9, 15, [(0, 44, 0, 0)] * 4), "at most 3 fit"),
        ((5e9, 15, [(0, 14.9, 0, 14.9)] * 4), "15 mm apart"),
        ((5e9, 15, [(0, 5, 0, 5), (6, 9, 0, 5)]), "found no way"),
        ((5e9, 0, [(0, 5, 0, 5)], [(-1, 6, -1, 6)]), "keep-out"),
    ],
)
def test_an_impossible_geometry_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Geometry(*arguments)


@pytest.mark.parametrize(
    "regions",
    [
        [(0, 45, 0, 0)] * 4,
        [(0, 15, 0, 15)] * 4,
        [(0, 11, 0, 11)] * 2,
        [(0, 21.5, 0, 21.5)] * 5,
        [(0, 100, 0, 0), (0, 0, 0, 0), (3, 3, -20, 20)],
        [SQUARE] * 64,
    ],
)
def test_a_tight_but_possible_geometry_is_accepted(regions):
    geometry = Geometry(5e9, 15, regions)
    assert_safe([geometry.legal_pose] * 2, geometry, samples=1)


@pytest.mark.parametrize(
    ("pose", "message"),
    [
        ([(0, 0), (121, 0)], r"antenna 2 at \(121, 0\) mm .* x must be from -120 to 120 mm"),
        ([(0, 0), (0, 14)], r"antenna 1 .* 14 mm from antenna 2 .* minimum spacing is 15 mm"),
        ([(0, np.nan), (50, 0)], "antenna 1 .* finite"),
        ([(0, 0), (65, 65)], "antenna 2 .* keep-out rectangle x 60 to 70 mm"),
        ([(0, 0)], "2 antenna"),
        ("left", "must be numbers"),
    ],
)
def test_a_refusal_names_antenna_position_limit_and_unit(pose, message):
    with pytest.raises(MoveRefused, match=message):
        square(2, keep_out_mm=[(60, 70, 60, 70)]).check(pose)


def test_travel_time_follows_a_trapezoid():
    assert MotionModel(50, 200).travel_s([0, 2, 12.5, 100]) == pytest.approx([0, 0.2, 0.5, 2.25])


def test_a_measurement_that_is_not_finite_is_flagged():
    assert Measurement([[np.nan]], noise_power=1).flags == ("not_finite",)
    assert Measurement([[3 + 4j]], noise_power=1).power == [[25]]


@pytest.mark.parametrize("wrong", [{}, {"channel": [1, 2]}, {"power": [[1]], "noise_power": -90.0}])
def test_a_malformed_measurement_is_refused(wrong):
    with pytest.raises(InputError):
        Measurement(**{"noise_power": 1.0} | wrong)
