import numpy as np
import pytest
from scipy import stats

from ma_hil.campaign.comparison import results
from ma_hil.campaign.comparison.changes import changes
from ma_hil.procedures.trials.statistics import interval, p_value


def judged(rates):
    """The winner, the verdict and the pairs of a (trials, optimizers) array."""
    labels, flat = "abcd"[: len(rates[0])], {"baseline_sum_rate": 1.0, "baseline_power_db": 0.0}
    trials = [
        {
            "searches": [
                {"optimizer": label, "sum_rate": rate, "power_db": 3 * rate, **flat}
                for label, rate in zip(labels, row, strict=True)
            ]
        }
        for row in rates
    ]
    pairs = results.differences(trials, labels)
    return *results.verdict(pairs, len(trials)), pairs


def test_interval_and_p_value_are_students():
    values = np.random.default_rng(0).normal(0.5, 1, 9)
    test = stats.ttest_1samp(values, 0)
    assert p_value(values) == pytest.approx(test.pvalue)
    assert p_value(values, among=3) == pytest.approx(min(3 * test.pvalue, 1))
    assert values.mean() + interval(values, 3) == pytest.approx(
        test.confidence_interval(1 - 0.05 / 3).high
    )


@pytest.mark.parametrize("shape", [(3, 2), (10, 4)])
def test_equals_seldom_differ_though_their_rooms_do(shape):
    rng, draws = np.random.default_rng(1), 600
    found = [judged(rng.normal(size=shape) + rng.normal(9, 3, (shape[0], 1))) for _ in range(draws)]
    false = sum(any(pair["significant"] for pair in pairs) for *_, pairs in found)
    assert 0.02 < false / draws < 0.075


def test_a_winner_is_ahead_of_every_other():
    noise = np.random.default_rng(2).normal(0, 0.1, (8, 3))
    assert judged(noise + np.array([0, 1, 0]))[0] == "b"
    winner, verdict, pairs = judged(noise + np.array([0, 1, 1]))
    assert winner is None and verdict.startswith("no significant winner")
    assert [pair["significant"] for pair in pairs] == [False, True, True]


@pytest.mark.parametrize("rates", [[[9, 1]], [[9, 1], [9.001, 1]]])
def test_one_or_two_trials_name_no_winner(rates):
    winner, verdict, (pair,) = judged(rates)
    assert (winner, pair["p_value"]) == (None, None) and "at least 3 trials" in verdict
    assert (pair["interval"] is None) == (len(rates) == 1)


def test_with_no_spread_only_the_signs_count():
    assert judged([[2, 1]] * 5)[0] is None
    assert judged([[2, 1]] * 6)[0] == "a"
    winner, verdict, (pair,) = judged([[2, 2 + 1e-12], [3, 3], [4, 4]])
    assert (winner, pair["ties"], pair["p_value"]) == (None, 3, 1) and "ties" in verdict


def trial(number, power=1.0, alarmed=False):
    """Two searches, of which the first may have raised an alarm, 20 to 30 s before its end."""
    still = {"count": 10, "scatter": 1e-4, "estimate_variance": 0, "usual_power": 0.1}
    checks = [
        still | {"rig_time_s": at_s, "power": [[level]], "alarms": [[30, 20]] * alarms}
        for at_s, level, alarms in [(0, 1.0, 0), (50, power, alarmed), (100, power, 0)]
    ]
    checks = [check | {"channel": None, "time_s": None} for check in checks]
    return {"trial": number, "rig_time_s": 100, "searches": [{}, {}], "checks": checks}


def test_a_searchs_alarm_counts_if_the_baseline_or_other_searches_bear_it_out():
    def told(*last):
        return changes([*map(trial, range(1, 10)), *last], one_room=True)

    assert told(trial(10, alarmed=True)) == told(trial(10, power=1.1)) == []
    (found,) = told(trial(10, power=1.1, alarmed=True))
    assert (found["trial"], found["earliest_s"], found["latest_s"]) == (10, 920, 930)
    assert len(told(*(trial(number, alarmed=True) for number in (10, 11, 12)))) == 3
