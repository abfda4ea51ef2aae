"""What a lab does without an optimizer: cover the region evenly, interpolate, go to the best place.

They interpolate as the map of a scan does. Nothing that they measure changes where they measure.
"""

from itertools import count, pairwise, takewhile

import numpy as np

from ma_hil.channel.interpolation import Interpolator
from ma_hil.channel.objectives import channel_of
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import nearest_assignment
from ma_hil.motion import Sweep
from ma_hil.optimizers import Optimizer, Proposals
from ma_hil.optimizers.placement import exchange
from ma_hil.optimizers.swarm import best_pose, fine_grid
from ma_hil.procedures.shapes import raster

_END_INSET = 0.1  # wavelengths that a row stops short of the edge


class _Interpolating(Optimizer):
    def finish(self) -> Pose:
        task, geometry = self.task, self.task.geometry
        if not task.history:
            return self.best()
        powers = task.phase_reference != "absolute"
        taken = [seen.measurement for seen in task.history]
        values = np.vstack([channel_of(m) / np.sqrt(m.noise_power) for m in taken])
        points = np.vstack([seen.positions_mm for seen in task.history])
        fitted = Interpolator(
            points, abs(values) ** 2 if powers else values, geometry.wavelength_mm, powers
        )

        def field(points_mm: Floats) -> Complexes:
            found = np.nan_to_num(fitted(points_mm.reshape(-1, 2)).values)
            found = np.sqrt(found.clip(0)) + 0j if powers else found
            return np.asarray(found.reshape(*points_mm.shape[:-1], -1))

        grid, here = fine_grid(geometry), task.positions_mm
        on_grid = field(grid.points_mm)
        pose = nearest_assignment(geometry, here, best_pose(field, grid, on_grid, task.rng, 8))
        # If there is no time to get there, take the best among ever nearer places.
        left_s = (task.time_budget_s or np.inf) - task.elapsed_s
        apart_mm = np.linalg.norm(grid.points_mm - here[:, None], axis=2)
        for reach_mm in np.linspace(apart_mm.max(), 0, 20):
            if self._reach_s(pose) <= left_s:
                break
            grid.allowed &= apart_mm <= reach_mm
            pose = exchange(grid, on_grid.T[None], here[None], sweeps=6)[0][0]
            pose = nearest_assignment(geometry, here, pose)
        return pose

    def _reach_s(self, pose: Pose) -> float:
        assert self.task.limits
        return self.task.limits.duration_s(self.task.positions_mm, pose)


class Raster(_Interpolating):
    """One antenna stops in the middle of each cell, just under half a wavelength apart.

    At exactly half, waves along the plane from opposite sides would look the same.
    """

    def proposals(self) -> Proposals:
        geometry = self.task.geometry
        low, high = geometry.low_mm[0], geometry.high_mm[0]
        side = float((high - low).max())
        step = side / (int(2 * side / geometry.wavelength_mm + 1e-9) + 1)
        within = np.column_stack([low + step / 2, high]).ravel().tolist()
        yield from (pose for pose in raster(geometry, step, within))


class SweptRaster(_Interpolating):
    """As many rows as the time budget allows. The antennas share one region, a strip each."""

    _heading: Pose | None = None

    def proposals(self) -> Proposals:
        task = self.task
        assert task.time_budget_s
        # The last move is given the time of one more row.
        left_s = task.time_budget_s - task.motion.sweep_s(self._sweeps(1)[0]) - task.motion.settle_s
        fitting = takewhile(lambda rows: self._takes_s(rows) <= left_s, count(1))
        for sweep in self._sweeps(max(fitting, default=1)):
            self._heading = sweep.end_mm
            yield sweep

    def best(self) -> Pose:
        """So that the loop keeps no time for a way back to the best row: `finish` has its own."""
        return super().best() if self._heading is None else self._heading

    def _sweeps(self, rows: int) -> list[Sweep]:
        """Serpentines of so many rows each. Neighbours begin at opposite sides, which is nearer."""
        task, geometry = self.task, self.task.geometry
        low, high, strips = geometry.low_mm[0], geometry.high_mm[0], np.arange(geometry.antennas)
        middle = (low[0] + high[0]) / 2
        half = high[0] - middle - _END_INSET * geometry.wavelength_mm
        pitch = (high[1] - low[1]) / rows / len(strips)
        first = np.column_stack(
            [middle - half * (-1) ** strips, low[1] + pitch * (0.5 + rows * strips)]
        )
        x, y = nearest_assignment(geometry, task.positions_mm, first).T
        corners = [
            np.column_stack([middle + (x - middle) * (-1) ** (row + end), y + row * pitch])
            for row in range(rows)
            for end in (0, 1)
        ]
        assert task.sweep_mm_s
        return [Sweep(start, end, task.sweep_mm_s) for start, end in pairwise(corners)]

    def _takes_s(self, rows: int) -> float:
        sweeps = self._sweeps(rows)
        return self._reach_s(sweeps[0].start_mm) + sum(map(self.task.motion.sweep_s, sweeps))
