"""The [field] table: which measured map to replay, and how."""

from pydantic import Field

from ma_hil.geometry import MAX_ANTENNAS
from ma_hil.rig.reading_keys import ReadingKeys
from ma_hil.rig.table import Hertz, RigPath


class FieldTable(ReadingKeys):
    file: RigPath
    """A campaign, or any file or folder that `import` reads."""
    frequency_hz: Hertz | None = Field(default=None, ge=1e6, le=1e13)
    """The frequency of the samples. Needed unless the file gives exactly one."""
    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS)
    """Antennas that share the map's area."""
    users: int | tuple[str, ...] = 1
    """How many of the file's users to take, from the first, or a list of their names."""
    min_spacing_mm: float | None = Field(default=None, ge=0)
    """Default: a quarter wavelength, or more if two antennas could share a sample."""
    snr_db: float | None = Field(default=None, ge=-100, le=200)
    """Scale all users to one mean power and add noise this far below it. Default: add none."""
    interpolate: bool | None = None
    """Read between the samples, not the nearest one. Default: if they were taken in motion."""
