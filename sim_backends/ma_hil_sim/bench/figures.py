"""The benchmark's pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ma_hil import optimize
from ma_hil.channel.objectives import sum_rate
from ma_hil.geometry.poses import random_pose
from ma_hil_sim.bench.methods import METHODS, REFERENCES
from ma_hil_sim.bench.results import Row
from ma_hil_sim.bench.studies import Case, Study
from ma_hil_sim.bench.trial import platform_for, truth

_STYLES = {  # colours that stay apart for colour-blind readers, and markers for grey print
    "bound": ("#000000", "", "--"),
    "field": ("#0072B2", "o", "-"),
    "field-stopping": ("#332288", "o", "-."),
    "csi": ("#009E73", "s", "-"),
    "zo-adamm": ("#D55E00", "^", "-"),
    "zo-published": ("#E69F00", "v", "-."),
    "random": ("#CC79A7", "D", "-"),
    "cobyqa": ("#56B4E9", "P", "-"),
    "cma": ("#8C6D31", "X", "-"),
    "bayes": ("#882255", "h", "-"),
    "raster": ("#444444", "*", "-"),
    "swept-raster": ("#999999", "*", "-."),
    "fixed": ("#888888", "", ":"),
}


def draw_curves(path: Path, study: Study, rows: Sequence[Row], timing: bool = False) -> None:
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for method in dict.fromkeys(row.method for row in rows):
        if timing and method == "fixed":
            continue
        own = [
            (r.x, r.cpu_s, r.cpu_ci) if timing else (r.x, r.rate, r.rate_ci)
            for r in rows
            if r.method == method
        ]
        x, y, error = np.array(own, dtype=float).T
        colour, marker, line = _STYLES[method]
        label = METHODS[method].label
        axes.plot(x, y, color=colour, marker=marker, linestyle=line, markersize=4, label=label)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.1, linewidth=0)
    axes.set(
        title=f"{study.title} ({rows[0].draws} draws, 95% intervals)",
        xlabel=study.x_label,
        ylabel="computing time per run (s)" if timing else "sum rate (bit/s/Hz)",
        yscale="log" if timing else "linear",
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def draw_shares(path: Path, study: Study, rows: Sequence[Row]) -> None:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    shown = [row for row in rows if row.method not in REFERENCES]
    width = 0.85 / max(len(point.methods) for point in study.points)
    bars = {}
    for place, point in enumerate(study.points):
        own = [row for row in shown if row.x == point.x]
        for slot, row in enumerate(own):
            x, colour = place + width * (slot - (len(own) - 1) / 2), _STYLES[row.method][0]
            bar = axes.bar(x, row.share_percent, 0.9 * width, yerr=row.share_ci, color=colour)
            bars[METHODS[row.method].label] = bar[0]
    names = [str(point.x).replace(", ", "\n" if study.timed else ", ") for point in study.points]
    axes.set_xticks(range(len(names)), names)
    axes.set_title(f"{study.title} ({rows[0].draws} draws, 95% intervals)", parse_math=False)
    axes.set(ylabel="share of the possible gain (%)", axisbelow=True)
    axes.axhline(100, color="black", linestyle="--", linewidth=1)
    axes.grid(axis="y", alpha=0.3)
    figure.legend(bars.values(), bars, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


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
    figure = Figure(figsize=(6, 5.4), layout="constrained")
    axes = figure.subplots()
    image = axes.pcolormesh(axis, axis, snr_db, vmin=snr_db.max() - 25, shading="gouraud")
    figure.colorbar(image, label="SNR (dB)", extend="min")
    rows = [
        ("map", x, y, s) for (x, y), s in zip(points.reshape(-1, 2), snr_db.ravel(), strict=True)
    ]
    for name, pose, marker, colour in ("start", start, "o", "white"), ("end", end, "*", "red"):
        channel, (x, y) = truth(platform, pose), (pose / wavelength).T
        label = f"{name}: {sum_rate(channel, 1.0):.2f} bit/s/Hz"
        size = 70 if name == "start" else 160
        axes.scatter(
            x, y, size, colour, marker=marker, edgecolors="black", label=label, clip_on=False
        )
        rows += zip([name] * len(x), x, y, 20 * np.log10(np.abs(channel[:, 0])), strict=True)
    axes.set(title="One user, +10 dBm, one draw", xlabel="x / wavelength", ylabel="y / wavelength")
    axes.set_aspect("equal")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(folder / "snr-map.png", dpi=110)
    lines = [
        "what,x_wavelengths,y_wavelengths,snr_db",
        *("{},{:.3f},{:.3f},{:.2f}".format(*r) for r in rows),
    ]
    (folder / "snr-map.csv").write_text("\n".join(lines) + "\n")
