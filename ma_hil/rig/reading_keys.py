"""The keys of a table that names a user's file. They are the flags of `import`."""

from typing import Self

from pydantic import model_validator

from ma_hil.files.sheets.options import NAMES, ReadOptions
from ma_hil.rig.table import Table

Pairs = str | tuple[str, ...] | dict[str, str | int | float] | None


class ReadingKeys(Table):
    columns: Pairs = None
    """Which column is what, by name or number: `"x=1,y=2,power=level"`, or a table of those."""
    units: Pairs = None
    """Units that the file lacks, as `"mm,dBm"`. `"x=m"` overrides the file's."""
    where: Pairs = None
    """Only the rows with these values, as `"z=50,pol=V"`. Also `<`, `>` and `!=`."""
    average: str | tuple[str, ...] | None = None
    """Columns whose values make no difference, so that rows are merged across them."""
    component: str | None = None
    """The value to take of several, as `"Ey"`, `"S12"` or `"total"`."""
    table: str | int | None = None
    """The worksheet of a workbook, or the array of a file with several."""
    grid_step: str | float | tuple[str | float, ...] | None = None
    """The step of a grid that has no positions, as `"10mm"`, or `"10mm,5mm"` for x and y."""
    grid_shape: str | tuple[int, int] | None = None
    """The points along x and y of a bare list of values, as `"4x3"`."""
    grid_order: str | None = None
    """The axis that changes first: `x` (the default), `y`, `x-snake` or `y-snake`."""
    band: str | tuple[str | float, ...] | None = None
    """The first and last frequency of sweeps that come without any, as `"4.9GHz,5.1GHz"`."""

    def reading(self) -> ReadOptions:
        return ReadOptions.of(**{name: getattr(self, name) for name in NAMES})

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.reading()
        return self
