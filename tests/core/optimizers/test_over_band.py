from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from ma_hil import InputError, Measurement, open_campaign, optimize, resume
from ma_hil.optimizers import Optimizer
from ma_hil.rig.loading import rig_from
from tests.majority import assert_for_most_seeds
from tests.rigs import LabRig, after, assert_same_rows
from tests.wideband import BAND, WideRig, true_rate, wide_document, wide_rig

NEAR = {"distance_m": [50, 50]}  # about 12 dB


def mean_rate(rig, optimizer, objective, budget, seeds=3):
    platforms = [rig.open(seed) for seed in range(seeds)]
    found = [optimize(each, optimizer, budget, objective=objective) for each in platforms]
    return np.mean([true_rate(p, f.positions_mm) for p, f in zip(platforms, found, strict=True)])


@pytest.mark.parametrize(
    ("optimizer", "antennas", "keys"),
    [
        ("field", 1, {"phase_reference": "none"}),
        ("field", 3, {"users": 2}),
        ("field", 2, {"users": 2, "phase_reference": "per_capture"}),
        ("random", 2, {"users": 2}),
    ],
)
def test_it_beats_the_same_optimizer_at_the_carrier(optimizer, antennas, keys):
    rig = wide_rig(antennas, **NEAR, **keys)
    band, carrier = (mean_rate(rig, optimizer, each, 30) for each in ("band", "carrier"))
    assert band > carrier + 0.2


def test_zo_adamm_climbs_the_mean_rate():
    options = {"candidate_share": 0, "mu_wavelengths": 0.05}

    def check(seed):
        platform = wide_rig(2, users=2, noise_dbm=-130).open(seed)
        history = optimize(
            platform, "zo-adamm", 60, seed, objective="band", options=options
        ).history
        truth = [true_rate(platform, seen.positions_mm) for seen in history]
        assert [seen.score for seen in history] == pytest.approx(truth, abs=0.1)
        assert truth[-2] > truth[0] + 0.5

    assert_for_most_seeds(check, 7)


@pytest.mark.parametrize(("half_mm", "budget"), [(60, 35), (60, 1), (2000, 4)])
def test_field_finds_the_best_place_of_a_small_room_and_copes_with_any(half_mm, budget):
    platform = wide_rig(1, half_mm, **NEAR).open()
    found = optimize(platform, "field", budget, objective="band")
    assert found.measurements == budget
    best = max(true_rate(platform, seen.positions_mm) for seen in found.history)
    if budget > 30:
        places = np.stack(np.meshgrid(*[np.linspace(-60, 60, 25)] * 2), -1).reshape(-1, 1, 2)
        best = max(true_rate(platform, place) for place in places)
    assert true_rate(platform, found.positions_mm) > best - 0.1


@pytest.mark.parametrize(("antennas", "seed"), [(1, 10), (2, 4)])
def test_field_does_not_take_an_unknown_place_for_free_of_interference(antennas, seed):
    keys = {"band_hz": [4.95e9, 5.05e9], "points": 64, "distance_m": [10, 10]}
    platform = wide_rig(antennas, users=antennas + 1, **keys).open(seed)
    found = optimize(platform, "field", 12, seed, objective="band")
    assert true_rate(platform, found.positions_mm) > max(s.score for s in found.history) - 0.2


def test_field_ends_at_a_measured_pose_where_waves_explain_nothing():
    class Speckled(WideRig):
        def measure(self):
            trace = np.random.default_rng(abs(hash(tuple(self.path[-1][0])))).normal(size=21) + 0j
            return Measurement([[trace[10]]], noise_power=0.1, estimate_variance=1e-4, trace=trace)

    rig = Speckled()
    rig.geometry = wide_rig(1, 30).geometry.limits
    rig.path = [np.zeros((1, 2))]
    found = optimize(rig, "field", 50, objective="band")
    assert np.array_equal(
        found.positions_mm, max(found.history, key=lambda s: s.score).commanded_mm
    )


@pytest.mark.parametrize("motion", [{}, {"virtual_array": True}])
def test_field_keeps_a_time_budget_and_beats_random(motion):
    rig = wide_rig(2, motion=motion, **NEAR)
    rates = {"field": [], "random": []}
    for optimizer, seed in product(rates, range(3)):
        platform = rig.open(seed)
        found = optimize(platform, optimizer, seed=seed, time_budget_s=25, objective="band")
        assert found.rig_time_s <= 25
        rates[optimizer].append(true_rate(platform, found.positions_mm))
    assert np.mean(rates["field"]) > np.mean(rates["random"]) + 0.1


def test_field_surveys_in_motion_and_takes_that_up_again(tmp_path):
    rig, path = wide_rig(1, **NEAR), tmp_path / "a.sqlite"
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, "field", time_budget_s=15, objective="band", out=path, callback=after(40))
    campaign = resume(path)
    assert (campaign.sweep[40:] > 0).sum() > 50
    assert campaign.rig_time_s[campaign.planned].max() <= 15
    assert campaign.gain["sum_rate"] > 0.3


def test_summaries_and_the_gain_say_what_was_optimized(cli):
    Path("rig.toml").write_text(tomli_w.dumps(wide_document(2, users=2, noise_dbm=-110)))
    told = cli("run", "rig.toml", "--objective", "band", "--budget", 9, "--out", "a.sqlite").out
    assert "Optimized     the mean rate over the band" in told
    assert "Optimized     at the carrier" in cli("run", "rig.toml", "--budget", 2).out
    summary, campaign = cli("show", "a.sqlite", "--json").json, open_campaign("a.sqlite")
    assert (summary["objective"], summary["gain"]["objective"]) == ("band", "band")
    platform = wide_rig(2, users=2, noise_dbm=-110).open()
    truth = true_rate(platform, campaign.final_mm)
    assert summary["gain"]["final"]["sum_rate"] == pytest.approx(truth, abs=0.05)
    power = (abs(platform.channel.over(campaign.final_mm, BAND)) ** 2).sum(axis=(1, 2)).mean()
    assert summary["gain"]["final"]["power_db"] == pytest.approx(10 * np.log10(power), abs=0.05)
    assert "over the band" in campaign.plot("convergence").axes[0].get_ylabel()


@pytest.mark.parametrize("optimizer", ["field", "zo-adamm"])
def test_resume_keeps_the_objective(tmp_path, optimizer):
    rig = rig_from(wide_document(2, run={"objective": "band", "verify": 1}, users=2))
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, optimizer, 16, out=tmp_path / "a.sqlite", callback=after(11))
    assert_same_rows(resume(tmp_path / "a.sqlite"), optimize(rig, optimizer, 16).campaign)


def test_it_is_refused_with_the_cause_before_anything_moves():
    class Own(Optimizer):
        def proposals(self):
            yield self.task.positions_mm

    for rig, optimizer, objective, message in (
        (LabRig(), "field", "band", "needs traces"),
        (WideRig(), "csi", "band", "csi judges a pose only at the carrier"),
        (WideRig(), Own, "band", "Own judges a pose only at the carrier"),
        (WideRig(), "field", "wide", "must be 'carrier' or 'band'"),
    ):
        with pytest.raises(InputError, match=message):
            optimize(rig, optimizer, objective=objective)
        assert (rig.measured, len(rig.path)) == (0, 1)
    Own.over_band = True
    assert optimize(WideRig(), Own, objective="band").history[0].score > 10
