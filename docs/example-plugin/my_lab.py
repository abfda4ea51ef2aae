"""An optimizer, a stage and a radio, added to ma-hil without a fork."""

import subprocess

import numpy as np
from pydantic import Field

from ma_hil import DeviceError
from ma_hil.geometry import Complexes
from ma_hil.optimizers import Optimizer, Proposals
from ma_hil.rig.table import Table
from ma_hil_drivers.radios.base import RadioConfig, Receiver, Tuning
from ma_hil_drivers.stages.board import Board, Position
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.grbl import Grbl


class Compass(Optimizer):
    """Nudges one antenna of the best pose so far. The guard refuses what is not safe."""

    class Options(Table):
        step_mm: float = Field(default=10.0, gt=0)

    def proposals(self) -> Proposals:
        rng = self.task.rng
        yield self.task.positions_mm
        while True:
            pose = self.best().copy()
            pose[rng.integers(len(pose))] += self.options.step_mm * rng.standard_normal(2)
            yield pose


class BrakedGrblConfig(StageConfig):
    def board(self, name: str) -> Board:
        return BrakedGrbl(self, name)


class BrakedGrbl(Grbl):
    """A GRBL stage whose brake is released by the coolant output."""

    def home(self, letters: str, only: bool) -> None:
        raise DeviceError('this stage has no switches; set homing = "manual"')

    def move(self, target: Position, speed_mm_s: float) -> None:
        self.wire.command("M8")
        super().move(target, speed_mm_s)
        self.wire.command("M9")


class CommandConfig(RadioConfig):
    command: tuple[str, ...]
    """A program that gets frequency, rate and count, and prints that many complex64 samples."""

    def open(self) -> Receiver:
        return CommandRadio(self.command)


class CommandRadio(Receiver):
    def __init__(self, command: tuple[str, ...]) -> None:
        self._command = command

    def tune(self, center_hz: float, rate_hz: float) -> Tuning:
        self._arguments = [str(center_hz), str(rate_hz)]
        return Tuning(center_hz, rate_hz)

    def capture(self, samples: int, gain_db: int) -> Complexes:
        command = [*self._command, *self._arguments, str(samples)]
        try:
            output = subprocess.run(command, capture_output=True, check=True, timeout=30).stdout
        except (OSError, subprocess.SubprocessError) as error:
            raise DeviceError(f"the capture program failed: {error}") from None
        if len(output) != 8 * samples:
            raise DeviceError(f"the capture program gave {len(output) // 8} of {samples} samples")
        return np.frombuffer(output, np.complex64).astype(complex)[None]
