"""The radios' part of a hardware rig file."""

import logging
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from ma_hil.channel.pilots.plan import PilotPlan
from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.platform import PhaseReference
from ma_hil.rig.model import LocalRig
from ma_hil.rig.table import Hertz, RigPath, Table, by_driver, one_or_more
from ma_hil_drivers.radios.base import PLACEHOLDER, RadioConfig
from ma_hil_drivers.radios.pluto import Pluto, PlutoConfig, Uri
from ma_hil_drivers.radios.pluto_link import MUTED_DB


class PilotTable(Table):
    users: int | None = Field(default=None, ge=1, le=32)
    """Users, each with a tone of its own. Default: as many as there are transmitters, or 1."""
    max_offset_ppm: float = Field(default=50.0, gt=0, le=1000)
    """The most that a transmitter's clock and the receiver's may differ."""
    lost_after: int = Field(default=5, ge=2, le=1_000_000)
    """A user not heard at this many places in a row, a quarter wavelength apart, is an error."""


class CaptureTable(Table):
    samples: int = Field(default=16384, ge=1024, le=1 << 21)
    """Samples in one capture."""
    averages: int = Field(default=1, ge=1, le=1000)
    """Captures averaged into one measurement."""
    sample_rate_hz: Hertz | None = Field(default=None, ge=521e3, le=1e9)
    """Default: the lowest that holds all pilots, from 2.5 MS/s."""
    iq_folder: RigPath | None = None
    """Keep every measurement's raw IQ here, as SigMF."""


class TransmitterTable(Table):
    uri: Uri
    """The Pluto that sends the pilot, on TX1. It may be a receiving one."""
    user: int | None = Field(default=None, ge=1, le=32)
    """Whose pilot it sends. Default: the table's place among the transmitters."""
    gain_db: float = Field(default=-40.0, ge=MUTED_DB, le=0, multiple_of=0.25)
    """Transmit gain; 0 is full power."""
    driven: bool = False
    """Every command that opens the radios switches it on. Otherwise only `transmit` does."""
    extended_range: bool = False
    """Only for firmware that does not tell its tuning range: this Pluto has been extended to 70 MHz
    to 6 GHz. Otherwise such a Pluto transmits only from 325 MHz to 3.8 GHz."""

    def open(self) -> Pluto:
        return Pluto(PlutoConfig(driver="pluto", uri=self.uri), inputs=0)


_Radio = Annotated[SerializeAsAny[RadioConfig], BeforeValidator(by_driver("radio"))]


class RadioSetup(LocalRig):
    radio: Annotated[tuple[_Radio, ...], BeforeValidator(one_or_more)]
    """The receivers."""
    transmitter: Annotated[tuple[TransmitterTable, ...], BeforeValidator(one_or_more)] = ()
    """Plutos that send pilots. A user with none needs a signal generator."""
    pilot: PilotTable = PilotTable()
    capture: CaptureTable = CaptureTable()

    @property
    def transmitters(self) -> dict[int, TransmitterTable]:
        """By user, counted from 1."""
        return {table.user or place: table for place, table in enumerate(self.transmitter, 1)}

    @property
    def users(self) -> int:
        return self.pilot.users or len(self.transmitter) or 1

    @property
    def plan(self) -> PilotPlan:
        return PilotPlan(self.geometry.frequency_hz, self.users, self.pilot.max_offset_ppm)

    @property
    def phase_reference(self) -> PhaseReference:
        if self.radio[0].reference:
            return "absolute"
        # Only the inputs of one radio share an oscillator.
        return "per_capture" if len(self.radio) == 1 and self.radio[0].antennas > 1 else "none"

    @property
    def capture_s(self) -> float:
        block_s = self.capture.samples / self.rate_hz(self.plan)
        return self.capture.averages * sum(block_s + radio.overhead_s for radio in self.radio)

    def rate_hz(self, plan: PilotPlan) -> float:
        return self.capture.sample_rate_hz or plan.rate_hz

    def send(self, pluto: Pluto, user: int, plan: PilotPlan) -> None:
        """Put a user's pilot on the air, until the Pluto is closed."""
        table = self.transmitters[user]
        tone_hz = plan.tones_hz[user - 1]
        rate_hz = self.rate_hz(plan)
        pluto.transmit(plan.center_hz, rate_hz, tone_hz, table.gain_db, table.extended_range)

    def require_frequencies(self, frequencies_hz: Sequence[float]) -> None:
        pluto = self.transmitter or any(radio.driver == "pluto" for radio in self.radio)
        for hertz in frequencies_hz:
            if pluto and not 70e6 <= hertz <= 6e9:
                raise InputError(
                    f"no Pluto tunes to {format_frequency(hertz)}; at most 70 MHz to 6 GHz"
                )
        driven = sum(table.driven for table in self.transmitter)
        if driven < self.users and set(frequencies_hz) - {self.geometry.frequency_hz}:
            logging.getLogger(__name__).warning(
                "only a [[transmitter]] with driven = true follows a change of frequency; "
                "a user that is silent at a frequency is flagged not_heard there"
            )

    @model_validator(mode="after")
    def _radios_fit(self) -> Self:
        self.require_frequencies([self.geometry.frequency_hz])
        wired, real = sum(radio.antennas for radio in self.radio), self.real_geometry.antennas
        if wired != real:
            raise ValueError(
                f"the radios take {wired} movable antenna(s), but the rig has {real}. Set antennas "
                "in [[radio]], add a [[radio]], or set virtual_array in [motion]"
            )
        if len(self.radio) > 1 and any(radio.reference for radio in self.radio):
            raise ValueError("a reference antenna needs all antennas on the same radio")
        if len({radio.calibration_db is None for radio in self.radio}) > 1:
            raise ValueError("give calibration_db for all radios or for none")
        if len(self.transmitters) < len(self.transmitter):
            raise ValueError("two transmitters have the same user")
        if (last := max(self.transmitters, default=0)) > self.users:
            raise ValueError(f"a transmitter sends user {last}, but pilot.users is {self.users}")
        for kind, tables in ("radios", self.radio), ("transmitters", self.transmitter):
            uris = [getattr(table, "uri", PLACEHOLDER) for table in tables]
            if twice := [uri for uri in uris if uri != PLACEHOLDER and uris.count(uri) > 1]:
                raise ValueError(f"two {kind} have the uri {twice[0]!r}; each needs its own")
        if self.rate_hz(self.plan) < self.plan.rate_hz and (self.users > 1 or self.transmitter):
            raise ValueError(
                f"capture.sample_rate_hz is too low for the pilots, which need "
                f"{format_frequency(self.plan.rate_hz)}. Raise it, or lower pilot.max_offset_ppm"
            )
        return self
