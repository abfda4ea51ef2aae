"""Analyse a campaign or a map."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from ma_hil.analysis.findings import Findings
from ma_hil.analysis.path_table import write_paths
from ma_hil.analysis.samples import select, unsteadiness
from ma_hil.analysis.users import analyze_user, sweeps_of
from ma_hil.analysis.words import as_lines
from ma_hil.api.importing import write_import
from ma_hil.api.optimizing import Result
from ma_hil.api.tracking import Tracked
from ma_hil.campaign.comparison.folder import campaign_at
from ma_hil.campaign.reader import is_database, read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import source_in_words
from ma_hil.campaign.users import Names, user_numbers
from ma_hil.errors import InputError, suggest
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.writing import unused
from ma_hil.geometry.quantities import Quantity, parse_frequency_hz
from ma_hil.rig.model import SimulatorTable

if TYPE_CHECKING:
    from ma_hil.report.picture import Picture

_MANY_USERS = 3  # from which there is a bar
_LINE_EVERY_S = 2.0


@dataclass(frozen=True, repr=False)
class Analysis(Findings):
    """What a map says of each of its `users`. It prints, plots, reports and saves its paths."""

    path: Path | None = None  # of the source

    def __repr__(self) -> str:
        return as_lines(self)

    def plot(
        self, what: str | None = None, user: str | int | None = None, *, width: int | None = None
    ) -> "Picture":
        """`spectrum`, `cdf`, `correlation`, `gain`, `delays` or `coherence`; by default the first
        that there is, of the first user. The figure's `save` also writes its data as CSV."""
        from ma_hil.report.analysis import draw, figures_of  # matplotlib is slow to import
        from ma_hil.report.picture import adopted
        from ma_hil.report.style import Style

        names = [each.name for each in self.users]
        chosen = self.users[0 if user is None else user_numbers(names, [user])[0]]
        present = figures_of(chosen)
        if (what := what or next(iter(present), "cdf")) not in present:
            raise InputError(f"user {chosen.name!r} has no plot {what!r}. {suggest(what, present)}")
        return adopted(draw(what, self, chosen, Style(width)))

    def report(
        self,
        out: Path | str | None = None,
        figures: str | Sequence[str] | None = None,
        *,
        width: int | None = None,
    ) -> list[Path]:
        """Write one HTML page. `figures` also saves each as pdf, svg or png, with its CSV.

        `width` is 1 or 2 journal columns.
        """
        from ma_hil.report.analysis_page import write_analysis
        from ma_hil.report.style import Style

        path = Path(out) if out else self._beside("analysis.html")
        return write_analysis(self, path, figures, Style(width))

    def save_paths(
        self,
        out: Path | str | None = None,
        transmit_power_dbm: float = SimulatorTable().transmit_power_dbm,
        leak: bool = True,
    ) -> Path:
        """Write a `paths_file`. A simulator with this transmit power, which is its default, then
        gives the measured field. The leak is a row at broadside, unless `leak` is false."""
        path = Path(out) if out else self._beside("paths.csv")
        write_paths(self.users, path, transmit_power_dbm, leak)
        return path

    def _beside(self, ending: str) -> Path:
        source = (self.path or Path(self.label)).absolute()
        return unused(source.with_name(f"{source.stem}-{ending}"))


def analyze(
    source: Record | Result | Tracked | Path | str,
    frequency_hz: Quantity | None = None,
    *,
    users: Names | None = None,
    leak: bool = True,
    progress: bool = False,
    **options: Any,
) -> Analysis:
    """The levels, correlation, gain by moving, paths and delays of a campaign or of any map.

    `frequency_hz` gives a map's frequency, or picks one of several. `users` is a count, or names.
    Without `leak`, a constant is listed as a path from broadside. `options` are those
    of `import_campaign`.
    """
    with _opened(source, frequency_hz, progress, options) as (campaign, path, hertz):
        chosen = select(campaign, hertz)
        names = campaign.user_names
        numbers = list(range(len(names))) if users is None else user_numbers(names, users)
        sweeps = sweeps_of(chosen)
    with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
        found = [analyze_user(chosen, n, sweeps, leak) for n in _counted(numbers, progress)]
    read = campaign.metadata.get("imported", {}).get("notes", [])
    return Analysis(
        label=path.name if path else campaign.label,
        source=source_in_words(campaign.source, campaign.interpolated),
        frequency_hz=chosen.measured.frequency_hz,
        power_unit=campaign.metadata["power_unit"],
        plane=campaign.plane,
        measurements=int(chosen.measured.rows.sum()),
        left_out=chosen.left_out,
        notes=[*filter(None, [campaign.caution]), *read, *chosen.notes],
        warnings=unsteadiness(campaign),
        users=found,
        path=path,
    )


@contextmanager
def _opened(
    source: object, frequency_hz: Quantity | None, progress: bool, options: dict[str, Any]
) -> Iterator[tuple[Record, Path | None, float | None]]:
    """The campaign, its source and the frequency. A map is imported for as long as it is read."""
    reading = ReadOptions.of(**options)
    hertz = None if frequency_hz is None else parse_frequency_hz(frequency_hz)
    if hertz is not None and not hertz > 0:
        raise InputError(f"the frequency is {hertz:g} Hz; write it like 2.4e9 or 2.4GHz")
    if isinstance(source, Result | Tracked):
        source = source.campaign
    if isinstance(source, str | os.PathLike):
        path = campaign_at(Path(source))
        if path.is_dir() or not is_database(path):
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "map.sqlite")
                about = write_import(path, out, hertz, progress, options, whole_band=True)
                yield read_campaign(out), path, about["imported"].get("picked_hz")
            return
        source = read_campaign(path)
    if not isinstance(source, Record):
        raise InputError(f"analyze takes a campaign or a file's name, not {source!r:.80}")
    if source.metadata["kind"] == "compare":
        raise InputError(f"{source.label} is a comparison; analyse one of its trials, or a scan")
    if reading != ReadOptions():
        raise InputError(
            f"{source.label} is a campaign; the options for reading a file do not apply to it"
        )
    yield source, source.path, hertz


def _counted(users: list[int], progress: bool) -> Iterator[int]:
    if not progress or len(users) < _MANY_USERS:
        yield from users
        return
    from ma_hil.api.progress import progress_bar  # Rich is slow to import

    with progress_bar() as (bar, task):
        told_s = time.monotonic()
        for done, user in enumerate(users, 1):
            yield user
            text = f"analysed {done}/{len(users)} users"
            bar.update(task, completed=done / len(users), description=text)
            due = time.monotonic() > told_s + _LINE_EVERY_S and done < len(users)
            if due and not bar.console.is_terminal:  # in a log or a notebook, where no bar moves
                bar.console.print(text)
                told_s = time.monotonic()
