"""What one step measured, as samples in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats
from ma_hil.loop.observation import Observation, averaged
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.places import Indices


@dataclass(frozen=True)
class Samples:
    """N of them. An antenna that stood still has one, which is its mean over the step."""

    antenna: Indices
    points_mm: Floats
    values: Complexes  # (N, K)
    noise: Floats  # (N, K)
    still: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.antenna)

    def only(self, which: NDArray[np.bool_]) -> Self:
        return replace(self, **{name: part[which] for name, part in vars(self).items()})


def samples_of(
    rows: Sequence[Observation],
    still: NDArray[np.bool_],
    model: Model,
    gains: Complexes,
    scatter: float,
) -> Samples:
    """A row at a time, with the antennas that are in the modelled part.

    `scatter` is the variance that single captures have shown, whatever the rig states.
    """
    taken = [seen.measurement for seen in rows]
    if model.phase == "none":
        values = np.sqrt(np.maximum([each.power for each in taken], 0)) + 0j
    else:
        values = np.array([each.channel for each in taken])
    values = values / model.unit / gains[:, None]
    stated = np.array([max(each.estimate_variance, scatter / averaged(each)) for each in taken])
    stated /= model.unit**2
    learned = np.array([belief.noise for belief in model.beliefs])
    noise = np.where(stated[:, None] > 0, stated[:, None], learned)[:, None]
    noise = noise / squared(gains)[:, None] / (2 if model.phase == "none" else 1)
    points = np.array([seen.positions_mm for seen in rows])
    count, users = len(rows), values.shape[2]
    found = Samples(
        np.tile(np.arange(len(still)), count),
        points.reshape(-1, 2),
        values.reshape(-1, users),
        noise.reshape(-1, users),
        np.tile(still, count),
    )
    return found.only(model.covers(points).ravel())


def joined(parts: Sequence[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def pooled(samples: Samples) -> Samples:
    """With one sample for each antenna that stood still."""
    keep, values, noise = ~samples.still, samples.values.copy(), samples.noise.copy()
    for antenna in np.unique(samples.antenna[samples.still]):
        own = np.flatnonzero(samples.antenna == antenna)
        values[own[0]], noise[own[0]] = values[own].mean(axis=0), noise[own].mean(axis=0) / len(own)
        keep[own[0]] = True
    return replace(samples, values=values, noise=noise).only(keep)
