"""The page of an analysis."""

from collections.abc import Sequence
from pathlib import Path

from ma_hil.analysis import words
from ma_hil.analysis.cautions import cautions
from ma_hil.analysis.findings import Findings
from ma_hil.analysis.users import User
from ma_hil.report.analysis import draw, figures_of
from ma_hil.report.page import Page
from ma_hil.report.style import Style

_MOST_DRAWN = 8  # users
_MOST_SHOWN = 12  # paths; the others are folded away


def write_analysis(
    found: Findings, path: Path, figures: str | Sequence[str] | None, style: Style
) -> list[Path]:
    page, title, unit = Page(path, figures), f"Analysis of {found.label}", found.power_unit
    several = len(found.users) > 1
    page.text("h1", title)
    for text in found.warnings:
        page.notice(f"{text[0].upper()}{text[1:]}.")
    page.table(words.about(found))
    if several:
        header = "User", f"Mean ({unit})", "Rician K", "Best over mean (dB)", "Paths", "Held out"
        page.text("h2", "Users")
        page.table(map(_overview, found.users), header)
    if len(found.users) > _MOST_DRAWN:
        page.notice(f"The first {_MOST_DRAWN} users have figures. --users picks others.")
    for number, user in enumerate(found.users, 1):
        page.text("h2", f"User {user.name}")
        for text in cautions(user):
            page.notice(f"{text[0].upper()}{text[1:]}.")
        page.table(words.of_user(user, unit))
        for name in figures_of(user) if number <= _MOST_DRAWN else ():
            page.figure(name, draw(name, found, user, style), prefix=f"user{number}-" * several)
        if user.fit and user.paths:
            names, rows = words.path_rows(user.fit, unit)
            page.table(rows[:_MOST_SHOWN], names)
            if rest := rows[_MOST_SHOWN:]:
                page.folded_table(f"{len(rest)} weaker paths", [names, *rest])
    return page.write(title)


def _overview(user: User) -> list[object]:
    mean = best = ""
    if levels := user.levels:
        mean, best = f"{levels.mean_db:.1f}", f"{levels.max_db - levels.mean_db:.1f}"
    return [user.name, mean, words.rician_k(user), best, len(user.paths), words.held_out(user)]
