import numpy as np
import pytest

from ma_hil import analyze
from tests.rooms import Room, clustered_noise, diffuse, five_paths, noise, raster


def only(found):
    (user,) = found.summary()["users"]
    return user


def warned(found, words):
    return any(words in text for text in only(found)["warnings"])


@pytest.mark.parametrize("kind", ["apart", "close", "broadside"])
@pytest.mark.parametrize("regular", [True, False])
def test_five_paths_are_found_and_no_more(analysed, rng, kind, regular):
    """Up to about one room in a hundred goes wrong, so one of these three may."""
    right = 0
    for _ in range(3):
        points = raster() if regular else rng.uniform(-2, 2, (289, 2))
        room = five_paths(rng, kind=kind)
        (user,) = analysed(points, room.measured(points, rng)).users
        assert [p.power_db for p in user.paths] == sorted(p.power_db for p in user.paths)[::-1]
        exact = room.is_found(user.paths) and len(user.paths) == 5 and not user.fit.leak
        right += exact and 0.97 < user.fit.held_out_share < 0.996  # the noise leaves 0.99
    assert right >= 2


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_neither_the_origin_nor_the_level_nor_a_lack_of_noise_matters(analysed, rng, scale):
    points, room = raster() + np.array([9000.3, -4000.7]), five_paths(rng)
    room = room._replace(gains=room.gains * scale)
    (user,) = analysed(points, room.at(points)).users
    assert len(user.paths) == 5 and np.less(room.errors(user.paths), (1e-4, 0.01)).all()


@pytest.mark.parametrize("size", [0.1, 0.3, 100])
def test_a_leak_is_not_a_path(analysed, rng, size):
    room, points = five_paths(rng, kind="off broadside"), raster()
    found = analysed(points, room.measured(points, rng) + size * 1j)
    (user,) = found.users
    assert room.is_found(user.paths) and len(user.paths) == 5
    assert user.fit.leak.gain == pytest.approx(size * 1j, abs=0.03)
    assert user.fit.held_out_share < 0.996, "the leak is not counted as explained"
    assert warned(found, "strong constant") == (size > 0.1)


def test_a_constant_can_be_listed_as_a_path(analysed, rng):
    values = 1 + noise(rng, 289, 0.01)
    assert "but the constant" in only(analysed(raster(), values))["no_paths"]
    (path,) = analysed(raster(), values, {"leak": False}).users[0].paths
    assert (path.u, path.v, path.power_db) == pytest.approx((0, 0, 0), abs=0.1)


def test_noise_has_no_paths(analysed, rng):
    """Noise passes for a path or a leak in about two maps of a thousand, so one map may fail."""
    empty = 0
    for count in 8, 30, 100, 289, 289, 2000:
        user = only(analysed(rng.uniform(-2, 2, (count, 2)), noise(rng, count)))
        empty += not (user["paths"] or user["fit"]["leak"]) and "stands out" in user["no_paths"]
    assert empty >= 5


def test_gaps_outliers_and_flags_are_left_out_and_told(analysed, rng):
    room, points = five_paths(rng), raster(count=21)
    points = points[np.hypot(*(points - 0.5).T) > 0.7]
    values, flags = room.measured(points, rng), np.full(len(points), "", "U9")
    values[[5, 6, 200]] = 300j
    values[[50, 120]] += 1.5
    values[30:34], flags[30:34], values[90] = 7, "overload", np.nan
    found = analysed(points, values, flags=flags)
    assert room.is_found(found.users[0].paths)
    assert only(found)["left_out"] == {
        "an outlier, far above its neighbours": 3,
        "an outlier, far from the fitted field": 2,
    }
    assert only(found)["level"]["max_db"] < 8 and warned(found, "strongest sample")
    assert len(only(found)["outliers"]) == 5
    assert "4 row(s) with a flag" in str(found) and "1 row(s) with no value" in str(found)


def test_exact_zeros_are_dropouts_unless_the_values_come_in_steps(analysed, rng):
    room, points = five_paths(rng), raster()
    values = room.measured(points, rng)
    (user,) = analysed(points, np.where(points[:, 0] > 1, 0, values)).users
    assert user.left_out == {"exactly zero, as in a dropout": 68} and len(user.paths) == 5
    counts = np.round(3 * values)
    assert (counts == 0).any() and not analysed(points, counts).users[0].left_out


@pytest.mark.parametrize("along", [(1, 0), (0, 1), (0.6, -0.8)])
def test_a_line_tells_one_cosine(analysed, rng, along):
    room = Room(np.array([[0.5, 0.6], [-0.3, -0.1]]), np.array([1, 0.5j]))
    points = np.outer(np.linspace(0, 12, 61), along) + 3
    found = analysed(points, room.measured(points, rng))
    assert warned(found, "on a line") and len(only(found)["paths"]) == 2
    told = [(path["u"], path["v"]) for path in only(found)["paths"]]
    assert np.allclose(told, np.outer(room.directions @ along, along), atol=0.005)


def test_a_coarse_step_warns_and_lists_the_aliases(analysed, rng):
    room, points = Room(np.array([[0.9, 0.1]]), np.ones(1)), raster(8, 11)
    found = analysed(points, room.measured(points, rng))
    (path,) = only(found)["paths"]
    assert warned(found, "step of 0.80 wavelengths")
    assert (path["u"], path["v"]) == pytest.approx((0.9 - 1.25, 0.1), abs=0.005)
    assert np.allclose(path["aliases"], [[0.9, 0.1]], atol=0.005)
    assert "their aliases" in found.plot("spectrum").axes[0].get_legend_handles_labels()[1]
    (axes,) = (figure := found.plot("gain")).axes
    assert "5 GHz" in figure.get_suptitle()
    assert axes.get_ylim()[0] < found.users[0].gains.low_db[1:].min()
    for points in raster(5, 11), rng.uniform(-4, 4, (121, 2)):  # fine enough, or irregular
        found = analysed(points, room.measured(points, rng))
        assert room.is_found(found.users[0].paths) and not warned(found, "aliases")


def test_a_wave_outside_the_disc_is_no_path_and_a_grazing_one_is(analysed, rng):
    room = Room(np.array([[1.5, 0.2], [-0.6, 0.8], [0, -1], [1, 0]]), np.array([1, 0.5, 0.5, 0.5]))
    found = analysed(raster(), room.measured(raster(), rng))
    (user,) = found.users
    assert warned(found, "(1.50, 0.20) lies outside") and len(user.paths) == 3
    assert Room(room.directions[1:], room.gains[1:]).is_found(user.paths)
    assert max(np.hypot(path.u, path.v) for path in user.paths) <= 1 + 1e-9
    assert user.fit.held_out_share < 0.6


def test_a_rich_room_is_described_with_a_warning(analysed, rng):
    found = analysed(raster(), diffuse(rng, 70).measured(raster(), rng))
    fit = only(found)["fit"]
    assert 0.6 < fit["held_out_share"] < fit["fitted_share"] and warned(found, "several rays")


def test_a_near_source_is_a_cluster_around_its_direction_with_no_huge_powers(analysed, rng):
    way = np.sqrt(((raster() - [3.2, 1.6]) ** 2).sum(axis=1) + 8**2)
    found = analysed(raster(), 9 * np.exp(-2j * np.pi * way) / way + noise(rng, 289, 1e-3))
    paths = found.users[0].paths
    assert (paths[0].u, paths[0].v) == pytest.approx((-0.365, -0.183), abs=0.06)  # as it travels
    assert sum(abs(path.gain) ** 2 for path in paths) < 1.4 and warned(found, "curved wavefront")


def test_near_neighbours_and_repeats_do_not_flatter_the_held_out_share(analysed, rng):
    """Under one such map in a hundred scores above 10%, so one of these may."""
    found = [analysed(*clustered_noise(rng)) for _ in range(6)]
    fits = [only(each)["fit"] for each in found]
    assert max(fit["fitted_share"] for fit in fits) > 0.3, "the noise is fitted"
    assert sum(fit["held_out_share"] > 0.1 for fit in fits) <= 1
    assert sum(fit["held_out_interval"][0] > 0 for fit in fits) <= 1
    told = [
        warned(each, "fitted to noise") and "no significant share" in str(each) for each in found
    ]
    assert sum(told) >= sum(bool(only(each)["paths"]) for each in found) - 1


@pytest.mark.parametrize(
    ("points", "why"),
    [(raster()[:1], "only 1 position"), (raster()[:5], "only 5"), (raster(0.01), "span only")],
)
def test_a_tiny_map_has_levels_and_says_why_it_has_no_paths(analysed, rng, points, why):
    user = only(analysed(points, noise(rng, len(points))))
    assert user["paths"] == [] and why in user["no_paths"] and user["level"]["max_db"] < 12


def test_a_vast_map_is_cut_to_its_middle(analysed, rng):
    room = five_paths(rng)
    points = np.vstack([raster(), rng.uniform(3e4, 4e4, (20, 2))])
    (user,) = analysed(points, room.measured(points, rng)).users
    assert room.is_found(user.paths) and list(user.left_out.values()) == [20]


def test_a_horn_is_a_beam_at_broadside(shared):
    found = analyze(shared / "fields/horn-complex-10020mhz.csv", "10.02GHz")
    strongest = found.users[0].paths[0]
    assert np.hypot(strongest.u, strongest.v) < 0.05 and warned(found, "near field")


def test_real_links_point_at_their_transmitters(shared):
    """The directions are from the places that the testbed publishes. G07 is mostly a leak."""
    towards = {"D10": (0.58, 0.66), "G07": (-0.67, 0.22)}
    found = analyze(shared / "fields/multipath-complex-920mhz.csv", 920e6, users=list(towards))
    for user in found.users:
        assert (user.paths[0].u, user.paths[0].v) == pytest.approx(towards[user.name], abs=0.1)
