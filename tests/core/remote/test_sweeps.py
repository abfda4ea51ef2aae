import time

import numpy as np
import pytest

from ma_hil import InputError, MoveRefused, RemotePlatform, optimize
from ma_hil.remote.client import Connection
from ma_hil.remote.service import Service
from ma_hil.rig.loading import rig_from
from ma_hil.safety.sweeps import why_no_sweep
from tests.rigs import SQUARE, square
from tests.sweeping import SweepingRig

GEOMETRY = {"frequency_hz": 5e9, "antennas": 2, "region_mm": SQUARE, "min_spacing_mm": 15}


def simulator(at_mm=None):
    return rig_from({"geometry": GEOMETRY}).open()


def test_a_search_in_motion_is_the_same_through_a_server(serve):
    local = optimize(simulator(), "field", time_budget_s=10).campaign
    with RemotePlatform(serve(simulator)) as platform:
        remote = optimize(platform, "field", time_budget_s=10).campaign
    assert local.sweep.max() > 2
    for name in "sweep", "positions_mm", "channel", "velocity_mm_s", "rig_time_s":
        assert np.allclose(getattr(local, name), getattr(remote, name)), name


def test_the_server_refuses_an_unsafe_sweep_and_ends_one_that_is_left(serve):
    with RemotePlatform(serve(simulator)) as platform:
        platform.move([[-100, -30], [-100, 30]])
        with pytest.raises(MoveRefused, match="one straight leg"):
            next(platform.sweep([[0, 30], [0, -30]], 50))
        for _ in platform.sweep([[0, -30], [0, 30]], 50):
            break
        assert platform.positions().tolist() == [[0, -30], [0, 30]]


def test_a_client_that_falls_silent_in_mid_sweep_stops_the_stages(serve):
    rig, stops = SweepingRig(square(1)), []
    rig.stop = lambda: stops.append(True)
    client = Connection(serve(lambda at_mm: rig, lease_s=1), None, None, 10)
    client.ask("acquire")
    with pytest.raises(InputError, match="no sweep is under way"):
        client.ask("next")
    assert not client.ask("sweep", positions_mm=[[100, 100]], speed_mm_s=50)["done"]
    client.close()
    for _ in range(1000):
        time.sleep(0.01 * (not stops))
    assert stops


def test_a_rig_or_a_server_without_sweeps_says_so(serve, monkeypatch):
    with RemotePlatform(serve()) as platform:
        assert not hasattr(platform, "sweep") and "has no `sweep`" in why_no_sweep(platform)
    released = "geometry", "reachable", "motion", "phase_reference", "users", "power_unit"
    monkeypatch.setattr(
        Service, "_acquire", lambda s, _: {k: s.description[k] for k in (*released, "settings")}
    )
    with RemotePlatform(serve(simulator)) as platform:
        assert "too old" in why_no_sweep(platform)
        assert not optimize(platform, "field", time_budget_s=8).campaign.sweep.any()
