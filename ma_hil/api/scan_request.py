"""From what a user asks of a scan to a checked plan."""

import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.units import Quantity, parse_frequency_hz, parse_length_mm, parse_pose
from ma_hil.geometry import Floats, Geometry
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures import scan
from ma_hil.safety.guard import Guard
from ma_hil.safety.virtual_array import with_antennas


@dataclass(frozen=True)
class ScanRequest:
    step: Quantity | None
    region: str | Sequence[Quantity] | None
    line: str | Sequence[Sequence[Quantity]] | None
    positions: Any  # a file's name, or an array
    repeats: int
    frequencies: Quantity | Sequence[Quantity]

    def __post_init__(self) -> None:
        step, region, line, positions = (
            given is not None for given in (self.step, self.region, self.line, self.positions)
        )
        if positions and (step or region or line):
            raise InputError("--positions is a whole plan; leave out --step, --region and --line")
        if not (positions or step):
            raise InputError("give --step, as 5mm or 0.25wl, or a list with --positions")
        if region and line:
            raise InputError("give --region or --line, not both")
        if not (hasattr(self.repeats, "__index__") and operator.index(self.repeats) > 0):
            raise InputError(f"repeats is {self.repeats!r}; it must be a whole number from 1")

    def frequencies_hz(self) -> list[float]:
        found = [parse_frequency_hz(each) for each in _several(self.frequencies)]
        if len(set(found)) < len(found) or min(found, default=1e6) < 1e6:
            raise InputError("--frequencies must all differ and be 1 MHz or more, as 2.4GHz,2.5GHz")
        return found

    def plan(self, platform: AntennaPlatform) -> tuple[AntennaPlatform, scan.Plan]:
        """The plan, and the platform that it is for: of a virtual array, the real antenna."""
        own_hz = platform.geometry.frequency_hz
        listed = None if self.positions is None else self._listed(platform.geometry)
        platform = with_antennas(platform, 1 if listed is None else listed.shape[1])
        guard = Guard(platform)
        poses = self._shape(guard.geometry) if listed is None else listed
        frequencies = self.frequencies_hz() or [own_hz]
        # Retuning can turn the phase, so a rig that keeps it tunes once per frequency.
        one_pass = platform.phase_reference != "absolute"
        plan = scan.Plan.of(poses, frequencies, self.repeats, one_pass)
        plan.check(guard.limits, guard.positions())
        if frequencies != [own_hz]:
            for frequency in (*frequencies, own_hz):  # one that the radio refuses ends it now
                platform.tune(frequency)
        return platform, plan

    def _shape(self, geometry: Geometry) -> Floats:
        assert self.step is not None
        step_mm = parse_length_mm(self.step, geometry.wavelength_mm)
        if self.line is not None:
            return scan.line(geometry, step_mm, parse_pose(self.line, geometry.wavelength_mm))
        if self.region is None:
            return scan.raster(geometry, step_mm)
        box = []
        with suppress(InputError):
            box = [parse_length_mm(edge, geometry.wavelength_mm) for edge in _several(self.region)]
        if len(box) != 4:
            raise InputError(f"cannot read --region {self.region!r}; write it like 0,100,0,50 (mm)")
        return scan.raster(geometry, step_mm, box)

    def _listed(self, geometry: Geometry) -> Floats:
        if isinstance(self.positions, str | PathLike):
            return scan.listed(Path(self.positions), geometry.wavelength_mm)
        with suppress(ValueError, TypeError):
            poses = np.array(self.positions)
            if poses.ndim in (2, 3) and poses.shape[-1] == 2 and poses.size:
                shape = len(poses), -1, 2
                if poses.dtype.kind not in "iuf":
                    poses = parse_pose(poses.reshape(-1, 2).tolist(), geometry.wavelength_mm)
                return poses.astype(float).reshape(shape)
        raise InputError(
            "positions must be a file, or lengths of shape (points, 2) or (points, antennas, 2)"
        )


def _several(given: Quantity | Iterable[Quantity]) -> list[Quantity]:
    if isinstance(given, str):
        return [part for part in given.split(",") if part.strip()]
    return list(given) if isinstance(given, Iterable) else [given]
