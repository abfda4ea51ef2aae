"""How `analyze` depends on where the samples lie: python -m tests.benchmarks.sampling PART

PART is `patterns [ROOMS [NOISE_DBM [FIRST_SEED]]]`, `held-out [SEEDS]` or `rician [SEEDS]`.
See docs/analysis.md.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

from ma_hil import analyze, optimize, run_scan
from ma_hil.analysis.density import density_of
from ma_hil.analysis.levels import levels_of
from ma_hil.rig.loading import rig_from
from tests.rooms import (
    HERTZ,
    WAVELENGTH_MM,
    clustered_noise,
    diffuse,
    five_paths,
    half_distance,
    raster,
    write_map,
)

HALF_MM = 2 * WAVELENGTH_MM
FINE_MM = raster(4, 81) * WAVELENGTH_MM


def zoomed(rig):
    """A raster, and a much finer one around the strongest point."""
    peak = FINE_MM[abs(rig.channel(FINE_MM, HERTZ)).argmax()]
    patch = peak.clip(-0.8 * HALF_MM, 0.8 * HALF_MM) + raster(0.6, 21) * WAVELENGTH_MM
    return run_scan(rig, positions=np.vstack([raster(3.99, 17) * WAVELENGTH_MM, patch]))


PATTERNS = {
    "raster 0.125": lambda rig: run_scan(rig, "0.125wl"),
    "raster 0.25": lambda rig: run_scan(rig, "0.25wl"),
    "raster 0.25, 4 repeats": lambda rig: run_scan(rig, "0.25wl", repeats=4),
    "raster 0.4": lambda rig: run_scan(rig, "0.4wl"),
    "raster 0.8": lambda rig: run_scan(rig, "0.8wl"),
    "in motion 0.4": lambda rig: run_scan(rig, "0.4wl", in_motion=True),
    "in motion 0.8": lambda rig: run_scan(rig, "0.8wl", in_motion=True),
    "raster 0.25, zoom on the peak": zoomed,
    "zo-adamm, 400 rows": lambda rig: optimize(rig, "zo-adamm", budget=400),
}


def truth_of(rig):
    """The statistics of the noiseless field on a grid of 0.05 wavelength."""
    field = rig.channel(FINE_MM, HERTZ).reshape(81, 81)
    power = abs(field) ** 2
    found = {
        "mean": 10 * np.log10(power.mean()),
        "median": 10 * np.log10(np.median(power)),
        "gain": 10 * np.log10(maximum_filter(power, 21)[10:-10, 10:-10].mean() / power.mean()),
        "half": half_distance(power - power.mean(), 0.05),
    }
    if rig.phase_reference == "absolute":
        paths = abs(rig.channel.gain.ravel()) ** 2
        spread_s = np.sqrt(np.cov(rig.channel.delay_s.ravel(), aweights=paths, ddof=0))
        found |= {"half": half_distance(field, 0.05), "spread": 1e9 * spread_s}
    return found


def errors_of(user, truth):
    gains = user.gains
    found = {
        "mean": user.levels.mean_db,
        "median": user.levels.median_db,
        "gain": np.interp(1, gains.side_wl, gains.mean_db),
        "half": (user.correlation and user.correlation.half_wl) or np.nan,
        "spread": user.delays.spread_ns if user.delays else np.nan,
    }
    return [user.levels.rician_k, *(found[key] - truth[key] for key in truth)]


def patterns(rooms=8, noise_dbm=-105, first_seed=0):
    """Mean error (rms error) over rooms of 70 paths. K itself is given, as its truth is near 0."""
    for phase in "absolute", "none":
        simulator = {"phase_reference": phase, "noise_dbm": noise_dbm}
        if phase == "absolute":
            simulator |= {"band_hz": [4.9e9, 5.1e9], "points": 61, "delay_spread_ns": 20}
        geometry = {"frequency_hz": HERTZ, "region_mm": [-HALF_MM, HALF_MM] * 2}
        document = rig_from({"geometry": geometry, "simulator": simulator})
        seeds = range(first_seed, first_seed + rooms)
        truths = [truth_of(document.open(seed)) for seed in seeds]
        snr_db = np.mean([truth["mean"] for truth in truths]) - noise_dbm
        print(f"phase {phase}, SNR {snr_db:.0f} dB | K |", " | ".join(truths[0]))
        for name, measure in PATTERNS.items():
            users = [analyze(measure(document.open(seed))).users[0] for seed in seeds]
            errors = np.ma.masked_invalid(list(map(errors_of, users, truths)))
            cells = [
                f"{each.mean():+.3f} ({np.sqrt((each**2).mean()):.3f})" if each.count() else "none"
                for each in errors.T
            ]
            unknown = errors.mask[:, 4].sum()
            warned = sum(
                user.gains.of == "samples" and user.gains.spacing_wl > 0.12 for user in users
            )
            print(f"{name:30}", *cells, f"no half: {unknown}, gain warned: {warned}", flush=True)


def held_out(seeds=200):
    with tempfile.TemporaryDirectory() as folder:

        def fit_of(points, values):
            return analyze(write_map(Path(folder, "map.csv"), points, values), HERTZ).users[0].fit

        fits = [fit_of(*clustered_noise(np.random.default_rng(seed))) for seed in range(seeds)]
        shares = np.array([fit.held_out_share for fit in fits])
        claimed = sum(fit.held_out.is_significant for fit in fits)
        print(
            f"noise in 24 clusters: above 10% in {(shares > 0.1).sum()} of {seeds}, at most "
            f"{shares.max():.0%}; significant in {claimed}",
            flush=True,
        )
        for name, room_of, snr_db in ("5 paths", five_paths, 5), ("20 paths", diffuse_20, 10):
            covered = 0
            for seed in range(seeds // 2):
                rng = np.random.default_rng(seed)
                room = room_of(rng)
                fit = fit_of(raster(), room.measured(raster(), rng, snr_db))
                # What the listed paths predict of a new measurement of the same room.
                again = room.measured(points := rng.uniform(-2, 2, (4000, 2)), rng, snr_db)
                missed = np.sum(abs(again - fit.at(points * WAVELENGTH_MM)) ** 2)
                true = 1 - missed / np.sum(abs(again - (fit.leak.gain if fit.leak else 0)) ** 2)
                low, high = fit.held_out.interval
                covered += np.array([low <= true <= high, true < low])
            print(f"{name}: the interval holds the truth, and is above it:", covered, seeds // 2)


def rician(seeds=100):
    """How often the interval of K holds the K of the process that the room was drawn from."""
    lines = np.column_stack(
        [np.tile(np.linspace(-2, 2, 80), 6), np.repeat(raster(4, 6)[:6, 0], 80)]
    )
    for name, points in ("0.8", raster(4, 6)), ("0.2", raster(4, 21)), ("lines 0.8", lines):
        for k in 0, 2, 10:
            covered = 0
            for seed in range(seeds):
                field = diffuse(np.random.default_rng(seed)).at(points)
                power = abs(field + np.sqrt(k) * np.exp(2j * np.pi * points @ [0.3, 0.4])) ** 2
                every = np.arange(len(points))
                levels = levels_of(points, power, density_of(points).weights, power, every)
                covered += levels.rician_k_interval[0] <= k <= levels.rician_k_interval[1]
            print(f"step {name}, K = {k}: {covered} of {seeds}", flush=True)


def diffuse_20(rng):
    return diffuse(rng, 20)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # of scan lines that are far apart, which is the point here
    part, *given = sys.argv[1:] or ["patterns"]
    {"patterns": patterns, "held-out": held_out, "rician": rician}[part](*map(int, given))
