"""The paper's CSI baseline: estimate the paths by compressed sensing, then place by PSO."""

import numpy as np
from pydantic import Field

from ma_hil.channel.plane_waves import PlaneWaves, wave
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import nearest_assignment
from ma_hil.optimizers.base import Optimizer, Proposals
from ma_hil.optimizers.baselines import random_poses
from ma_hil.optimizers.swarm import best_pose, fine_grid
from ma_hil.optimizers.tours import tour
from ma_hil.rig.table import Table

_MOST_DIRECTIONS = 161  # per axis
_MOST_SAMPLES = 20_000
_LONGEST_TOUR = 200  # poses; ordering more takes long, and shortens each step little


class CsiOptions(Table):
    most_paths: int = Field(default=100, ge=1, le=1000)
    """Paths to look for, per user."""
    threshold: float = Field(default=1.5, gt=0)
    """A path is kept if it explains this many times the noise variance."""


class CsiOptimizer(Optimizer):
    Options = CsiOptions
    options: CsiOptions
    phase_references = ("absolute",)
    learns_from_history = True

    def proposals(self) -> Proposals:
        budget_s = self.task.time_budget_s
        return self._against_the_clock(budget_s) if budget_s else random_poses(self.task, 1.0)

    def _against_the_clock(self, budget_s: float) -> Proposals:
        """The places are still random, but are visited in a short order."""
        task, geometry = self.task, self.task.geometry
        # Keep time to cross the region to a pose that was never measured; several may take turns.
        crossing_s = task.motion.visit_s(geometry.low_mm, geometry.high_mm)
        crossing_s *= not task.motion.in_turn  # a virtual array only notes its last pose
        until_s = max(budget_s / 2, budget_s - min(geometry.antennas, 2) * crossing_s)
        if not task.taken:
            yield task.positions_mm
        taken = -1
        while task.taken > taken:
            taken = task.taken
            for pose in self._tour(until_s - task.spare_s - task.elapsed_s):
                arrival_s = task.elapsed_s + task.motion.visit_s(task.positions_mm, pose)
                if arrival_s + task.spare_s > until_s:
                    return
                yield pose
        # In a crowded region, a tour may hold no legal pose.
        yield from random_poses(task, (until_s - crossing_s) / budget_s)

    def _tour(self, left_s: float) -> list[Pose]:
        """About as many poses as there is time for."""
        task = self.task

        def scattered(low: Floats, high: Floats, count: int) -> Floats:
            points = task.rng.uniform(low, high, (count, 2))
            return points[np.argsort(points[:, np.argmax(high - low)])]

        count = min(task.budget - task.taken, _LONGEST_TOUR)
        while count > 0:
            drawn = tour(task.geometry, task.positions_mm, count, scattered)
            poses = list(filter(task.geometry.allows, drawn))
            takes_s = sum(map(task.motion.visit_s, [task.positions_mm, *poses], poses))
            if takes_s <= max(left_s, 0):
                return poses
            count = min(int(count * left_s / takes_s), count - 1)
        return []

    def finish(self) -> Pose:
        task, geometry = self.task, self.task.geometry
        history = task.history[-(_MOST_SAMPLES // geometry.antennas) :]
        taken = [seen.measurement for seen in history]
        values = np.array([m.channel for m in taken if m.channel is not None])
        if len(values) < max(len(taken), 1) or not values.any():
            return self.best()
        values = values.reshape(-1, task.users)
        points = np.concatenate([seen.positions_mm for seen in history])
        power = float(np.mean(np.abs(values) ** 2))
        variance = float(np.mean([m.estimate_variance for m in taken]))
        noise = max(float(np.mean([m.noise_power for m in taken])), 1e-9 * power)
        found = [self._pursue(points, user, variance) for user in values.T]
        along_x, along_y, gain = (np.array(part) for part in zip(*found, strict=True))
        paths, grid = PlaneWaves(along_x, along_y, gain / np.sqrt(noise)), fine_grid(geometry)
        if not gain.any():
            return self.best()
        on_grid = paths.on_grid(grid.x_mm, grid.y_mm, geometry.frequency_hz)
        pose = best_pose(lambda at: paths(at, geometry.frequency_hz), grid, on_grid, task.rng, 8)
        return nearest_assignment(geometry, task.positions_mm, pose)

    def _pursue(
        self, points: Floats, values: Complexes, variance: float
    ) -> tuple[Floats, Floats, Complexes]:
        """Orthogonal matching pursuit over a grid of directions. Unused paths have no gain."""
        geometry, most = self.task.geometry, self.options.most_paths
        sizes = np.ptp(points, axis=0) / geometry.wavelength_mm
        counts = np.minimum(2 * np.ceil(4 * sizes).astype(int) + 1, _MOST_DIRECTIONS)
        cos_x, cos_y = (np.linspace(-1, 1, count) * (count > 1) for count in counts)
        waves_x = wave(points[:, :1] * cos_x, geometry.frequency_hz)
        waves_y = wave(points[:, 1:] * cos_y, geometry.frequency_hz)
        unused = cos_y[:, None] ** 2 + cos_x**2 <= 1.05
        power = float(np.mean(np.abs(values) ** 2))
        variance = max(variance, 1e-3 * power)
        along_x, along_y, gain = np.zeros(most), np.zeros(most), np.zeros(most, dtype=complex)
        atoms, residual = np.empty((len(values), most), dtype=complex), values
        gram = np.zeros((most, most), dtype=complex)
        for path in range(min(most, len(values) // 2 + 1)):
            match = np.abs((waves_y.T * residual.conj()) @ waves_x) ** 2 * unused
            row, column = divmod(int(match.argmax()), len(cos_x))
            if match[row, column] <= self.options.threshold * variance * len(values) * (path > 0):
                break
            unused[row, column] = False
            along_x[path], along_y[path] = cos_x[column], cos_y[row]
            atoms[:, path] = waves_x[:, column] * waves_y[:, row]
            chosen, count = atoms[:, : path + 1], path + 1
            gram[path, :count] = atoms[:, path].conj() @ chosen
            gram[:count, path] = gram[path, :count].conj()
            # A ridge, as for paths of equal power, keeps noise out of near-parallel ones.
            ridge = np.eye(count) * count * variance / max(power - variance, 0.1 * power, 1e-300)
            gain[:count] = np.linalg.solve(
                gram[:count, :count] + ridge, (values.conj() @ chosen).conj()
            )
            residual = values - chosen @ gain[:count]
        return along_x, along_y, gain
