"""All users' fields over a band: where the mean rate is highest, and where to look next."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ma_hil.channel.objectives import complex_normal, sum_rate
from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.geometry.poses import random_pose
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.field.basis import Basis, Lattice
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.tones import Tones
from ma_hil.optimizers.placement import Grid, merit, polish

_MOST_TONES = 64  # evenly chosen from a trace
_EXPLAINED = 0.1  # of the power; if more is left beyond the noise, the waves are not believed
_BOLD = 2.0  # deviations by which a place may be better than it seems


class BandModel:
    """`geometry` has the band's highest frequency, whose waves can describe the lower ones too."""

    def __init__(self, geometry: Geometry, users: int, points: int, magnitudes: bool) -> None:
        self.grid = Grid(geometry, geometry.wavelength_mm / 8, most=4000)
        self._basis, self._magnitudes = Basis(Lattice(geometry, magnitudes), self.grid), magnitudes
        count = min(points, _MOST_TONES)
        self._chosen = ((np.arange(count) + 0.5) * points / count).astype(np.intp)
        self._users = [Tones(self._basis, count) for _ in range(users)]
        self._noises: list[tuple[float, float]] = []  # per symbol and per estimate, as stated
        self._unit = 0.0
        self._errors = complex_normal(np.random.default_rng(0), (count, geometry.antennas, users))

    @property
    def ready(self) -> bool:
        return bool(self._noises)

    @property
    def believable(self) -> bool:
        """Whether `rate` can be trusted at a pose that was never measured."""
        parted = self._magnitudes and min(len(self._users), self.grid.geometry.antennas) > 1
        fits = all(u.noise < 2 * self._stated + _EXPLAINED * u.power for u in self._users)
        return fits and not parted

    def learn(self, rows: Sequence[Observation]) -> None:
        geometry, points, values = self.grid.geometry, [], []
        for seen in rows:
            taken, pose = seen.measurement, seen.positions_mm
            inside = abs(geometry.project(pose) - pose).max(axis=1) < geometry.wavelength_mm / 20
            own = np.asarray(taken.trace)[self._chosen][:, inside]
            self._unit = self._unit or float(abs(own).max(initial=0))
            if self._unit and inside.any():
                points.append(pose[inside])
                values.append((abs(own) + 0j if self._magnitudes else own) / self._unit)
                self._noises.append((taken.noise_power, taken.estimate_variance))
        if not points:
            return
        symbol, estimate = np.median(self._noises, axis=0) / self._unit**2
        self._stated = float(estimate / 2 if self._magnitudes else estimate)
        waves = self._basis.at(np.vstack(points))
        for user, own in zip(self._users, np.concatenate(values, axis=1).T, strict=True):
            user.add(waves, own)
            user.learn(self._stated)
        self._noise = max(float(symbol), 1e-8 * max(user.power for user in self._users))

    def rate(self, poses: Floats) -> Floats:
        """The mean sum rate of poses (..., M, 2), by the fields' means, or less.

        Where users drown each other, a mean that has shrunk to nothing promises a clear channel
        to the other. So the rate is also taken with a likely error at each frequency.
        """
        waves = self._basis.at(poses)
        means = np.stack([user.at(waves).swapaxes(-1, -2) for user in self._users], axis=-1)
        channels = means / np.sqrt(self._noise)  # (..., B, M, K)
        if self._magnitudes and poses.shape[-2] > 1:
            return np.asarray(np.log2(1 + squared(channels).sum(axis=-2)).sum(-1).mean(-1))
        deviations = np.stack([user.deviation(waves) for user in self._users], axis=-1)
        erring = channels + deviations[..., None, :, :] * self._errors / np.sqrt(self._noise)
        return np.asarray(sum_rate(np.array([channels, erring]), 1.0).mean(axis=-1).min(axis=0))

    def best_pose(self, start: Pose, rng: np.random.Generator, restarts: int) -> Pose:
        geometry = self.grid.geometry
        fields = np.stack([user.mean for user in self._users], axis=1) / np.sqrt(self._noise)
        if self._magnitudes and geometry.antennas > 1:  # take the users for wholly parted
            fields = fields.reshape(-1, 1, fields.shape[-1])
        elif len(self._users) > geometry.antennas:  # see `rate`
            deviations = np.sqrt([user.variance / self._noise for user in self._users])
            fields = fields + deviations * self._errors[:, 0, :, None]
        starts = [start] if geometry.allows(start) else [geometry.legal_pose]
        starts += [random_pose(geometry, rng) for _ in range(restarts * (geometry.antennas > 1))]
        found = np.array([self._exchanged(fields, pose) for pose in starts])
        return polish(self.rate, found[self.rate(found).argmax()], geometry)

    def _exchanged(self, fields: Complexes, start: Pose) -> Pose:
        """Move one antenna at a time to its best free cell. `fields` is (B, K, G)."""
        grid, pose = self.grid, start.copy()
        for _ in range(3):
            before = pose.copy()
            for antenna in range(len(pose)):
                others = np.delete(pose, antenna, axis=0)
                rows = fields[:, :, grid.nearest(others)].swapaxes(1, 2)
                free = grid.allowed[antenna].copy()
                for other in others:
                    free &= ~grid.crowded_by(other)
                if free.any():
                    rates = np.log(merit(rows, fields)).mean(axis=0)
                    pose[antenna] = grid.points_mm[np.where(free, rates, -np.inf).argmax()]
            if np.array_equal(before, pose):
                break
        return pose

    def looks(self, here: Pose, seconds: Callable[[Pose, Floats], Floats]) -> Iterator[Pose]:
        """Poses of places that are in doubt and may be good. Each counts on those before it."""
        grid, users, antennas = self.grid, self._users, len(here)
        doubt = np.array([user.variance for user in users])
        hope, lessons = self._hope(doubt), list[Complexes]()
        noise, power = np.array([(user.noise, user.power) for user in users]).T[..., None]
        while True:
            pose, free, costs = here.copy(), grid.allowed.copy(), seconds(here, grid.points_mm)
            for _ in range(antennas):
                value = free * (hope * (doubt / power).mean(axis=0) + 1e-300) / costs
                antenna, cell = divmod(int(value.argmax()), value.shape[1])
                if not free[antenna, cell]:
                    return
                pose[antenna] = grid.points_mm[cell]
                costs = np.maximum(costs, costs[antenna, cell])  # antennas travel together
                free &= ~grid.crowded_by(pose[antenna])
                free[antenna] = False
                link = np.array([user.covariance(cell) for user in users])
                link -= sum(earlier * earlier[:, [cell]].conj() for earlier in lessons)
                lessons.append(link / np.sqrt(doubt[:, [cell]] + noise))
                doubt = np.maximum(doubt - squared(lessons[-1]), 1e-6 * doubt)
            yield (here := pose)

    def _hope(self, doubt: Floats) -> Floats:
        """For each cell, about 1 if it may be among the best, and less the less likely that is."""
        users, antennas = self._users, self.grid.geometry.antennas
        worth, unknown = np.zeros((2, doubt.shape[1]))
        for user, own in zip(users, doubt, strict=True):
            rest = self._noise + (antennas - 1) * user.power
            worth += np.log(rest + squared(user.mean) + own).mean(axis=0)
            unknown += own / user.power / len(users)
        worth = (worth - worth.mean()) / (worth.std() + 1e-300)
        bold = worth + _BOLD * np.sqrt(unknown / (unknown.mean() + 0.1))
        among_best = np.quantile(bold, max(1 - 0.02 * antennas, 0.5))
        return np.asarray(np.exp(np.minimum(bold - among_best, 0)))
