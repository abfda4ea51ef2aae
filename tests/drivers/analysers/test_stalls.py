"""However sweeps are held up, a row in motion is within the limits, or flagged."""

from itertools import product

import numpy as np
import pytest

from tests.drivers.analysers.stalls import PLACES, Stalled
from tests.drivers.analysers.trials import WAVELENGTH_MM

SLOW = {(sweep, "reading"): 0.03 for sweep in range(6)}  # an opening on a loaded machine


@pytest.mark.parametrize(
    ("averages", "opening", "speed_mm_s"),
    [(1, {}, 500), (2, {}, 500), (2, SLOW, 50), (4, SLOW, 50)],
)
def test_a_stalled_row_is_right_or_flagged(averages, opening, speed_mm_s):
    rig = Stalled(averages, opening, speed_mm_s)
    assert not rig.row({}).flags
    for sweep, place, ms in product(range(min(averages, 2)), PLACES, (12, 24, 108, 124, 300)):
        flags = rig.row({(sweep, place): ms / 1e3}).flags
        assert flags == ("position_uncertain",) or not rig.breaks_a_limit(), (sweep, place, ms)


def test_the_doubt_of_an_average_reaches_to_the_mean_of_uneven_sweeps():
    rig = Stalled(8, SLOW, 10)
    taken = rig.row({(0, "reading"): 0.1})
    mean_mm = sum(sweep[10] for sweep in rig.driver.taken_mm) / 8
    assert 0.3 < abs(mean_mm - rig.pose[0, 0]) <= 3**0.5 * taken.position_std_mm[0, 0]


def test_the_judge_grants_an_average_its_smear_and_no_more():
    def wave_along_x(pose, hertz):
        """Its mean over two places is weaker than its value at any one place."""
        return 0.03 * np.exp(-2j * np.pi * pose[..., :1] / WAVELENGTH_MM)

    rig = Stalled(2, most_mm_s=500)
    rig.driver.channel = wave_along_x
    assert not rig.row({}, start_mm=22).flags and not rig.breaks_a_limit()
    assert rig.is_judged_wrong(sharp=True) and not rig.is_judged_wrong()
    assert rig.is_judged_wrong(shift_mm=3.5)
    rig.row({(0, "reading"): 0.03}, start_mm=22)
    assert rig.breaks_a_limit() and rig.is_judged_wrong()
