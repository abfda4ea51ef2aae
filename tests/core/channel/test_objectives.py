import numpy as np
import pytest

from ma_hil import Measurement
from ma_hil.channel.objectives import (
    complex_normal,
    least_squares,
    mmse_combiner,
    score,
    sinr,
    sum_rate,
)

NOISE = 0.3


@pytest.fixture(params=[(4, 3), (4, 1), (2, 3), (1, 1)], ids=str)
def channel(request):
    return complex_normal(np.random.default_rng(1), request.param)


def from_definitions(channel):
    """Each user's SINR and MSE, straight from the combiner's output."""
    combiner = mmse_combiner(channel, NOISE)
    through = combiner.conj().T @ channel
    noise = NOISE * (np.abs(combiner) ** 2).sum(axis=0)
    wanted = np.abs(through.diagonal()) ** 2
    ratio = wanted / ((np.abs(through) ** 2).sum(axis=1) - wanted + noise)
    return ratio, (np.abs(through - np.eye(len(through))) ** 2).sum(axis=1) + noise


def test_appendix_a_the_rate_is_minus_the_log_of_the_mse(channel):
    ratio, mse = from_definitions(channel)
    assert np.log2(1 + ratio) == pytest.approx(-np.log2(mse))
    assert sinr(channel, NOISE) == pytest.approx(ratio)
    assert sum_rate(channel, NOISE) == pytest.approx(np.log2(1 + ratio).sum())


def test_appendix_b_the_sum_mse_is_a_trace(channel):
    users = channel.shape[1]
    trace = NOISE * np.trace(np.linalg.inv(channel.conj().T @ channel + NOISE * np.eye(users))).real
    assert from_definitions(channel)[1].sum() == pytest.approx(trace)
    expected = -trace if users > 1 else np.linalg.norm(channel) ** 2
    assert score(Measurement(channel, noise_power=NOISE)) == pytest.approx(expected)


def test_a_phase_per_antenna_or_per_user_changes_no_rate(channel):
    rows, columns = (np.exp(1j * np.arange(size)) for size in channel.shape)
    assert sum_rate(rows[:, None] * channel * columns, 1) == pytest.approx(sum_rate(channel, 1))


def test_least_squares_recovers_the_channel_from_any_pilots(channel):
    pilots = complex_normal(np.random.default_rng(2), (channel.shape[1], 5))
    assert least_squares(channel @ pilots, pilots) == pytest.approx(channel)


def test_no_noise_and_no_signal_stay_finite(channel):
    assert np.isfinite(sum_rate(channel, 0.0))
    assert sum_rate(0 * channel, 0.0) == 0
