import numpy as np
import pytest

from ma_hil.loop.observation import Observation
from ma_hil.loop.phases import Phases
from ma_hil.platform import Measurement


@pytest.mark.parametrize(("shift_deg", "left_deg"), [(1, 1), (30, 0)])
def test_a_shift_that_a_swept_rows_position_explains_is_not_corrected(shift_deg, left_deg):
    def taken(degrees):
        return Measurement([[np.exp(1j * np.radians(degrees))]], noise_power=1e-9)

    pose = np.zeros((1, 2))
    swept = taken(0).in_motion([0.3, 0], [50, 0])  # 0.3 mm is 0.9 degrees
    known = Observation(0, "scan", pose, pose, swept, 2.45e9, 0.0, 0.0, 0, 0.0, 0)
    logged, _ = Phases([known], broken=True).refer(taken(shift_deg), 2.45e9, known)
    assert np.angle(logged.channel, deg=True) == pytest.approx(left_deg, abs=1e-6)
