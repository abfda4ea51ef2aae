"""The report's page. It holds no script and fetches nothing, and all text in it is escaped."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import in_words, summarize
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.files.writing import new_file, require_new
from ma_hil.report.charts import charts, comparison
from ma_hil.report.maps import MOST_FREQUENCIES, MOST_USERS, map_figures

_MOST_ROWS, _MOST_MAPS = 200, 16
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.8em }
table { border-collapse: collapse } img { max-width: 100% } summary { cursor: pointer }
th, td { text-align: left; vertical-align: top; padding: .25em 1.4em .25em 0;
  border-bottom: 1px solid #ddd; white-space: pre-wrap; overflow-wrap: anywhere }
th { white-space: nowrap } .notice { background: #fff3cd; padding: .6em 1em }
"""


class _Page:
    def __init__(self, folder: Path, figure_format: str | None) -> None:
        self.parts: list[str] = []
        self._folder, self._format = folder, figure_format

    def text(self, tag: str, text: str, attributes: str = "") -> None:
        self.parts.append(f"<{tag}{attributes}>{escape(text)}</{tag}>")

    def table(self, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
        """With no header, the first cell of each row is one."""
        self.parts += ["<table><tr>", *(f"<th>{escape(cell)}</th>" for cell in header), "</tr>"]
        for row in rows:
            self.parts.append("<tr>")
            for column, cell in enumerate(row):
                self.text("td" if column or header else "th", str(cell))
            self.parts.append("</tr>")
        self.parts.append("</table>")

    def figures(self, figures: Iterable[tuple[str, Figure]], prefix: str = "") -> None:
        for name, figure in figures:
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=110)
            data = base64.b64encode(image.getvalue()).decode()
            self.text("h2", name[0].upper() + name[1:].replace("-", " at "))
            self.parts.append(f'<img alt="{escape(name)}" src="data:image/png;base64,{data}">')
            if self._format:
                # Journals refuse the Type 3 fonts that are matplotlib's default.
                with (
                    new_file(self._folder / f"{prefix}{name}.{self._format}") as file,
                    rc_context({"pdf.fonttype": 42}),
                ):
                    figure.savefig(file, format=self._format, dpi=300)


def write_report(
    campaigns: Sequence[Record],
    path: Path,
    figure_format: str | None,
    frequencies_hz: Sequence[float] = (),
) -> list[Path]:
    """Write the page and, if a format is given, a folder of figures beside it."""
    folder = path.with_name(f"{path.stem}-figures")
    written = [path, folder] if figure_format else [path]
    for target in written:
        require_new(target)
    if len(frequencies_hz) > _MOST_MAPS:
        raise InputError(f"a report maps at most {_MOST_MAPS} frequencies")
    for campaign, hertz in product(campaigns, frequencies_hz):  # before any figure is saved
        tuned_to(campaign, hertz)
    page, several = _Page(folder, figure_format), len(campaigns) > 1
    title = "Comparison" if several else _title(campaigns[0])
    if several:
        page.text("h1", title)
        lines = [dict(in_words(summarize(campaign))) for campaign in campaigns]
        keys: tuple[str, ...] = (
            "Status",
            "Source",
            "Measurements",
            "Rig time",
            "Power gain",
            "Rate gain",
        )
        if any("Optimized" in said for said in lines):
            keys += ("Optimized",)
        rows = [
            (f"{n}: {c.label}", *(said.get(key, "") for key in keys))
            for n, (c, said) in enumerate(zip(campaigns, lines, strict=True), 1)
        ]
        page.table(rows, ("Campaign", *keys))
        page.figures(comparison(campaigns), "comparison-")
    for number, campaign in enumerate(campaigns, 1):
        _section(page, campaign, f"{number}-" if several else "", frequencies_hz)
    html = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>\n" + "\n".join(page.parts)
    )
    with new_file(path) as file:
        file.write(html.encode(errors="replace"))
    return [target for target in written if target.exists()]


def _title(campaign: Record) -> str:
    name = (campaign.metadata.get("rig") or {}).get("name")
    return f"{name} ({campaign.label})" if name else campaign.label


def _section(page: _Page, campaign: Record, prefix: str, frequencies_hz: Sequence[float]) -> None:
    about, summary = campaign.metadata, summarize(campaign)
    page.text("h1", _title(campaign))
    if campaign.status != "complete":
        page.text(
            "p",
            f"This campaign is {campaign.status}; below is what it has so far.",
            ' class="notice"',
        )
    notes = (about.get("rig") or {}).get("notes")
    page.table(
        [
            ("Started", _moment(about["created_s"])),
            *in_words(summary),
            *[("Notes", notes)] * bool(notes),
        ]
    )
    if summary["users"] > MOST_USERS or len(set(campaign.frequency_hz)) > MOST_FREQUENCIES:
        page.text(
            "p",
            f"Maps show at most {MOST_USERS} users and {MOST_FREQUENCIES} frequencies.",
        )
    if summary["in_motion"] and "predicted_power" not in campaign.arrays:
        page.text(
            "p",
            "Measurements in motion are drawn where they were taken. The map beside them is "
            "interpolated (band-limited), and blank where they are too far apart for that.",
        )
    page.figures(map_figures(campaign, frequencies_hz), prefix)
    page.figures(charts(campaign), prefix)
    flagged = [
        (row + 1, ", ".join(flags), campaign.positions_mm[row].round(2).tolist())
        for row, flags in enumerate(campaign.flags)
        if flags
    ]
    page.text("h2", f"Flagged measurements: {len(flagged) or 'none'}")
    if flagged:
        page.table(flagged[:_MOST_ROWS], ("Measurement", "Flags", "Positions (mm)"))
    if campaign.events:
        page.text("h2", "Events")
        events = [(_moment(e.time_s), e.measurements, e.kind, e.text) for e in campaign.events]
        page.table(events[-_MOST_ROWS:], ("Time", "Measurements", "Kind", "Text"))
    page.text("h2", "Settings")
    rig = about.get("rig") or {key: about[key] for key in ("geometry", "motion", "run")}
    for title, settings in (
        ("Rig", rig),
        ("Devices", about["settings"]),
        ("Versions", about["versions"]),
    ):
        page.parts.append(f"<details><summary>{title}</summary>")
        page.table(_flat(settings))
        page.parts.append("</details>")


def _moment(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        for number, inner in enumerate(value, 1):
            yield from _flat(inner, f"{key}[{number}]")
    else:
        yield key, value
