"""From what a user asks of a scan to a checked plan."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.units import format_duration, parse_pose, several
from ma_hil.geometry import Floats, Geometry
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz, parse_length_mm
from ma_hil.motion import MotionModel
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures import rows, shapes
from ma_hil.procedures.costs import rough_s
from ma_hil.procedures.lag import calibration_s
from ma_hil.procedures.scan import Plan
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.safety.guard import Guard
from ma_hil.safety.margins import Limits
from ma_hil.safety.sweeps import why_no_sweep
from ma_hil.safety.virtual_array import with_antennas


class Planned(NamedTuple):
    platform: AntennaPlatform  # that the plan is for: of a virtual array, the real antenna
    plan: Plan | SweptPlan
    measurements: int  # in motion, about so many
    why_at_rest: str  # though it was asked for in motion


@dataclass(frozen=True)
class ScanRequest:
    step: Quantity | None
    region: str | Sequence[Quantity] | None
    line: str | Sequence[Sequence[Quantity]] | None
    positions: Any  # a file's name, or an array
    repeats: int
    frequencies: Quantity | Sequence[Quantity]
    in_motion: bool = False
    reading: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        step, region, line, positions = (
            given is not None for given in (self.step, self.region, self.line, self.positions)
        )
        if positions and (step or region or line):
            raise InputError("--positions is a whole plan; leave out --step, --region and --line")
        if not (positions or step):
            raise InputError("give --step, as 5mm or 0.25wl, or a list with --positions")
        if self.reading != ReadOptions() and not isinstance(self.positions, str | PathLike):
            raise InputError(
                "--columns, --units, --where and the like go with a file of --positions"
            )
        if region and line:
            raise InputError("give --region or --line, not both")
        if not (hasattr(self.repeats, "__index__") and operator.index(self.repeats) > 0):
            raise InputError(f"repeats is {self.repeats!r}; it must be a whole number from 1")
        if not isinstance(self.in_motion, bool | np.bool_):
            raise InputError(f"in_motion is {self.in_motion!r}; it must be True or False")

    def frequencies_hz(self) -> list[float]:
        found = [parse_frequency_hz(each) for each in several(self.frequencies)]
        if len(set(found)) < len(found) or min(found, default=1e6) < 1e6:
            raise InputError("--frequencies must all differ and be 1 MHz or more, as 2.4GHz,2.5GHz")
        return found

    def plan(
        self, platform: AntennaPlatform, tell: Callable[[str, str], None] | None = None
    ) -> Planned:
        """Before a long check, `tell` gets what was understood, and any doubt about it."""
        own_hz = platform.geometry.frequency_hz
        listed = None if self.positions is None else self._listed(platform.geometry)
        platform = with_antennas(platform, 1 if listed is None else listed.shape[1])
        guard, doubt = Guard(platform), self._doubt(platform.geometry, platform.motion)
        frequencies, tell = self.frequencies_hz() or [own_hz], tell or (lambda *_: None)
        # Retuning can turn the phase, so a rig that keeps it tunes once per frequency.
        passes = frequencies, self.repeats, platform.phase_reference != "absolute"
        with _noting(doubt):
            swept, why = self._rows(platform, guard.limits) if self.in_motion else (None, "")
        plan: Plan | SweptPlan
        if swept:
            plan = SweptPlan(swept, *passes)
            with _noting(doubt):
                cost, count = plan.cost(platform, guard.limits, guard.positions())
            doubt = doubt or (_too_far_apart(swept, platform) if self.line is None else "")
            total_s = cost.rig_time_s + calibration_s(platform, guard.limits, frequencies[0])
            takes = f"about {count:,} measurements and {format_duration(total_s)}"
            tell(f"{self._swept_in_words(plan, platform)}: {takes}", doubt)
        else:
            with _noting(doubt):
                poses = self._shape(guard.geometry) if listed is None else listed
            plan = Plan.of(poses, *passes)
            if listed is None and len(poses) == 1:
                doubt = doubt or "the step leaves room for only one point"
            tell(self._in_words(plan, platform), doubt)
            plan.check(guard.limits, guard.positions())
            count = len(plan.poses_mm)
        if frequencies != [own_hz]:
            for frequency in (*frequencies, own_hz):  # one that the radio refuses ends it now
                platform.tune(frequency)
        return Planned(platform, plan, count, why)

    def _rows(self, platform: AntennaPlatform, limits: Limits) -> tuple[rows.Rows | None, str]:
        """The rows to sweep, or why there are none."""
        if self.step is None:
            return None, "listed positions form no rows to sweep"
        if why := why_no_sweep(platform):
            return None, why
        step_mm, ends, box = self._lengths(limits.geometry)
        if ends is None:
            found = rows.of_raster(limits, step_mm, box)
        else:
            found = rows.of_line(limits, step_mm, ends)
        if found.rough_s(limits) == np.inf:
            return None, "the antennas follow each other too closely for a sweep to be safe"
        return found, ""

    def _step_in_words(self, geometry: Geometry) -> str:
        step_mm = self._lengths(geometry)[0]
        return f"{step_mm:.4g} mm ({step_mm / geometry.wavelength_mm:.3g} wavelengths)"

    def _in_words(self, plan: Plan, platform: AntennaPlatform) -> str:
        what = "the listed positions"
        if self.step is not None:
            what = "a raster" if self.line is None else "a line"
            what += f" in steps of {self._step_in_words(platform.geometry)}"
        duration = format_duration(rough_s(plan.poses_mm, platform.motion))
        if plan.poses_mm.shape[1] > 1 or platform.geometry.keep_out_mm:
            duration += " plus any detours"
        return f"{what}: {len(plan.poses_mm):,} measurements, about {duration}"

    def _swept_in_words(self, plan: SweptPlan, platform: AntennaPlatform) -> str:
        speed = max(plan.speed_mm_s(platform, hertz) for hertz in plan.frequencies_hz)
        how, step = f"in motion at {speed:.3g} mm/s", self._step_in_words(platform.geometry)
        if self.line is not None:
            return f"a line {how}, with samples at most {step} apart"
        count, axis = len(plan.rows.origins_mm), "xy"[plan.rows.direction.argmax()]
        return f"a raster {how}, in {count:,} row(s) along {axis}, {step} apart"

    def _doubt(self, geometry: Geometry, motion: MotionModel) -> str:
        """Whether the step looks like a slip of the hand."""
        if self.step is None:
            return ""
        step_mm, doubts = parse_length_mm(self.step, geometry.wavelength_mm), []
        if 0 < step_mm < motion.step_mm:
            doubts.append(f"the step is below the stage's resolution of {motion.step_mm:.3g} mm")
        bare = str(self.step).strip()[-1] in "0123456789."
        if bare and 0 < step_mm < min(1, geometry.wavelength_mm / 50):
            room_mm = float((geometry.high_mm - geometry.low_mm).max())
            meant = [
                f"{step_mm:g}{unit} ({step_mm * size_mm:.4g} mm)"
                for unit, size_mm in (("wl", geometry.wavelength_mm), ("m", 1000.0))
                if geometry.wavelength_mm / 50
                <= step_mm * size_mm
                <= min(room_mm, geometry.wavelength_mm)
            ]
            guess = f". Did you mean {' or '.join(meant)}?" if meant else ""
            doubts.append(f"a step with no unit is in mm{guess}")
        return ", and ".join(doubts)

    def _shape(self, geometry: Geometry) -> Floats:
        step_mm, ends, box = self._lengths(geometry)
        if ends is None:
            return shapes.raster(geometry, step_mm, box)
        return shapes.line(geometry, step_mm, ends)

    def _lengths(self, geometry: Geometry) -> tuple[float, Floats | None, list[float] | None]:
        """The step, the line's ends and the region, in mm."""
        assert self.step is not None
        step_mm = parse_length_mm(self.step, geometry.wavelength_mm)
        if self.line is not None:
            return step_mm, parse_pose(self.line, geometry.wavelength_mm), None
        if self.region is None:
            return step_mm, None, None
        box = []
        with suppress(InputError):
            box = [parse_length_mm(edge, geometry.wavelength_mm) for edge in several(self.region)]
        if len(box) != 4:
            raise InputError(f"cannot read --region {self.region!r}; write it like 0,100,0,50 (mm)")
        return step_mm, None, box

    def _listed(self, geometry: Geometry) -> Floats:
        if isinstance(self.positions, str | PathLike):
            return shapes.listed(Path(self.positions), geometry.wavelength_mm, self.reading)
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


def _too_far_apart(swept: rows.Rows, platform: AntennaPlatform) -> str:
    geometry = platform.geometry
    most_mm = geometry.wavelength_mm / (2 if platform.phase_reference == "absolute" else 4)
    if swept.step_mm <= most_mm * (1 + 1e-6) or (geometry.high_mm == geometry.low_mm).any():
        return ""
    return f"rows over {most_mm:.3g} mm apart leave the map between them blank"


@contextmanager
def _noting(doubt: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if doubt:
            error.add_note(f"{doubt[0].upper()}{doubt[1:]}")
        raise
