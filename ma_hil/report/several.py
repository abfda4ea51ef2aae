"""The part of a report that compares its campaigns."""

from collections.abc import Iterator, Sequence

from ma_hil.campaign.gain import gain_of
from ma_hil.campaign.record import Record
from ma_hil.campaign.summary import in_words, summarize
from ma_hil.report import runs, scans
from ma_hil.report.charts import convergence_figure
from ma_hil.report.differences import conditions, handicaps
from ma_hil.report.page import Page
from ma_hil.report.pairs import LINEAR
from ma_hil.report.picture import Picture
from ma_hil.report.style import USUAL, Style
from ma_hil.report.tracks import rates_figure

_KEYS = "Status", "Source", "Measurements", "Rig time"
_TRACK_KEYS = "Mean rate", "Start rate", "Motion", "Room"
_PREFIX = "comparison-"


def named(campaigns: Sequence[Record], kind: str | None = None) -> dict[str, Record]:
    return {
        f"{number}: {c.path.stem if c.path else c.label}": c
        for number, c in enumerate(campaigns, 1)
        if kind in (None, "track" if c.is_track else c.metadata["kind"])
    }


def compare_on(
    page: Page, campaigns: Sequence[Record], frequency_hz: float | None, style: Style
) -> None:
    lines = {name: dict(in_words(summarize(c))) for name, c in named(campaigns).items()}
    rows = ((name, *(said.get(key, "") for key in _KEYS)) for name, said in lines.items())
    page.table(rows, ("Campaign", *_KEYS))
    if len(searched := named(campaigns, "run")) > 1:
        page.text("h2", "Where the runs ended")
        for text in conditions(searched) + handicaps(searched):
            page.notice(text)
        page.table(runs.level_rows(searched), runs.HEADER)
        page.text("p", runs.verdict(searched))
        page.text(
            "p",
            "The intervals are those of measuring at the same positions again. One run of each "
            "does not tell which optimizer is better: ma-hil compare repeats the trial.",
        )
    for name, figure in _of_runs(searched, style):
        page.figure(name, figure, "Verified levels" if name == "gain" else "Convergence", _PREFIX)
    if len(scanned := named(campaigns, "scan")) > 1:
        _scans_on(page, scanned, frequency_hz, style)
    if tracks := named(campaigns, "track"):
        if len(tracks) < len(campaigns):
            page.notice(
                "A track is not compared with a run or a scan: its rate is a mean over time, looks "
                "included, in a room that may change. Each has its own part below."
            )
        # An import has lost the moves and the changes.
        if len(logged := {name: c for name, c in tracks.items() if c.source != "import"}) > 1:
            _tracks_on(page, logged, lines, style)


def comparison(campaigns: Sequence[Record], style: Style = USUAL) -> Iterator[tuple[str, Picture]]:
    """The figures alone."""
    yield from _of_runs(named(campaigns, "run"), style)
    yield from scans.Scans(named(campaigns, "scan"), None, style).figures(style)


def _of_runs(searched: dict[str, Record], style: Style) -> Iterator[tuple[str, Picture]]:
    if searched:
        yield "convergence", convergence_figure([*searched.values()], [*searched], style)
    if verified := {name: run for name, run in searched.items() if gain_of(run)}:
        yield "gain", runs.levels_figure(verified, style)


def _tracks_on(
    page: Page, tracks: dict[str, Record], lines: dict[str, dict[str, str]], style: Style
) -> None:
    page.text("h2", "How the tracks went")
    for text in conditions(tracks):
        page.notice(text)
    rows = ((name, *(lines[name].get(key, "") for key in _TRACK_KEYS)) for name in tracks)
    page.table(rows, ("Track", *_TRACK_KEYS))
    page.text("p", "Each met the room as it was at the time, so this does not rank them.")
    page.figure("rate", rates_figure(tracks, style), "Rate", _PREFIX)


def _scans_on(
    page: Page, scanned: dict[str, Record], frequency_hz: float | None, style: Style
) -> None:
    page.text("h2", "How the scans differ")
    for text in conditions(scanned):
        page.notice(text)
    found = scans.Scans(scanned, frequency_hz, style)
    if left_out := [name for name in scanned if name not in found.scans]:
        why = f"it takes up to {scans.MOST_SCANS} scans that have a good measurement"
        page.notice(f"Left out: {', '.join(left_out)}, as {why}.")
    if rows := list(found.rows()):
        page.table(rows, scans.HEADER)
    if any(LINEAR in row for row in rows):
        page.notice(
            "A scan is too coarse for band-limited interpolation. Linear interpolation misses "
            "the fades between its points, and that error is part of the difference."
        )
    for name, figure in found.figures(style):
        page.figure(name, figure, name.capitalize().replace("-user-", ", user "), _PREFIX)
