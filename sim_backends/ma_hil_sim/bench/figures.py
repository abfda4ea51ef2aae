"""The benchmark's pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil import optimize
from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry.poses import random_pose
from ma_hil.report.picture import Picture
from ma_hil.report.style import COLOURS, LEVEL_MAP, USUAL, Style, legend, plain, styled
from ma_hil_sim.bench.methods import METHODS, REFERENCES
from ma_hil_sim.bench.results import Row
from ma_hil_sim.bench.studies import Case, Study
from ma_hil_sim.bench.trial import platform_for, truth

_METHODS = {  # the number of its colour, a marker, dashes, and the hatching of its bars
    "bound": (3, "", "--", ""),
    "field": (0, "o", "-", ""),
    "field-stopping": (4, "o", "-.", "////"),
    "csi": (5, "s", "-", "\\\\\\\\"),
    "zo-adamm": (1, "^", "-", "...."),
    "zo-published": (1, "v", "-.", "xxxx"),
    "random": (2, "D", "-", ""),
    "cobyqa": (4, "P", "--", "----"),
    "cma": (7, "X", "--", "||||"),
    "bayes": (5, "h", "--", "++++"),
    "raster": (3, "*", "-", "ooo"),
    "swept-raster": (6, "*", "-.", ""),
    "track": (0, "o", "-", ""),
    "stay": (1, "s", "--", "////"),
    "again-60": (2, "^", "-.", "...."),
    "again-120": (3, "v", ":", "xxxx"),
    "zo-running": (4, "D", "--", "----"),
    "fixed": (6, "", ":", ""),
}


@styled
def draw_curves(path: Path, study: Study, rows: Sequence[Row], timing: bool = False) -> None:
    figure, (axes,) = USUAL.panels(1, _note(rows), shape=0.8)
    for method in dict.fromkeys(row.method for row in rows):
        if timing and method == "fixed":
            continue
        own = [
            (r.x, r.cpu_s, r.cpu_ci) if timing else (r.x, r.rate, r.rate_ci)
            for r in rows
            if r.method == method
        ]
        x, y, error = np.array(own, dtype=float).T
        number, marker, line, _ = _METHODS[method]
        colour, label = COLOURS[number], METHODS[method].label
        axes.plot(x, y, color=colour, marker=marker, linestyle=line, lw=0.9, ms=3, label=label)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.1, linewidth=0)
    axes.set(
        title=plain(study.title, 60),
        xlabel=study.x_label,
        ylabel="computing time per run (s)" if timing else "sum rate (bit/s/Hz)",
        yscale="log" if timing else "linear",
    )
    legend(figure)
    _save(figure, path)


@styled
def draw_shares(path: Path, study: Study, rows: Sequence[Row]) -> None:
    figure, (axes,) = Style(2).panels(1, _note(rows))
    shown = [row for row in rows if row.method not in REFERENCES]
    width = 0.85 / max(len(point.methods) for point in study.points)
    for place, point in enumerate(study.points):
        own = [row for row in shown if row.x == point.x]
        for slot, row in enumerate(own):
            x, (number, _, _, hatch) = (
                place + width * (slot - (len(own) - 1) / 2),
                _METHODS[row.method],
            )
            look: dict[str, Any] = {"color": COLOURS[number], "hatch": hatch, "edgecolor": "white"}
            axes.bar(x, row.share_percent, width, label=METHODS[row.method].label, **look)
            axes.errorbar(x, row.share_percent, row.share_ci, color="black", lw=0.7, capsize=1.5)
    names = [str(point.x).replace(", ", "\n" if study.timed else ", ") for point in study.points]
    axes.set_xticks(range(len(names)), [name.replace("$", r"\$") for name in names])
    axes.set(title=plain(study.title, 100), ylabel="share of the possible gain (%)")
    axes.axhline(100, color="black", linestyle="--", linewidth=0.8)
    axes.grid(False, axis="x")
    legend(figure)
    _save(figure, path)


def _note(rows: Sequence[Row]) -> str:
    return f"{rows[0].draws} draws, 95% intervals"


def _save(figure: Picture, path: Path) -> None:
    """And as PDF. The data is the study's own CSV, and a new run replaces all three."""
    figure.savefig(path)
    figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})


@styled
def draw_snr_map(folder: Path, seed: int) -> None:
    """One draw as in the paper's first figure: ZO-AdaMM climbs from a random pose."""
    platform = platform_for(Case(power_dbm=10), seed)
    start = random_pose(platform.geometry, np.random.default_rng([seed, 3]))
    platform.move(start)
    options = METHODS["zo-published"].options | {"candidate_share": 0}
    end = optimize(platform, seed=seed, options=options).positions_mm
    wavelength, axis = platform.geometry.wavelength_mm, np.linspace(-2, 2, 101)
    points = np.stack(np.meshgrid(axis, axis), axis=-1)
    snr_db = 20 * np.log10(np.abs(truth(platform, points * wavelength)[..., 0]))
    figure, (axes,) = USUAL.panels(1, "one draw", shape=0.86)
    look: dict[str, Any] = {"cmap": LEVEL_MAP, "shading": "gouraud", "rasterized": True}
    image = axes.pcolormesh(axis, axis, snr_db, vmin=snr_db.max() - 25, **look)
    figure.colorbar(image, label="SNR (dB)", extend="min")
    rows = [
        ("map", x, y, s) for (x, y), s in zip(points.reshape(-1, 2), snr_db.ravel(), strict=True)
    ]
    for name, pose, marker, colour in ("start", start, "o", "white"), ("end", end, "*", "#EE3311"):
        channel, (x, y) = truth(platform, pose), (pose / wavelength).T
        label = f"{name}: {sum_rate(channel, 1.0):.2f} bit/s/Hz"
        size = 30 if name == "start" else 100
        axes.scatter(
            x,
            y,
            size,
            colour,
            marker=marker,
            edgecolors="black",
            lw=0.6,
            label=label,
            clip_on=False,
        )
        rows += zip([name] * len(x), x, y, 20 * np.log10(np.abs(channel[:, 0])), strict=True)
    axes.set(title="One user, +10 dBm", xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    axes.set_aspect("equal")
    legend(figure)
    _save(figure, folder / "snr-map.png")
    lines = [
        "what,x_wavelengths,y_wavelengths,snr_db",
        *("{},{:.3f},{:.3f},{:.2f}".format(*r) for r in rows),
    ]
    (folder / "snr-map.csv").write_text("\n".join(lines) + "\n")
