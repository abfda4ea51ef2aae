"""Signals at awkward moments."""

import signal

import pytest

from ma_hil import optimize
from tests.rigs import LabRig


def test_ctrl_c_inside_a_finalizer_still_ends_the_run():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Rig(LabRig):
        def measure(self):
            if self.measured == 3:
                Doomed()
            return super().measure()

    with pytest.raises(KeyboardInterrupt) as raised:
        optimize(Rig(), "random", 10)
    assert (len(raised.value.campaign), raised.value.campaign.status) == (4, "interrupted")
