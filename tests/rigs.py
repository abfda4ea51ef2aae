"""A platform written as a user would, and a check of paths that shares no product code."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from ma_hil import AntennaPlatform, Geometry, Measurement

SQUARE = (-120, 120, -120, 120)
WAVELENGTH_MM = 299_792_458e3 / 5e9


def square(antennas=4, **more):
    return Geometry(5e9, 15.0, [SQUARE] * antennas, **more)


class LabRig(AntennaPlatform):
    """Only what the contract asks for. It remembers every pose that it was sent to."""

    def __init__(self, geometry=None, users=1, phase="absolute", snr_db=20, scale=1.0, seed=0):
        self.geometry = geometry or square()
        self.phase_reference = phase
        self.rng = np.random.default_rng(seed)
        elevation, azimuth = self.rng.uniform(-np.pi / 2, np.pi / 2, (2, users, 30))
        self.waves = np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], axis=-1)
        self.gains = self.normal((users, 30)) / np.sqrt(30)
        self.noise, self.scale = 10 ** (-snr_db / 10), scale
        self.path = [np.array(self.geometry.legal_pose)]
        self.measured = 0

    def normal(self, shape):
        return (self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)) / np.sqrt(2)

    def truth(self, points):
        phase = 2 * np.pi / WAVELENGTH_MM * np.einsum("nd,kld->nkl", points, self.waves)
        return (np.exp(-1j * phase) * self.gains).sum(axis=2)

    def rate(self, pose):
        h = self.truth(pose) / np.sqrt(self.noise)
        return -np.log2(np.linalg.inv(h.conj().T @ h + np.eye(h.shape[1])).diagonal().real).sum()

    def positions(self):
        return self.path[-1].copy()

    def move(self, positions_mm):
        self.path.append(np.array(positions_mm))

    def received(self):
        h = self.truth(self.path[-1])
        return h + np.sqrt(self.noise) * self.normal(h.shape)

    def measure(self):
        self.measured += 1
        h, noise = self.scale * self.received(), self.noise * self.scale**2
        if self.phase_reference == "none":
            return Measurement(power=np.abs(h) ** 2, noise_power=noise)
        if self.phase_reference == "per_capture":
            h = h * np.exp(2j * np.pi * self.rng.random(h.shape[1]))
        return Measurement(channel=h, noise_power=noise, estimate_variance=noise)


def assert_safe(path, geometry, samples=40):
    """Sample each antenna's way along each leg, and compare every sample with every other's."""
    along = np.linspace(0, 1, samples)[:, None, None]
    for start, end in pairwise(path):
        ways = start + along * (end - start)
        x, y = ways[..., 0], ways[..., 1]
        x_min, x_max, y_min, y_max = np.array(geometry.regions_mm).T
        assert np.all((x_min - 1e-6 <= x) & (x <= x_max + 1e-6)), (start, end)
        assert np.all((y_min - 1e-6 <= y) & (y <= y_max + 1e-6)), (start, end)
        for a, b, c, d in geometry.keep_out_mm:
            assert not np.any((a + 1e-6 < x) & (x < b - 1e-6) & (c + 1e-6 < y) & (y < d - 1e-6))
        for i, j in combinations(range(len(start)), 2):
            gaps = np.linalg.norm(ways[:, None, i] - ways[None, :, j], axis=2)
            assert gaps.min() >= geometry.min_spacing_mm - 1e-6, (start, end)


def assert_same_rows(first, second):
    for name in "purpose", "commanded_mm", "positions_mm", "channel", "moves":
        assert np.array_equal(getattr(first, name), getattr(second, name)), name
    assert first.rig_time_s == pytest.approx(second.rig_time_s)


def after(count):
    """A callback that interrupts."""

    def callback(seen):
        if seen.index + 1 == count:
            raise KeyboardInterrupt

    return callback
