import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ma_hil.channel.pilots.combine import against_reference, average
from ma_hil.channel.pilots.plan import PilotPlan, tones
from ma_hil.channel.pilots.tracker import Estimate, Tracker
from ma_hil.errors import InputError
from tests.core.channel.pilots.signals import (
    SAMPLES,
    against_known_offsets,
    capture,
    phases,
    tracker_for,
    waves,
)

ONE = PilotPlan(2.45e9)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def hear(tracker, rng, *tones):
    """One user's capture from (amplitude, ppm) pairs."""
    sizes, ppms = zip(*tones, strict=True)
    pilots = np.vstack([waves([ppm], ONE) for ppm in ppms])
    return tracker.estimate(capture(rng, np.array([sizes]), pilots))


@given(st.floats(70e6, 6e9), st.integers(1, 32), st.floats(0.1, 100))
def test_slots_hold_any_offset_and_nothing_else(frequency_hz, users, ppm):
    plan = PilotPlan(frequency_hz, users, ppm)
    worst_hz, baseband_hz = ppm * 1e-6 * frequency_hz, plan.tones_hz - plan.center_hz
    assert worst_hz < plan.reach_hz < plan.spacing_hz / 2
    assert baseband_hz[0] - plan.reach_hz > worst_hz  # carrier leakage, and so DC and images
    assert baseband_hz[-1] + plan.reach_hz <= 0.4 * plan.rate_hz + 1
    assert plan.tones_hz.mean() == pytest.approx(frequency_hz)


@pytest.mark.parametrize("snr_db", [0, 30])
def test_unknown_offsets_cost_less_than_1_db(snr_db):
    ours, _, known, bias = against_known_offsets(snr_db, rigs=4, captures=4)
    assert ours - known < 1
    assert abs(bias) < 0.1


def test_noise_variance_and_offsets_are_true(rng):
    tracker, pilots, errors = tracker_for(), waves([-50, 3, 49]), []
    for _ in range(20):
        channel = 10 * phases(rng, 2, 3)
        estimate = tracker.estimate(capture(rng, channel, pilots))
        errors.append(np.abs(estimate.channel - channel) ** 2)
        assert estimate.noise_power == pytest.approx([1, 1], rel=0.08)
    assert np.mean(errors) == pytest.approx(estimate.variance.mean(), rel=0.3)
    assert estimate.offsets_hz == pytest.approx([-249972.5, 15000, 245027], abs=2)


def test_a_user_60_db_below_its_neighbours_is_measured(rng):
    channel = np.array([[300, 0.3, 300j]])
    estimate = tracker_for().estimate(capture(rng, channel, waves([50, -50, 50])))
    assert estimate.channel == pytest.approx(channel, abs=0.03)


def test_an_absent_user_is_not_invented_from_its_neighbours(rng):
    tracker, pilots = tracker_for(), waves([50, 0, -50])
    for _ in range(5):
        estimate = tracker.estimate(capture(rng, np.array([[1000, 0, 1000]]), pilots))
        assert estimate.heard.tolist() == tracker.locked.tolist() == [True, False, True]


def test_a_deep_fade_is_a_small_unbiased_value_and_the_lock_holds(rng):
    tracker = tracker_for(ONE)
    locked_hz = hear(tracker, rng, (10, 31)).offsets_hz
    faded = [hear(tracker, rng, (0, 31), (0.1, -20)) for _ in range(30)]  # with a faint spur
    assert all(estimate.offsets_hz == locked_hz and not estimate.heard for estimate in faded)
    assert np.mean([abs(e.channel) ** 2 for e in faded]) == pytest.approx(1 / SAMPLES, rel=0.5)
    assert abs(hear(tracker, rng, (0.2, 31), (0.1, -20)).channel) == pytest.approx(0.2, abs=0.03)


def test_drift_is_followed_and_a_jump_is_acquired_again(rng):
    tracker = tracker_for(ONE)
    for ppm in 10, 10.3, 10.6, 10.9, -40:
        estimate = hear(tracker, rng, (3, ppm))
        assert estimate.offsets_hz == pytest.approx(2450 * ppm, abs=3)
        assert abs(estimate.channel) == pytest.approx(3, rel=0.01)


def test_a_start_in_a_fade_does_not_stay_on_a_faint_spur(rng):
    tracker = tracker_for(ONE)
    assert hear(tracker, rng, (0.1, -20)).heard
    estimate = hear(tracker, rng, (5, 31), (0.1, -20))
    assert abs(estimate.channel) == pytest.approx(5, rel=0.01) and not estimate.contested


def test_an_interferer_never_takes_the_lock_and_is_doubted_until_the_user_has_faded(rng):
    tracker = tracker_for(ONE)
    hear(tracker, rng, (2, 31))
    for size, contested in (2, True), (0.6, False), (2, False):
        estimate = hear(tracker, rng, (size, 31), (30, -20))
        assert abs(estimate.channel) == pytest.approx(size, abs=0.03)
        assert estimate.contested == contested


def test_a_wideband_burst_is_no_pilot(rng):
    spectrum = np.zeros(SAMPLES, dtype=complex)
    spectrum[1500:2100] = 3000 * phases(rng, 600)
    samples = capture(rng, np.ones((1, 1)), np.fft.ifft(spectrum)[None])
    assert not tracker_for(ONE).estimate(samples).heard


@pytest.mark.parametrize("baseband_hz", [-900e3, -100e3, 5e3, 1.1e6])
def test_a_generator_may_be_anywhere_but_dc(rng, baseband_hz):
    ppm = (baseband_hz - ONE.spacing_hz) / 2450
    assert abs(hear(tracker_for(ONE, True), rng, (3, ppm)).channel) == pytest.approx(3, rel=0.01)


def test_noiseless_and_empty_captures_stay_finite():
    estimate = tracker_for().estimate(np.array([[1, 0, 1j]]) @ waves([7, 0, -9]))
    assert estimate.channel == pytest.approx(np.array([[1, 0, 1j]]), abs=1e-6)
    assert estimate.heard.tolist() == [True, False, True]
    estimate = tracker_for().estimate(np.zeros((1, SAMPLES), dtype=complex))
    assert not estimate.heard.any() and not estimate.channel.any()


def test_a_receiver_that_misses_pilots_is_told_where_to_tune():
    with pytest.raises(InputError, match=r"tune it to 4\.9989 GHz and sample at 5 MHz"):
        Tracker(PilotPlan(5e9, 3), 5e9, 1e6, SAMPLES)
    with pytest.raises(InputError, match=r"raise capture\.samples"):
        Tracker(ONE, ONE.center_hz, 61e6, 1024)


def test_averaging_ignores_each_captures_phase_and_adds_no_bias(rng):
    channel, powers, products = np.array([[2.0], [1j]]), [], []
    for _ in range(300):
        noise = rng.normal(scale=np.sqrt(0.5), size=(16, 2, 1, 2)) @ [1, 1j]
        noisy = channel * phases(rng, 16, 1, 1) + noise
        got, variance = average([Estimate(h, None, np.ones(2), None, None, False) for h in noisy])
        powers.append(np.abs(got) ** 2 - variance[:, None])
        products.append(got[1] * got[0].conj())
    assert variance.tolist() == [1 / 16] * 2
    assert np.mean(powers, axis=0) == pytest.approx(np.array([[4], [1]]), abs=0.12)
    assert np.mean(products) == pytest.approx(2j, abs=0.1)


def test_the_reference_adds_its_noise_to_the_variance_but_not_its_level_to_the_power(rng):
    truth = np.array([[30j], [10.0]])
    noisy = truth * phases(rng, 4000) + rng.normal(scale=np.sqrt(0.5), size=(2, 4000, 2)) @ [1, 1j]
    channel, variance, _ = against_reference(noisy, np.ones(2))
    assert np.abs(channel) == pytest.approx(np.abs(noisy[:1]))
    assert np.mean(np.abs(channel - 30j) ** 2) == pytest.approx(variance, rel=0.1)
    assert variance == pytest.approx(5.5, rel=0.05)


@pytest.mark.parametrize(("sway", "broken"), [(0.0, True), (0.1, True), (0.6, False)])
def test_a_pilot_may_change_as_much_as_motion_explains(sway, broken):
    plan, count = PilotPlan(5e9), 8192
    tracker = Tracker(plan, plan.center_hz, plan.rate_hz, count)
    tone = tones((plan.tones_hz - plan.center_hz) / plan.rate_hz, count)
    noise = 0.1 * np.random.default_rng(0).standard_normal((1, 2 * count)).view(complex)
    samples = tone * np.linspace(0.75, 1.25, count) + noise
    estimate = tracker.estimate(samples, sway=np.full((1, 1), sway))
    assert estimate.broken == broken
    assert abs(estimate.channel[0, 0]) == pytest.approx(1, abs=0.01)
