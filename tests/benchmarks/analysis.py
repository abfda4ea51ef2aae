"""How right and how quick `analyze` is: python -m tests.benchmarks.analysis PART

PART is `rooms`, `theory`, `cost`, or `real MAP.csv ANTENNAS.yml` (see docs/analysis.md).
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ma_hil import analyze
from tests.rooms import (
    HERTZ,
    WAVELENGTH_MM,
    around,
    diffuse,
    five_paths,
    noise,
    raster,
    write_map,
)

ROOMS = 100


def user_of(folder, points, values):
    return analyze(write_map(folder / "map.csv", points, values), HERTZ).users[0]


def rooms(folder):
    print("| Positions | Paths | Leak | Wrong | With extra paths | Median errors | Held out |")
    cases = [(17, kind, leak) for leak in (0, 1) for kind in ("apart", "close", "broadside")]
    for number, (count, kind, leak) in enumerate([*cases, (9, "apart", 0), (9, "close", 0)]):
        found, farthest = [], 0
        for seed in range(ROOMS):
            rng = np.random.default_rng([number, seed])
            points = rng.uniform(-2, 2, (count**2, 2)) if seed % 2 else raster(4, count)
            room = five_paths(rng, kind=kind)
            values = room.measured(points, rng) + complex(*around(rng, leak))
            user = user_of(folder, points, values)
            wrong, extra = not room.is_found(user.paths), len(user.paths) > 5
            farthest = max(farthest, wrong * leak * 4 * np.hypot(*room.directions.T).min())
            found.append([wrong, extra, *room.errors(user.paths), user.fit.held_out_share])
        wrong, extra = np.transpose(found)[:2]
        direction, power_db, share = np.median(found, axis=0)[2:]
        print(
            f"| {count**2} | {kind} | {leak} | {wrong[::2].sum():.0f} + {wrong[1::2].sum():.0f} | "
            f"{extra.sum():.0f} | {direction:.4f}, {power_db:.2f} dB | {share:.1%} |",
            f"wrong with a path up to {farthest:.2f} cells from broadside" * bool(farthest),
            flush=True,
        )
    rngs = map(np.random.default_rng, range(3 * ROOMS))
    invented = sum(bool(user_of(folder, raster(), noise(rng, 289)).paths) for rng in rngs)
    print(f"noise alone: paths in {invented} of {3 * ROOMS} maps")


def theory(folder):
    """The mean gain over diffuse rooms, less the formula's."""
    for name, points in ("plane", raster(6, 61)), ("line", np.outer(np.arange(601) / 20, [1, 0])):
        fields = (diffuse(np.random.default_rng(seed)).at(points) for seed in range(40))
        gains = [user_of(folder, points, abs(field) ** 2).gains for field in fields]
        mean_db = 10 * np.log10(np.mean([10 ** (each.mean_db / 10) for each in gains], axis=0))
        off = (mean_db - gains[0].rayleigh_db).round(2)
        print(name, dict(zip(gains[0].side_wl.round(2).tolist(), off.tolist(), strict=True)))


def cost(folder):
    rng = np.random.default_rng(0)

    def written(side, paths, users=1, count=10_000):
        points = rng.uniform(0, side, (count, 2))
        made = [five_paths(rng) if paths == 5 else diffuse(rng, paths) for _ in range(users)]
        values = np.concatenate([room.measured(points, rng) for room in made])
        names = np.repeat(np.arange(users), count)
        return write_map(folder / "map.csv", np.tile(points, (users, 1)), values, user=names)

    def scanned():
        half = 24.76 * WAVELENGTH_MM
        (folder / "rig.toml").write_text(
            f"[geometry]\nfrequency_hz = 5e9\nregion_mm = {[-half, half] * 2}\n[simulator]\n"
            "band_hz = [4.9e9, 5.1e9]\npoints = 401\ndelay_spread_ns = 20\nnoise_dbm = -110\n"
        )
        run(folder, "scan", "rig.toml", "--step", "0.5wl", "--out", "wide.sqlite")
        return "wide.sqlite"

    for name, make in {
        "4 by 4 wavelengths, 5 paths": lambda: written(4, 5),
        "4 by 4, 70 paths": lambda: written(4, 70),
        "10 by 10, 400 paths": lambda: written(10, 400),
        "50 by 50, 70 paths": lambda: written(50, 70),
        "200 by 200, 70 paths": lambda: written(199, 70),
        "50 by 50, 70 paths, traces of 401 points": scanned,
        "40 users of 250 samples, 4 by 4, 70 paths": lambda: written(4, 70, 40, 250),
        "100 users of 100 samples, 4 by 4, 5 paths": lambda: written(4, 5, 100, 100),
    }.items():
        used = run(folder, "analyze", make(), "--frequency-hz", "5GHz", "--json")
        seconds = used.ru_utime + used.ru_stime
        print(f"| {name} | {seconds:.1f} s | {used.ru_maxrss / 1024:.0f} MB |", flush=True)


def run(folder, *arguments):
    command = [sys.executable, "-m", "ma_hil", *arguments]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, used = os.wait4(subprocess.Popen(command, cwd=folder, **quiet).pid, 0)
    assert status == 0, arguments
    return used


def beamformed(points, values):
    grid = np.linspace(-1, 1, 201)
    across, up = (np.exp(2j * np.pi * np.outer(grid, along)) for along in points.T)
    power = abs((across * values) @ up.T) * (np.hypot(*np.meshgrid(grid, grid)) <= 1)
    return grid[list(np.unravel_index(power.argmax(), power.shape))]


def real(folder, source, antennas, hertz=920e6, height_m=0.74):
    """Found means: within half a cell, or a whole one, of the direction to the transmitter.

    That is from the middle of the map, and the file's phases have the opposite sign to ours.
    """
    place = r"tile: '(\w+)'.*?ch: 1\s+x: (\S+)\s+y: (\S+)\s+z: (\S+)"
    listed = re.findall(place, Path(antennas).read_text(), re.DOTALL)
    tiles = {name: np.array(xyz, float) for name, *xyz in listed}
    table = np.genfromtxt(source, delimiter=",", names=True, dtype=None, encoding="utf-8")
    wavelength_mm, errors, shares = 299_792_458e3 / hertz, {}, []
    for name in np.unique(table["user"]):
        rows = table[table["user"] == name]
        points_mm, values = (
            np.column_stack([rows["x_mm"], rows["y_mm"]]),
            rows["re"] + 1j * rows["im"],
        )
        towards = tiles[name] - [*points_mm.mean(axis=0) / 1000, height_m]
        half = np.random.default_rng(0).permutation(len(rows)) % 2 == 0
        found = []
        for part in slice(None), half, ~half:
            points, own = points_mm[part] / wavelength_mm, values[part]
            user = user_of(folder, points, own)
            ours = [user.paths[0].u, user.paths[0].v] if user.paths else [np.nan] * 2
            found.append([ours, beamformed(points, own), beamformed(points, own - own.mean())])
            shares.append(user.fit.held_out_share)
        off = np.subtract(found, towards[:2] / np.linalg.norm(towards))
        for case, each in {"all": off[0], "half 1": off[1], "half 2": off[2]}.items():
            errors.setdefault(case, []).append(np.linalg.norm(each, axis=1))
    print("of", len(shares) // 3, "links: analyze, a beamformer, and one with the mean taken off")
    for case, each in errors.items():
        print(case, {limit: np.less(each, limit).sum(axis=0).tolist() for limit in (0.125, 0.25)})
    print("held-out share: least, median, most", np.quantile(shares[::3], [0, 0.5, 1]).round(2))


if __name__ == "__main__":
    part, *given = sys.argv[1:] or ["rooms"]
    with tempfile.TemporaryDirectory() as name:
        {"rooms": rooms, "theory": theory, "cost": cost, "real": real}[part](Path(name), *given)
