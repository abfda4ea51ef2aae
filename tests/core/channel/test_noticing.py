import numpy as np
import pytest

from ma_hil import Measurement
from ma_hil.channel.noticing.detector import Detector
from ma_hil.channel.noticing.repeats import steps
from ma_hil.channel.objectives import complex_normal


def odd_job(seed):
    """Any layout, with dead and loud receivers, wild jumps, and rows that are flagged later."""
    rng = np.random.default_rng(seed)
    antennas, users = rng.choice([1, 2, 5, 16, 64]), rng.choice([1, 4])
    wrong, found = set(), []
    detector = Detector(60.0, bool(rng.integers(2)), wrong)
    spread = rng.choice([0, 0.01, 30, 1e5]) * rng.integers(2, size=2)
    gains, sweep = rng.choice([0, 1, 1, 1, 1e3], (antennas, 1)), rng.integers(2)
    field, noise = complex_normal(rng, (antennas, users)), rng.choice([0, 0.01, 1])
    for index in range(count := 600 // (antennas + 3)):
        if rng.random() < 0.05:
            field = complex_normal(rng, field.shape) * rng.choice([0, 1e-3, 1, 100])
        if rng.random() < 0.02:
            wrong.update(range(rng.integers(2) * index // 2, index + rng.integers(9)))
        taken = Measurement(gains * field + noise * complex_normal(rng, field.shape), noise_power=1)
        found.append(detector.add(index, spread * rng.normal(size=(antennas, 2)), taken, sweep))
    return [each for each in [*found, detector.finish()] if each], count


def test_findings_are_in_order_whatever_is_measured():
    jobs = [odd_job(seed) for seed in range(6)]
    assert sum(len(found) for found, _ in jobs) > 0
    for found, count in jobs:
        for each in found:
            assert 0 <= each.last_before < each.likeliest <= each.first_after < count
            assert not each.back or each.likeliest <= each.back[0] < each.back[1] < count


@pytest.mark.parametrize("stated", [0.0, 1e-4, 0.01])
def test_repeats_show_steps_but_neither_noise_nor_an_outlier(stated):
    noise = 0.1 * complex_normal(np.random.default_rng(0), (30, 2, 1))

    def found(levels):
        values = np.reshape(levels, (-1, 1, 1)) + noise
        return steps(
            [Measurement(v, noise_power=1e-4, estimate_variance=stated) for v in values], True
        )

    assert found([1] * 30) == found([1] * 12 + [9] + [1] * 17) == []
    assert found([1] * 10 + [1j] * 12 + [0.3] * 8) == [10, 22]
