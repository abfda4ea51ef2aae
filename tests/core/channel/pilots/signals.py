"""Captures made sample by sample from the physics, with none of the product's code."""

import numpy as np

from ma_hil.channel.pilots.plan import PilotPlan
from ma_hil.channel.pilots.tracker import Tracker

SAMPLES = 16384
PLAN = PilotPlan(5e9, users=3)


def tracker_for(plan=PLAN, anywhere=False):
    return Tracker(plan, plan.center_hz, plan.rate_hz, SAMPLES, anywhere)


def waves(ppm, plan=PLAN):
    """Each user's tone (K, N), sent with a clock that is this far from the receiver's."""
    baseband_hz = plan.tones_hz * (1 + 1e-6 * np.asarray(ppm)) - plan.center_hz
    time_s = (np.arange(SAMPLES) - (SAMPLES - 1) / 2) / plan.rate_hz
    return np.exp(2j * np.pi * np.outer(baseband_hz, time_s))


def capture(rng, channel, pilots):
    """With noise of power 1, DC, and an IQ image 30 dB down."""
    clean = channel @ pilots
    noise = rng.normal(scale=np.sqrt(0.5), size=(*clean.shape, 2)) @ [1, 1j]
    return clean + 0.03 * clean.conj() + (3 - 2j) + noise


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def against_known_offsets(snr_db, rigs, captures, seed=0, phase_rad=lambda rng: 0.0):
    """Errors of the tracker, of its magnitudes and of least squares with known offsets; bias."""
    rng, size, rows = np.random.default_rng(seed), 10 ** (snr_db / 20), []
    for rig in range(rigs):
        tracker = tracker_for()
        ppm = [(50, -50, 50), (-50, 50, -50)][rig] if rig < 2 else rng.uniform(-50, 50, 3)
        for _ in range(captures):  # the first is an acquisition, and the offsets wander
            pilots, channel = waves(ppm + rng.normal(0, 0.01, 3)), size * phases(rng, 1, 3)
            samples = capture(rng, channel, pilots * np.exp(1j * phase_rad(rng)))
            got = tracker.estimate(samples).channel
            basis = np.vstack([pilots, np.ones(SAMPLES)])
            known = np.linalg.lstsq(basis.T, samples.T)[0][:3].T
            rows.append(np.abs([got - channel, np.abs(got) - size, known - channel, got]) ** 2)
    ours, magnitude, known, power = np.mean(rows, axis=(0, 2, 3)) / size**2
    return 10 * np.log10([ours, magnitude, known, power])
