"""Rooms of known plane waves, which share no code with the product."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

HERTZ = 5e9
WAVELENGTH_MM = 299_792_458e3 / HERTZ


def raster(side=4.0, count=17):
    """In wavelengths, like all positions here."""
    along = np.linspace(-side / 2, side / 2, count)
    return np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)


def noise(rng, shape, power=1.0):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(power / 2)


def around(rng, radius):
    angle = rng.uniform(0, 2 * np.pi)
    return radius * np.array([np.cos(angle), np.sin(angle)])


class Room(NamedTuple):
    directions: np.ndarray
    gains: np.ndarray

    def at(self, points):
        return np.exp(-2j * np.pi * points @ self.directions.T) @ self.gains

    def measured(self, points, rng, snr_db=20):
        return self.at(points) + noise(rng, len(points), 10 ** (-snr_db / 10))

    def errors(self, paths):
        """The worst of direction and of power in dB, among as many of the strongest as it has."""
        if len(paths) < len(self.gains):
            return np.inf, np.inf
        found = np.array([(path.u, path.v, path.power_db) for path in paths[: len(self.gains)]])
        away = np.linalg.norm(self.directions[:, None] - found[:, :2], axis=2)
        power = found[away.argmin(axis=1), 2] - 20 * np.log10(abs(self.gains))
        return away.min(axis=1).max(), abs(power).max()

    def is_found(self, paths):
        direction, power_db = self.errors(paths)
        return direction <= 0.02 and power_db <= 1


def five_paths(rng, cell=0.25, kind="apart"):
    """A cell or more apart and within 10 dB, of power 1 together. `close` puts each just one cell
    from another, and `broadside` puts one within a tenth to a whole cell of it.
    `off broadside` keeps all a cell from it, where none can be confused with a leak."""
    found = [around(rng, rng.uniform(0.1, 1) * cell)] if kind == "broadside" else []
    while len(found) < 5:
        new = rng.uniform(-1, 1, 2)
        if kind == "close" and found:
            new = found[rng.integers(len(found))] + around(rng, cell * 1.0001)
        if kind == "off broadside" and np.hypot(*new) < cell:
            continue
        if new @ new < 1 and all(np.hypot(*(new - old)) >= cell for old in found):
            found.append(new)
    gains = 10 ** (-rng.uniform(0, 10, 5) / 20) * np.exp(2j * np.pi * rng.random(5))
    return Room(np.array(found), gains / np.linalg.norm(gains))


def diffuse(rng, paths=400):
    """From all round in space."""
    directions = rng.normal(size=(paths, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Room(directions[:, :2], noise(rng, paths, 1 / paths))


def clustered_noise(rng):
    """Points and values. Each little cluster has its own value, so nothing can be predicted."""
    points = np.repeat(rng.uniform(-2, 2, (24, 2)), 20, axis=0) + rng.normal(0, 0.004, (480, 2))
    values = np.repeat(noise(rng, 24), 20) + noise(rng, 480, 1e-3)
    return np.tile(points, (2, 1)), np.tile(values, 2)


def half_distance(grid, step):
    """Where the correlation of a fine square grid, averaged over all bearings, falls to 0.5."""
    size = len(grid)
    found = []
    for down, right in np.ndindex(13, 13):
        for mirrored in grid, grid[::-1]:
            one, other = mirrored[: size - down, : size - right], mirrored[down:, right:]
            energy = (np.vdot(one, one) + np.vdot(other, other)).real / 2
            found.append(np.vdot(one, other).real / energy)
    table = np.reshape(found, (13, 13, 2)).mean(axis=2)
    radii = np.linspace(0, 12, 241)
    bearings = (np.arange(32) + 0.5) * np.pi / 64
    rings = [np.outer(radii, np.cos(bearings)), np.outer(radii, np.sin(bearings))]
    curve = map_coordinates(table, rings, order=3, mode="mirror").mean(axis=1)
    return step * radii[np.argmax(curve < 0.5)]


def write_map(path, points, values, **more):
    """Complex values as such, and real ones as linear powers."""
    columns = {"x_mm": points[:, 0] * WAVELENGTH_MM, "y_mm": points[:, 1] * WAVELENGTH_MM}
    if np.iscomplexobj(values):
        columns |= {"re": values.real, "im": values.imag}
    else:
        columns["power_db"] = 10 * np.log10(values)
    columns |= more
    rows = zip(*(np.broadcast_to(c, len(points)).tolist() for c in columns.values()), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")
    return path


def write_traces(path, points, band_hz, traces):
    """`traces` are (positions, frequencies)."""
    places, hertz = np.repeat(points, len(band_hz), axis=0), np.tile(band_hz, len(points))
    return write_map(path, places, traces.ravel(), frequency_hz=hertz)


def over_band(room, delays_ns, points, band_hz):
    late = np.exp(-2j * np.pi * np.outer(band_hz - HERTZ, delays_ns) * 1e-9)
    each = zip(band_hz, late, strict=True)
    return np.transpose(
        [Room(room.directions * f / HERTZ, room.gains * t).at(points) for f, t in each]
    )
