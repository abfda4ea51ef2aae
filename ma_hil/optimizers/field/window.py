"""A region of very many wavelengths holds more than a budget can learn: model its best part."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.geometry.poses import shared_regions
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.field.basis import Lattice

SCOUTING_SHARE = 0.3  # of the budget, where the region is too large to model whole
MOST_WAVES = 900  # about 13 x 13 wavelengths, or 7 x 7 of magnitudes


def can_model(geometry: Geometry, magnitudes: bool, waves: float = MOST_WAVES) -> bool:
    return Lattice(geometry, magnitudes).size <= waves


def window(
    geometry: Geometry,
    survey: Sequence[Observation],
    best: Pose,
    magnitudes: bool,
    waves: float = MOST_WAVES,
) -> Geometry | None:
    """The largest regions that can be modelled, around where a survey found most power."""
    points = np.array([seen.positions_mm for seen in survey[-500:]])
    power = np.array([seen.measurement.power for seen in survey[-500:]])
    strength = (power / (power.mean(axis=(0, 1)) + 1e-300)).mean(axis=2)
    shared = best.copy()
    for group in shared_regions(geometry):
        shared[group] = _hot_spot(
            points[:, group].reshape(-1, 2), strength[:, group].ravel(), geometry
        )
    sizes = geometry.high_mm - geometry.low_mm
    # If the spacing does not fit into one window, each antenna gets its own.
    for centres in shared, best:
        for side in np.geomspace(
            min(sizes.max(), 900 * geometry.wavelength_mm), geometry.wavelength_mm / 2, 60
        ):
            size = np.minimum(sizes, side)
            low = np.maximum(
                np.minimum(centres - size / 2, geometry.high_mm - size), geometry.low_mm
            )
            regions = np.hstack([low, np.minimum(low + size, geometry.high_mm)])[:, [0, 2, 1, 3]]
            if can_model(Geometry(geometry.frequency_hz, 0, regions.tolist()), magnitudes, waves):
                with suppress(InputError):
                    return replace(geometry, regions_mm=regions.tolist())
                break
    return None


def _hot_spot(points: Floats, strength: Floats, geometry: Geometry) -> Floats:
    """The strong sample with the strongest surroundings."""
    strong = points[np.argsort(-strength)[:50]]
    near = np.exp(
        -((strong[:, None] - points) ** 2).sum(axis=2) / (3 * geometry.wavelength_mm) ** 2
    )
    return np.asarray(strong[(near @ strength / (near.sum(axis=1) + 1)).argmax()])
