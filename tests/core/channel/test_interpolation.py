import numpy as np
import pytest

from ma_hil.channel.interpolation import Interpolator
from tests.rigs import WAVELENGTH_MM, LabRig


def lattice(along, across, width=4, height=4):
    x, y = np.meshgrid(np.arange(0, width + 1e-9, along), np.arange(0, height + 1e-9, across))
    return WAVELENGTH_MM * np.column_stack([x.ravel(), y.ravel()])


def interpolated(step, snr_db, powers, size=(4, 4)):
    """The estimate of eight users' fields, and their truth."""
    rig, points, grid = LabRig(users=8), lattice(0.05, step, *size), lattice(0.1, 0.1, *size)
    noise = 10 ** (-snr_db / 10)
    measured, truth = rig.truth(points) + noise**0.5 * rig.normal((len(points), 8)), rig.truth(grid)
    if powers:
        measured, truth = abs(measured) ** 2, abs(truth) ** 2 + noise
    return Interpolator(points, measured, WAVELENGTH_MM, powers)(grid), truth


@pytest.mark.parametrize(
    ("step", "snr_db", "powers", "most_db"),
    [
        (0.25, 30, False, -38),
        (0.25, 5, False, -15),
        (0.5, 30, False, -7),
        (0.2, 30, True, -30),
        (0.25, 30, True, -13),
        (0.2, 5, True, -7),
    ],
)
def test_the_error_is_small_and_as_large_as_it_is_said_to_be(step, snr_db, powers, most_db):
    found, truth = interpolated(step, snr_db, powers)
    error = abs(found.values - truth)
    assert 10 * np.log10(np.mean(error**2)) < most_db
    for where in slice(None), abs(truth) > 1.5:  # a power's noise grows with it
        assert 0.6 < np.sqrt(np.mean((error / found.std)[where] ** 2)) < 1.3
    assert np.mean(error > 3 * found.std) < 0.02


@pytest.mark.parametrize(("step", "powers"), [(1.0, False), (0.5, True)])
def test_between_rows_that_are_too_far_apart_there_is_no_value(step, powers):
    known = ~np.isnan(interpolated(step, 30, powers)[0].values[:, 0].reshape(41, 41))
    period = round(10 * step)
    assert known[::period].all() and not known[period // 2 :: period].any()


def test_tiles_join_without_a_seam_and_tell_the_noise():
    found, truth = interpolated(0.25, 40, False, size=(13, 1))
    assert abs(found.values - truth).max() < 0.03
    assert np.median(found.scatter) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("powers", [False, True])
@pytest.mark.parametrize("value", [0.0, 1e-12, 1e9])
def test_one_place_tells_only_of_itself(powers, value):
    field = Interpolator(np.zeros((3000, 2)), np.full((3000, 1), value), WAVELENGTH_MM, powers)
    found = field(np.array([[0, 0], [15, 0], [1e7, 0], [np.nan, 0]])).values[:, 0]
    assert found[0] == pytest.approx(value, rel=1e-3, abs=0) and np.isnan(found[1:]).all()
