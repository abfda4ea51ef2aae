import json
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from ma_hil import DeviceError, InputError, RemotePlatform, load_rig, open_campaign, optimize
from ma_hil.errors import Stopped
from ma_hil.loop.loop import Loop
from ma_hil.procedures.lag import calibrate
from ma_hil.remote.sockets import endpoint
from ma_hil.rig.loading import rig_from
from ma_hil.safety.virtual_array import VirtualArray
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for
from tests.core.procedures.lagging import Lagging
from tests.rigs import LabRig, square

APART = np.array([[-50.0, 0], [50, 0]])


def point_at(address):
    Path("remote.toml").write_text(
        f'backend = "remote"\n[remote]\naddress = "{address}"\ntimeout_s = 2'
    )


@pytest.mark.parametrize("optimizer", ["zo-adamm", "field"])
def test_a_remote_run_is_the_local_run(serve, optimizer):
    geometry = {
        "frequency_hz": 5e9,
        "antennas": 3,
        "region_mm": [0, 99, 0, 99],
        "min_spacing_mm": 15,
    }
    rig = rig_from(
        {"geometry": geometry, "motion": {"backlash_mm": 0.5}, "simulator": {"users": 2}}
    )
    local = optimize(rig.open(), optimizer, 15)
    with RemotePlatform(serve(lambda at_mm: rig.open())) as platform:
        remote = optimize(platform, optimizer, 15)
    assert np.array_equal(remote.positions_mm, local.positions_mm)
    assert remote.rig_time_s == pytest.approx(local.rig_time_s)


def test_heartbeats_keep_control_through_a_long_move_and_a_long_pause(serve, rig):
    with RemotePlatform(serve(lease_s=1.5), timeout_s=1.5) as platform:
        rig.free.clear()
        threading.Timer(2, rig.free.set).start()
        platform.move(APART)
        time.sleep(2)
        assert platform.measure().power.shape == (2, 1)


def test_stop_from_another_thread_ends_a_move(serve, rig):
    with RemotePlatform(serve()) as platform:
        rig.free.clear()
        threading.Thread(target=lambda: rig.moving.wait(30) and platform.stop()).start()
        with pytest.raises(Stopped):
            platform.move(APART)
    assert rig.stopped.is_set()


def test_a_refused_second_client_does_not_disturb_the_first(serve, rig):
    address = serve()
    with RemotePlatform(address) as first:
        with pytest.raises(DeviceError, match="is in control"):
            RemotePlatform(address)
        first.measure()
    with RemotePlatform(address) as second:
        second.measure()
    assert (rig.measured, rig.opened) == (2, 1)


def test_only_allowed_keys_get_in(cli, serve):
    for name in "bench", "laptop", "stranger":
        cli("keys", name)
    assert Path("bench.key_secret").stat().st_mode & 0o077 == 0
    assert cli("keys", "bench").code == 2
    address = serve(key=Path("bench.key_secret"), allow=[Path("laptop.key")])
    for keys in (), ("stranger.key_secret", "bench.key"):
        with pytest.raises(DeviceError, match="does it allow yours"):
            RemotePlatform(address, *keys, timeout_s=0.5)
    with pytest.raises(InputError, match="no secret key"):
        RemotePlatform(address, "laptop.key", "bench.key")
    with RemotePlatform(address, "laptop.key_secret", "bench.key") as platform:
        assert platform.geometry.antennas == 2


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_any_address_but_loopback_needs_keys(host):
    with pytest.raises(InputError, match="needs keys"):
        endpoint(f"tcp://{host}:5555", has_keys=False)  # only parsed; nothing is opened


def test_a_dead_server_is_a_clear_error_and_the_scan_resumes(cli, spawn):
    def start():
        server = spawn("serve", "--address", "tcp://127.0.0.1:*")
        point_at(server.stdout.readline().strip())
        return server

    server = start()
    assert cli("check", "remote.toml").code == 0
    scan = spawn("scan", "remote.toml", "--step", 3, "--out", "a")
    wait_for(lambda: Path("a-wal").exists() and len(open_campaign("a")) > 3)
    server.kill()
    errors = scan.communicate(timeout=60)[1]
    assert (scan.returncode, "no answer from" in errors, "ma-hil resume a" in errors) == (
        1,
        True,
        True,
    )
    start()
    summary = cli("resume", "a", "--json").json
    assert (summary["status"], summary["measurements"]) == ("complete", summary["planned"])


@pytest.mark.usefixtures("libiio")
def test_real_drivers_are_served_and_home_again_after_a_fault(cli, serve):
    cli("init", "grbl-pluto")
    with VirtualBench(load_rig("rig.toml"), time_scale=100) as bench:
        address = serve(lambda at_mm: rig_from(bench.document).open(0, at_mm))
        bench.stages.devices[0].inject("restart", move=3)
        with RemotePlatform(address) as platform, pytest.raises(DeviceError):
            optimize(platform, budget=6)
        with RemotePlatform(address) as platform:
            result = optimize(platform, budget=4)
        assert bench.stages.positions_mm() == pytest.approx(result.positions_mm, abs=0.02)


def test_a_run_publishes_and_outruns_a_subscriber_that_never_reads(cli):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with zmq.Context() as context, context.socket(zmq.SUB) as keen, context.socket(zmq.SUB) as slow:
        keen.rcvhwm, keen.rcvtimeo, slow.rcvhwm, slow.rcvbuf = 0, 30_000, 1, 1024
        for subscriber in keen, slow:
            subscriber.reconnect_ivl, subscriber.linger = 10, 0
            subscriber.subscribe(b"")
            subscriber.connect(address)
        summary = cli("scan", "--step", 2, "--publish", address, "--json").json
        heard = [keen.recv_multipart()]
        while heard[-1][0] != b"event":
            heard.append(keen.recv_multipart())
    last, ending = (json.loads(body) for _, body in heard[-2:])
    assert (ending["kind"], last["index"] + 1) == ("complete", summary["planned"])
    assert last["power"] == open_campaign(summary["file"]).power[-1].tolist()


@pytest.mark.parametrize("server_tells", [True, False])
def test_a_served_simulator_is_logged_as_one(serve, server_tells):
    rig = rig_from({"geometry": {"frequency_hz": 5e9, "region_mm": [0, 99, 0, 99]}})
    with RemotePlatform(serve(lambda at_mm: rig.open())) as platform:
        if not server_tells:  # as a released server
            del platform.data_source
        summary = optimize(platform, budget=2).campaign.summary()
    assert (summary["source"], summary["simulated"]) == ("simulator", True)


def test_a_served_rig_keeps_the_lag_that_a_client_found(serve):
    rig = Lagging(snr_db=55)
    address = serve(lambda at_mm: rig)
    with RemotePlatform(address) as platform:
        calibrate(Loop(platform))
        with pytest.raises(InputError, match="no lag of 1 antenna"):
            platform._ask("lag", lag=platform.lag.as_dict() | {"std_s": [-1]})
    assert rig.lag.lag_s == pytest.approx([0.03], abs=0.003)
    with RemotePlatform(address) as platform:
        assert platform.lag.as_dict() == rig.lag.as_dict()


def test_a_client_learns_at_the_end_of_a_sweep_that_the_lag_was_dropped(serve):
    rig = Lagging(snr_db=55)
    with RemotePlatform(serve(lambda at_mm: rig)) as platform:
        calibrate(Loop(platform))
        rig.change_delay(0.058)
        list(platform.sweep(platform.positions() + 5, 50))
        assert not platform.lag.known[0]


def test_a_served_virtual_array_tells_its_real_travel(serve):
    real = LabRig(square(1))
    with RemotePlatform(serve(lambda at_mm: VirtualArray(real, square(2)))) as platform:
        told = optimize(platform, budget=4).campaign.summary()
    ways = np.diff(np.array(real.path)[:, 0], axis=0)
    assert told["travel_mm"] == pytest.approx(np.hypot(*ways.T).sum())
