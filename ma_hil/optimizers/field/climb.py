"""The search on a map that is not multipath. It ends only at places that it has measured."""

import numpy as np
from scipy.spatial.distance import cdist

from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import free_for, nearest_assignment, random_pose
from ma_hil.optimizers.base import FieldMap, Task
from ma_hil.optimizers.field.places import Indices
from ma_hil.optimizers.field.readings import Readings
from ma_hil.optimizers.field.relief import Relief, Shape, likeliest, longest_side_mm
from ma_hil.optimizers.placement import Grid, merit

_MOST_PLACES = 200  # that a relief is fitted to
_DEVIATIONS = np.linspace(-1.5, 3.5, 11)  # at which a gain is weighed
_CHANCES = np.exp(-0.5 * _DEVIATIONS**2) / np.exp(-0.5 * _DEVIATIONS**2).sum()
_STARTLING = 2.5  # deviations


class Climber:
    def __init__(self, task: Task, readings: Readings) -> None:
        self._task, self._readings = task, readings
        self._shapes: list[Shape] = []
        self._shaped_at = self._fitted_at = 0
        self._failed: Floats = np.empty((0, 2))
        # With a phase per capture, places from different captures tell little of how well an
        # array parts its users. Only whole poses count then.
        several = task.users > 1 and task.geometry.antennas > 1
        self._whole = several and task.phase_reference == "per_capture"

    def best(self) -> Pose:
        self._fit()
        if not self._whole:
            return self._combined()
        history = self._task.history
        channels = np.array([self._readings.at_least(seen, 0) for seen in history])
        return history[sum_rate(channels / self._unit, 1.0).argmax()].commanded_mm

    def next_pose(self) -> Pose:
        self._fit()
        task, readings = self._task, self._readings
        if readings.disputed.intersection(readings.at(task.positions_mm).tolist()):
            return task.positions_mm
        if self._in_doubt():
            return self._combined()
        points = self._candidates()
        worth, pose = self._gains(points), task.positions_mm.copy()
        geometry, motion = task.geometry, task.motion
        seconds = motion.travel_s(cdist(pose, points))
        haste = 0.7 if task.time_budget_s else 0.1  # else seconds only break near-ties
        dwell, longest = motion.settle_s + motion.capture_s + 1e-3, 0.0
        free = self._allowed(points)
        for _ in range(len(pose)):
            value = free * (worth + 1e-300) / (dwell + np.maximum(seconds, longest)) ** haste
            antenna, chosen = divmod(int(value.argmax()), len(points))
            if not free[antenna, chosen]:
                return random_pose(geometry, task.rng)
            pose[antenna], longest = points[chosen], max(longest, seconds[antenna, chosen])
            free &= np.hypot(*(points - pose[antenna]).T) >= geometry.min_spacing_mm
            free[antenna] = False
            # What one antenna will learn, the next need not.
            worth *= 1 - np.mean([r.likeness(pose[antenna], points) for r in self._reliefs], axis=0)
        return nearest_assignment(geometry, task.positions_mm, pose)

    def avoid(self, pose: Pose) -> None:
        """Nothing could be measured there. It may be a hole in a map, which would stay a gap."""
        self._failed = np.vstack([self._failed, pose])[-_MOST_PLACES:]

    def predict(self) -> FieldMap:
        self._fit()
        grid = Grid(self._task.geometry, longest_side_mm(self._task.geometry) / 60, most=4000)
        inside, power, deviation = np.where(grid.allowed.any(axis=0), 1, np.nan), [], []
        for relief in self._reliefs:
            mean, spread = relief.heights(grid.points_mm)
            low, middle, high = relief.levels(mean + np.outer([-1, 0, 1], spread)) ** 2 * inside
            power.append(middle.reshape(len(grid.y_mm), -1))
            deviation.append((high - low).reshape(len(grid.y_mm), -1) / 2)
        return FieldMap(grid.x_mm, grid.y_mm, np.dstack(power), np.dstack(deviation))

    def _fit(self) -> None:
        task, readings = self._task, self._readings
        if self._fitted_at == len(task.history):
            return
        self._fitted_at = len(task.history)
        assert task.leader is not None
        leading = readings.at(task.leader.commanded_mm)
        self._kept = kept = _chosen(readings.levels, leading)
        self._points, levels = readings.points_mm[kept], readings.levels[kept].T
        if len(readings) >= 1.1 * self._shaped_at:
            self._shapes = [likeliest(task.geometry, self._points, own)[0] for own in levels]
            self._shaped_at = len(readings)
        noise = readings.noise / readings.counts[kept]
        self._reliefs = [
            Relief(shape, self._points, own, noise)
            for shape, own in zip(self._shapes, levels, strict=True)
        ]
        stated = np.median([seen.measurement.noise_power for seen in task.history[-20:]])
        self._unit = max(float(stated) ** 0.5, 1e-4 * float(levels.max())) or 1.0
        believed = np.transpose([relief.levels(relief.own_heights) for relief in self._reliefs])
        self._channels: Complexes = np.asarray(believed * readings.phases[kept] / self._unit)
        self._best = self._combine(np.searchsorted(kept, leading))

    def _combine(self, leading: Indices) -> Indices:
        """The best pose that can be made of the measured places."""
        geometry, channels, points = self._task.geometry, self._channels, self._points
        starts = [leading]
        for seen in self._task.history[-1:]:
            places = self._readings.at(seen.commanded_mm)
            if np.isin(places, self._kept).all():
                starts.append(np.searchsorted(self._kept, places))
        for places in starts:
            for antenna in np.tile(np.arange(len(places)), 3):
                value = merit(np.delete(channels[places], antenna, axis=0)[None], channels.T[None])
                free = free_for(geometry, points[places], antenna, points)
                if free.any():
                    places[antenna] = (value[0] * free).argmax()
        return max(starts, key=lambda places: float(sum_rate(channels[places], 1.0)))

    def _combined(self) -> Pose:
        task = self._task
        return nearest_assignment(task.geometry, task.positions_mm, self._points[self._best])

    def _in_doubt(self) -> bool:
        """Whether the best pose needs a look: it is untried, or may rest on an outlier."""
        task, readings = self._task, self._readings
        if self._whole and task.spent > 0.6:
            places = set(self._kept[self._best])
            if all(set(readings.at(seen.commanded_mm)) != places for seen in task.history):
                return True
        lone = self._best[readings.counts[self._kept[self._best]] == 1]
        if not len(lone):
            return False
        startling = max(relief.surprise[lone].max() for relief in self._reliefs) > _STARTLING
        return readings.erratic or (startling and task.spent > 0.5)

    def _candidates(self) -> Floats:
        """Points all over the regions, and ever closer around the best places."""
        geometry, rng = self._task.geometry, self._task.rng
        owners = rng.integers(geometry.antennas, size=600)
        low, high = geometry.low_mm[owners], geometry.high_mm[owners]
        points = rng.uniform(low, high)
        reach = np.geomspace(0.003, 0.2, 300)[:, None] * (high - low)[:300]
        points[:300] = self._points[self._best][owners[:300]] + reach * rng.normal(size=(300, 2))
        return np.vstack([np.clip(points, low, high), self._points])

    def _allowed(self, points: Floats) -> np.typing.NDArray[np.bool_]:
        geometry = self._task.geometry
        inside = (geometry.low_mm[:, None] <= points) & (points <= geometry.high_mm[:, None])
        return np.asarray(inside.all(axis=2) & ~geometry.kept_out(points))

    def _gains(self, points: Floats) -> Floats:
        """The rate that each point is expected to add, if it takes a place in the best pose."""
        count, fields = len(self._points), []
        bold = 2 - self._task.spent  # a peak is a rare thing, which the samples so far understate
        for relief in self._reliefs:
            mean, spread = relief.heights(points)
            spread *= bold
            mean[-count:], spread[-count:] = relief.own_heights, relief.own_deviations
            fields.append(relief.levels(mean + _DEVIATIONS[:, None] * spread))
        apart = cdist(points, self._points)
        nearest = apart.argmin(axis=1)
        possible = np.stack(fields, axis=1) * self._readings.phases[self._kept[nearest]].T
        best, pose = self._channels[self._best], self._points[self._best]
        rate, gains = sum_rate(best, 1.0), np.zeros(len(points))
        for antenna in range(len(best)):
            rates = np.log2(merit(np.delete(best, antenna, axis=0)[None], possible / self._unit))
            free = free_for(self._task.geometry, pose, antenna, points)
            gains = np.maximum(gains, free * (_CHANCES @ np.maximum(rates - rate, 0)))
        gap = apart.min(axis=1)
        gains *= self._readings.heard * np.where(gap < self._flat_mm(), 1e-3, 1)
        # With nothing to gain or nothing to go by, the widest gap is worth a look.
        gains += 0.01 * (gap / longest_side_mm(self._task.geometry)) ** 2
        gains[cdist(points, self._failed).min(axis=1, initial=np.inf) < gap] *= 0.02
        return gains

    def _flat_mm(self) -> float:
        """How far the very same value is read again, as on a coarse map or a coarse meter."""
        levels = self._readings.levels[self._kept]
        same = (levels[:, None] == levels).all(axis=2)
        apart = cdist(self._points, self._points)
        np.fill_diagonal(apart, np.inf)
        tied = same[np.arange(len(same)), apart.argmin(axis=1)] & (len(same) > 1)
        tied &= levels.sum(axis=1) >= np.median(levels.sum(axis=1))
        return float(apart.min(axis=1)[tied].max(initial=0))


def _chosen(levels: Floats, leading: Indices) -> Indices:
    """All places or, of very many, the strongest and an even share of the rest."""
    strength = (levels / (levels.max(axis=0) + 1e-300)).max(axis=1)
    spread = np.linspace(0, len(levels) - 1, _MOST_PLACES // 2).astype(np.intp)
    strongest = np.argsort(-strength)[: _MOST_PLACES // (1 if len(levels) <= _MOST_PLACES else 2)]
    return np.unique(np.concatenate([strongest, spread, leading]))
