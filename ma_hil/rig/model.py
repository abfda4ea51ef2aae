"""The tables that all rig files share. A backend subclasses `Rig` or `LocalRig`."""

import logging
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ma_hil.errors import InputError, MoveRefused
from ma_hil.files.caps import MAX_MEASUREMENTS, MAX_PATHS, MAX_REPEATS, MAX_TRACE_POINTS, MAX_USERS
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.geometry import LIGHT_MM_S, MAX_ANTENNAS, Geometry, Pose
from ma_hil.geometry.plausibility import UnitDoubt
from ma_hil.geometry.quantities import parse_frequency_hz
from ma_hil.motion import MotionModel
from ma_hil.platform import AntennaPlatform, PhaseReference
from ma_hil.rig.change_keys import ChangeKeys
from ma_hil.rig.findings import Finding
from ma_hil.rig.lengths import in_numbers
from ma_hil.rig.origin import Filed, guarding, is_guarding
from ma_hil.rig.reading_keys import ReadingKeys
from ma_hil.rig.table import Hertz, Point, Rectangle, RigPath, Seconds, Table, validate
from ma_hil.rig.units import doubts_about, require_confirmed_spacing
from ma_hil.safety.margins import Limits
from ma_hil.safety.virtual_array import VirtualArray, enclosing

DEFAULT_BUDGET = 100
MAX_TRACK_S = 30 * 86_400


class GeometryTable(Table):
    frequency_hz: Hertz = Field(ge=1e6, le=1e13)
    """Carrier frequency, such as `2.4e9` or `"2.4 GHz"`."""
    antennas: int | None = Field(default=None, ge=1, le=MAX_ANTENNAS)
    """Number of movable antennas. Default: one for each region."""
    region_mm: Rectangle | None = None
    """`[x_min, x_max, y_min, y_max]` shared by all antennas. Equal bounds make a line."""
    regions_mm: tuple[Rectangle, ...] | None = None
    """One such rectangle per antenna, in place of `region_mm`."""
    min_spacing_mm: float | None = Field(default=None, ge=0)
    """Least distance between two antennas, mounts included. Required with several antennas."""
    confirm_spacing_mm: float | None = Field(default=None, ge=0)
    """Repeat `min_spacing_mm` here to confirm a value so small that it looks like a
    [wrong unit](#numbers-in-the-wrong-unit). Several real antennas do not move without that."""
    keep_out_mm: tuple[Rectangle, ...] = ()
    """Rectangles that no antenna enters or crosses."""

    @cached_property
    def limits(self) -> Geometry:
        if self.regions_mm is not None and self.region_mm is None:
            regions = self.regions_mm
        elif self.region_mm is not None and self.regions_mm is None:
            regions = (self.region_mm,) * (self.antennas or 1)
        else:
            raise InputError("give either region_mm (shared) or regions_mm (one per antenna)")
        if self.antennas not in (None, len(regions)):
            raise InputError(f"antennas = {self.antennas}, but regions_mm has {len(regions)}")
        if len(regions) > 1 and self.min_spacing_mm is None:
            raise InputError(f"min_spacing_mm is missing; {len(regions)} antennas need it")
        return Geometry(
            self.frequency_hz,
            self.min_spacing_mm or 0.0,
            regions,
            self.keep_out_mm,
            confirm_spacing_mm=self.confirm_spacing_mm,
        )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.limits.low_mm == self.limits.high_mm).all():
            raise InputError("nothing can move: a region is [x_min, x_max, y_min, y_max]")
        return self


class MotionTable(Table):
    speed_mm_s: float = Field(default=50.0, gt=0)
    """Speed limit of an antenna."""
    acceleration_mm_s2: float = Field(default=200.0, gt=0)
    """Used for time estimates. A real board keeps its own setting."""
    settle_s: float = Field(default=0.2, ge=0, le=600)
    """Wait after arrival, for the mast to stop swaying."""
    backlash_mm: float = Field(default=0.0, ge=0)
    """Slack of an axis. Every position is then approached from this far below in x and y."""
    park_mm: tuple[Point, ...] | None = None
    """One `[x, y]` per real antenna: where `--park` leaves them."""
    virtual_array: bool = False
    """One antenna on one stage visits the positions of all antennas in turn."""


class SimulatorTable(ChangeKeys, ReadingKeys):
    users: int = Field(default=1, ge=1, le=MAX_USERS)
    """Number of users. A path table or a hardware rig's pilots decide it instead."""
    paths: int = Field(default=70, ge=1, le=MAX_PATHS)
    """Paths per user, with angles uniform in -90 to 90 degrees."""
    paths_file: RigPath | None = None
    """A table of paths (user, angles, gain, delay) to use in place of random ones."""
    delay_spread_ns: float | None = Field(default=None, ge=0, le=1e6)
    """Gives random paths exponential delays with this mean and spread. Default: no delays."""
    band_hz: tuple[Hertz, Hertz] | None = None
    """`[start, stop]` of a trace to take with each measurement. Default: no traces."""
    points: int | None = Field(default=None, ge=2, le=MAX_TRACE_POINTS)
    """Frequencies in a trace, evenly spaced over `band_hz`. Default: 201."""
    transmit_power_dbm: float = Field(default=10.0, ge=-200, le=200)
    """Power of each user."""
    noise_dbm: float = Field(default=-90.0, ge=-300, le=200)
    """Noise per symbol."""
    pilots: int | None = Field(default=None, ge=1, le=100_000)
    """Pilot symbols per measurement. Default: 1 for one user, else one more than the users."""
    distance_m: Point = (20.0, 100.0)
    """Users' distances are uniform in this range."""
    gain_at_1m_db: float = Field(default=-40.0, ge=-300, le=100)
    """Mean channel gain at 1 m."""
    path_loss_exponent: float = Field(default=2.8, ge=0, le=10)
    """Gain falls with distance to this power."""
    phase_reference: PhaseReference = "absolute"
    """What the simulated phase means. A hardware rig's radios decide it instead."""
    capture_s: float = Field(default=0.05, ge=0)
    """Rig time counted for one capture."""
    seed: int | None = Field(default=None, ge=0)
    """Fixes the channel. Default: the run's seed."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 0 < self.distance_m[0] <= self.distance_m[1]:
            raise ValueError(f"distance_m = {list(self.distance_m)}: must be 0 < near <= far")
        if self.band_hz and not 1e3 <= self.band_hz[0] < self.band_hz[1] <= 1e13:
            raise ValueError(
                f'band_hz = {list(self.band_hz)}: write it like ["4.9 GHz", "5.1 GHz"], rising'
            )
        if self.points and not self.band_hz:
            raise ValueError("points needs band_hz, the band that they lie in")
        if not self.paths_file and self.reading() != ReadOptions():
            keys = [key for key in ReadingKeys.model_fields if getattr(self, key) is not None]
            hint = "; the simulator's own band is band_hz" * ("band" in keys)
            raise ValueError(f"{keys[0]} is for reading a paths_file, and there is none{hint}")
        if self.delay_spread_ns and self.paths_file:
            raise ValueError("delay_spread_ns is for random paths; give paths_file a delay column")
        return self


class RunTable(Table):
    optimizer: str = "zo-adamm"
    """`zo-adamm`, `field`, `random`, `csi`, `fixed`, or a plug-in."""
    objective: Literal["carrier", "band"] = "carrier"
    """Optimize at the carrier, or the mean rate over the [band of the traces](wideband.md)."""
    budget: int | None = Field(default=None, ge=1, le=MAX_MEASUREMENTS)
    """Measurements that the optimizer may take. Default: 100, unless there is a time budget."""
    time_budget_s: Seconds | None = Field(default=None, gt=0)
    """Rig seconds that the optimizer may take, such as `90` or `"15min"`."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Seeds the optimizer and the simulator."""
    verify: int = Field(default=5, ge=0, le=MAX_REPEATS)
    """Fresh measurements of the start and of the result, apart from the budget."""
    drift_every: int = Field(default=0, ge=0)
    """Return to the start after this many measurements to measure drift. 0 is never."""
    check_steps_every: int | None = Field(default=None, ge=0)
    """Touch the switches to find lost steps: after this many measurements, and at the end.
    0 is only at the end. Default: never."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The optimizer's own settings."""

    @property
    def planned(self) -> int | None:
        """The count of measurements to expect; None if only time limits them."""
        return self.budget or (None if self.time_budget_s else DEFAULT_BUDGET)

    @property
    def most_measurements(self) -> int:
        return self.planned or MAX_MEASUREMENTS

    def changed(self, source: str, options: Mapping[str, Any] | None = None, **keys: Any) -> Self:
        """With the keys replaced that are not None, and the options added."""
        given = {key: value for key, value in keys.items() if value is not None}
        kept = self.options if given.get("optimizer", self.optimizer) == self.optimizer else {}
        return validate(
            type(self), dict(self) | given | {"options": {**kept, **(options or {})}}, source
        )


class TrackTable(Table):
    duration_s: Seconds | None = Field(default=None, gt=0, le=MAX_TRACK_S)
    """How long to [track](tracking.md), such as `600` or `"2h"`. Default: until stopped."""
    max_duty: float = Field(default=1.0, gt=0, le=1)
    """The share of that time in which any antenna may move."""
    max_travel_mm: float | None = Field(default=None, gt=0)
    """How far all antennas together may travel in that time or, with no duration, in a day."""


class PublishTable(Table):
    address: str | None = None
    """Where to publish measurements and events, such as `tcp://127.0.0.1:5556`."""
    key: RigPath | None = None
    """This machine's secret key file. Needed for any address but loopback."""
    allow: tuple[RigPath, ...] = ()
    """Public key files of the subscribers that may listen."""


class Rig(Table):
    """A whole rig file."""

    simulated: ClassVar[bool] = False
    needs_program: ClassVar[bool] = False  # whether the file alone is too little to open it

    backend: str = "simulated"
    """`simulated`, `field`, `hardware`, `own`, `remote`, or a plug-in."""
    name: str = ""
    """Shown in summaries and reports."""
    notes: str = ""
    """Free text stored with each campaign."""
    run: RunTable = RunTable()
    track: TrackTable = TrackTable()
    publish: PublishTable = PublishTable()

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        # Here, so that no backend can forget the guard.
        if "open" not in cls.__abstractmethods__ and not is_guarding(cls.open):
            cls.open = guarding(cls.open)  # type: ignore[method-assign]

    @model_validator(mode="before")
    @classmethod
    def _lengths(cls, given: Any, info: ValidationInfo) -> Any:
        return in_numbers(given, cache(lambda: LIGHT_MM_S / cls.carrier_hz(given, info.context)))

    @classmethod
    def kind_for(cls, document: dict[str, Any]) -> "type[Rig]":
        """A backend may have another class for a file with other tables."""
        return cls

    @classmethod
    def carrier_hz(cls, document: dict[str, Any], folder: Path | None) -> float:
        """The frequency that wavelengths in the file are of, before the file is validated."""
        with suppress(KeyError, TypeError, InputError):
            if (hertz := parse_frequency_hz(dict(document["geometry"])["frequency_hz"])) > 0:
                return hertz
        raise InputError("a length in wavelengths needs a valid geometry.frequency_hz")

    @property
    def wavelength_mm(self) -> float:
        """NaN if only the open rig can tell."""
        return math.nan

    @cached_property
    def filed(self) -> Filed | None:
        """The file that it was read from. Not a field, so that it makes no two rigs unequal."""
        return None

    @abstractmethod
    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        """Connect and establish the position, which may mean homing.

        `at_mm` is the operator's word on where the real antennas stand now. The platform is
        guarded: a move is routed, or raises `MoveRefused`.
        """

    def unit_doubts(self) -> list[UnitDoubt]:
        """Numbers in the file that were probably meant in another unit."""
        return []

    def require_confirmed(self) -> None:
        """Refuse to move real antennas with an implausible spacing. `open` calls this first."""

    def _review(self, platform: AntennaPlatform) -> None:
        """Called with what `open` returned."""

    def require_frequencies(self, frequencies_hz: Sequence[float]) -> None:
        """Refuse those that the file alone shows to be out of reach."""

    def check(self) -> Iterator[Finding]:
        """Read back what the devices say, without moving anything."""
        yield from ()


class LocalRig(Rig):
    """A rig whose limits stand in its own file."""

    geometry: GeometryTable
    motion: MotionTable = MotionTable()
    simulator: SimulatorTable = SimulatorTable()

    @property
    def wavelength_mm(self) -> float:
        return self.geometry.limits.wavelength_mm

    @cached_property
    def real_geometry(self) -> Geometry:
        """The limits of the antennas that exist: in a virtual array, of the one."""
        limits = self.geometry.limits
        return enclosing(limits) if self.motion.virtual_array else limits

    def motion_model(self) -> MotionModel:
        """The motion of the real antennas, as far as the file tells."""
        return MotionModel(
            speed_mm_s=self.motion.speed_mm_s,
            acceleration_mm_s2=self.motion.acceleration_mm_s2,
            settle_s=self.motion.settle_s,
            capture_s=self.simulator.capture_s,
            backlash_mm=self.motion.backlash_mm,
        )

    def why_no_sweep(self) -> str | None:
        """Why its devices cannot measure in motion, if the file tells. A dry run then does not."""
        return None

    def sweep_limit_mm_s(self) -> float:
        """The top speed that its instrument allows in motion, if the file tells. For dry runs."""
        return math.inf

    def as_array(self, real: AntennaPlatform) -> AntennaPlatform:
        """The platform that optimizers see, given the one of the real antennas."""
        return VirtualArray(real, self.geometry.limits) if self.motion.virtual_array else real

    def unit_doubts(self) -> list[UnitDoubt]:
        return doubts_about(self.geometry.limits, self.motion_model())

    def require_confirmed(self) -> None:
        if not self.simulated:
            require_confirmed_spacing(self.real_geometry)

    def _review(self, platform: AntennaPlatform) -> None:
        filed, used = self.geometry.limits, platform.geometry
        if used is not filed and (
            used.min_spacing_mm < filed.min_spacing_mm
            or not set(filed.keep_out_mm) <= set(used.keep_out_mm)
            or (used.low_mm.min(axis=0) < filed.low_mm.min(axis=0)).any()
            or (used.high_mm.max(axis=0) > filed.high_mm.max(axis=0)).any()
        ):
            logging.getLogger(__name__).warning(
                "the %s backend gives its platform looser limits than the rig file has, and those "
                "are what the guard keeps. It should set geometry = rig.real_geometry",
                self.backend,
            )

    def stand_in(self) -> SimulatorTable:
        """The simulated channel that takes the devices' place in a dry run or on the bench."""
        return self.simulator

    @model_validator(mode="after")
    def _park_is_legal(self) -> Self:
        if self.motion.park_mm is not None:
            try:
                Limits(self.real_geometry, self.motion_model()).check(self.motion.park_mm)
            except MoveRefused as refusal:
                raise ValueError(f"motion.park_mm: {refusal}") from None
        return self
