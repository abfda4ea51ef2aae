"""The best pose on a known field: particle swarm optimization, then local polishing."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.geometry.poses import random_pose
from ma_hil.optimizers.placement import Field, Grid, exchange, polish

_PARTICLES, _ROUNDS = 60, 60


def fine_grid(geometry: Geometry) -> Grid:
    return Grid(geometry, geometry.wavelength_mm / 16, most=20_000)


def best_pose(
    field: Field,
    grid: Grid,
    on_grid: Complexes,
    rng: np.random.Generator,
    restarts: int,
    known: Sequence[Pose] = (),
) -> Pose:
    """`on_grid` (G, K) holds the field at the grid's points. No `known` pose beats the result."""
    geometry = grid.geometry
    particles = np.array([random_pose(geometry, rng) for _ in range(_PARTICLES)])
    leaders = _swarm(grid, on_grid, particles, rng)
    # A swarm settles on one peak per antenna; exchanges from many starts try the others.
    starts = np.array([*leaders[:2], *particles[:restarts], *known])
    poses, rates = exchange(grid, np.ascontiguousarray(on_grid.T)[None], starts, sweeps=6)
    distinct = np.unique(rates.round(9), return_index=True)[1][::-1]

    def rate(pose: Floats) -> Floats:
        return sum_rate(np.nan_to_num(field(pose)), 1.0)

    best_known = sorted(known, key=lambda pose: -rate(pose))[:1]
    finalists = [*poses[distinct[: 1 + restarts // 4]], *best_known]
    return max((polish(rate, pose, geometry) for pose in finalists), key=lambda p: float(rate(p)))


def _swarm(grid: Grid, on_grid: Complexes, poses: Floats, rng: np.random.Generator) -> Floats:
    """Each particle's best legal pose, the best first."""
    geometry = grid.geometry
    first, second = np.triu_indices(geometry.antennas, 1)

    def fitness(poses: Floats) -> Floats:
        gaps = np.linalg.norm(poses[:, first] - poses[:, second], axis=2)
        illegal = (gaps < geometry.min_spacing_mm).any(1) | geometry.kept_out(poses).any(1)
        return np.where(illegal, -1.0, sum_rate(on_grid[grid.nearest(poses)], 1.0))

    velocity, bests, rates = np.zeros_like(poses), poses.copy(), fitness(poses)
    for inertia in np.linspace(0.9, 0.4, _ROUNDS):
        own, social = 1.4 * rng.random((2, *poses.shape))
        velocity = inertia * velocity + own * (bests - poses)
        velocity += social * (bests[rates.argmax()] - poses)
        poses = geometry.project(poses + velocity)
        now = fitness(poses)
        bests[now > rates] = poses[now > rates]
        rates = np.maximum(rates, now)
    return bests[np.argsort(-rates)]
