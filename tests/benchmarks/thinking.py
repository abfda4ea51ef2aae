"""The field optimizer's time between measurements: python -m tests.benchmarks.thinking"""

import multiprocessing
import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

from ma_hil import optimize
from ma_hil.rig.loading import rig_from
from tests.rigs import WAVELENGTH_MM


def measure(wavelengths, budget):
    region = [0, wavelengths * WAVELENGTH_MM] * 2
    geometry = {"frequency_hz": 5e9, "antennas": 4, "region_mm": region, "min_spacing_mm": 15}
    platform = rig_from({"geometry": geometry, "simulator": {"users": 3}}).open()
    optimize(platform, "field", 1)  # imports
    capture, moments = platform.measure, []
    platform.measure = lambda: moments.append(time.perf_counter()) or capture()
    with threadpool_limits(1):
        optimize(platform, "field", budget)
    gaps = 1000 * np.diff(moments)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    times = " | ".join(f"{f(gaps):.1f} ms" for f in (np.median, np.mean, np.max))
    return f"| {wavelengths} x {wavelengths} | {budget} | {times} | {megabytes:.0f} MB |"


if __name__ == "__main__":
    print("| Wavelengths | Measurements | Median | Mean | Worst | Peak memory |")
    for case in (4, 40), (4, 1000), (12, 100), (12, 1000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, case), flush=True)
