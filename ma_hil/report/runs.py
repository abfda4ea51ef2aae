"""Separate runs, compared by where they ended. Their gains count from starts that may differ."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ma_hil.campaign.rates import verified_gain
from ma_hil.campaign.record import Record
from ma_hil.files.units import plus_minus
from ma_hil.procedures.trials.statistics import LEVEL, TIE
from ma_hil.report.charts import interval
from ma_hil.report.differences import conditions, starts_differ
from ma_hil.report.picture import Picture
from ma_hil.report.style import COLOURS, Style, legend, plain, power_column, sources, styled

_ERRORS = {"power_db": "power_error_db", "sum_rate": "sum_rate_error"}
HEADER = (
    "Campaign",
    "Optimizer",
    "Final power +/- 95%",
    "Final sum rate +/- 95% (bit/s/Hz)",
    "Start",
    "Gain",
)


def level_rows(runs: dict[str, Record]) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    for name, run in runs.items():
        optimizer = run.metadata["run"]["optimizer"] + ", over the band" * run.over_band
        if not (gain := verified_gain(run)):
            rows.append((name, optimizer, "not verified", "", "", ""))
            continue
        unit, final = run.metadata["power_unit"], gain["final"]
        power, rate = (
            f"{final[key]:.2f}{plus_minus(interval(final[error], final['measurements']))}"
            for key, error in _ERRORS.items()
        )
        start, change = f"{gain['start']['power_db']:.2f} {unit}", f"{gain['power_db']:+.2f} dB"
        rows.append((name, optimizer, f"{power} {unit}", rate, start, change))
    return rows


def verdict(runs: dict[str, Record]) -> str:
    """Names a run only if it ended above each of the others, by more than errors and drift."""
    if conditions(runs):
        return "No winner: the runs were not made under the same conditions."
    gains = {name: verified_gain(run) or {} for name, run in runs.items()}
    if unsure := [name for name, gain in gains.items() if gain.get("sum_rate_error") is None]:
        return f"No winner: too few measurements verify the final pose of {', '.join(unsure)}."
    first = next(iter(runs.values()))
    # With one user the rate follows from the power, but also from each run's noise estimate.
    key = "sum_rate" if first.over_band or first.power.shape[2] > 1 else "power_db"
    unit, pairs = "bit/s/Hz" if key == "sum_rate" else "dB", math.comb(len(runs), 2)
    drift = 0.0
    for a, b in combinations(runs, 2):  # what the same start gave at different times
        if not starts_differ([runs[a], runs[b]]):
            change, margin = _lead(gains[a]["start"], gains[b]["start"], key, pairs)
            drift = max(drift, abs(change) * (abs(change) > margin))
    best, *others = sorted(gains, key=lambda name: -gains[name]["final"][key])
    leads = {name: _lead(gains[best]["final"], gains[name]["final"], key, pairs) for name in others}
    moved = f" The level at the same start changed by {drift:.2g} {unit} between runs." * (
        drift > 0
    )
    if close := [name for name, (lead, margin) in leads.items() if lead <= margin + drift]:
        names = " and ".join([best, *close])
        return f"No significant winner: {names} ended within the errors of each other.{moved}"
    lead, margin = leads[others[0]]
    return (
        f"{best} ended highest, {lead:.3g} {unit} above {others[0]}. "
        f"Anything over {margin + drift:.2g} {unit} is significant.{moved}"
    )


def _lead(one: dict[str, Any], other: dict[str, Any], key: str, among: int) -> tuple[float, float]:
    """The difference, and the least that is significant: Welch's test, as one `among` several."""
    variances = np.array([pose[_ERRORS[key]] for pose in (one, other)]) ** 2 + TIE**2
    counts = np.array([pose["measurements"] for pose in (one, other)])
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    margin = stdtrit(freedom, 1 - LEVEL / 2 / among) * math.sqrt(variances.sum())
    return one[key] - other[key], float(margin)


@styled
def levels_figure(runs: dict[str, Record], style: Style) -> Picture:
    """Of runs that are verified."""
    units = {name: run.metadata["power_unit"] for name, run in runs.items()}
    height = 0.55 + 0.28 * len(runs)
    note = f"95% intervals; {sources(list(runs.values()))}"
    figure = style.figure(2, height * (2 if style.columns == 1 else 1) + 0.2, note)
    panels = figure.subplots(*((2, 1) if style.columns == 1 else (1, 2)), sharey=True)
    for place, (name, run) in enumerate(runs.items()):
        gain = verified_gain(run) or {}
        for which, face in ("start", "white"), ("final", COLOURS[0]):
            pose = gain[which]
            data: dict[str, float] = {}
            for axes, key in zip(panels, _ERRORS, strict=True):
                half = interval(pose[_ERRORS[key]], pose["measurements"])
                look: dict[str, Any] = {"fmt": "o", "color": COLOURS[0], "mfc": face, "ms": 5}
                y = place + (0.12 if which == "final" else -0.12)
                axes.errorbar(pose[key], y, xerr=half, label=which, **look)
                column = "sum_rate_bit_s_hz" if key == "sum_rate" else power_column(units[name])
                data |= {column: pose[key], f"{column}_ci95": half}
            figure.record(name, pose=which, **data)
    names = [plain(name, 22) + "\nover the band" * run.over_band for name, run in runs.items()]
    unit = plain(" or ".join(dict.fromkeys(units.values())))
    panels[0].set(xlabel=f"verified total power ({unit})", ylim=(len(runs) - 0.5, -0.5))
    panels[0].set_yticks(range(len(runs)), names)
    panels[1].set(xlabel="verified sum rate (bit/s/Hz)")
    legend(figure)
    return figure
