"""The rig file of real stages, with radios or with an analyser."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, cast

from pydantic import model_validator

from ma_hil.geometry import Pose
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import Rig
from ma_hil_drivers.analysers.rig import AnalyserRig
from ma_hil_drivers.instrument import Instrument
from ma_hil_drivers.platform import Facts, HardwarePlatform
from ma_hil_drivers.radios.rig import RadioRig
from ma_hil_drivers.stages.positioner import Positioner
from ma_hil_drivers.stages.rig import StageRig


class StagedRig(StageRig):
    virtual_ports: tuple[str, ...] = ()
    """Written by `emulate`: the ports that lead to its virtual bench, so that campaigns say so."""

    def open(self, seed: int = 0, at_mm: Pose | None = None) -> AntennaPlatform:
        with ExitStack() as opened:
            instrument = self._open_instrument()  # first, so that its fault costs no homing
            opened.callback(instrument.close)
            positioner = self.open_stages(at_mm)
            opened.callback(positioner.close)
            real = self._join(positioner, instrument)
            if any(stage.port in self.virtual_ports for stage in self.stage):
                real.data_source = "virtual bench"
            platform = self.as_array(real)
            opened.pop_all()
        return platform

    @abstractmethod
    def _open_instrument(self) -> Instrument: ...

    def _join(self, positioner: Positioner, instrument: Instrument) -> HardwarePlatform:
        return HardwarePlatform(cast(Facts, self), positioner, instrument)


class HardwareRig(StagedRig, RadioRig):
    @classmethod
    def kind_for(cls, document: dict[str, Any]) -> type[Rig]:
        # The other spellings too, so that the error suggests ours.
        named = {"analyser", "analyzer", "vna"} & document.keys()
        return AnalyserHardwareRig if named and cls is HardwareRig else cls

    def _open_instrument(self) -> Instrument:
        return self.open_radios()

    def check(self) -> Iterator[Finding]:
        yield from self.check_stages()
        yield from self.check_radios()


class AnalyserHardwareRig(StagedRig, AnalyserRig):
    @model_validator(mode="before")
    @classmethod
    def _no_radios(cls, given: Any) -> Any:
        if isinstance(given, dict) and "radio" in given:
            raise ValueError("a rig measures with [[radio]] or with [analyser], not with both")
        return given

    def _open_instrument(self) -> Instrument:
        return self.open_analyser()

    def check(self) -> Iterator[Finding]:
        yield from self.check_stages()
        yield from self.check_analyser()
