"""The statistics are those of the region, wherever the samples happen to lie."""

import numpy as np
import pytest

from ma_hil import analyze
from tests.rooms import Room, diffuse, half_distance, noise, over_band, raster, write_traces


def lines(spacing, along=60):
    """As a scan in motion over 4 by 4 wavelengths has them."""
    x, y = np.meshgrid(np.linspace(-2, 2, along), np.arange(-2, 2.01, spacing))
    return np.column_stack([x.ravel(), y.ravel()])


@pytest.mark.parametrize("points", [lines(0.4), raster(4, 11)], ids=["lines", "raster"])
def test_the_correlation_is_that_of_a_dense_scan(analysed, rng, points):
    room = diffuse(rng, 40)
    room = room._replace(directions=room.directions * [0.5, 1])
    (user,) = analysed(points, room.measured(points, rng, 30), {"leak": False}).users
    true = half_distance(room.at(raster(4, 81)).reshape(81, 81), 0.05)
    assert user.correlation.half_wl == pytest.approx(true, abs=0.02)
    assert np.abs(np.diff(user.correlation.measured)).max() < 0.35


def test_lines_too_far_apart_give_no_correlation_distance_and_a_warning(analysed, rng):
    """Their only close pairs lie along the lines. So many samples must not pass for a fine step."""
    points = lines(0.8, along=300)
    found = analysed(points, abs(diffuse(rng).at(points)) ** 2)
    alike = found.users[0].correlation
    assert alike.half_wl is None and alike.distance_wl[0] > 0.7
    assert "too far apart to show" in str(found) and "too low" in str(found)


def test_grazing_paths_are_not_taken_for_their_aliases_outside_the_disc(analysed, rng):
    angles = np.radians([60, 80, 100, 120, 250, 270, 290]) + rng.normal(0, 0.03, 7)
    weak = diffuse(rng, 50)
    directions = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), weak.directions])
    room = Room(directions, np.r_[noise(rng, 7, 0.1), weak.gains])
    for points in lines(0.4, along=24), lines(0.45, along=24):
        fit = analysed(points, room.measured(points, rng, 25)).users[0].fit
        assert max((abs(wave.v) for wave in fit.outside), default=0) < 1.3


def test_a_zoom_on_the_peak_changes_neither_the_levels_nor_the_gain(analysed, rng):
    room = diffuse(rng)
    even = raster(4, 21)
    peak = even[abs(room.at(even)).argmax()].clip(-1.7, 1.7)
    zoomed = np.vstack([even, peak + raster(0.5, 24)])
    plain, uneven = (
        analysed(p, abs(room.at(p)) ** 2).summary()["users"][0] for p in (even, zoomed)
    )
    assert plain["effective_samples"] is None and uneven["effective_samples"] < 500
    for key in "mean_db", "median_db":
        assert uneven["level"][key] == pytest.approx(plain["level"][key], abs=0.6)
    assert uneven["correlation"]["half_wl"] == pytest.approx(
        plain["correlation"]["half_wl"], abs=0.005
    )
    assert uneven["gain"]["samples_db"][-1] == pytest.approx(plain["gain"]["mean_db"][-1], abs=1)


def test_a_cluster_does_not_set_the_delay_spread(tmp_path):
    """Two paths share a delay and cancel at the cluster, which therefore sees only the third."""
    room = Room(np.array([[0.5, 0], [-0.5, 0], [0, 0.5]]), np.array([1, -1, 2**0.5]))
    points = np.vstack([raster(4, 11), raster(0.05, 14)])
    band = np.linspace(4.9e9, 5.1e9, 21)
    traces = over_band(room, [10, 10, 40], points, band)
    delays = analyze(write_traces(tmp_path / "m.csv", points, band, traces)).users[0].delays
    assert (delays.mean_ns, delays.spread_ns) == pytest.approx((25, 15), abs=1)


def test_repeats_do_not_turn_noise_into_a_steady_path(analysed, rng):
    points = np.tile(raster(10, 15), (8, 1))
    levels = analysed(points, abs(noise(rng, len(points))) ** 2).users[0].levels
    assert levels.rician_k < 1 and levels.median_db == pytest.approx(-1.6, abs=0.7)


def test_the_interval_of_k_narrows_with_the_area_and_not_with_the_density(analysed, rng):
    room = diffuse(rng)
    widths = []
    for points in raster(3, 9), raster(3, 36), raster(24, 36):
        power = abs(room.at(points) + 3 * np.exp(2j * points[:, 0])) ** 2
        low, high = analysed(points, power).users[0].levels.rician_k_interval
        widths.append(np.log(high / low))
    assert widths[1] == pytest.approx(widths[0], rel=0.25) and widths[2] < widths[0] / 3
