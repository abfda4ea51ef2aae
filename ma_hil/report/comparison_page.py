"""The report of a comparison."""

from collections.abc import Sequence
from pathlib import Path

from ma_hil.campaign.comparison import words
from ma_hil.campaign.comparison.summary import summarize_comparison
from ma_hil.campaign.record import Record
from ma_hil.report.comparison_charts import CHARTS, why_not
from ma_hil.report.page import Page
from ma_hil.report.style import Style

_MOST_REMARKS = 50
_METHOD = (
    "In each trial all optimizers set out from the same random positions, in a seeded and balanced "
    "order. After each search its final positions and then the baseline, a fixed array, were "
    "measured afresh, {verify} times each. A gain is the first rate less the second. Intervals "
    "are Student's, at 95%. Those of the differences, and their p values, allow for all pairs at "
    "once (Bonferroni). A winner is significantly ahead of every other."
)


def write_comparison(
    head: Record, path: Path, figures: str | Sequence[str] | None, style: Style
) -> list[Path]:
    page, summary = Page(path, figures), summarize_comparison(head)
    title = f"Comparison of {', '.join(summary['optimizers'])}"

    def figure(name: str, *heading: str) -> None:
        if why := why_not(name, head, summary):
            page.notice(f"{why[0].upper()}{why[1:]}.")
        else:
            page.figure(name, CHARTS[name](head, summary, style), *heading)

    page.text("h1", title)
    if head.status != "complete":
        page.notice(f"Status: {head.status}. Below are the trials that are finished.")
    page.table([("Verdict", words.verdict(summary)), *words.setting(summary)])
    if changes := summary["changes"]:
        page.notice(f"The room changed {len(changes)} time(s) under this comparison; see below.")
    if summary["counted_trials"]:
        for name, heading, (header, *rows) in (
            ("gain", "Gains", words.means(summary)),
            ("differences", "Paired differences", words.differences(summary)),
        ):
            page.text("h2", heading)
            page.table(rows, header)
            figure(name)
        figure("trials", "Trial by trial")
    if summary["trials"]:
        figure("baseline", "The baseline")
    page.table(words.remarks(summary, _MOST_REMARKS))
    page.text("h2", "Method")
    page.text("p", _METHOD.format(**summary))
    entries = head.metadata["plan"]["entries"]
    options = [(entry["label"], entry["run"]["options"] or "its defaults") for entry in entries]
    page.folded_table("Settings and versions", [*options, *summary["versions"].items()])
    return page.write(title)
