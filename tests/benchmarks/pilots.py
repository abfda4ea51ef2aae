"""Accuracy and speed of the pilot estimator: python -m tests.benchmarks.pilots"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from ma_hil_sim.virtual.radios.air import Oscillator
from tests.core.channel.pilots.signals import (
    PLAN,
    SAMPLES,
    against_known_offsets,
    capture,
    phases,
    tracker_for,
    waves,
)


def phase_noise_rad(rng):
    """As on the virtual bench: one oscillator for each user, less the receiver's."""
    oscillator = Oscillator(jitter_deg=0.7, walk_deg=20.0)
    drawn = np.array([oscillator.phase_rad(rng, SAMPLES, PLAN.rate_hz) for _ in range(4)])
    return (drawn[1:] - drawn[0]).repeat(SAMPLES // drawn.shape[1], axis=1)


def main():
    rng = np.random.default_rng(0)
    for inputs, bursts in (1, False), (2, False), (1, True), (2, True):
        tracker, seconds = tracker_for(), []
        samples = capture(rng, 10 * phases(rng, inputs, 3), waves([50, -50, 20]))
        if bursts:
            samples += 3 * waves([45, -45, 21])[2]
            samples[:, 5000:7000] += 100 * phases(rng, inputs, 2000)
        with threadpool_limits(1):
            for _ in range(501):
                start = time.process_time()
                tracker.estimate(samples)
                seconds.append(time.process_time() - start)
        median, worst = 1e3 * np.percentile(seconds[1:], [50, 95])
        what = f"{inputs} input(s)" + ", with a burst and a foreign tone" * bursts
        print(f"{what}: median {median:.1f} ms, 95th percentile {worst:.1f} ms")
    print("SNR  error  known offsets  excess  power bias | with phase noise: error  magnitude")
    with threadpool_limits(1):
        for snr_db in 0, 10, 20, 30:
            ours, _, known, bias = against_known_offsets(snr_db, 30, 10, seed=snr_db)
            noisy, size, _, _ = against_known_offsets(snr_db, 30, 10, snr_db, phase_noise_rad)
            print(
                f"{snr_db:3} {ours:6.1f} {known:14.1f} {ours - known:7.2f} {bias:11.4f} | "
                f"{noisy:23.1f} {size:10.1f}"
            )


if __name__ == "__main__":
    main()
