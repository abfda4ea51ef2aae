"""From a stop to the hold at the virtual board: `python -m tests.benchmarks.stage_stop`."""

import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import tomli_w

from ma_hil.errors import Stopped
from ma_hil.rig.loading import load_rig, read_template
from ma_hil_sim.virtual.bench import VirtualBench
from tests.conftest import wait_for
from tests.drivers.stages.bench import DRIVERS, TWO_REGIONS, StageBench, two_stages


def latency_ms(clock, devices, stop):
    """Until the last board has read its hold."""

    def heard_s(device):
        stops = (at for at, data in device.received if data.startswith((b"!", b"M410")))
        return next((at for at in stops if at >= asked_s), None)

    asked_s = clock.now_s()
    stop()
    last_s = max(wait_for(lambda device=device: heard_s(device)) for device in devices)
    return 1000 * (last_s - asked_s) / clock.scale


def from_a_thread(driver, socket):
    stages = two_stages(driver, driver, homing="manual")
    with StageBench(*stages, geometry=TWO_REGIONS, socket=socket, speed_mm_s=0.001) as bench:
        positioner, took = bench.open(start := bench.truth()), []

        def stop():
            wait_for(lambda: not bench.at_rest())
            took.append(latency_ms(bench.clock, bench.stages.devices, positioner.stop))

        (thread := threading.Thread(target=stop)).start()
        with suppress(Stopped):
            positioner.move(start + 20)
        thread.join()
        return took[0]


def from_a_signal(radio_hangs, sweeping=False):
    """`ma-hil run` in a process of its own, with real pyserial, pyadi-iio and libiio."""
    with tempfile.TemporaryDirectory() as folder:
        text = read_template("grbl-pluto")
        text = text.replace('= "switches"', '= "manual"\nlag_s = 0') if sweeping else text
        (rig := Path(folder, "rig.toml")).write_text(text)
        with VirtualBench(load_rig(rig), time_scale=1 if sweeping else 20) as bench:
            job = ["run", str(rig)]
            if sweeping:
                at = "{},{}".format(*bench.stages.positions_mm()[0])
                job = ["scan", str(rig), "--in-motion", "--step", "20", "--at", at]
            rig.write_text(tomli_w.dumps(bench.document))
            moves = 1 if sweeping else 3  # the first leads to the start of a row
            device, radio = bench.stages.devices[0], bench.radios.receivers[0]
            command = [sys.executable, "-m", "ma_hil", *job]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen(command, cwd=folder, **quiet) as process:
                wait_for(lambda: sum(b"G53" in data for _, data in device.received) > moves)
                time.sleep(0.5 * sweeping)
                radio.faults["silence"] += radio_hangs
                wait_for(lambda: not radio.faults["silence"] if radio_hangs else device.queue)
                took = latency_ms(bench.clock, [device], lambda: process.send_signal(signal.SIGINT))
            assert process.returncode == 130
            return took


def main():
    cases = {
        "another thread, two boards in mid-move": (
            from_a_thread(driver, socket) for driver in DRIVERS * 10 for socket in (False, True)
        ),
        "SIGINT in mid-move": (from_a_signal(radio_hangs=False) for _ in range(20)),
        "SIGINT while the radio hangs": (from_a_signal(radio_hangs=True) for _ in range(20)),
        "SIGINT in mid-sweep": (from_a_signal(False, sweeping=True) for _ in range(10)),
        "SIGINT in mid-sweep, the radio hanging": (from_a_signal(True, True) for _ in range(10)),
    }
    for name, runs in cases.items():
        if not all(word in name for word in sys.argv[1:]):
            continue
        took = list(runs)
        print(
            f"{name}: {len(took)} stops, median {np.median(took):.1f} ms, worst {max(took):.1f} ms"
        )


if __name__ == "__main__":
    main()
