"""The field optimizer on maps that are not multipath, and on a history that it did not make."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ma_hil import Geometry, Measurement, optimize
from ma_hil.optimizers import Task
from ma_hil.optimizers.field import FieldOptimizer
from tests import maps
from tests.rigs import WAVELENGTH_MM, LabRig, square

STEPS = np.stack(np.meshgrid(range(5), range(5)), axis=-1).reshape(-1, 2)


def ends_db(platform, optimizer="field", seed=0, **limits):
    result = optimize(platform, optimizer, seed=seed, **limits)
    return maps.level_db(platform, result.positions_mm)


def peak_db(platform):
    return -10 * np.log10(platform.noise_power)  # of a map whose strongest sample is 1


@pytest.mark.parametrize("seed", range(3))
def test_a_hot_spot_in_an_eighth_of_a_wavelength(seed):
    decibels = np.maximum(-12 * np.hypot(*(STEPS - (3, 1)).T), -22)
    decibels[20] = -18  # the best of the corners
    platform = maps.replayed(STEPS * WAVELENGTH_MM / 32, 10 ** (decibels[:, None] / 20))
    assert ends_db(platform, seed=seed, budget=30) == pytest.approx(peak_db(platform))


@pytest.mark.parametrize("phase", ["none", "absolute"])
@pytest.mark.parametrize(
    "limits", [{"budget": 2}, {"budget": 5}, {"budget": 10}, {"time_budget_s": 8}], ids=str
)
def test_it_stays_on_a_beam_that_it_starts_on(phase, limits):
    field = 1 / (1 + ((STEPS - 2) ** 2).sum(axis=1, keepdims=True))
    platform = maps.replayed(STEPS * WAVELENGTH_MM / 2, field, phase=phase)
    assert ends_db(platform, **limits) == pytest.approx(peak_db(platform))


@pytest.mark.parametrize("kind", maps.KINDS)
def test_twenty_measurements_come_near_the_peak_and_never_end_below_one_of_them(kind):
    short = []
    for seed, phase in enumerate(["none", "absolute", "none"]):
        platform = maps.platform_for(kind, seed, phase=phase)
        result = optimize(platform, "field", 20, seed)
        end = maps.level_db(platform, result.positions_mm)
        assert end > max(maps.level_db(platform, s.positions_mm) for s in result.history) - 0.5
        short.append(peak_db(platform) - end)
    assert np.median(short) < 1


@pytest.mark.parametrize(
    "rig",
    [
        {"snr_db": 20},
        {"antennas": 4},
        {"antennas": 3, "users": 2, "phase": "absolute"},
        {"antennas": 3, "users": 2, "phase": "per_capture"},
    ],
    ids=str,
)
def test_it_beats_random_on_hot_spots(rig):
    field, random = (
        np.mean(
            [ends_db(maps.platform_for(maps.hot_spots, s, **rig), name, budget=20) for s in (0, 1)]
        )
        for name in ("field", "random")
    )
    assert field > random + 3


class Spot(LabRig):
    """Multipath with a spot, too narrow for any wave, where the antenna starts."""

    def truth(self, points):
        return super().truth(points) + 8 * (np.hypot(*(points - self.path[0]).T) < 2)[:, None]


@pytest.mark.parametrize("phase", ["none", "absolute"])
def test_a_measured_pose_that_the_model_cannot_explain_is_kept(phase):
    rig = Spot(square(1), phase=phase, snr_db=30)
    assert abs(rig.truth(optimize(rig, "field", 60).positions_mm)) > 5


@pytest.mark.parametrize("side_mm", [20, 120])
@pytest.mark.parametrize("when", [1, 4, 15, 38])
def test_a_lone_outlier_is_not_kept(side_mm, when):
    class Struck(LabRig):
        def received(self):
            return super().received() + 8 * (self.measured == when)

    rig = Struck(Geometry(5e9, 0, [(-side_mm, side_mm) * 2]), phase="none", snr_db=30)
    result = optimize(rig, "field", 40)
    best = max(abs(rig.truth(seen.positions_mm)) for seen in result.history)
    assert abs(rig.truth(result.positions_mm)) > 0.9 * best


def test_a_hole_in_the_map_does_not_use_up_the_budget():
    points, field = maps.beam(*[np.random.default_rng(0)] * 2)
    kept = (points < 0.5).any(axis=1)
    platform = maps.replayed(points[kept] * WAVELENGTH_MM, field[kept, None])
    assert len(optimize(platform, "field", 30).history) >= 25


def test_the_predicted_map_shows_a_hot_spot():
    platform = maps.platform_for(maps.hot_spots, 0)
    predicted = optimize(platform, "field", 40).predicted_map()
    points = np.stack(np.meshgrid(predicted.x_mm, predicted.y_mm), axis=-1)
    power = abs(platform.channel(points, 5e9)) ** 2
    assert np.corrcoef(power.ravel(), predicted.power.ravel())[0, 1] > 0.9
    assert np.mean(abs(predicted.power - power) < 3 * predicted.power_std) > 0.7


def taken_up(platform, history, budget):
    """A new optimizer whose task has a past."""
    task = Task(
        platform.geometry,
        platform.motion,
        platform.phase_reference,
        users=1,
        budget=budget,
        time_budget_s=None,
        rng=np.random.default_rng(0),
        positions_mm=platform.positions(),
    )
    for seen in history:
        task.record(seen)
    return FieldOptimizer(task, None)


@pytest.mark.parametrize("kind", [maps.beam, maps.wide_scan, maps.hot_spots])
def test_a_given_history_is_learned_and_not_surveyed_again(kind):
    platform = maps.platform_for(kind, 0)
    history = optimize(platform, "field", 20).history
    best = max(history, key=lambda seen: seen.score).positions_mm
    ended = taken_up(platform, history, 20).finish()
    assert maps.level_db(platform, ended) > maps.level_db(platform, best) - 0.5
    survey = np.vstack([seen.positions_mm for seen in history[:5]])
    assert cdist(next(taken_up(platform, history, 21).proposals()), survey).min() > 0


def test_a_survey_that_was_begun_is_completed():
    rig = LabRig(square(1))
    history = optimize(rig, "field", 40).history[:10]  # the start, and the survey
    optimizer = taken_up(rig, history[:6], 40)
    proposals, seen, places = optimizer.proposals(), None, []
    for _ in range(4):
        pose = proposals.send(seen)
        reading = Measurement(rig.truth(pose), noise_power=rig.noise)
        seen = replace(history[0], commanded_mm=pose, positions_mm=pose, measurement=reading)
        optimizer.task.record(seen)
        places += pose.tolist()
    assert sorted(places) == sorted(seen.positions_mm[0].tolist() for seen in history[6:])


@pytest.mark.parametrize("seed", [7, 34, 53])
def test_a_confirmed_spike_is_not_left_for_a_promise(seed):
    class Spike(LabRig):
        users = 1

        def measure(self):
            x, y = self.positions().T
            power = 100 * np.exp(-((x - 37) ** 2 + (y + 22) ** 2) / 18)
            power += 1 + 0.5 * np.cos(x / 15) * np.cos(y / 19)
            channel = np.sqrt(power) * np.exp(1j * x / 12) + 0.07 * self.normal(x.shape)
            return Measurement(channel[:, None], noise_power=0.1, estimate_variance=0.005)

    rig = Spike(square(2), seed=seed)
    rig.move(np.array([[37.0, -22.0], [-40.0, 10.0]]))
    result = optimize(rig, "field", 12, seed=1)
    assert np.hypot(*(result.positions_mm - (37, -22)).T).min() < 3
