"""Seeded campaigns that mix faults at random strengths, for the benchmark and its quick subset."""

from collections import Counter
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ma_hil import DeviceError, optimize, resume, run_scan
from ma_hil.campaign.reader import read_campaign
from tests.drivers.radios.world import Emitter, World, waves_from_all_sides

ROWS = 24


def between(rng, low, high):
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def clean(seed):
    """A rig in a room with multipath, and a line to scan. The mean SNR is -15 to 40 dB."""
    rng = np.random.default_rng([seed, 1])
    frequency_hz, kind = rng.choice([0.915e9, 2.45e9, 5e9]), rng.random()
    capture = rng.choice([{}, {"averages": 3}, {"samples": 4096}], p=[0.8, 0.1, 0.1])
    users, antennas, reference = int(rng.choice([1, 1, 2, 3])), 1 + (kind < 0.15), kind > 0.85
    world = World(seed, users, antennas, reference, frequency_hz, capture=capture)
    world.size = 10 ** (rng.uniform(-15, 40) / 20)
    for pilot in world.pilots:
        field = waves_from_all_sides(rng, frequency_hz)
        size = world.size * between(rng, 0.5, 2)
        pilot.size = lambda points, field=field, size=size: (
            size * np.where(points[:, 1] < 0, 1, field(points))  # the reference is well placed
        )
        pilot.drift_hz_s, pilot.walk_deg = rng.normal(0, 2), between(rng, 10, 100)
    world.step_mm = 3e11 / frequency_hz * rng.choice([1 / 60, 1 / 10, 1 / 3])
    return world


def shade(world, user, first, rows, depth):
    pilot, step = world.pilots[user], world.step_mm
    low, high, size = (first - 0.5) * step, (first + rows - 0.5) * step, pilot.size
    pilot.size = lambda at: size(at) * np.where((low < at[:, 0]) & (at[:, 0] < high), depth, 1)


def fade(world, rng, user):
    shade(world, user, rng.integers(1, ROWS), rng.integers(1, 4), between(rng, 1e-5, 0.03))


def start_in_fade(world, rng, user):
    shade(world, user, 0, rng.integers(1, 5), between(rng, 1e-5, 0.03))


def foreign_tone(world, rng, user):
    """Steady, 1 kHz (or 3.3 bins) to 100 kHz from the pilot, at -40 to +20 dB of its mean."""
    nearest_hz = max(1e3, 3.3 * world.rig.plan.rate_hz / world.rig.capture.samples)
    hz = world.pilots[user].hz + rng.choice([-1, 1]) * between(rng, nearest_hz, 1e5)
    start = rng.choice([0, rng.integers(ROWS)])
    size = world.size * between(rng, 0.01, 10)
    world.foreign.append(Emitter(hz, size, lambda capture: capture >= start))


def dead_transmitter(world, rng, user):
    start = rng.integers(8, ROWS) * world.rig.capture.averages
    end = start + rng.choice([1, rng.integers(2, 10), 10**9])
    world.pilots[user].on = lambda capture: not start <= capture < end


def harmonics(world, rng, user):
    world.pilots[user].harmonics = {order: between(rng, 1e-3, 0.1) for order in (-3, 2, 3)}


def sometimes(rng):
    share = between(rng, 0.03, 0.5)
    return lambda: rng.random() < share


def dropped_samples(world, rng, user):
    strikes, samples = sometimes(rng), world.rig.capture.samples

    def spoil(capture, block):
        for _ in range(rng.integers(1, 4) * strikes()):
            start = rng.integers(samples)
            block = np.delete(block, slice(start, start + int(between(rng, 1, samples / 4))), 1)
        return block

    world.spoilers.append(spoil)


def zeros(world, rng, user):
    strikes, samples = sometimes(rng), world.rig.capture.samples

    def spoil(capture, block):
        if strikes():
            start = rng.integers(samples) * (rng.random() < 0.8)
            block[:, start : start + int(between(rng, 16, 2 * samples))] = 0
        return block

    world.spoilers.append(spoil)


def tone_cut(world, rng, user):
    strikes, samples = sometimes(rng), world.rig.capture.samples

    def envelope(capture, index, time_s):
        if index != user or not strikes():
            return 1
        return (np.arange(len(time_s)) < rng.integers(samples)) ^ (rng.random() < 0.5)

    world.envelopes.append(envelope)


def jumps(world, rng, user):
    """By 0.2 to 2 ppm: of the transmitter or the receiver, between captures or inside one."""
    strikes, pilot, samples = sometimes(rng), world.pilots[user], world.rig.capture.samples
    home_hz, kind = pilot.hz, rng.integers(3)

    def leap_hz(off_hz):  # never far from where it began
        return -np.sign(off_hz or 1) * between(rng, 0.2, 2) * 1e-6 * pilot.hz

    def before(capture):
        if kind == 0 and strikes():
            pilot.hz += leap_hz(pilot.hz - home_hz)
        elif kind == 1 and strikes():
            world.clock_hz += leap_hz(world.clock_hz)

    def envelope(capture, index, time_s):
        if kind != 2 or index != user or not strikes():
            return 1
        pilot.hz += (hz := leap_hz(pilot.hz - home_hz))
        return np.exp(2j * np.pi * hz * np.maximum(time_s - time_s[rng.integers(samples)], 0))

    world.before.append(before)
    world.envelopes.append(envelope)


def drift(world, rng, user):
    """Up to 0.1 ppm a second, with wander, and in one run of three in long captures."""
    pilot = world.pilots[user]
    pilot.drift_hz_s = rng.choice([-1, 1]) * between(rng, 1e-3, 0.1) * 1e-6 * pilot.hz
    pilot.wander = between(rng, 1, 100), between(rng, 0.3, 10)
    if rng.random() < 1 / 3 and world.rig.capture.averages == 1:
        capture = world.rig.capture.model_copy(update={"samples": 1 << 17})
        world.rig = world.rig.model_copy(update={"capture": capture})


def bursts(world, rng, user):
    """Up to 50 dB over the noise, 20 us to 3 ms long, at any duty, over the band or a part."""
    size, duty = between(rng, 1, 300), between(rng, 0.01, 0.95)
    length_s, width = between(rng, 2e-5, 3e-3), rng.choice([1, between(rng, 0.05, 1)])
    center_hz = world.pilots[user].hz

    def spoil(capture, block):
        count, length = block.shape[1], int(length_s * world.rate_hz)
        on = (rng.random(count // length + 2) < duty).repeat(length)[rng.integers(length) :]
        away = np.fft.fftfreq(count) - (center_hz - world.center_hz) / world.rate_hz
        spectrum = rng.normal(size=2 * count).view(complex) * (np.abs(away) < width)
        return block + size * on[:count] * np.fft.ifft(spectrum, norm="ortho")

    world.spoilers.insert(0, spoil)


FAULTS = {
    drift: 0.15,  # first, as it may change the number of samples
    fade: 0.4,
    start_in_fade: 0.2,
    foreign_tone: 0.45,
    dead_transmitter: 0.25,
    harmonics: 0.2,
    dropped_samples: 0.2,
    zeros: 0.1,
    tone_cut: 0.15,
    jumps: 0.25,
    bursts: 0.25,
}


def dirty(seed):
    world, rng = clean(seed), np.random.default_rng([seed, 2])
    world.faults = [fault for fault, share in FAULTS.items() if rng.random() < share]
    user = rng.integers(len(world.pilots))  # all on one user, where they are hardest to tell apart
    for fault, own in zip(world.faults, rng.spawn(len(world.faults)), strict=True):
        fault(world, own, user)
    return world


def conduct(world, path, search=False):
    """Scan the line, or search. A run that ends in an error is resumed once."""
    poses = world.pose + np.arange(ROWS)[:, None, None] * [world.step_mm, 0]
    try:
        if search:
            optimize(world.platform(), "zo-adamm", ROWS, out=path)
        else:
            run_scan(world.platform(), positions=poses, out=path)
    except DeviceError:
        with suppress(DeviceError):
            if path.exists():
                resume(path, world.platform())
    return read_campaign(path) if path.exists() else None


def tally(make, seed, folder):
    """Of one run. Every fifth is a search."""
    world = make(seed)
    if (campaign := conduct(world, folder / f"{seed}.sqlite", search=seed % 5 == 4)) is None:
        return Counter(refused=1)
    seen = [campaign.observation(row) for row in range(len(campaign.good))]
    wrong = [
        world.is_wrong(
            each.measurement.power, each.measurement.estimate_variance, each.positions_mm
        )
        for each in seen
    ]
    retaken = np.array(["retakes" in each.measurement.details["radios"][0] for each in seen])
    looks = campaign.purpose == "look"
    # What the same run would have taken with no look and no retake.
    planned = campaign.commanded_mm[~looks][:ROWS]
    moves = [(a, b) for a, b in pairwise(planned) if (a != b).any()]
    plain_s = sum(world.motion.leg_s(*move) + world.motion.settle_s for move in moves)
    plain_s += (len(planned) - 1) * world.rig.capture_s
    return Counter(
        rows=len(seen),
        good=int(campaign.good.sum()),
        wrong=int((campaign.good & wrong).sum()),
        caught=int((~campaign.good & wrong).sum()),
        looks=int(looks.sum()),
        troubled=int((~campaign.good | retaken).sum()),
        unfinished=int(campaign.status != "complete"),
        plain_s=plain_s,
        rig_s=campaign.rig_time_s[-1] - campaign.rig_time_s[0],
    )
