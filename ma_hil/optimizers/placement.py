"""Place antennas for the sum rate on a field that is known or believed.

Fields here are scaled to a noise power of 1.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Complexes, Floats, Geometry, Pose

Field: TypeAlias = Callable[[Floats], Complexes]  # points (..., 2) to channels (..., K)
Cells: TypeAlias = NDArray[np.intp]


class Grid:
    """Points over the regions, x running fastest, and which of them each antenna may use."""

    def __init__(self, geometry: Geometry, pitch_mm: float, most: int) -> None:
        self.geometry = geometry
        while True:
            self.x_mm, self.y_mm = (_axis(geometry, axis, pitch_mm) for axis in (0, 1))
            lengths = len(self.x_mm), len(self.y_mm)
            if lengths[0] * lengths[1] <= most or max(lengths) <= 2 * geometry.antennas:
                break
            pitch_mm *= 1.05
        self.points_mm: Floats = np.stack(np.meshgrid(self.x_mm, self.y_mm), -1).reshape(-1, 2)
        low, high = geometry.low_mm[:, None], geometry.high_mm[:, None]
        inside = ((low <= self.points_mm) & (self.points_mm <= high)).all(axis=2)
        self.allowed: NDArray[np.bool_] = inside & ~geometry.kept_out(self.points_mm)  # (M, G)

    def nearest(self, points_mm: Floats) -> Cells:
        column, row = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, points_mm[..., which])
            for which, axis in enumerate((self.x_mm, self.y_mm))
        )
        return row * len(self.x_mm) + column

    def crowded_by(self, points_mm: Floats) -> NDArray[np.bool_]:
        """For each of (..., 2) antennas, the grid points (..., G) too close to it."""
        across = (self.x_mm - points_mm[..., 0, None]) ** 2
        room = self.geometry.min_spacing_mm**2 - (self.y_mm - points_mm[..., 1, None]) ** 2
        return (across[..., None, :] < room[..., None]).reshape(*points_mm.shape[:-1], -1)


def spans(geometry: Geometry, axis: int) -> list[tuple[float, float]]:
    """The stretches of one axis that some region covers, in order."""
    merged: list[tuple[float, float]] = []
    for low, high in sorted(tuple(box[2 * axis : 2 * axis + 2]) for box in geometry.regions_mm):
        if merged and low <= merged[-1][1]:
            low, end = merged.pop()
            high = max(high, end)
        merged.append((low, high))
    return merged


def _axis(geometry: Geometry, axis: int, pitch_mm: float) -> Floats:
    even = [np.linspace(a, b, round((b - a) / pitch_mm) + 1) for a, b in spans(geometry, axis)]
    return np.unique(np.concatenate([*even, geometry.low_mm[:, axis], geometry.high_mm[:, axis]]))


def merit(others: Complexes, candidates: Complexes) -> Floats:
    """2 to the power of the sum rate, (S, G), if each candidate joins the other antennas.

    `others` is (S, M - 1, K) and `candidates` (S, K, G). This is a rank-one update of the MSEs.
    """
    users = others.shape[-1]
    if users == 1:
        rest = 1 + (np.abs(others) ** 2).sum(axis=1)
        return np.asarray(rest + candidates[:, 0].real ** 2 + candidates[:, 0].imag ** 2)
    inverse = np.linalg.inv(others.conj().swapaxes(1, 2) @ others + np.eye(users))
    through = inverse.swapaxes(1, 2) @ candidates
    added = 1 + (through * candidates.conj()).real.sum(axis=1, keepdims=True)
    before = inverse.diagonal(axis1=1, axis2=2).real[..., None]
    errors = before - (through.real**2 + through.imag**2) / added
    return np.asarray(1 / np.maximum(np.maximum(errors, 1e-15).prod(axis=1), 1e-300))


def exchange(
    grid: Grid, fields: Complexes, poses: Floats, sweeps: int, gains: Floats | None = None
) -> tuple[Floats, Floats]:
    """Improve S legal poses at once, by moving one antenna at a time to its best free point.

    `fields` is (S, K, G), or (1, K, G) if all share one. Returns the poses and their sum rates.
    """
    poses, each = poses.copy(), np.arange(len(poses))
    gains = np.ones(poses.shape[1]) if gains is None else gains
    own = each % len(fields)
    rows = fields[own[:, None], :, grid.nearest(poses)] * gains[:, None]  # (S, M, K)
    crowded = grid.crowded_by(poses)
    crowd = crowded.sum(axis=1, dtype=np.int8)
    for _ in range(sweeps):
        before = poses.copy()
        for antenna, gain in enumerate(gains):
            crowd -= crowded[:, antenna]
            value = merit(np.delete(rows, antenna, axis=1), fields if gain == 1 else gain * fields)
            value *= (crowd == 0) & grid.allowed[antenna]
            cell = value.argmax(axis=1)
            found = value[each, cell] > 0
            poses[found, antenna] = grid.points_mm[cell[found]]
            rows[found, antenna] = gain * fields[own[found], :, cell[found]]
            crowded[:, antenna] = grid.crowded_by(poses[:, antenna])
            crowd += crowded[:, antenna]
        if np.array_equal(before, poses):
            break
    return poses, sum_rate(rows, 1.0)


def polish(rate: Callable[[Floats], Floats], pose: Pose, geometry: Geometry) -> Pose:
    """Climb off the grid to the nearest legal peak of `rate`, which takes (..., M, 2) poses."""
    unit = geometry.wavelength_mm / 10
    nudges = np.vstack([np.zeros(pose.size), 1e-4 * np.eye(pose.size)])
    first, second = np.triu_indices(len(pose), 1)
    near = np.hypot(*(pose[first] - pose[second]).T) < geometry.min_spacing_mm + 8 * unit
    first, second, pairs = first[near], second[near], np.arange(near.sum())

    def loss(flat: Floats) -> tuple[float, Floats]:
        rates = rate(unit * (flat + nudges).reshape(-1, *pose.shape))
        return -rates[0], (rates[0] - rates[1:]) / 1e-4

    def room(flat: Floats) -> Floats:
        apart = flat.reshape(-1, 2)[first] - flat.reshape(-1, 2)[second]
        return np.asarray((apart**2).sum(axis=1) - (geometry.min_spacing_mm / unit) ** 2 * 1.0001)

    def room_slope(flat: Floats) -> Floats:
        slope = np.zeros((len(pairs), *pose.shape))
        slope[pairs, first] = 2 * (flat.reshape(-1, 2)[first] - flat.reshape(-1, 2)[second])
        slope[pairs, second] = -slope[pairs, first]
        return slope.reshape(len(pairs), -1)

    low = np.maximum(geometry.low_mm, pose - 3 * unit).ravel() / unit
    high = np.minimum(geometry.high_mm, pose + 3 * unit).ravel() / unit
    found = minimize(
        loss,
        pose.ravel() / unit,
        jac=True,
        method="SLSQP",
        bounds=list(zip(low, high, strict=True)),
        constraints=[{"type": "ineq", "fun": room, "jac": room_slope}] if len(pairs) else [],
        options={"maxiter": 40, "ftol": 1e-6},
    )
    better = geometry.project(unit * found.x.reshape(pose.shape))
    return better if geometry.allows(better) and rate(better) > rate(pose) else pose
