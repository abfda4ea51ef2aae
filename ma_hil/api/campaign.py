"""A campaign, with all that can be made of it."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ma_hil.campaign import summary
from ma_hil.campaign.comparison.folder import campaign_at
from ma_hil.campaign.comparison.summary import summarize_comparison
from ma_hil.campaign.comparison.table import as_dataset, export_table, table_of, usual_file
from ma_hil.campaign.comparison.words import as_text
from ma_hil.campaign.dataset import to_dataset
from ma_hil.campaign.export import export
from ma_hil.campaign.gain import verified_gain
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.users import Names
from ma_hil.campaign.wideband import at_frequency
from ma_hil.errors import InputError
from ma_hil.files.units import several
from ma_hil.files.writing import unused
from ma_hil.geometry import Pose
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz, parse_length_mm
from ma_hil.optimizers import FieldMap

if TYPE_CHECKING:
    from xarray import Dataset

    from ma_hil.report.picture import Picture


class Campaign(Record):
    """N measurements of M antennas and K users, as arrays such as `positions_mm` and `power`."""

    @classmethod
    def of(cls, record: Record) -> Self:
        kind: Any = Comparison if record.metadata["kind"] == "compare" else cls
        made: Self = kind(**{field.name: getattr(record, field.name) for field in fields(record)})
        return made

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
        """The verified gain over the start, as docs/gain.md lists it. None if `verify` was 0."""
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
        figures: str | Sequence[str] | None = None,
        others: Sequence[Record | Path | str] = (),
        frequencies: Quantity | Sequence[Quantity] = (),
        *,
        width: int | None = None,
        axes: str = "mm",
        levels: str | Sequence[float] | None = None,
        users: Names | None = None,
    ) -> list[Path]:
        """Write one HTML page, comparing with any `others`.

        `figures` saves each as pdf, svg or png, with its data as CSV. `frequencies` are those to
        map; by default, those measured and a scan's band edges. `width` is 1 or 2 journal columns,
        `axes` are in "mm" or "wl", and `levels` are the ends of the scale of powers. `users`
        are up to four to draw: a count, or names.
        """
        from ma_hil.report.campaign_page import write_report  # matplotlib is slow to import
        from ma_hil.report.style import Style

        style = Style.of(width, axes, levels, users)
        opened = [each if isinstance(each, Record) else open_campaign(each) for each in others]
        if isinstance(self, Comparison) and not (others or frequencies or users):
            from ma_hil.report.comparison_page import write_comparison

            path = Path(out) if out else usual_file(self, "report.html")
            return write_comparison(self, path, figures, style)
        if any(isinstance(each, Comparison) for each in (self, *opened)):
            raise InputError("a comparison has a report of its own, with no maps and no others")
        usual = Path("comparison") if others else self.path or Path(self.label)
        path = Path(out) if out else unused(usual.with_suffix(".html"))
        if path.suffix.lower() in (".pdf", ".png", ".svg"):
            logging.getLogger(__name__).warning(
                "%s will hold HTML; --figures saves pdf, svg or png", path
            )
        chosen = [parse_frequency_hz(each) for each in several(frequencies)]
        return write_report([self, *opened], path, figures, chosen, style)

    def plot(
        self,
        what: str = "map",
        frequency_hz: Quantity | None = None,
        *,
        width: int | None = None,
        axes: str = "mm",
        levels: str | Sequence[float] | None = None,
        users: Names | None = None,
    ) -> "Picture":
        """A figure of the report: `map`, `phase`, `response`, `routes`, `convergence`, `gain`,
        `drift`, `changes`, `rate` or `recent`. It is a matplotlib figure, whose `save` also writes
        its data.
        """
        from ma_hil.report.charts import plot
        from ma_hil.report.picture import adopted
        from ma_hil.report.style import Style

        style = Style.of(width, axes, levels, users)
        if isinstance(self, Comparison):
            from ma_hil.report.comparison_charts import chart

            figure = chart(self, "gain" if what == "map" else what, style)
        else:
            hertz = None if frequency_hz is None else parse_frequency_hz(frequency_hz)
            figure = plot(self, what, hertz, style)
        return adopted(figure)


class Comparison(Campaign):
    """The trials of `compare`. Their measurements are in the campaigns that `table` names.

    Its plots are `gain`, `differences`, `trials` and `baseline`.
    """

    def __repr__(self) -> str:
        return as_text(self.summary())

    def summary(self) -> dict[str, Any]:
        return summarize_comparison(self)

    @property
    def label(self) -> str:
        return str(self.path.parent) if self.path else "comparison"

    @property
    def winner(self) -> str | None:
        """The optimizer that is significantly ahead of every other, if there is one."""
        found: str | None = self.summary()["winner"]
        return found

    @property
    def duration_s(self) -> float:
        return float((self.metadata.get("expected") or self.summary())["rig_time_s"])

    def table(self) -> dict[str, Any]:
        """Arrays by name, with an entry for each search of each finished trial."""
        return table_of(self)

    def to_xarray(self, grid: bool = False, step: Quantity | None = None) -> "Dataset":
        if grid or step is not None:
            raise InputError("a comparison is a table of trials, and has no grid")
        return as_dataset(self.table())

    def export(self, out: Path | str | None = None, format: str | None = None) -> list[Path]:
        """Write the table as csv, mat, npz or netcdf. Returns the new files."""
        return export_table(self, Path(out) if out else None, format)


def open_campaign(path: Path | str, skip: int = 0) -> Campaign:
    """Read a campaign, which is never changed by that and may be being written.

    To follow a running one, `skip` the measurements already read.
    """
    campaign = Campaign.of(read_campaign(campaign_at(path), skip))
    if campaign.caution:
        logging.getLogger(__name__).warning("%s", campaign.caution)
    return campaign
