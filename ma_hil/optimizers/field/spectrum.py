"""How much power each wave of the basis is expected to carry, which sets the correlation."""

import numpy as np

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.basis import Basis

_USUAL = np.array([0.36, 0.18, 0.4, 0.06])  # the mix of the basis's shapes that is assumed at first
# How many well-measured waves it takes to overrule the mix, and a local factor of 1.
_MIX_WEIGHT, _LOCAL_WEIGHT = 2.0, 6.0


class Spectrum:
    """A mix of the basis's shapes, times a local factor that can grow for a line of sight."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._local = np.ones(basis.size)

    def start(self, power: float) -> None:
        varying, constant = (0.25, 1.0) if self._basis.lattice.magnitudes else (1.0, 0.03)
        self._mix = power * np.append(varying * _USUAL, constant)

    @property
    def powers(self) -> Floats:
        return np.asarray(self._local * (self._mix @ self._basis.shapes))

    def at_least(self, power: float) -> None:
        self._mix *= max(1, power / self.powers.sum())

    def learn(self, mean: Complexes, variance: Floats, noise: float) -> None:
        """One step of MacKay's evidence update, held towards the usual mix where data is thin."""
        found = abs(mean) ** 2 / self.powers
        expected = np.maximum(1 - variance / self.powers, 0)  # what `found` would be on average
        parts = self._mix[:, None] * self._basis.shapes
        parts /= parts.sum(axis=0)
        total = self._mix[:-1].sum()
        weight = np.append(np.full(len(_USUAL), _MIX_WEIGHT), 0.3)
        usual = total * np.append(_USUAL, 0.01)
        mix = (self._mix * (parts @ found) + weight * usual) / (parts @ expected + weight)
        mix[:-1] *= max(1, 0.03 * noise / mix[:-1].sum())  # a field too weak to see yet is not nil
        change = (self._mix @ self._basis.shapes) / (mix @ self._basis.shapes)
        self._mix, near = mix, self._basis.neighbours
        self._local = (near @ (found * self._local * change) + _LOCAL_WEIGHT) / (
            near @ expected + _LOCAL_WEIGHT
        )
