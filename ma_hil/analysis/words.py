"""An analysis in words, for the terminal and the page."""

from collections.abc import Callable, Iterator

import numpy as np

from ma_hil.analysis.cautions import cautions
from ma_hil.analysis.correlation import Correlation
from ma_hil.analysis.delays import Delays, Dispersion
from ma_hil.analysis.findings import CONVENTION, Findings
from ma_hil.analysis.gains import USUAL_SIDES_WL, Gains
from ma_hil.analysis.paths import Field, Path
from ma_hil.analysis.users import User
from ma_hil.campaign.summary import labelled
from ma_hil.files.units import format_frequency

Lines = Iterator[tuple[str, str]]
GAINS_OF = {"paths": "fitted paths", "interpolation": "interpolated field", "samples": "samples"}
_MOST_PRINTED = 8  # paths of one user; half as many each, if there are more users than this


def as_lines(found: Findings) -> str:
    warned = [cautions(user) for user in found.users]
    shared = [w for w in warned[0] if len(warned) > 1 and all(w in own for own in warned)]
    parts = [[*about(found), *(("Warning", text) for text in found.warnings + shared)]]
    most = _MOST_PRINTED // (2 if len(found.users) > _MOST_PRINTED else 1)
    for user, own in zip(found.users, warned, strict=True):
        lines = [("User", user.name), *of_user(user, found.power_unit)]
        if user.fit and user.paths:
            header, rows = path_rows(user.fit, found.power_unit)
            lines += [("", "".join(f"{c:>13}" for c in row)) for row in [header, *rows[:most]]]
            lines += [("", f"and {len(rows) - most} more, which --json lists")] * (len(rows) > most)
        parts.append(lines + [("Warning", text) for text in own if text not in shared])
    return "\n\n".join(map(labelled, parts))


def about(found: Findings) -> Lines:
    yield "Map", f"{found.label} ({found.source}), {found.measurements:,} measurements"
    wavelength = f"a wavelength of {found.wavelength_mm:.4g} mm"
    yield "Frequency", f"{format_frequency(found.frequency_hz)}, {wavelength}"
    yield from _left_out(found.left_out, "measurement")
    yield from (("Note", note) for note in found.notes)
    if any(user.fit for user in found.users):
        named = f" Here x and y are the source's {' and '.join(found.plane)}."
        yield "Convention", CONVENTION + named * (found.plane != "xy")


def of_user(user: User, unit: str) -> Lines:
    positions = f"{user.samples:,}"
    if user.effective_samples:
        positions += (
            ", unevenly spread. Each is weighted by the area that it stands for, so they count "
            f"as {user.effective_samples:,.0f}"
        )
    yield "Positions", positions
    yield from _left_out(user.left_out, "sample")
    if levels := user.levels:
        span = f"{levels.min_db:.1f} to {levels.max_db:.1f} {unit}"
        yield "Level", f"{span}; median {levels.median_db:.1f}, mean {levels.mean_db:.1f}"
        yield "Rician K", f"{rician_k(user)}; the CDF departs from it by up to {levels.misfit:.2f}"
    if user.correlation:
        yield "Correlation", _correlation(user.correlation)
    if user.gains:
        yield "Moving gains", _gains(user.gains)
    if user.delays:
        yield from _delays(user.delays)
    if user.no_delays:
        yield "Delays", f"none: {user.no_delays}"
    if user.fit and (leak := user.fit.leak):
        late = "" if leak.delay_ns is None else f", at {leak.delay_ns:.2f} ns"
        yield "Leak", f"a constant of {leak.power_db:.1f} {unit}{late}, or a path from broadside"
    if user.fit and user.fit.outside:
        yield "Left out", f"{len(user.fit.outside)} wave(s) outside the unit disc"
    if user.fit and user.paths:
        cell = " by ".join(f"{size:.2g}" for size in user.fit.resolution)
        share = "an untested share"
        if user.fit.held_out:
            share = f"{held_out(user)} of {user.fit.held_out_samples:,} held-out samples"
        yield "Paths", f"{len(user.paths)}, which explain {share}; a resolution cell is {cell}"
    else:
        yield "Paths", f"none: {user.no_paths}"


def rician_k(user: User) -> str:
    if not user.levels:
        return ""
    k = user.levels.rician_k
    if user.levels.peaked:
        return f"{k:.3g}, but this is not fading"
    low, high = user.levels.rician_k_interval
    interval = f"95% interval {low:.3g} to {high:.3g}"
    if k:
        return f"{k:.3g} ({10 * np.log10(k):.1f} dB), {interval}"
    if user.levels.misfit < 0.1:
        return f"0 (Rayleigh), {interval}"
    return "0, but Rayleigh fits poorly"


def held_out(user: User) -> str:
    score = user.fit.held_out if user.fit and user.paths else None
    if score is None:
        return ""
    low, high = score.interval
    if not score.is_significant:
        return f"no significant share (at most {max(high, 0):.0%})"
    return f"{score.share:.1%} (95% interval {low:.1%} to {high:.1%})"


def path_rows(fit: Field, unit: str) -> tuple[list[str], list[list[str]]]:
    def cells(path: Path) -> list[str]:
        late = [] if path.delay_ns is None else [f"{path.delay_ns:.2f}"]
        u, v = (f"{round(cosine, 3) + 0.0:+.3f}" for cosine in (path.u, path.v))
        return [u, v, f"{path.direction_error:.2g}", f"{path.power_db:.1f}", *late]

    rows = list(map(cells, fit.paths))
    return ["u", "v", "error", f"power ({unit})", "delay (ns)"][: len(rows[0])], rows


def _left_out(counts: dict[str, int], what: str) -> Lines:
    for why, count in counts.items():
        yield "Left out", f"{count:,} {what}{'s' * (count != 1)}: {why}"


def _correlation(found: Correlation) -> str:
    distance = np.linspace(0, 0.35, 351)
    sinc, j0 = (distance[np.argmax(curve < 0.5)] for curve in found.theory(distance))
    below = found.distance_wl[found.measured <= 0.5]
    if found.half_wl is not None:
        fall = f"falls to 0.5 at {found.half_wl:.2f} wavelengths"
    elif len(below):
        fall = (
            f"is below 0.5 at {below[0]:.2f} wavelengths, but the samples are too far apart to "
            "show where it falls"
        )
    else:
        fall = f"stays above 0.5 for {found.distance_wl[-1]:.2f} wavelengths"
    return (
        f"of the {found.of}, by the {GAINS_OF[found.source]}, {fall} (sinc {sinc:.2f}, J0 {j0:.2f})"
    )


def _gains(gains: Gains) -> str:
    sides, wanted = gains.side_wl, (*USUAL_SIDES_WL, gains.side_wl[-1])
    shown = sorted({1 + int(np.abs(sides[1:] - side).argmin()) for side in wanted})
    each = ", ".join(f"{gains.mean_db[n]:.1f} dB in {sides[n]:.3g}" for n in shown)
    curves = [("the samples alone", gains.samples_db)] * (gains.of != "samples")
    beside = (
        f"{name}: {', '.join(f'{curve[n]:.1f}' for n in shown)}"
        for name, curve in [*curves, ("Rayleigh", gains.rayleigh_db)]
    )
    return f"{each} wavelengths, by the {GAINS_OF[gains.of]} ({'; '.join(beside)})"


def _delays(delays: Delays) -> Lines:
    def told(of: Callable[[Dispersion], str]) -> str:
        clean = delays.without_leak
        return f"{of(clean)} without the leak; with it, {of(delays)}" if clean else of(delays)

    def coherence(found: Dispersion) -> str:
        half, most = (
            "over " * (not hertz) + format_frequency(float(f"{hertz or delays.offset_hz[-1]:.3g}"))
            for hertz in (found.coherence_hz, found.coherence_90_hz)
        )
        return f"{half} to a correlation of 0.5, and {most} to 0.9"

    limits = f"resolution {delays.resolution_ns:.3g} ns, range {delays.range_ns:.4g} ns"
    yield "Delay spread", f"{told(lambda found: f'{found.spread_ns:.2f} ns rms')}; {limits}"
    yield "Mean delay", f"{told(lambda found: f'{found.mean_ns:.2f} ns')}; any cables are included"
    yield "Coherence", told(coherence)
