"""The limits of a replayed map whose samples fill only a part of its regions, as a track does."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.geometry.regions import Floats, Geometry, Pose


@dataclass(frozen=True, kw_only=True)
class SampledGeometry(Geometry):
    """Optimizers and rasters avoid the gaps of the map as they avoid a keep-out.

    A gap is no danger, so the guard lets an antenna cross one, and stop in one on request.
    """

    sample_points_mm: Floats = field(repr=False, compare=False)  # (N, 2), all with a value
    has_value: Callable[[Floats], NDArray[np.bool_]] = field(repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        points = self.sample_points_mm
        centre = (self.low_mm.min(axis=0) + self.high_mm.max(axis=0)) / 2
        pose = self._first_fit(points[np.argsort(np.hypot(*(points - centre).T), kind="stable")])
        if pose is None:  # starting from one end leaves more room for the other antennas
            pose = self._first_fit(points[np.lexsort(points.T)])
        if pose is None:
            raise InputError(
                f"found no way to place {self.antennas} antenna(s) on the map's samples, "
                f"{self.min_spacing_mm:g} mm apart. Use fewer antennas, or a smaller spacing"
            )
        pose.flags.writeable = False
        object.__setattr__(self, "legal_pose", pose)

    def kept_out(self, points_mm: Floats) -> NDArray[np.bool_]:
        points = points_mm.reshape(-1, 2)
        on_map = np.asarray(np.isfinite(points).all(axis=1))
        on_map[on_map] = self.has_value(points[on_map])
        return super().kept_out(points_mm) | ~on_map.reshape(points_mm.shape[:-1])

    def allows(self, pose: Pose) -> bool:
        return super().allows(pose) and not self.kept_out(pose).any()

    def random_samples(self, rng: np.random.Generator) -> Pose:
        """A legal pose with each antenna on a sample, all samples being equally likely."""
        pose = self._first_fit(rng.permutation(self.sample_points_mm))
        return self.legal_pose.copy() if pose is None else pose

    def _first_fit(self, candidates_mm: Floats) -> Pose | None:
        """Give each antenna the first candidate in its region that keeps the spacing."""
        chosen = []
        free = np.ones(len(candidates_mm), bool)
        for low, high in zip(self.low_mm, self.high_mm, strict=True):
            usable = free & ((low <= candidates_mm) & (candidates_mm <= high)).all(axis=1)
            if not usable.any():
                return None
            chosen.append(candidates_mm[usable.argmax()])
            free &= np.hypot(*(candidates_mm - chosen[-1]).T) >= self.min_spacing_mm
        return np.array(chosen)
