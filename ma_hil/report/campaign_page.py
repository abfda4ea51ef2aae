"""The report of one campaign, or of several."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

import numpy as np

from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import in_words, summarize
from ma_hil.campaign.wideband import tuned_to
from ma_hil.errors import InputError
from ma_hil.report.charts import charts
from ma_hil.report.differences import flat
from ma_hil.report.maps import MOST_FREQUENCIES, map_figures
from ma_hil.report.page import Page
from ma_hil.report.picture import Picture
from ma_hil.report.several import compare_on
from ma_hil.report.style import MOST_USERS, USUAL, Style

_MOST_ROWS, _MOST_MAPS = 200, 16


def write_report(
    campaigns: Sequence[Record],
    path: Path,
    figure_format: str | Sequence[str] | None,
    frequencies_hz: Sequence[float] = (),
    style: Style = USUAL,
) -> list[Path]:
    """Write the page and, if a format is given, a folder of figures beside it."""
    page, several = Page(path, figure_format), len(campaigns) > 1
    if len(frequencies_hz) > _MOST_MAPS:
        raise InputError(f"a report maps at most {_MOST_MAPS} frequencies")
    for campaign, hertz in product(campaigns, frequencies_hz):  # before any figure is saved
        tuned_to(campaign, hertz)
    for campaign in campaigns:
        style.users_of(campaign)
    title = "Comparison" if several else _title(campaigns[0])
    if several:
        page.text("h1", title)
        compare_on(page, campaigns, frequencies_hz[0] if frequencies_hz else None, style)
    for number, campaign in enumerate(campaigns, 1):
        page.text("h1", f"{number}: " * several + _title(campaign))
        _section(page, campaign, f"{number}-" * several, frequencies_hz, style)
    return page.write(title)


def _figures(page: Page, figures: Iterable[tuple[str, Picture]], prefix: str) -> None:
    for name, figure in figures:
        page.figure(name, figure, name[0].upper() + name[1:].replace("-", " at "), prefix)


def _title(campaign: Record) -> str:
    name = (campaign.metadata.get("rig") or {}).get("name")
    return f"{name} ({campaign.label})" if name else campaign.label


def _section(
    page: Page, campaign: Record, prefix: str, frequencies_hz: Sequence[float], style: Style
) -> None:
    about, summary = campaign.metadata, summarize(campaign)
    if campaign.status != "complete":
        page.notice(f"This campaign {campaign.status_in_words}; below is what it has so far.")
    notes = (about.get("rig") or {}).get("notes")
    page.table(
        [
            ("Made" if campaign.source == "import" else "Started", _moment(about["created_s"])),
            *in_words(summary),
            *[("Notes", notes)] * bool(notes),
        ]
    )
    if summary["users"] > MOST_USERS or len(set(campaign.frequency_hz)) > MOST_FREQUENCIES:
        page.text(
            "p",
            f"Maps show at most {MOST_USERS} users and {MOST_FREQUENCIES} frequencies. "
            "--users and --frequencies pick others.",
        )
    if campaign.is_track and campaign.good.any():
        page.text(
            "p",
            "A track's room may change, so its map is of the end only: the last prediction or, "
            "if there is none, the latest samples.",
        )
    elif summary["in_motion"] and "predicted_power" not in campaign.arrays:
        page.text(
            "p",
            "Measurements in motion are drawn where they were taken. The map beside them is "
            "interpolated (band-limited), and blank where they are too far apart for that.",
        )
    parts = map_figures(campaign, frequencies_hz, style), charts(campaign, style)
    for part in reversed(parts) if campaign.is_track else parts:
        _figures(page, part, prefix)
    flagged = np.flatnonzero(~campaign.good & (campaign.purpose != "lag")).tolist()
    page.text("h2", f"Flagged measurements: {len(flagged) or 'none'}")
    if flagged:
        rows = (
            (row + 1, ", ".join(campaign.flags[row]), campaign.positions_mm[row].round(2).tolist())
            for row in flagged[:_MOST_ROWS]
        )
        page.table(rows, ("Measurement", "Flags", "Positions (mm)"))
    if campaign.events:
        cut = f": the last {_MOST_ROWS} of {len(campaign.events)}"
        page.text("h2", "Events" + cut * (len(campaign.events) > _MOST_ROWS))
        events = [(_moment(e.time_s), e.measurements, e.kind, e.text) for e in campaign.events]
        page.table(events[-_MOST_ROWS:], ("Time", "Rows so far", "Kind", "Text"))
    page.text("h2", "Settings")
    rig = about.get("rig") or {key: about[key] for key in ("geometry", "motion", "run")}
    for title, settings in (
        ("Rig", rig),
        ("Devices", about["settings"]),
        ("Versions", about["versions"]),
    ):
        page.folded_table(title, flat(settings))


def _moment(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
