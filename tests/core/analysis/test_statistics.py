import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from ma_hil import analyze
from ma_hil.analysis.words import of_user
from tests.rooms import HERTZ, Room, diffuse, five_paths, noise, over_band, raster, write_traces

BAND = np.linspace(4.9e9, 5.1e9, 81)  # cells of 5 ns, and a range of 400 ns


@pytest.mark.parametrize(("k", "error"), [(0, 0.7), (1, 0.35), (5, 0.7), (300, 35)])
def test_the_rician_factor_and_the_range(analysed, rng, k, error):
    """The errors are about four standard deviations. Near 0, the fading hardly depends on K."""
    power = 1e-6 * abs(np.sqrt(k) + noise(rng, 2500)) ** 2
    user = analysed(raster(25, 50), power).summary()["users"][0]
    level, expected = user["level"], 10 * np.log10([power.min(), np.median(power), power.max()])
    assert level["rician_k"] == pytest.approx(k, abs=error) and level["rician_misfit"] < 0.03
    assert [level[f"{key}_db"] for key in ("min", "median", "max")] == pytest.approx(expected)
    assert user["paths"] == [] and "only magnitudes" in user["no_paths"]


def test_a_diffuse_field_follows_the_theory(analysed, rng):
    points = raster(10, 81)
    (user,) = analysed(points, abs(diffuse(rng).at(points)) ** 2).users
    alike, gains = user.correlation, user.gains
    assert abs(alike.measured - np.sinc(2 * alike.distance_wl) ** 2).max() < 0.1
    assert alike.of == "power" and alike.half_wl == pytest.approx(0.22, abs=0.02)
    near = gains.side_wl < 4
    assert near.sum() > 8 and abs(gains.mean_db - gains.rayleigh_db)[near].max() < 0.5
    assert gains.samples_db[-1] == pytest.approx(user.levels.max_db - user.levels.mean_db)


def test_waves_from_the_horizon_correlate_as_j0_whatever_the_leak(analysed, rng):
    angles = np.arange(9) * 2 * np.pi / 9
    room = Room(np.column_stack([np.cos(angles), np.sin(angles)]), np.exp(1j * angles**2))
    points = rng.uniform(-4, 4, (900, 2))
    told = analysed(points, room.at(points) + 5).summary()["users"][0]["correlation"]
    assert told["of"] == "field" and told["half_wl"] == pytest.approx(0.242, abs=0.02)
    assert abs(np.subtract(told["measured"], told["j0"])).max() < 0.1


def test_two_equal_waves_give_three_decibels_and_noise_seems_to_give_more(analysed, rng):
    room, points = Room(np.array([[0.5, 0], [-0.5, 0]]), np.ones(2) / 2**0.5), raster(4, 33)
    gains = analysed(points, room.measured(points, rng, snr_db=10)).users[0].gains
    assert gains.mean_db[gains.side_wl >= 1] == pytest.approx(3.0, abs=0.2)
    assert gains.samples_db[-1] > 4.5


@pytest.mark.parametrize(
    ("paths", "count", "phase", "of"),
    [
        (5, None, True, "paths"),
        (300, 10, True, "interpolation"),
        (300, 18, False, "interpolation"),
        (300, 10, False, "samples"),
        (5, 7, True, "samples"),  # the paths fit, but so do their aliases
    ],
)
def test_the_gain_counts_the_peaks_between_the_samples_or_warns(
    analysed, rng, paths, count, phase, of
):
    room = diffuse(rng, paths)
    points = raster(4, count) if count else rng.uniform(-2, 2, (130, 2))
    values = room.measured(points, rng, 30)
    user = analysed(points, values if phase else abs(values) ** 2).summary()["users"][0]
    gain, power = user["gain"], abs(room.at(raster(4, 81))).reshape(81, 81) ** 2
    assert gain["of"] == of and ("too low" in str(user["warnings"])) == (of == "samples")
    if of != "samples":
        true = 10 * np.log10(maximum_filter(power, 11)[5:-5, 5:-5].mean() / power.mean())
        told, sampled = (
            np.interp(0.5, gain["side_wl"], gain[k]) for k in ("mean_db", "samples_db")
        )
        assert told == pytest.approx(true, abs=0.25) and sampled < true - 0.4


def test_a_focus_is_not_fading(analysed):
    points = raster(4, 15)
    power = 0.032 + np.exp(-(points**2).sum(axis=1) / 0.3)
    text = str(analysed(points, power))
    assert "but this is not fading" in text and "as in a beam" in text


@pytest.fixture
def wideband(tmp_path, rng):
    def call(room, delays_ns, snr_db=20, band=BAND, leak=0, hertz=None):
        points = raster(4, 11)
        traces = over_band(room, delays_ns, points, band) + leak
        traces += noise(rng, traces.shape, 10 ** (-snr_db / 10))
        return analyze(write_traces(tmp_path / "wide.csv", points, band, traces), hertz).users[0]

    return call


@pytest.mark.parametrize(("cable_ns", "snr_db"), [(0, 60), (130, 5), (370, 20)])
def test_the_spread_is_that_of_the_paths_without_cable_noise_or_window(
    wideband, rng, cable_ns, snr_db
):
    room, delays = five_paths(rng), np.array([0, 7.3, 21, 38.8, 60])
    user, power = wideband(room, delays + cable_ns, snr_db), abs(room.gains) ** 2
    spread = np.sqrt(power @ (delays - power @ delays) ** 2)
    assert user.delays.spread_ns == pytest.approx(spread, rel=0.03)
    turns = np.exp(-2j * np.pi * np.outer(np.arange(1e4) * 1e-5, delays))
    expected_hz = [np.argmax(abs(turns @ power) < level) * 1e4 for level in (0.5, 0.9)]
    told_hz = [user.delays.coherence_hz, user.delays.coherence_90_hz]
    assert told_hz == pytest.approx(expected_hz, rel=0.06) and not user.delays.crowded
    for path in user.paths:
        true = delays[np.hypot(*(room.directions - [path.u, path.v]).T).argmin()] + cable_ns
        assert (path.delay_ns - true + 200) % 400 == pytest.approx(200, abs=0.3)


def test_one_path_has_no_spread_and_a_leak_is_told_apart(wideband):
    room = Room(np.array([[0.3, 0.4]]), np.ones(1))
    delays = wideband(room, [41.7], snr_db=40).delays
    assert delays.spread_ns < 0.3 and delays.mean_ns == pytest.approx(41.7, abs=0.05)
    assert delays.coherence_hz is None
    leaky = wideband(room, [40], leak=1)
    assert leaky.delays.spread_ns == pytest.approx(20, abs=0.3)
    clean = leaky.delays.without_leak
    assert clean.spread_ns < 1 and abs(leaky.fit.leak.delay_ns) < 0.1
    assert clean.coherence_hz is None and leaky.delays.coherence_hz < 10e6
    told = dict(of_user(leaky, "dB"))
    assert told["Coherence"].startswith("over 100 MHz") and "without the leak" in told["Coherence"]
    assert float(told["Mean delay"].split()[0]) == pytest.approx(40, abs=0.1)
    assert "cables" not in told["Delay spread"]


def test_an_uneven_band_and_a_picked_frequency_keep_their_delays(wideband):
    room = Room(np.array([[0.3, 0.4], [-0.5, 0]]), np.array([1, 1j]))
    user = wideband(room, [20, 50], band=np.geomspace(4.5e9, 5.5e9, 121), hertz=HERTZ)
    assert user.delays.spread_ns == pytest.approx(15, rel=0.02)
    assert sorted(path.delay_ns for path in user.paths) == pytest.approx([20, 50], abs=0.1)


def test_a_room_that_outlasts_the_range_of_delays_is_noticed(wideband, rng):
    room = diffuse(rng, 150)
    assert wideband(room, rng.exponential(150, 150), snr_db=40).delays.crowded
    delays = rng.exponential(20, 150)
    short, power = wideband(room, delays).delays, abs(room.gains) ** 2
    spread = np.sqrt(np.cov(delays, aweights=power, ddof=0))
    assert short.spread_ns == pytest.approx(spread, rel=0.1) and not short.crowded


def test_traces_that_cannot_tell_say_why(wideband):
    room = Room(np.array([[0.3, 0.4]]), np.ones(1))
    assert "only 3 points" in wideband(room, [0], band=BAND[::40]).no_delays
    assert "out of the noise" in wideband(room, [0], snr_db=-50).no_delays
