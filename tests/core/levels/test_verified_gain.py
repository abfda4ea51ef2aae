"""The verified gain, against the truth. Each bound on a mean is over four standard errors wide."""

import json
import re

import numpy as np
import pytest

from ma_hil import Measurement, compare, optimize
from tests.core.levels.truth import covers, rate_of, simulator, true_level
from tests.rigs import LabRig, square

CASES = [("absolute", 1), ("per_capture", 1), ("none", 1), ("absolute", 3), ("per_capture", 3)]


class WeakRig(LabRig):
    """Its `stated` share of the true noise variance is what it gives as `estimate_variance`."""

    stated = 1.0

    def measure(self):
        taken = super().measure()
        variance = self.stated * self.noise
        return Measurement(
            taken.channel, power=taken.power, noise_power=self.noise, estimate_variance=variance
        )


def verify(rig, repeats=5):
    """The gain of a search that ends where it began, so the true gain is 0."""
    return optimize(rig, "fixed", budget=1, verify=repeats).gain


def errors_and_coverage(rigs):
    errors, covered = [], []
    for rig in rigs:
        gain = verify(rig)
        for pose, positions in ("start", rig.path[0]), ("final", rig.positions()):
            errors.append(gain[pose]["sum_rate"] - rig.rate(positions))
            covered.append(covers(gain[pose]["sum_rate_interval"], rig.rate(positions)))
    return np.mean(errors), np.mean(covered)


@pytest.mark.parametrize(("phase", "users"), CASES)
def test_noise_is_not_counted_as_signal(phase, users):
    rigs = [WeakRig(users=users, phase=phase, snr_db=0, seed=seed) for seed in range(60)]
    bias, coverage = errors_and_coverage(rigs)
    assert abs(bias) < 0.22 * users  # the mean of the single rates is 0.7 too high for each user
    assert coverage > 0.86


def test_with_absolute_phase_a_variance_that_is_not_stated_is_measured():
    rigs = [WeakRig(snr_db=0, seed=seed) for seed in range(60)]
    for rig in rigs:
        rig.stated = 0.0
    bias, coverage = errors_and_coverage(rigs)
    assert abs(bias) < 0.2 and coverage > 0.85


def test_without_phase_a_variance_that_is_not_stated_is_mentioned():
    campaign = optimize(LabRig(phase="none", snr_db=-10), "fixed", budget=1, verify=20).campaign
    assert campaign.gain["final"]["may_include_noise"]
    assert "counted as signal" in str(campaign)


def test_a_power_from_which_the_rig_has_subtracted_the_noise_is_not_corrected_twice():
    class Subtracting(WeakRig):
        def measure(self):
            taken = super().measure()
            power = taken.power - self.noise
            return Measurement(power=power, noise_power=self.noise, estimate_variance=self.noise)

    rig = Subtracting(phase="none", snr_db=0)
    final = verify(rig, repeats=500)["final"]
    assert final["sum_rate"] == pytest.approx(rig.rate(rig.positions()), abs=0.2)


def test_a_fluctuating_gain_widens_the_interval_and_a_drifting_phase_costs_no_power():
    class Unsteady(WeakRig):
        def received(self):
            return super().received() * np.exp(0.05 * self.rng.normal() + 1j * self.rng.normal())

    bias, coverage = errors_and_coverage([Unsteady(snr_db=40, seed=seed) for seed in range(50)])
    assert abs(bias) < 0.05 and coverage > 0.85


@pytest.mark.parametrize(("phase", "users"), CASES)
def test_with_no_signal_there_is_no_gain_and_levels_are_upper_limits(phase, users):
    rig = simulator(phase, users, -100)
    runs = [optimize(rig, "random", budget=2, seed=seed).campaign for seed in range(20)]
    assert sum(run.gain["significant"] for run in runs) <= 2
    silent = [r for r in runs if not (r.gain["start"]["detected"] or r.gain["final"]["detected"])]
    assert len(silent) >= 14
    for run in silent:
        assert re.search(r"Power gain +unknown \(start below \S+, final below \S+ dBm\)", str(run))
        assert "check that the transmitter is on" in str(run)
        gain = json.loads(json.dumps(run.gain, allow_nan=False))
        for found in gain, gain["start"], gain["final"]:
            for key in "power_db", "power_error_db", "sum_rate", "sum_rate_error":
                assert type(found[key]) is float
        assert gain["power_error_db"] < 7


def test_the_suggested_number_of_repeats_settles_a_gain():
    class TwoLevels(WeakRig):
        def truth(self, points):
            at_start = np.array_equal(points, self.path[0])
            return np.full((1, 1), 1.0 if at_start else 1.1, dtype=complex)

    def search(seed, repeats):
        rig = TwoLevels(square(1), snr_db=12, seed=seed)
        rig.path = [np.array([[50.0, 50.0]])]
        return optimize(rig, "fixed", budget=1, verify=repeats).campaign

    runs = [search(seed, 5) for seed in range(40)]
    unsure = [run for run in runs if not run.gain["significant"]]
    run = sorted(unsure, key=lambda run: run.gain["repeats_needed"])[len(unsure) // 2]
    repeats = run.gain["repeats_needed"]
    assert f"not significant. About {repeats} repeats" in str(run)
    # The median measured gain is somewhat off the true one, so allow for a factor of 3.
    assert sum(search(seed, 3 * repeats).gain["significant"] for seed in range(10)) >= 5


def test_the_mean_rate_over_a_band_is_not_raised_by_noise():
    errors = []
    for seed in range(8):
        band = {"band_hz": [4.9e9, 5.1e9], "points": 101, "distance_m": [80, 80]}
        platform = simulator("none", 1, -5, **band).open(seed)
        gain = optimize(platform, "random", 2, objective="band", verify=5).gain
        pose = platform.positions()
        channels = np.array([platform.channel(pose, f) for f in platform.trace_frequencies_hz])
        errors.append(gain["final"]["sum_rate"] - rate_of(channels, platform.noise_power).mean())
    assert abs(np.mean(errors)) < 0.15


def test_a_comparison_reports_the_true_rates():
    platform = simulator("absolute", 1, -5, distance_m=[50, 50]).open(3)
    summary = compare(platform, ["random", "fixed"], trials=10, budget=2).summary()
    truth, _ = true_level(platform, summary["baseline"]["positions_mm"])
    assert summary["baseline"]["sum_rate"]["mean"] == pytest.approx(truth, abs=0.3)


def test_a_comparison_with_no_signal_gives_upper_limits():
    found = compare(simulator("none", 1, -100).open(), ["random", "fixed"], trials=15, budget=2)
    assert found.summary()["baseline"]["undetected"] > 0.75
    assert re.search(r"\(baseline\) +below \S+ \+/- \S+ +below ", str(found))
    assert found.table()["detected"].mean() < 0.25


def test_the_convergence_figure_does_not_show_noise_as_power(tmp_path):
    campaign = optimize(simulator("absolute", 1, -100), "random", budget=100).campaign
    search = campaign.plot("convergence").data[0]
    assert np.mean(search["detected"]) < 0.12
    # The four noisy entries of one measurement add up to -84 dBm.
    assert np.median(search["value"]) < -86
