"""A campaign, with all that can be made of it."""

import logging
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ma_hil.campaign import summary
from ma_hil.campaign.dataset import to_dataset
from ma_hil.campaign.export import export
from ma_hil.campaign.rates import verified_gain
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import at_frequency
from ma_hil.errors import InputError
from ma_hil.files.units import several
from ma_hil.files.writing import unused
from ma_hil.geometry import Pose
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz, parse_length_mm
from ma_hil.optimizers import FieldMap

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Campaign(Record):
    """N measurements of M antennas and K users, as arrays such as `positions_mm` and `power`."""

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(**{field.name: getattr(record, field.name) for field in fields(record)})

    def __repr__(self) -> str:
        return summary.as_lines(self.summary())

    def summary(self) -> dict[str, Any]:
        """What `ma-hil show --json` prints."""
        return summary.summarize(self)

    @property
    def duration_s(self) -> float:
        """The rig time that it took or, after a dry run, that it would take."""
        return summary.duration_s(self)

    @property
    def final_mm(self) -> Pose | None:
        """The result of a search that is complete."""
        return np.array(self.metadata["final_mm"]) if "final_mm" in self.metadata else None

    @property
    def gain(self) -> dict[str, Any] | None:
        """`power_db`, `sum_rate` and their errors, over the start. None unless it was verified."""
        return verified_gain(self)

    def predicted_map(self) -> FieldMap | None:
        """The optimizer's map of the field with its uncertainty, if it made one."""
        if "predicted_power" not in self.arrays:
            return None
        return FieldMap(*(self.arrays[f"predicted_{field.name}"] for field in fields(FieldMap)))

    def at(self, frequency_hz: Quantity) -> Self:
        """As if it had been measured at the point of its traces that is nearest to a frequency."""
        return at_frequency(self, parse_frequency_hz(frequency_hz))

    def to_xarray(self, grid: bool = False, step: Quantity | None = None) -> "Dataset":
        """By measurement, antenna and user; or a scan's good measurements on y and x.

        Rows taken in motion are interpolated onto that grid, and so are any if it has a `step`.
        """
        if step is None:
            return to_dataset(self, grid)
        if not grid:
            raise InputError("a step is for a grid; add grid=True")
        return to_dataset(self, grid, parse_length_mm(step, self.geometry.wavelength_mm))

    def export(self, out: Path | str | None = None, format: str | None = None) -> list[Path]:
        """Write csv, mat, npz, netcdf or touchstone, by default as the name ends.

        Returns the new files. Touchstone's are in a folder.
        """
        return export(self, Path(out) if out else None, format)

    def report(
        self,
        out: Path | str | None = None,
        figures: str | None = None,
        others: Sequence[Record | Path | str] = (),
        frequencies: Quantity | Sequence[Quantity] = (),
    ) -> list[Path]:
        """Write one HTML page, comparing with any `others`. `figures` saves each as png or pdf.

        `frequencies` are those to map; by default, those measured and a scan's band edges.
        """
        from ma_hil.report.campaign_page import write_report  # matplotlib is slow to import

        if figures not in (None, "png", "pdf"):
            raise InputError(f"figures is {figures!r}. Allowed: png, pdf")
        usual = Path("comparison") if others else self.path or Path(self.label)
        path = Path(out) if out else unused(usual.with_suffix(".html"))
        if path.suffix.lower() in (".pdf", ".png"):
            logging.getLogger(__name__).warning(
                "%s will hold HTML; --figures saves pdf or png", path
            )
        opened = (each if isinstance(each, Record) else open_campaign(each) for each in others)
        chosen = [parse_frequency_hz(each) for each in several(frequencies)]
        return write_report([self, *opened], path, figures, chosen)

    def plot(self, what: str = "map", frequency_hz: Quantity | None = None) -> "Figure":
        """A figure of the report: `map`, `response`, `convergence`, `gain` or `drift`."""
        from ma_hil.report.charts import charts
        from ma_hil.report.maps import map_at

        if what == "map":
            figure = map_at(
                self, None if frequency_hz is None else parse_frequency_hz(frequency_hz)
            )
        elif what in (found := dict(charts(self))):
            figure = found[what]
        else:
            raise InputError(
                f"{self.label} has no plot {what!r}, only {', '.join(['map', *found])}"
            )
        if pyplot := sys.modules.get("matplotlib.pyplot"):  # so that its `show` shows this too
            with suppress(ValueError):  # an older matplotlib adopts no figure
                pyplot.figure(figure)
        return figure


def open_campaign(path: Path | str, skip: int = 0) -> Campaign:
    """Read a campaign, which is never changed by that and may be being written.

    To follow a running one, `skip` the measurements already read.
    """
    campaign = Campaign.of(read_campaign(path, skip))
    if campaign.caution:
        logging.getLogger(__name__).warning("%s", campaign.caution)
    return campaign
