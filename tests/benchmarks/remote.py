"""What a server adds, and how the live page copes: python -m tests.benchmarks.remote"""

import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import sync_playwright

from ma_hil import RemotePlatform
from ma_hil.cli.choices import choose_rig
from ma_hil.safety.guard import Guard

MA_HIL = [sys.executable, "-m", "ma_hil"]
REDRAW = """Array.from({length: 21}, () => {
    const began = performance.now();
    draw();
    $("map").getContext("2d").getImageData(0, 0, 1, 1);  // waits until it is painted
    return performance.now() - began;
})"""


@contextmanager
def started(*arguments):
    """The address that a lasting command prints."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*MA_HIL, *arguments], text=True, **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def milliseconds(platform, move):
    poses, times = [platform.positions(), platform.positions() + 1], []
    for turn in range(2000):
        began = time.perf_counter()
        move(poses[turn % 2])
        platform.measure()
        times.append(1000 * (time.perf_counter() - began))
    return np.percentile(times, [50, 99]).round(2)


if __name__ == "__main__":
    local = choose_rig(None).open()
    print("local move and measure, median and 99%:", milliseconds(local, Guard(local).move), "ms")
    with (
        started("serve", "--address", "tcp://127.0.0.1:*") as address,
        RemotePlatform(address) as far,
    ):
        print("remote:", milliseconds(far, far.move), "ms")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        job = [*MA_HIL, "run", "--budget", "10000", "--out", f"{folder}/a"]
        subprocess.run(job, check=True, capture_output=True)
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        with started("watch", f"{folder}/a") as url:
            began = time.perf_counter()
            page.goto(url)
            page.get_by_text("10000 of 10000 measurements").wait_for()
            print(f"page: first drawn after {time.perf_counter() - began:.1f} s")
            print(f"page: median redraw {np.median(page.evaluate(REDRAW)):.0f} ms")
