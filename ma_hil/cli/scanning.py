"""From the options of `scan` to a checked plan."""

import math
from dataclasses import dataclass
from pathlib import Path

from ma_hil.cli.choices import names_in
from ma_hil.cli.options import parse_pose
from ma_hil.errors import InputError
from ma_hil.files.units import parse_frequency_hz, parse_length_mm
from ma_hil.geometry import Floats, Geometry
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures import scan
from ma_hil.safety.guard import Guard
from ma_hil.safety.virtual_array import with_antennas


@dataclass(frozen=True)
class ScanRequest:
    step: str | None
    region: str | None
    line: str | None
    positions: Path | None
    repeats: int
    frequencies: str

    def __post_init__(self) -> None:
        if self.positions and (self.step or self.region or self.line):
            raise InputError("--positions is a whole plan; leave out --step, --region and --line")
        if not (self.positions or self.step):
            raise InputError("give --step, as 5mm or 0.25wl, or a list with --positions")
        if self.region and self.line:
            raise InputError("give --region or --line, not both")

    def frequencies_hz(self) -> list[float]:
        found = [parse_frequency_hz(text) for text in names_in(self.frequencies)]
        if len(set(found)) < len(found) or min(found, default=1e6) < 1e6:
            raise InputError("--frequencies must all differ and be 1 MHz or more, as 2.4GHz,2.5GHz")
        return found

    def plan(self, platform: AntennaPlatform) -> tuple[AntennaPlatform, scan.Plan]:
        """The plan, and the platform that it is for: of a virtual array, the real antenna."""
        own_hz = platform.geometry.frequency_hz
        wavelength_mm = platform.geometry.wavelength_mm
        listed = scan.listed(self.positions, wavelength_mm) if self.positions else None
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
        step_mm = parse_length_mm(self.step or "", geometry.wavelength_mm)
        if self.line:
            return scan.line(geometry, step_mm, parse_pose(self.line))
        if not self.region:
            return scan.raster(geometry, step_mm)
        try:
            box = [float(number) for number in self.region.split(",")]
        except ValueError:
            box = []
        if len(box) != 4 or not all(map(math.isfinite, box)):
            raise InputError(f"cannot read --region {self.region!r}; write it like 0,100,0,50 (mm)")
        return scan.raster(geometry, step_mm, box)
