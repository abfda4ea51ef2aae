"""The [[stage]] table: one antenna, the axes that carry it, and the board that drives them."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from ma_hil.rig.table import Point, Table
from ma_hil_drivers.stages.board import Board

AXIS_LETTERS = "XYZABCUVW"
_OF_THE_ANTENNA = {"axes", "origin_mm", "direction", "swap", "home_order", "in_motion", "lag_s"}


class StageConfig(Table):
    """A stage driver subclasses this and registers it in the entry-point group `ma_hil.stages`."""

    # Why its board cannot measure in motion. None promises that the board has `sweep`.
    no_sweep: ClassVar[str | None] = "its driver cannot report the position while it moves"

    driver: str
    """`grbl`, `grblhal`, `fluidnc`, `marlin`, or a plug-in."""
    port: str = Field(min_length=1)
    """`/dev/ttyUSB0`, `COM3` or a pyserial URL. Stages with the same port share a board."""
    baud: int = Field(default=115200, ge=300, le=4_000_000)
    """Speed of the serial line."""
    axes: str = "XY"
    """The board's letters for this antenna: two, or one for a slide."""
    homing: Literal["switches", "guided", "manual"] = "switches"
    """`manual` takes the position from `--at`; `guided` checks the way from there, then homes."""
    origin_mm: Point | None = None
    """Where homing leaves the antenna, in the rig's frame. Default: the travel starts at 0."""
    direction: tuple[Literal[1, -1], Literal[1, -1]] = (1, 1)
    """For the rig's x and y: -1 where the board's axis runs the other way."""
    swap: bool = False
    """The first of `axes` runs along the rig's y."""
    home_order: int | None = Field(default=None, ge=1)
    """Your word that homing one stage at a time, lowest number first, cannot collide."""
    in_motion: bool = True
    """Measure in motion, if the board can. `false` always stops to measure."""
    lag_s: float | None = Field(default=None, ge=-1, le=60)
    """How far this antenna's radio lags behind its stage. Default: calibrated before sweeping."""
    boot_s: float = Field(default=2.5, ge=0, le=60)
    """How long to listen for a board that restarts when its port is opened."""
    reply_s: float = Field(default=3.0, ge=0.1, le=600)
    """A board that is silent for this long has failed."""
    dtr: bool = True
    """State of the DTR line. It is wired to reset or boot mode on many boards."""
    rts: bool = True
    """State of the RTS line, likewise."""

    @abstractmethod
    def board(self, name: str) -> Board:
        """Open the port. `name` starts every message about this board."""

    @property
    def rig_axes(self) -> dict[str, int]:
        """For each of the board's letters, 0 if it runs along the rig's x and 1 if along y."""
        return dict(zip(self.axes, (1, 0) if self.swap else (0, 1), strict=False))

    def of_the_board(self) -> dict[str, Any]:
        """The keys on which stages that share a board must agree."""
        return self.model_dump(exclude=_OF_THE_ANTENNA)

    @field_validator("axes")
    @classmethod
    def _one_or_two_letters(cls, axes: str) -> str:
        axes = axes.upper()
        if not 1 <= len(axes) == len(set(axes) & set(AXIS_LETTERS)) <= 2:
            raise ValueError(f'must be one or two different letters of {AXIS_LETTERS}, as "XY"')
        return axes


def why_no_sweep(stages: Iterable[StageConfig]) -> str | None:
    for number, stage in enumerate(stages, 1):
        if stage.no_sweep or not stage.in_motion:
            return f"stage {number}: {stage.no_sweep or 'it has in_motion = false'}"
    return None
