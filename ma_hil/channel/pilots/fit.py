"""Weighted least squares on tones, for samples that are cut into equal segments."""

import numpy as np

from ma_hil.geometry import Complexes, Floats


class Fit:
    """Tones at `bins` (J,), in cycles per piece, and last DC, in `samples` (C, segments, L).

    A tone is a table over one segment times a table over the segments, so no basis as long as
    the samples is ever made. Phases are those in the middle.
    """

    def __init__(self, samples: Complexes, weights: Floats, bins: Floats) -> None:
        _, segments, length = samples.shape
        self._samples, self._shares, self.bins = samples, weights / weights.sum(), bins
        self._time = (np.arange(segments) - (segments - 1) / 2) / segments
        turn = 2j * np.pi * np.append(bins, 0.0)[:, None]
        self._fine = np.exp(turn * (np.arange(length) - (length - 1) / 2) / (segments * length))
        self._coarse = np.exp(turn * self._time)
        self._overlap = self._fine @ self._fine.conj().T / length
        self._inverse = np.linalg.inv(self._gram(0) + 1e-12 * np.eye(len(turn)))
        seen, back = samples @ self._fine.conj().T / length, self._coarse.conj().T
        self.amplitudes: Complexes = self._shares @ (seen * back) @ self._inverse  # (C, J + 1)
        self._parts = self.amplitudes[:, None] * self._coarse.T
        # (C, segments, J + 1): how far each tone strays from its amplitude in each segment
        self.strays: Complexes = (seen - self._parts @ self._overlap) * back

    @property
    def crowding(self) -> Floats:
        """The factor by which its neighbours raise each amplitude's variance."""
        return np.asarray(np.abs(self._inverse.diagonal()))

    def residual(self) -> Complexes:
        model = self._parts @ self._fine
        return np.asarray(np.subtract(self._samples, model, out=model))

    def centred(self) -> "Fit":
        """Gaps in the weights split a line into fringes. Move each tone to its highest."""
        shifts = np.linspace(-8, 8, 129)
        turns = self._shares[:, None] * np.exp(-2j * np.pi * np.outer(self._time, shifts))
        envelopes = (self.amplitudes[:, None] + self.strays)[..., :-1].swapaxes(1, 2)
        best = (np.abs(envelopes @ turns) ** 2).sum(axis=0).argmax(axis=1)
        sizes = np.abs(self.amplitudes[:, :-1]).max(axis=0)
        shaded = (np.abs(self.bins - self.bins[:, None]) < 16) & (sizes > sizes[:, None])
        return Fit(self._samples, self._shares, self.bins + shifts[best] * ~shaded.any(axis=1))

    def refined(self) -> "Fit":
        """Gauss-Newton steps take the frequencies from the spectrum's accuracy to the best."""
        fit = self
        for _ in range(4 if len(self.bins) else 0):
            step = fit._step()
            fit = Fit(self._samples, self._shares, fit.bins + np.clip(step, -0.25, 0.25))
            sizes = np.abs(fit.amplitudes[:, :-1]).max(axis=0)
            if (step**2 * sizes).max() < 0.01 * sizes.min():  # the next would be its square
                break
        return fit

    def _step(self) -> Floats:
        own, first = self.amplitudes[:, :-1], self._gram(1)
        spread = (self._gram(2) - first @ self._inverse @ first)[:-1, :-1]
        curvature = (own.T @ own.conj() * spread).real
        curvature += np.diag(1e-6 * np.abs(curvature.diagonal()) + 1e-300)
        slope = ((self._shares * self._time) @ self.strays)[:, :-1]
        pull = (own.conj() * slope).imag.sum(axis=0)
        return np.asarray(np.linalg.solve(curvature, pull) / (2 * np.pi))

    def _gram(self, order: int) -> Complexes:
        weighted = self._coarse * self._shares * self._time**order
        return np.asarray(weighted @ self._coarse.conj().T * self._overlap)
