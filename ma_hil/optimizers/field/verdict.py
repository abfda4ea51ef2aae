"""Is the map multipath? Then plane waves foretell the magnitude at new places best."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e

from ma_hil.channel.objectives import channel_of
from ma_hil.geometry import Floats
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.relief import likeliest

_MOST_PLACES = 128  # then the verdict stands
_WILD = 0.03  # the share of samples that may be outliers
_SHALLOW = 0.35  # deviation over mean of the magnitudes; Rayleigh fading has 0.52
_TELLING = 7  # wavelengths of way
_FADING = 0.7  # mean square change over the variance; independent levels have 2
_FEW = 40  # measurements by one antenna


class Verdict:
    """Compares the log-densities that the waves and a relief give to each place's first sample."""

    def __init__(self, task: Task, model: Model | None) -> None:
        self._task, self._model = task, model
        self._points: Floats = np.empty((0, 2))
        self._levels: Floats = np.empty((0, task.users))
        self._waves = self._lead = 0.0
        self._judged_at = 1
        # With few samples, or in a region too large to model, the waves gain little where they are
        # right and lose much where they are wrong. At first it is they that must prove themselves.
        few = task.geometry.antennas == 1 and task.budget < _FEW
        self._presumed = model is not None and not few

    def add(self, seen: Observation, new: NDArray[np.bool_]) -> None:
        """Score the waves on the antennas at new places. The model must not have seen them yet."""
        if len(self._points) >= _MOST_PLACES:
            return
        levels, model = np.asarray(abs(channel_of(seen.measurement)), float), self._model
        foretold, covered = np.zeros_like(levels), np.zeros_like(new)
        if model and model.ready:
            foretold, covered = _density(model, seen, levels), model.covers(seen.positions_mm)
        for antenna in np.flatnonzero(new):
            if len(self._levels):
                self._score(levels[antenna], foretold[antenna] if covered[antenna] else None)
            self._points = np.vstack([self._points, seen.commanded_mm[antenna]])
            self._levels = np.vstack([self._levels, levels[antenna]])

    def contradicted(self) -> bool:
        count, levels, geometry = len(self._points), self._levels, self._task.geometry
        # A line of sight makes fading shallow. The waves foretell that late, but place well on it.
        if self._presumed and (levels.std(axis=0) < _SHALLOW * levels.mean(axis=0)).all():
            return False
        # A clear verdict is seldom overturned, and costs the more the more places there are.
        if count >= (1.2 if abs(self._lead) < 10 else 1.6) * self._judged_at:
            relief = sum(likeliest(geometry, self._points, own)[1] for own in levels.T)
            self._lead, self._judged_at = relief - self._waves, count
        return self._lead > (2 if self._presumed or self._task.spent > 0.6 else -3)

    def _score(self, level: Floats, foretold: Floats | None) -> None:
        count = len(self._levels)
        scale = np.sqrt((self._levels**2).mean(axis=0))
        scale = np.maximum(scale, 1e-9 * level) + 1e-150
        # Rayleigh's density, for a mean power that is known from so many samples only.
        density = 2 * level / scale**2 * (1 + (level / scale) ** 2 / count) ** -(count + 1.0)
        if foretold is not None:  # a young model is too sure of its scale
            density += count / (count + 3) * (foretold - density)
        density += _WILD * (scale / (scale + level) ** 2 - density)
        self._waves += float(np.log(density).sum())


def _density(model: Model, seen: Observation, levels: Floats) -> Floats:
    """Of the magnitudes (M, K), by the model: folded normal if it has no phase, else Rice's."""
    mean, variance = model.smooth(seen.positions_mm)
    scale = model.unit * model.levels[:, None]
    levels, middle = levels / scale, abs(mean.T)
    spread = variance.T + [belief.noise for belief in model.beliefs]
    if model.phase == "none":
        halves = sum(np.exp(-((levels - m) ** 2) / (2 * spread)) for m in (middle, -middle))
        return np.asarray(halves / np.sqrt(2 * np.pi * spread) / scale)
    bell = np.exp(-((levels - middle) ** 2) / spread) * i0e(2 * levels * middle / spread)
    return np.asarray(2 * levels / spread * bell / scale)


def fades(rows: Sequence[Observation], wavelength_mm: float) -> bool | None:
    """Whether the level along a swept way changes within a wavelength, as multipath's does.

    None if the way is too short to tell.
    """
    if len(rows) < 2:
        return None
    places = np.array([seen.positions_mm for seen in rows])
    come = np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=2), axis=0) / wavelength_mm
    if come[-1].sum() < _TELLING or come[-1].max() < 2:
        return None
    levels = np.log(np.maximum([seen.measurement.power for seen in rows[1:]], 1e-300))
    levels = np.maximum(levels, levels.max(axis=(0, 1)) - 14)  # 60 dB; a null says little
    changes = []
    for antenna, along in enumerate(come.T):
        for lag in 0.4, 0.7:  # two, as a standing wave repeats
            later = np.searchsorted(along, along + lag)
            later = later[later < len(along)]
            changes.append(levels[later, antenna] - levels[: len(later), antenna])
    return bool(np.mean(np.vstack(changes) ** 2) >= levels.var(axis=(0, 1)).mean() * _FADING)
