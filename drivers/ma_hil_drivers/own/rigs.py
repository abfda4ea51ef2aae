"""Rig files that hold half a rig. They can be checked and dry-run; to open one takes the rest."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

from ma_hil.errors import InputError
from ma_hil.geometry import Floats, Geometry, Pose
from ma_hil.platform import AntennaPlatform, PhaseReference
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import LocalRig, Rig, SimulatorTable
from ma_hil_drivers.analysers.rig import AnalyserRig
from ma_hil_drivers.instrument import Instrument
from ma_hil_drivers.own.instrument import OwnInstrument, Reading, require_reach
from ma_hil_drivers.own.positioner import Functions, OwnPositioner
from ma_hil_drivers.platform import HardwarePlatform
from ma_hil_drivers.radios.rig import RadioRig
from ma_hil_drivers.rig import StagedRig
from ma_hil_drivers.stages.positioner import Positioner


class HalfRig(LocalRig):
    needs_program: ClassVar[bool] = True

    @classmethod
    def kind_for(cls, document: dict[str, Any]) -> type[Rig]:
        kinds = {"stage": OurStages, "radio": OurRadios, "analyser": OurAnalyser}
        found = [kind for table, kind in kinds.items() if table in document]
        if len(found) != 1:
            raise InputError(
                'backend = "own" is for half a rig, and takes one of [[stage]], [[radio]] and '
                '[analyser]. A whole one has backend = "hardware"'
            )
        return cast(type[Rig], found[0])


class _Facts(NamedTuple):
    real_geometry: Geometry
    capture_s: float
    phase_reference: PhaseReference
    users: int


class OurStages(HalfRig, StagedRig):
    @cached_property
    def own(self) -> Reading | None:
        """Not a field, as no file can hold it."""
        return None

    def _open_instrument(self) -> Instrument:
        if self.own is None:
            raise InputError(
                "this rig has only stages, and measures with a function of yours. In Python, give "
                "the job own_instrument(rig, measure, unit=...), from ma_hil_drivers.own"
            )
        return OwnInstrument(self.own, self.geometry.frequency_hz)

    def _join(self, positioner: Positioner, instrument: Instrument) -> HardwarePlatform:
        table = self.stand_in()
        facts = _Facts(self.real_geometry, table.capture_s, table.phase_reference, table.users)
        return HardwarePlatform(facts, positioner, instrument)

    def check(self) -> Iterator[Finding]:
        return self.check_stages()

    def why_no_sweep(self) -> str | None:
        return OwnInstrument.no_sweep

    def require_frequencies(self, frequencies_hz: Sequence[float]) -> None:
        for hertz in frequencies_hz if self.own else ():
            require_reach(self._band, self.geometry.frequency_hz, hertz)

    def stand_in(self) -> SimulatorTable:
        if self.own is None:
            return self.simulator
        meaning = self.own.meaning
        told: dict[str, Any] = {"users": meaning.users, "phase_reference": meaning.phase_reference}
        told |= {"band_hz": None, "points": None}
        if (band := self._band) is not None:
            told |= {"band_hz": (band[0], band[-1]), "points": len(band)}
        return self.simulator.model_copy(update=told)

    @property
    def _band(self) -> Floats | None:
        return self.own.band if self.own else None


class _OurInstrument(HalfRig):
    @cached_property
    def own(self) -> Functions | None:
        """Not a field, as no file can hold it."""
        return None

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        if self.own is None:
            raise InputError(
                "this rig has no stages, and moves with functions of yours. In Python, give the "
                "job own_positioner(rig, move, positions), from ma_hil_drivers.own"
            )
        if at_mm is not None:
            raise InputError("leave out at_mm: your positions function tells where they stand")
        positioner = OwnPositioner(self.own, self.real_geometry, self.motion_model())
        with ExitStack() as opened:
            platform = self.as_array(opened.enter_context(self._join(cast(Positioner, positioner))))
            opened.pop_all()
        return platform

    @abstractmethod
    def _join(self, positioner: Positioner) -> HardwarePlatform: ...

    def why_no_sweep(self) -> str | None:
        return OwnPositioner.no_sweep


class OurRadios(_OurInstrument, RadioRig):
    def _join(self, positioner: Positioner) -> HardwarePlatform:
        return HardwarePlatform(self, positioner, self.open_radios())

    def check(self) -> Iterator[Finding]:
        return self.check_radios()


class OurAnalyser(_OurInstrument, AnalyserRig):
    def _join(self, positioner: Positioner) -> HardwarePlatform:
        return HardwarePlatform(self, positioner, self.open_analyser())

    def check(self) -> Iterator[Finding]:
        return self.check_analyser()
