"""The field optimizer's time between measurements: python -m tests.benchmarks.thinking"""

import multiprocessing
import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

from ma_hil import optimize
from ma_hil.rig.loading import rig_from
from tests.rigs import WAVELENGTH_MM


def opened(wavelengths, **simulator):
    region = [0, wavelengths * WAVELENGTH_MM] * 2
    geometry = {"frequency_hz": 5e9, "antennas": 4, "region_mm": region, "min_spacing_mm": 15}
    platform = rig_from({"geometry": geometry, "simulator": {"users": 3} | simulator}).open()
    optimize(platform, "field", 1)  # imports
    return platform


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_motion(wavelengths, budget_s, phase="absolute"):
    """The clock counts the rig's seconds and the process's, so the budget must hold both."""
    platform = opened(wavelengths, phase_reference=phase)
    counted, began_s = platform.clock_s, time.process_time()
    platform.clock_s = lambda: counted() + time.process_time() - began_s
    result = optimize(platform, "field", time_budget_s=budget_s)
    share = (time.process_time() - began_s) / result.rig_time_s
    return (
        f"| {wavelengths} x {wavelengths} | {phase} | {budget_s:,} s | {result.rig_time_s:,.1f} s "
        f"| {result.measurements:,} | {share:.1%} | {megabytes():.0f} MB |"
    )


def at_rest(wavelengths, budget):
    platform = opened(wavelengths)
    capture, moments = platform.measure, []
    platform.measure = lambda: moments.append(time.perf_counter()) or capture()
    with threadpool_limits(1):
        optimize(platform, "field", budget)
    gaps = 1000 * np.diff(moments)
    times = " | ".join(f"{f(gaps):.1f} ms" for f in (np.median, np.mean, np.max))
    return f"| {wavelengths} x {wavelengths} | {budget} | {times} | {megabytes():.0f} MB |"


def table(head, measure, *cases):
    print(head)
    for case in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, case), flush=True)


if __name__ == "__main__":
    head = "| Wavelengths | Measurements | Median | Mean | Worst | Peak memory |"
    table(head, at_rest, (4, 40), (4, 1000), (12, 100), (12, 1000))
    head = "| Wavelengths | Phase | Budget | Taken | Rows | Thinking | Peak memory |"
    table(head, in_motion, (4, 25), (4, 3600), (4, 3600, "per_capture"), (12, 25), (12, 3600))
