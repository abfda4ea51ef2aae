"""From trials to rows of means with 95% intervals."""

import csv
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ma_hil.files.units import plus_minus
from ma_hil.procedures.trials.statistics import interval
from ma_hil_sim.bench.methods import METHODS, REFERENCES
from ma_hil_sim.bench.studies import Study
from ma_hil_sim.bench.sweep import Outcomes
from ma_hil_sim.bench.trial import Trial


@dataclass(frozen=True)
class Row:
    """Each `_ci` is half the width of a 95% interval."""

    x: float | str
    method: str
    draws: int
    rate: float
    rate_ci: float
    share_percent: float
    share_ci: float
    measurements: float
    rig_time_s: float
    above_bound: int  # draws in which the method beat the search for the bound, and so raised it
    worst_rig_time_s: float
    cpu_s: float
    cpu_ci: float


def trials_of(study: Study, seeds: Sequence[int]) -> list[Trial]:
    return [
        Trial.of(point.case, method, seed)
        for seed in seeds
        for point in study.points
        for method in (*REFERENCES, *point.methods)
    ]


def rows_of(study: Study, seeds: Sequence[int], outcomes: Outcomes) -> list[Row]:
    rows = []
    for point in study.points:
        runs = {
            method: [outcomes[Trial.of(point.case, method, seed).key] for seed in seeds]
            for method in METHODS
            if method in (*REFERENCES, *point.methods)
        }
        rates = {method: np.array([run["rate"] for run in runs[method]]) for method in runs}
        searched, rates["bound"] = rates["bound"], np.max(list(rates.values()), axis=0)
        room = rates["bound"] - rates["fixed"]
        scale = max(float(room.mean()), 1e-12)
        for method, rate in rates.items():
            gain = rate - rates["fixed"]
            share = float(gain.mean()) / scale
            cpu, taken, rig = (
                np.array([run[key] for run in runs[method]])
                for key in ("cpu_s", "measurements", "rig_time_s")
            )
            rows.append(
                Row(
                    x=point.x,
                    method=method,
                    draws=len(seeds),
                    rate=float(rate.mean()),
                    rate_ci=interval(rate),
                    share_percent=100 * share,
                    share_ci=100 * interval(gain - share * room) / scale,  # of a ratio of means
                    measurements=float(taken.mean()),
                    rig_time_s=float(rig.mean()),
                    above_bound=int((rate > searched + 1e-9).sum()),
                    worst_rig_time_s=float(rig.max()),
                    cpu_s=float(cpu.mean()),
                    cpu_ci=interval(cpu),
                )
            )
    return rows


def write_csv(path: Path, study: Study, rows: Sequence[Row], timing: bool = False) -> None:
    """Computing times differ from run to run, so they go into a file of their own."""
    keys = [
        key for key in asdict(rows[0]) if key.startswith("cpu") == timing or key in ("x", "method")
    ]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([study.x_label, *keys[1:]])
        for row in rows:
            cells = (getattr(row, key) for key in keys)
            writer.writerow([f"{cell:.5g}" if isinstance(cell, float) else cell for cell in cells])


def share_table(study: Study, rows: Sequence[Row]) -> str:
    """Markdown: the share with its interval, and what it cost."""
    methods = [m for m in METHODS if m not in REFERENCES and any(r.method == m for r in rows)]
    cells = {(row.x, row.method): _cell(row, study) for row in rows}
    table = [["case" if study.timed else "method", *(str(point.x) for point in study.points)]]
    table += [[METHODS[m].label, *(cells.get((p.x, m), "") for p in study.points)] for m in methods]
    if study.timed:  # it has many cases with long names, and few methods
        table = [list(column) for column in zip(*table, strict=True)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in table]
    costs = ", worst rig time and mean CPU time" if study.timed else " and rig time"
    costs = ", time in motion and CPU time" if study.tracked else costs
    draws = f"{rows[0].draws} draws, 95% intervals"
    return "\n".join([f"{study.title}: share in %{costs}, {draws}", "", *lines])


def _cell(row: Row, study: Study) -> str:
    cost = f"{row.rig_time_s:.0f}"
    if study.tracked:
        cost += f" s, {row.cpu_s:.1f}"
    elif study.timed:
        cost = f"{row.worst_rig_time_s:.1f} s, {row.cpu_s:.2f}"
    return f"{row.share_percent:.1f}{plus_minus(row.share_ci, 1)}, {cost} s"
