"""All users' fields, and how each receiver and capture relates to them."""

from collections.abc import Sequence

import numpy as np

from ma_hil.geometry import Complexes, Floats, Geometry, Pose
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field import alignment
from ma_hil.optimizers.field.basis import Basis, Lattice
from ma_hil.optimizers.field.belief import Belief
from ma_hil.optimizers.field.places import Indices, Places
from ma_hil.optimizers.placement import Grid
from ma_hil.platform import PhaseReference

_BATCH = 64  # samples


def modelled_phase(task: Task) -> PhaseReference:
    """One antenna or one user needs no phase, and finding it would tie up an antenna."""
    by_power = 1 in (task.geometry.antennas, task.users)
    return "none" if task.phase_reference == "per_capture" and by_power else task.phase_reference


class Model:
    """Values are kept in units of the first capture's size, so that the scale does not matter."""

    def __init__(self, geometry: Geometry, users: int, phase: PhaseReference) -> None:
        self.phase = phase
        self.grid = Grid(geometry, geometry.wavelength_mm / 8, most=4000)
        self.basis = Basis(Lattice(geometry, phase == "none"), self.grid)
        self.places = Places(self.basis)
        self.beliefs = [Belief(self.basis, self.places) for _ in range(users)]
        self.gains: Complexes = np.ones(geometry.antennas, dtype=complex)
        self.unit = 0.0
        self._noises: list[tuple[float, float]] = []  # per symbol and per estimate, as stated
        self._learned_at, self._small = 0, self.basis.size < 400

    @property
    def ready(self) -> bool:
        return self._learned_at > 0

    @property
    def unequal(self) -> bool:
        """Whether the receivers' gains have been found to differ."""
        return bool((self.gains != 1).any())

    @property
    def levels(self) -> Floats:
        """The magnitudes of the gains; their phases change no rate."""
        return np.asarray(abs(self.gains))

    def covers(self, pose: Pose) -> np.typing.NDArray[np.bool_]:
        """Which antennas are in the part that is modelled."""
        geometry = self.grid.geometry
        outside = abs(geometry.project(pose) - pose).max(axis=-1)
        return np.asarray(outside < geometry.wavelength_mm / 20)

    def smooth(self, points_mm: Floats) -> tuple[Complexes, Floats]:
        """Means and variances (K, N) at points where nothing was measured."""
        waves = self.basis.at(points_mm)
        means, variances = zip(*(belief.smooth(waves) for belief in self.beliefs), strict=True)
        return np.array(means), np.array(variances)

    def add(self, seen: Observation) -> None:
        if (noted := self._note(seen)) is None:
            return
        values, places = noted
        for belief, own in zip(self.beliefs, values.T, strict=True):
            if self.phase == "per_capture" and self.ready:
                mean, variance = belief.expect(places)
                own = own * np.exp(1j * np.angle(np.vdot(own, mean / (variance + belief.noise))))
            belief.add(own, places)
        self._learn_after(1.3 if self._small else 1.5)

    def add_swept(self, rows: Sequence[Observation]) -> None:
        """Many at a time, which is quicker. Neighbours on a sweep will tell any outlier."""
        if self.phase == "per_capture":  # each capture's phase is found from the ones before
            for seen in rows:
                self.add(seen)
            return
        size = max(_BATCH // len(self.gains), 1)
        for first in range(0, len(rows), size):
            if noted := list(filter(None, map(self._note, rows[first : first + size]))):
                values, places = (np.concatenate(part) for part in zip(*noted, strict=True))
                for belief, own in zip(self.beliefs, values.T, strict=True):
                    belief.add(own, places, trusting=True)
                self._learn_after(1.4 if self._small else 2.2)

    def _note(self, seen: Observation) -> tuple[Complexes, Indices] | None:
        """Its values (antennas, K) in the model's units, and their places."""
        taken, antennas = seen.measurement, np.flatnonzero(self.covers(seen.positions_mm))
        values = np.sqrt(np.maximum(taken.power, 0)) if self.phase == "none" else taken.channel
        if values is None or not len(antennas):
            return None
        self.unit = self.unit or float(abs(values[antennas]).max())
        if not self.unit:
            return None
        self._noises.append(
            (taken.noise_power / self.unit**2, taken.estimate_variance / self.unit**2)
        )
        places = self.places.add(seen.positions_mm[antennas], antennas)
        return (values / self.unit / self.gains[:, None])[antennas], places

    def _learn_after(self, growth: float) -> None:
        """Learning costs far more than adding, and each sample changes less what is learned."""
        if len(self._noises) >= growth * self._learned_at or any(b.outgrown for b in self.beliefs):
            self.learn()

    def learn(self) -> None:
        symbol, estimate = np.median(self._noises, axis=0)
        power = max(belief.power for belief in self.beliefs) or 1.0
        self.noise_power = max(float(symbol), 1e-8 * power)
        # With no variance stated, the noise per symbol is only a first guess.
        stated, confidence = (estimate, 20) if estimate else (symbol, 1)
        stated /= 2 if self.phase == "none" else 1  # half of the noise turns the phase
        for turn in range(2 if self._small else 1):
            for belief in self.beliefs:
                belief.learn(stated, confidence)
            if self.ready and turn == 0:
                self._align()
        for belief in self.beliefs:
            belief.conclude()
        self._learned_at = len(self._noises)

    def means(self) -> Complexes:
        return np.array([belief.mean for belief in self.beliefs])

    def variances(self) -> Floats:
        return np.array([belief.variance for belief in self.beliefs])

    def _align(self) -> None:
        places = self.places
        if self.phase == "per_capture":
            for belief in self.beliefs:
                belief.values *= alignment.phases(belief.misfit(places.capture))[places.capture]
                belief.realign()
        counts = np.bincount(places.antenna, minlength=len(self.gains)) * len(self.beliefs)
        if len(counts) == 1 or counts.min() < 5:
            return
        misfit = np.sum([belief.misfit(places.antenna) for belief in self.beliefs], axis=0)
        misfit *= np.outer(self.gains.conj(), self.gains)  # as for the values that came in
        gains = 1 / alignment.gain_factors(misfit, counts.astype(float), self.phase == "none")
        for belief in self.beliefs:
            belief.values *= (self.gains / gains)[places.antenna]
            belief.realign()
        self.gains = gains
