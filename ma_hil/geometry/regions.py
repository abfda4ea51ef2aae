"""Where the antennas may be. Millimetres in the rig's frame; antennas count from 1 in messages."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ma_hil.errors import InputError, MoveRefused
from ma_hil.geometry.packing import SLACK_MM, distances, inside_any, least_distance, pack
from ma_hil.geometry.plausibility import unit_doubts
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz, parse_length_mm

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Pose: TypeAlias = Floats  # (M, 2): x and y of every antenna

LIGHT_MM_S = 299_792_458e3
MAX_ANTENNAS = 64
MAX_KEEP_OUTS = 64
MAX_COORDINATE_MM = 1e7


@dataclass(frozen=True)
class Geometry:
    """The limits of a rig. Rectangles are (x_min, x_max, y_min, y_max).

    `regions_mm` has one rectangle per antenna; one with no width or no height is a line.
    The frequency and the lengths may be text with a unit, as "5GHz" or "2wl".
    Limits that no pose can meet raise `InputError`. Hardware does not move with an implausibly
    small spacing, unless `confirm_spacing_mm` repeats it.
    """

    frequency_hz: float
    min_spacing_mm: float
    regions_mm: Sequence[Sequence[float]]
    keep_out_mm: Sequence[Sequence[float]] = ()
    confirm_spacing_mm: float | None = field(default=None, repr=False, compare=False, kw_only=True)
    legal_pose: Pose = field(init=False, repr=False, compare=False)  # proof that the limits fit

    def __post_init__(self) -> None:
        if isinstance(self.frequency_hz, str):
            object.__setattr__(self, "frequency_hz", parse_frequency_hz(self.frequency_hz))
        if not 0 < self.frequency_hz < math.inf:
            raise InputError(f"frequency_hz is {self.frequency_hz}; it must be above 0 Hz")
        if isinstance(self.min_spacing_mm, str):
            object.__setattr__(self, "min_spacing_mm", self._length_mm(self.min_spacing_mm))
        if isinstance(self.confirm_spacing_mm, str):
            object.__setattr__(self, "confirm_spacing_mm", self._length_mm(self.confirm_spacing_mm))
        if not 0 <= self.min_spacing_mm < math.inf:
            raise InputError(f"min_spacing_mm is {self.min_spacing_mm}; it must be 0 mm or more")
        for name, least, most in ("regions_mm", 1, MAX_ANTENNAS), ("keep_out_mm", 0, MAX_KEEP_OUTS):
            boxes = _rectangles(name, getattr(self, name), least, most, self._length_mm)
            object.__setattr__(self, name, boxes)
        try:
            pose = pack(self.low_mm, self.high_mm, self.min_spacing_mm, self.keep_out_mm)
        except InputError as error:  # a number in the wrong unit is a likely cause
            raise InputError(". ".join(map(str, [error, *unit_doubts(self)]))) from None
        pose.flags.writeable = False
        object.__setattr__(self, "legal_pose", pose)

    def _length_mm(self, given: Quantity) -> float:
        return (
            parse_length_mm(given, self.wavelength_mm) if isinstance(given, str) else float(given)
        )

    @property
    def antennas(self) -> int:
        return len(self.regions_mm)

    @property
    def wavelength_mm(self) -> float:
        return LIGHT_MM_S / self.frequency_hz

    @cached_property
    def low_mm(self) -> Pose:
        """Each antenna's (x_min, y_min)."""
        return np.array(self.regions_mm)[:, [0, 2]]

    @cached_property
    def high_mm(self) -> Pose:
        """Each antenna's (x_max, y_max)."""
        return np.array(self.regions_mm)[:, [1, 3]]

    def as_dict(self) -> dict[str, Any]:
        """The arguments that make this geometry, as JSON values."""
        return {
            "frequency_hz": float(self.frequency_hz),
            "min_spacing_mm": float(self.min_spacing_mm),
            "regions_mm": [list(box) for box in self.regions_mm],
            "keep_out_mm": [list(box) for box in self.keep_out_mm],
        }

    def project(self, pose: Pose) -> Pose:
        """The nearest pose inside the regions. It may break the spacing or a keep-out."""
        return np.minimum(np.maximum(pose, self.low_mm), self.high_mm)

    def kept_out(self, points_mm: Floats) -> NDArray[np.bool_]:
        """Which of the (..., 2) points lie inside a keep-out rectangle."""
        return inside_any(points_mm, self.keep_out_mm)

    def allows(self, pose: Pose) -> bool:
        return self.violation(pose) is None

    def check(self, positions_mm: ArrayLike) -> Pose:
        """Return the positions as a pose, or raise `MoveRefused` with the limit they break."""
        try:
            pose = np.array(positions_mm, dtype=float)
        except (TypeError, ValueError):
            raise MoveRefused(f"positions must be numbers in mm, not {positions_mm!r}") from None
        if problem := self.violation(pose):
            raise MoveRefused(problem)
        return pose

    def violation(self, pose: Pose) -> str | None:
        """The first limit that the pose breaks, in words."""
        if pose.shape != (self.antennas, 2):
            return f"expected x and y in mm for {self.antennas} antenna(s), got shape {pose.shape}"
        for index, (point, region) in enumerate(zip(pose.tolist(), self.regions_mm, strict=True)):
            for axis, value, low, high in zip("xy", point, region[::2], region[1::2], strict=True):
                if not math.isfinite(value):
                    return f"{where(pose, index)} is not at a finite position"
                if not low - SLACK_MM <= value <= high + SLACK_MM:
                    return (
                        f"{where(pose, index)} is outside its region: "
                        f"{axis} must be from {low:.10g} to {high:.10g} mm"
                    )
        for box in self.keep_out_mm:
            for inside in np.flatnonzero(inside_any(pose, [box])):
                return (
                    f"{where(pose, int(inside))} is inside the keep-out rectangle "
                    "x {:g} to {:g} mm, y {:g} to {:g} mm".format(*box)
                )
        return self.crowding(pose)

    def crowding(self, pose: Pose) -> str | None:
        """The closest pair in words, if it breaks the spacing."""
        if least_distance(pose) >= self.min_spacing_mm - SLACK_MM:
            return None
        gaps = distances(pose)
        first, second = divmod(int(gaps.argmin()), len(pose))
        return (
            f"{where(pose, first)} is {gaps[first, second]:.8g} mm from {where(pose, second)}; "
            f"the minimum spacing is {self.min_spacing_mm:.8g} mm"
        )


def where(pose: Pose, index: int) -> str:
    return f"antenna {index + 1} at ({pose[index, 0]:.10g}, {pose[index, 1]:.10g}) mm"


def _rectangles(
    name: str,
    given: Sequence[Sequence[float]],
    least: int,
    most: int,
    length_mm: Callable[[Quantity], float],
) -> tuple[tuple[float, ...], ...]:
    form = f"{name} must be a list of (x_min, x_max, y_min, y_max) in mm"
    try:
        if not least <= len(given) <= most:
            raise InputError(f"{name} has {len(given)} rectangles; allowed: {least} to {most}")
        boxes = tuple(tuple(map(length_mm, box)) for box in given)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{form}, not {given!r}") from None
    for number, box in enumerate(boxes, 1):
        if len(box) != 4 or not all(abs(value) <= MAX_COORDINATE_MM for value in box):
            raise InputError(f"{form}, within {MAX_COORDINATE_MM:g} mm; number {number} is {box}")
        if box[0] > box[1] or box[2] > box[3]:
            raise InputError(f"{form}; number {number} is {box}, with a minimum above its maximum")
    return boxes
