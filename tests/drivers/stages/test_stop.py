import os
import signal
import threading

import numpy as np
import pytest

from ma_hil.errors import Stopped
from ma_hil.loop.interrupts import stopping
from ma_hil.safety.guard import Guard
from tests.benchmarks.stage_stop import from_a_signal
from tests.conftest import wait_for
from tests.drivers.stages.bench import DRIVERS, TWO_REGIONS, StageBench, two_stages


def ctrl_c_when(condition):
    def press():
        wait_for(condition)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press).start()


@pytest.mark.parametrize("driver", DRIVERS)
def test_ctrl_c_during_homing_stops_every_board(driver):
    with StageBench(*two_stages(driver, driver), geometry=TWO_REGIONS, scale=1) as bench:
        for device in bench.stages.devices:
            getattr(device, "settings", {})[25] = 120  # a slow search
        start = bench.truth()
        ctrl_c_when(lambda: (bench.truth() != start).any(axis=1).all())
        with pytest.raises(KeyboardInterrupt):
            bench.open()
        wait_for(bench.at_rest)
        assert (np.abs(bench.truth() - [[0, 0], [220, 100]]).max(axis=1) > 1.5).any()
        end = b"M112" if driver == "marlin" else b"\x18"
        wait_for(lambda: all(end in bench.sent(i) for i in (0, 1)))


def test_ctrl_c_in_a_move_brakes_leaves_nothing_to_resume_and_tells_the_position():
    with StageBench({"homing": "manual"}, speed_mm_s=0.001) as bench:
        positioner = bench.open(start := bench.truth())
        ctrl_c_when(lambda: (bench.truth() != start).any())
        with pytest.raises(Stopped) as stopped, stopping(positioner):
            Guard(positioner).move([[100, 100]])
        stood = bench.truth()
        told = stopped.value.__notes__[-1].split('"')[1].split(",")
        assert np.array(told, dtype=float) == pytest.approx(stood[0], abs=0.001)
        bench.device.receive(b"~")  # somebody presses Resume
        bench.clock.sleep(1)
        assert bench.device.state == "Idle" and (bench.truth() == stood).all()


def test_a_stop_reaches_the_wire_while_the_main_thread_is_elsewhere_and_close_clears_the_hold():
    with StageBench() as bench:
        positioner = bench.open()
        threading.Thread(target=positioner.stop).start()
        wait_for(lambda: bench.device.state == "Hold")
        positioner.close()
        assert bench.device.state == "Idle"


def test_a_stop_ends_the_wait_for_the_mast():
    with StageBench(settle_s=600) as bench:
        positioner = bench.open()
        goal = np.array([[50.0, 50.0]])
        ctrl_c_when(lambda: np.allclose(bench.truth(), goal))
        before = signal.signal(signal.SIGINT, lambda *_: positioner.stop())
        try:
            with pytest.raises(Stopped):
                positioner.move(goal)
        finally:
            signal.signal(signal.SIGINT, before)


def test_ctrl_c_reaches_the_board_while_the_radio_hangs(libiio):
    assert from_a_signal(radio_hangs=True) >= 0  # it waits for the hold, and for exit code 130
