"""Seeded maps that are not multipath, replayed as a measured map is. Lengths are in wavelengths."""

import numpy as np

from ma_hil import Geometry
from ma_hil.channel.objectives import sum_rate
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.replay import MeasuredField
from tests.rigs import WAVELENGTH_MM


def _raster(width, height, columns, rows):
    axes = np.linspace(-width / 2, width / 2, columns), np.linspace(-height / 2, height / 2, rows)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _radiated(points, sources, weights, height):
    distance = np.sqrt(((points[:, None] - sources) ** 2).sum(axis=2) + height**2)
    return (np.exp(-2j * np.pi * distance) * height / distance**2) @ weights


def _aperture(points, rng, size, middle, height):
    """A horn: tapered across, even upwards, a little out of phase and a little tilted."""
    sources = _raster(size, 0.8 * size, *[int(2.5 * size) + 2] * 2)
    turns = sources @ rng.normal(0, 0.08, 2) + rng.uniform(0, 1) * (sources**2).sum(1) / size**2
    weights = np.cos(np.pi * sources[:, 0] / (1.1 * size)) * np.exp(-2j * np.pi * turns)
    return _radiated(points, sources + middle, weights, height)


def beam(shape, rng):
    """A near-field scan of 5 to 12 wavelengths, with the antenna near the middle."""
    side = shape.uniform(5, 12)
    points = _raster(side, side, 25, 25)
    return points, _aperture(points, rng, rng.uniform(1, 4), rng.normal(0, side / 12, 2), 3)


def wide_scan(shape, rng):
    """The same over 15 to 50 wavelengths, with the antenna anywhere."""
    side = shape.uniform(15, 50)
    points = _raster(side, 0.8 * side, 51, 41)
    middle = rng.uniform(-0.3, 0.3, 2) * side
    return points, _aperture(points, rng, rng.uniform(2, 6), middle, rng.uniform(3, 10))


def hot_spots(shape, rng):
    """A probe over a circuit board: three sources in 0.02 to 0.8 wavelength, 30 to 60 dB."""
    side = np.exp(shape.uniform(np.log(0.02), np.log(0.8)))
    points = _raster(side, 0.7 * side, 31, 22)
    apart = points[:, None] - rng.uniform(-0.45, 0.45, (3, 2)) * (side, 0.7 * side)
    cubes = ((apart**2).sum(axis=2) + (rng.uniform(0.04, 0.12) * side) ** 2) ** 1.5
    return points, (1 / cubes) @ (rng.normal(size=3) + 1j * rng.normal(size=3))


def focus(shape, rng):
    """Thirty transmitters that agree in phase at one place, and fade elsewhere."""
    side = shape.uniform(1.5, 4)
    points = _raster(side, side, 41, 41)
    apart = points - rng.uniform(-0.3, 0.3, 2) * side
    return points, np.exp(2j * np.pi * apart @ rng.uniform(-0.6, 0.6, (2, 30))).sum(axis=1)


def line(shape, rng):
    """A cut through a beam and its side lobes, 3 to 60 wavelengths long."""
    length = np.exp(shape.uniform(np.log(3), np.log(60)))
    points = _raster(length, 0, 121, 1)
    along = points[:, 0] / length - rng.uniform(-0.35, 0.35)
    return points, np.sinc(along * rng.uniform(4, 14)) * np.exp(-1j * length * along**2)


def coarse(shape, rng):
    """A beam on a grid of 5 x 5 to 9 x 9 samples, 0.3 to 2 wavelengths apart."""
    count = shape.integers(5, 10)
    side = (count - 1) * shape.uniform(0.3, 2)
    points = _raster(side, side, count, count)
    apart = (points / side - rng.uniform(-0.4, 0.4, 2)) / rng.uniform(0.1, 0.3, 2)
    return points, 10 ** (rng.normal(0, 0.05, len(points))) / (1 + (apart**2).sum(axis=1)) + 0j


def room(shape, rng):
    """Path loss and 3 dB of scatter, on a grid of 15 x 11 samples over 30 to 150 wavelengths."""
    side = shape.uniform(30, 150)
    points = _raster(side, 0.7 * side, 15, 11)
    apart = np.hypot(*(points / side - rng.uniform(-0.5, 0.5, 2) * (1, 0.7)).T)
    level = np.hypot(apart, 0.06) ** -1.4 * 10 ** rng.normal(0, 0.15, len(points))
    return points, level * np.exp(2j * np.pi * rng.random(len(points)))


KINDS = beam, wide_scan, hot_spots, focus, line, coarse, room


def replayed(points_mm, fields, seed=0, antennas=1, phase="none", snr_db=None):
    """`fields` is (N, K). Without `snr_db`, which is at the mean power, no noise is added."""
    field = MeasuredField([(points_mm, values) for values in fields.T], 5e9)
    region = np.ravel([points_mm.min(axis=0), points_mm.max(axis=0)], order="F")
    geometry = Geometry(5e9, 1.42 * field.pitch_mm, [region] * antennas)
    noise = np.mean(abs(fields) ** 2) / 10 ** ((20 if snr_db is None else snr_db) / 10)
    noisy = snr_db is not None
    return SimulatedPlatform(field, geometry, noise, seed, phase_reference=phase, noisy=noisy)


def platform_for(kind, seed, users=1, **rig):
    rng = np.random.default_rng([seed, 1])
    maps = [kind(np.random.default_rng(seed), rng) for _ in range(users)]
    fields = np.transpose([values / abs(values).max() for _, values in maps])
    return replayed(maps[0][0] * WAVELENGTH_MM, fields, seed, **rig)


def level_db(platform, pose):
    """The true SINR at a pose: for several users, that which gives their mean rate."""
    rate = sum_rate(platform.channel(pose, 5e9), platform.noise_power)
    return float(10 * np.log10(2 ** (rate / platform.users) - 1 + 1e-12))
