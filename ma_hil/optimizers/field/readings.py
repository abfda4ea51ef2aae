"""What was measured at each place, with no model of what lies between."""

import numpy as np

from ma_hil.channel.objectives import channel_of
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.field.places import Indices


class Readings:
    """The magnitudes at C places, for K users. Repeats are averaged, and outliers left out."""

    def __init__(self, users: int) -> None:
        self._known: dict[tuple[float, ...], int] = {}
        self._samples: list[list[Floats]] = []
        self._stated = 0.0
        self._scatter: dict[int, tuple[float, int]] = {}  # by place: squares, and their count
        self.points_mm: Floats = np.empty((0, 2))
        self.levels: Floats = np.empty((0, users))
        self.phases: Complexes = np.empty((0, users), dtype=complex)  # as last seen
        self.counts: Indices = np.empty(0, np.intp)  # of the samples that agree
        self.disputed: set[int] = set()  # places with two samples, one of which is wrong
        self.erratic = False  # whether the rig has given an outlier

    def __len__(self) -> int:
        return len(self._known)

    @property
    def noise(self) -> float:
        """The variance of one magnitude: as stated, or as repeats show if that is more."""
        squares, count = np.sum([(0, 0), *self._scatter.values()], axis=0)
        return max(self._stated, float(squares / max(count, 1)))

    @property
    def heard(self) -> bool:
        """Whether any place is stronger than noise alone would make the best of them."""
        return bool(self.levels.max() ** 2 > 2 * self.noise * (np.log(self.levels.size) + 3))

    @property
    def has_spike(self) -> bool:
        """Whether a confirmed place outdoes all others by more than multipath makes likely."""
        power = self.levels**2
        share = (power[self.counts > 1].max(axis=0, initial=0) / (power.sum(axis=0) + 1e-300)).max()
        chance = len(self) * (1 - share) ** (len(self) - 1)  # Fisher's test
        return bool(chance < 1e-6 and share > 0.25)  # a receiver with more gain has a lower share

    def at(self, pose: Pose) -> Indices:
        """The place of each antenna, or -1 where nothing was measured."""
        return np.array([self._known.get(tuple(point), -1) for point in pose.round(4).tolist()])

    def confirms(self, pose: Pose) -> bool:
        """Whether repeats agree at each place of a measured pose."""
        return bool(self.counts[self.at(pose)].min() > 1)

    def at_least(self, seen: Observation, deviations: float) -> Complexes:
        """A measured channel, less what repeats deny and so many deviations of the noise."""
        channel, places = channel_of(seen.measurement), self.at(seen.commanded_mm)
        margin = deviations * np.sqrt(self.noise / self.counts[places, None])
        levels = np.maximum(np.minimum(abs(channel), self.levels[places]) - margin, 0)
        return np.asarray(levels * np.exp(1j * np.angle(channel)))

    def add(self, seen: Observation) -> None:
        self._stated = seen.measurement.estimate_variance / 2  # the other half turns the phase
        for point, values in zip(seen.commanded_mm, channel_of(seen.measurement), strict=True):
            place = self._known.setdefault(tuple(point.round(4).tolist()), len(self))
            if place == len(self._samples):
                self._samples.append([])
                self.points_mm = np.vstack([self.points_mm, point])
                self.levels = np.vstack([self.levels, abs(values)])
                self.phases = np.vstack([self.phases, values])
                self.counts = np.append(self.counts, 1)
            self._samples[place].append(abs(values))
            self.phases[place] = np.exp(1j * np.angle(values))
            if len(self._samples[place]) > 1:
                self._pool(place)

    def _pool(self, place: int) -> None:
        samples = np.array(self._samples[place])
        # Repeats side with their median; between two, with the weaker.
        middle = samples[np.argsort(samples.sum(axis=1))[(len(samples) - 1) // 2]]
        room = 0.3 * np.maximum(middle, self.levels.mean(axis=0)) + 7 * self.noise**0.5
        kept = samples[(abs(samples - middle) <= room).all(axis=1)]
        self.levels[place], self.counts[place] = kept.mean(axis=0), len(kept)
        self._scatter[place] = float(kept.var(axis=0).mean()) * len(kept), len(kept) - 1
        self.erratic |= len(kept) < len(samples)
        self.disputed.discard(place)
        if (len(kept), len(samples)) == (1, 2):
            self.disputed.add(place)
