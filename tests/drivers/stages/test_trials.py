import numpy as np
import pytest

from ma_hil import optimize
from ma_hil.safety.guard import Guard
from tests.drivers.stages.bench import DRIVERS, SHARED_REGION, StageBench, two_stages
from tests.drivers.stages.trials import (
    KEEP_OUT,
    TruthfulRadio,
    broken_limits,
    judge,
    platform_of,
    trial,
)


@pytest.mark.parametrize("seed", range(8))
def test_a_fault_never_logs_a_wrong_position_or_breaks_a_limit(seed, tmp_path):
    outcome = trial(seed, tmp_path / "run.sqlite")
    assert (outcome.wrong, outcome.broken) == (0, [])


def test_a_stall_is_the_exception_and_the_judge_sees_it(tmp_path):
    with StageBench() as bench:
        bench.device.inject("stall", move=3)
        platform = platform_of(bench, bench.open(), TruthfulRadio(bench))
        optimize(platform, "zo-adamm", 8, out=tmp_path / "run.sqlite")
    good, wrong = judge(tmp_path / "run.sqlite")
    assert good == 8 and wrong > 0


def test_the_judge_sees_a_path_that_went_round_the_guard():
    with StageBench({"homing": "manual"}, geometry=KEEP_OUT) as bench:
        positioner = bench.open(bench.truth())
        for point in [20, 20], [100, 100], [120, 100]:
            type(positioner).pass_through(positioner, np.array([point]))
        assert broken_limits(positioner.geometry, bench.stages.path_mm()) == ["region", "keep-out"]


@pytest.mark.parametrize("driver", ["grbl", "marlin"])
def test_coarse_steps_and_backlash_keep_the_true_path_legal_at_the_very_limits(driver):
    stages = two_stages(driver, homing="manual")
    geometry = SHARED_REGION | {"keep_out_mm": [[50, 70, 50, 70]]}
    with StageBench(*stages, geometry=geometry, steps_per_mm=7, backlash_mm=0.4) as bench:
        guard = Guard(bench.open(bench.truth()))
        (low, _), (high, _) = guard.geometry.low_mm[0], guard.geometry.high_mm[0]
        gap, (near, far, *_) = guard.geometry.min_spacing_mm, guard.geometry.keep_out_mm[0]
        for pose in (
            [[low, low], [low + gap, low]],
            [[low + gap, low], [low, low]],
            [[high, high], [high, high - gap]],
            [[near, 60], [60, far + 20]],
            [[far, 60], [low, high]],
        ):
            guard.move(pose)
            assert bench.truth() == pytest.approx(guard.positions(), abs=1e-6)
        assert broken_limits(bench.rig.real_geometry, bench.stages.path_mm()) == []


@pytest.mark.parametrize("driver", DRIVERS[::3])
def test_a_virtual_array_logs_each_position_that_its_one_antenna_stood_at(driver, tmp_path):
    geometry = SHARED_REGION | {"antennas": 4}
    with StageBench({"driver": driver}, geometry=geometry, virtual_array=True) as bench:
        platform = platform_of(bench, bench.open(), TruthfulRadio(bench))
        result = optimize(platform, budget=6, out=tmp_path / "run.sqlite")
    assert result.positions_mm.shape == (4, 2)
    assert judge(tmp_path / "run.sqlite") == (6, 0)
