"""The figures of an analysis, each of one user."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ma_hil.analysis.findings import Findings
from ma_hil.analysis.levels import decibels
from ma_hil.analysis.paths import Field
from ma_hil.analysis.users import User
from ma_hil.analysis.words import GAINS_OF
from ma_hil.files.units import format_frequency
from ma_hil.report.picture import Picture
from ma_hil.report.style import LEVEL_MAP, Style, legend, look, plain, styled

_RANGE_DB = 30
_MOST_MARKED = 12


def figures_of(user: User) -> list[str]:
    needs = user.fit, user.levels, user.correlation, user.gains, user.delays, user.delays
    return [name for name, part in zip(_DRAWINGS, needs, strict=True) if part]


@styled
def draw(what: str, found: Findings, user: User, style: Style) -> Picture:
    named = f"user {plain(user.name)}; " * (len(found.users) > 1 or user.name != "1")
    square = what == "spectrum" and user.fit is not None and not user.fit.frame.is_line
    note = f"{named}{format_frequency(found.frequency_hz)}; data: {plain(found.source)}"
    figure, (axes,) = style.panels(1, note, shape=0.8 if square else 0.66)
    _DRAWINGS[what](figure, axes, user, plain(found.power_unit))
    legend(figure)
    return figure


def _spectrum(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.fit
    fit, marked = user.fit, user.paths[:_MOST_MARKED]
    power_db, label = decibels(fit.spectrum.power), "paths"
    if len(marked) < len(user.paths):
        label = f"the strongest {len(marked)} of {len(user.paths)} paths"
    u, v, path_db = np.reshape([(path.u, path.v, path.power_db) for path in marked], (-1, 3)).T
    twins = [(*twin, path.power_db) for path in marked for twin in path.aliases]
    twin_u, twin_v, twin_db = np.reshape(twins, (-1, 3)).T
    if fit.frame.is_line:
        (along,), at = fit.spectrum.cosines, np.column_stack([u, v]) @ fit.frame.axes[0]
        axes.plot(along, power_db, label="beamformer", **look(0, marks=False))
        if marked:
            axes.plot(at, path_db, label=label, **look(1, line=False))
        if twins:
            twin_at = np.column_stack([twin_u, twin_v]) @ fit.frame.axes[0]
            axes.plot(twin_at, twin_db, "x", color="black", label="their aliases")
            figure.record("aliases", cosine=twin_at, power_db=twin_db)
        top = max(power_db.max(), path_db.max(initial=-np.inf))
        axes.set(xlim=(-1, 1), ylim=(top - _RANGE_DB - 10, top + 3), ylabel=f"power ({unit})")
        axes.set_xlabel("direction cosine along the line")
        figure.record("beamformer", cosine=along, power_db=power_db)
        figure.record("paths", cosine=at, power_db=path_db)
        return
    _disc(figure, axes, fit, unit)
    if marked:
        axes.plot(u, v, "o", ms=6, mfc="none", mec="white", mew=1.8)
        axes.plot(u, v, "o", ms=6, mfc="none", mec="black", mew=0.7, label=label)
    figure.record("paths", u=u, v=v, power_db=path_db)
    if twins:
        axes.plot(twin_u, twin_v, "x", ms=5, color="white", mew=1.8)
        axes.plot(twin_u, twin_v, "x", ms=4.5, color="black", mew=0.7, label="their aliases")
        figure.record("aliases", u=twin_u, v=twin_v, power_db=twin_db)


def _disc(figure: Picture, axes: Axes, fit: Field, unit: str) -> None:
    (u, v), power_db = fit.spectrum.cosines, decibels(fit.spectrum.power.T)
    top = power_db.max()
    mesh = axes.pcolormesh(
        u, v, power_db, cmap=LEVEL_MAP, vmin=top - _RANGE_DB, vmax=top, rasterized=True
    )
    mesh.set_clip_path(Circle((0, 0), 1, transform=axes.transData))
    axes.add_patch(Circle((0, 0), 1, fill=False))
    ticks = np.linspace(-1, 1, 5)
    axes.set(xlim=(-1.04, 1.04), ylim=(-1.04, 1.04), xticks=ticks, yticks=ticks, aspect="equal")
    axes.set(xlabel="$u$", ylabel="$v$")
    figure.colorbar(mesh, ax=axes, label=f"power ({unit})", extend="min")
    figure.record("beamformer", u=u[None], v=v[:, None], power_db=power_db)


def _cdf(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.levels
    levels = user.levels
    fitted = f"Rician, $K$ = {levels.rician_k:.3g}"
    curves = ("measured", levels.probability), (fitted, levels.rician)
    for number, (label, probability) in enumerate(curves):
        axes.semilogy(levels.level_db, probability, label=label, **look(number, marks=False))
        figure.record(label.replace("$", ""), level_db=levels.level_db, probability=probability)
    axes.set(xlabel=f"level ({unit})", ylabel="share of positions below")
    axes.set_ylim(min(levels.probability[0] / 2, 0.09), 1.2)


def _correlation(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.correlation
    alike = user.correlation
    axes.plot(
        alike.distance_wl,
        alike.measured,
        label=GAINS_OF[alike.source],
        zorder=3,
        **look(0, line=False),
    )
    figure.record("measured", distance_wl=alike.distance_wl, correlation=alike.measured)
    distance, squared = np.linspace(0, alike.distance_wl[-1], 240), "$^2$" * (alike.of == "power")
    names = ("sinc", f"sinc{squared} (3D)"), ("j0", f"$J_0{squared[1:-1]}$ (2D)")
    for number, (name, label), curve in zip((1, 3), names, alike.theory(distance), strict=True):
        axes.plot(distance, curve, label=label, **look(number, marks=False))
        figure.record(name, distance_wl=distance, correlation=curve)
    axes.set(xlabel="distance (wavelengths)", ylabel=f"correlation of the {alike.of}", xlim=0)


def _gain(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.gains
    gains, side = user.gains, user.gains.side_wl
    name = GAINS_OF[gains.of]
    axes.plot(side, gains.mean_db, label=name, **look(0))
    shade = {"color": look(0)["color"], "alpha": 0.15, "linewidth": 0}
    axes.fill_between(side[1:], gains.low_db[1:], gains.high_db[1:], label="10% to 90%", **shade)
    figure.record(
        name, side_wl=side, gain_db=gains.mean_db, low_db=gains.low_db, high_db=gains.high_db
    )
    for number, label, curve in (
        (1, "Rayleigh", gains.rayleigh_db),
        (3, "samples", gains.samples_db),
    ):
        if label != name:
            axes.plot(side, curve, label=label, **look(number, marks=False))
            figure.record(label, side_wl=side, gain_db=curve)
    axes.set(xlabel="size of the region (wavelengths)", ylabel="best over mean level (dB)", xlim=0)


def _delays(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.delays
    delays = user.delays
    power_db, threshold_db = decibels(delays.profile), float(decibels(delays.threshold))
    axes.plot(delays.delay_ns, power_db, label="profile", **look(0, marks=False))
    axes.axhline(threshold_db, label="threshold", **look(3, marks=False))
    figure.record("profile", delay_ns=delays.delay_ns, power_db=power_db)
    figure.record("threshold", power_db=threshold_db)
    if timed := [(p.delay_ns, p.power_db) for p in user.paths if p.delay_ns is not None]:
        delay_ns, path_db = np.transpose(timed)
        axes.plot(delay_ns, path_db, label="paths", **look(1, line=False))
        figure.record("paths", delay_ns=delay_ns, power_db=path_db)
    first, last = delays.delay_ns[delays.profile > delays.threshold][[0, -1]]
    margin = 0.15 * (last - first) + 2 * delays.resolution_ns
    axes.set_xlim(max(first - margin, delays.delay_ns[0]), min(last + margin, delays.delay_ns[-1]))
    axes.set_ylim(threshold_db - 10, power_db.max() + 4)
    axes.set(xlabel="delay (ns)", ylabel=f"power ({unit})")


def _coherence(figure: Picture, axes: Axes, user: User, unit: str) -> None:
    assert user.delays
    offset_mhz, clean = user.delays.offset_hz / 1e6, user.delays.without_leak
    curves = {"without the leak": clean, "with it": user.delays} if clean else {"": user.delays}
    for number, (label, found) in enumerate(curves.items()):
        axes.plot(offset_mhz, found.correlation, label=label, **look(number, marks=False))
        figure.record(label or "measured", offset_mhz=offset_mhz, correlation=found.correlation)
    axes.set(xlabel="difference in frequency (MHz)", ylabel="correlation", xlim=0, ylim=(0, 1.05))


_DRAWINGS: dict[str, Callable[[Picture, Axes, User, str], None]] = {
    "spectrum": _spectrum,
    "cdf": _cdf,
    "correlation": _correlation,
    "gain": _gain,
    "delays": _delays,
    "coherence": _coherence,
}
