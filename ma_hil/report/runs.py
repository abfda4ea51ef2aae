"""Separate runs, compared by where they ended. Their gains count from starts that may differ."""

import math
from collections.abc import Sequence
from itertools import combinations

from ma_hil.campaign.gain import gain_of, interval_as_json
from ma_hil.campaign.gain_text import power_change_text
from ma_hil.campaign.record import Record
from ma_hil.channel.levels.intervals import Estimate, difference
from ma_hil.channel.levels.pose import Level
from ma_hil.procedures.trials.statistics import LEVEL, TIE
from ma_hil.report.differences import conditions, starts_differ
from ma_hil.report.levels import draw_level, level_cell, level_columns
from ma_hil.report.picture import Picture
from ma_hil.report.style import Style, legend, plain, power_column, sources, styled

HEADER = (
    "Campaign",
    "Optimizer",
    "Final power (95% interval)",
    "Final sum rate in bit/s/Hz (95% interval)",
    "Start",
    "Gain",
)


def level_rows(runs: dict[str, Record]) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    for name, run in runs.items():
        optimizer = run.metadata["run"]["optimizer"] + ", over the band" * run.over_band
        if not (gain := gain_of(run)):
            rows.append((name, optimizer, "not verified", "", "", ""))
            continue
        unit = run.metadata["power_unit"]
        power = f"{level_cell(gain.final.power_db, in_decibels=True)} {unit}"
        rate = level_cell(gain.final.sum_rate, in_decibels=False)
        start = f"{level_cell(gain.start.power_db, in_decibels=True)} {unit}"
        change = power_change_text(gain.power_db.value, interval_as_json(gain.power_db))
        if not gain.power_db.excludes_zero:
            change += ", not significant"
        rows.append((name, optimizer, power, rate, start, change))
    return rows


def verdict(runs: dict[str, Record]) -> str:
    """Names a run only if it ended above each of the others, by more than errors and drift."""
    if conditions(runs):
        return "No winner: the runs were not made under the same conditions."
    confidence = 1 - LEVEL / math.comb(len(runs), 2)  # Bonferroni's correction for all pairs
    found = {name: gain_of(run, confidence) for name, run in runs.items()}
    gains = {name: gain for name, gain in found.items() if gain and gain.final.measurements > 1}
    if unsure := [name for name in runs if name not in gains]:
        return f"No winner: too few measurements verify the final pose of {', '.join(unsure)}."
    first = next(iter(runs.values()))
    # With one user the rate follows from the power, but also from each run's noise estimate.
    by_rate = first.over_band or first.power.shape[2] > 1
    unit = "bit/s/Hz" if by_rate else "dB"

    def compared(level: Level) -> Estimate:
        return level.sum_rate if by_rate else level.power_db

    drift = 0.0
    for a, b in combinations(runs, 2):  # what the same start gave at different times
        change = difference(compared(gains[a].start), compared(gains[b].start))
        if change.excludes_zero and not starts_differ([runs[a], runs[b]]):
            drift = max(drift, abs(change.value))
    finals = {name: compared(gain.final) for name, gain in gains.items()}
    best, *others = sorted(finals, key=lambda name: -finals[name].value)
    leads = {name: difference(finals[best], finals[name]) for name in others}
    moved = ""
    if drift > 0:
        moved = f" The level at the same start changed by {drift:.2g} {unit} between runs."
    if close := [name for name, lead in leads.items() if lead.low <= drift + TIE]:
        names = " and ".join([best, *close])
        return f"No significant winner: {names} ended within the errors of each other.{moved}"
    lead = leads[others[0]]
    if math.isinf(lead.high):  # the other's level is only an upper limit
        return f"{best} ended highest, at least {lead.low:.3g} {unit} above {others[0]}.{moved}"
    return (
        f"{best} ended highest, {lead.value:.3g} {unit} above {others[0]}. "
        f"Anything over {lead.value - lead.low + drift:.2g} {unit} is significant.{moved}"
    )


@styled
def levels_figure(runs: dict[str, Record], style: Style) -> Picture:
    """Of runs that are verified."""
    units = {name: run.metadata["power_unit"] for name, run in runs.items()}
    height = 0.55 + 0.28 * len(runs)
    note = f"95% intervals; {sources(list(runs.values()))}"
    figure = style.figure(2, height * (2 if style.columns == 1 else 1) + 0.2, note)
    panels = figure.subplots(*((2, 1) if style.columns == 1 else (1, 2)), sharey=True)
    for place, (name, run) in enumerate(runs.items()):
        gain = gain_of(run)
        assert gain is not None
        for pose, level, shift in ("start", gain.start, -0.12), ("final", gain.final, 0.12):
            y = place + shift
            draw_level(panels[0], y, level.power_db, pose, in_decibels=True, upright=False)
            draw_level(panels[1], y, level.sum_rate, pose, in_decibels=False, upright=False)
            power = level_columns(power_column(units[name]), level.power_db)
            rate = level_columns("sum_rate_bit_s_hz", level.sum_rate)
            figure.record(name, pose=pose, **power, **rate, detected=int(level.detected))
    names = [plain(name, 22) + "\nover the band" * run.over_band for name, run in runs.items()]
    unit = plain(" or ".join(dict.fromkeys(units.values())))
    panels[0].set(xlabel=f"verified total power ({unit})", ylim=(len(runs) - 0.5, -0.5))
    panels[0].set_yticks(range(len(runs)), names)
    panels[1].set(xlabel="verified sum rate (bit/s/Hz)")
    legend(figure)
    return figure
