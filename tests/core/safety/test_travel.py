"""A virtual array's travel is that of its one real antenna."""

import numpy as np
import pytest

from ma_hil import optimize, resume, run_scan
from ma_hil.motion import Sweep
from ma_hil.optimizers import Optimizer
from ma_hil.procedures.costs import cost
from ma_hil.safety.guard import Guard
from ma_hil.safety.virtual_array import VirtualArray
from tests.rigs import LabRig, after, square
from tests.sweeping import SweepingRig


def travel_mm(real):
    return np.hypot(*np.diff(np.array(real.path)[:, 0], axis=0).T).sum()


def test_tours_are_counted_also_across_a_resumption(tmp_path):
    real = LabRig(square(1))
    with pytest.raises(KeyboardInterrupt):
        optimize(VirtualArray(real, square(3)), budget=9, out=tmp_path / "a", callback=after(4))
    told = resume(tmp_path / "a", VirtualArray(real, square(3))).summary()
    assert told["travel_mm"] == pytest.approx(travel_mm(real))
    assert told["moves"] == len(real.path) - 1


class Across(Optimizer):
    def proposals(self):
        start = np.array([[-100.0, -50], [-100, 50]])
        yield Sweep(start, start * [-1, 1], self.task.sweep_mm_s)


def test_sweeps_are_counted_with_the_ways_between_them():
    real = SweepingRig(square(1))
    told = optimize(VirtualArray(real, square(2)), Across, budget=500, verify=1).campaign.summary()
    assert told["travel_mm"] == pytest.approx(travel_mm(real))
    assert told["sweeps"] == 2


def test_a_plan_that_is_only_summed_up_counts_them_too():
    poses = np.array([[[x, -50], [x, 50]] for x in (0, 0, 20, 40)], dtype=float)
    array = VirtualArray(LabRig(square(1)), square(2))
    array.real.move(array.positions()[:1])
    expected = cost(poses, Guard(array).limits, array.positions())
    told = run_scan(array, positions=poses).summary()
    assert expected[:2] == pytest.approx((told["moves"], told["travel_mm"]))
