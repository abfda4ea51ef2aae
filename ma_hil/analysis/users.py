"""Put one user's analysis together."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ma_hil.analysis.aperture import Frame
from ma_hil.analysis.correlation import Correlation, correlation_of
from ma_hil.analysis.delays import Delays, Transform, delays_of, with_delays
from ma_hil.analysis.density import Density, density_of, effective_count
from ma_hil.analysis.filling import filled
from ma_hil.analysis.gains import Gains, gains_of
from ma_hil.analysis.levels import Levels, decibels, levels_of
from ma_hil.analysis.paths import Field, Path, field_of
from ma_hil.analysis.samples import Indices, Mask, Samples, Selection, dropouts, spikes
from ma_hil.campaign.sources import COMPUTED
from ma_hil.campaign.wideband import has_phase
from ma_hil.geometry import LIGHT_MM_S

_MOST_TRACES = 2000
_MOST_TRACE_VALUES = 12_000_000  # held at once, of all users


@dataclass(frozen=True, repr=False)
class User:
    """A part is None where the samples cannot give it."""

    name: str
    samples: int = 0  # distinct places
    left_out: dict[str, int] = field(default_factory=dict)  # of this user's, by reason
    outliers: list[list[float]] = field(default_factory=list)  # x_mm, y_mm, dB; strongest first
    levels: Levels | None = None
    correlation: Correlation | None = None
    gains: Gains | None = None
    fit: Field | None = None
    no_paths: str | None = None  # why there are none
    delays: Delays | None = None
    no_delays: str | None = None  # why there are none, though there are traces
    effective_samples: float | None = None  # if they are weighted for an uneven density

    @property
    def paths(self) -> list[Path]:
        """Strongest first."""
        return self.fit.paths if self.fit else []

    def __repr__(self) -> str:
        return f"<User {self.name!r}: {self.samples} samples, {len(self.paths)} paths>"


@dataclass(frozen=True)
class Sweeps:
    """The traces of some rows, read once for all users."""

    transform: Transform
    rows: Indices
    values: NDArray[np.complexfloating]  # (rows, frequencies, antennas, users)


def sweeps_of(chosen: Selection) -> Sweeps | str | None:
    """Or why they are of no use; None if there are none."""
    campaign = chosen.measured.campaign
    if campaign.traces is None or campaign.trace_frequencies_hz is None:
        return None
    if not has_phase(campaign):
        return "the traces are magnitudes, and delays need the phase"
    if isinstance(transform := Transform.of(campaign.trace_frequencies_hz), str):
        return transform
    most = min(_MOST_TRACES, _MOST_TRACE_VALUES // int(np.prod(campaign.traces.shape[1:])))
    usable = np.flatnonzero(chosen.coherent if chosen.coherent.any() else chosen.measured.rows)
    rows = np.sort(np.random.default_rng(0).permutation(usable)[:most])
    return Sweeps(transform, rows, campaign.traces[rows])


def analyze_user(chosen: Selection, number: int, sweeps: Sweeps | str | None, leak: bool) -> User:
    campaign, wavelength_mm = chosen.measured.campaign, LIGHT_MM_S / chosen.measured.frequency_hz
    samples, name = chosen.samples_of(number), campaign.user_names[number]
    missing = int((samples.place[chosen.measured.rows] < 0).sum()) - samples.zeros
    left_out = {"no value for this user": missing, "exactly zero, as in a dropout": samples.zeros}
    odd = spikes(samples.points_mm, samples.power, within=wavelength_mm)
    left_out["an outlier, far above its neighbours"] = int(odd.sum())
    outliers, samples = _listed(samples, odd), samples.only(~odd)
    if not samples.power.any():
        why = "every value is zero" if len(samples) else "there is no sample"
        return User(name, len(samples), _counted(left_out), outliers, no_paths=why)
    chains = campaign.source not in COMPUTED
    found = chosen.no_phase or field_of(samples, wavelength_mm, chains, leak)
    fit, no_paths = (None, found) if isinstance(found, str) else (found, _why_none(found))
    used = np.isfinite(samples.channel)
    if fit:
        left_out |= {why: int(which.sum()) for why, which in fit.left_out.items()}
        left_out["an outlier, far from the fitted field"] = int(fit.outliers.sum())
        outliers = sorted(outliers + _listed(samples, fit.outliers), key=lambda each: -each[2])
        used, samples = fit.used[~fit.outliers], samples.only(~fit.outliers)
    frame = Frame.of(samples.points_mm, wavelength_mm)
    points = frame(samples.points_mm)
    density = density_of(points)
    fine = filled(samples, frame, fit)
    if fit:
        values = samples.channel[used] / fit.factor_of(samples.antenna[used])
        values -= fit.leak.gain if fit.leak else 0
        correlation = correlation_of(points[used], values, density.weights[used], fine)
    else:
        correlation = correlation_of(points, samples.power, density.weights, fine)
    taken = samples.place >= 0
    readings = campaign.power[:, :, number][taken]
    user = User(
        name=name,
        samples=len(samples),
        left_out=_counted(left_out),
        outliers=outliers,
        levels=levels_of(points, samples.power, density.weights, readings, samples.place[taken]),
        correlation=correlation,
        gains=gains_of(points, samples.power, density, fine),
        fit=fit,
        no_paths=no_paths,
        effective_samples=None if density.is_even else effective_count(density.weights),
    )
    if isinstance(sweeps, Sweeps):
        return _with_traces(user, samples, density, sweeps, number)
    return replace(user, no_delays=sweeps)


def _listed(samples: Samples, which: Mask) -> list[list[float]]:
    rows = np.column_stack([samples.points_mm[which], decibels(samples.power[which])])
    return list(rows[np.argsort(-rows[:, 2])].tolist())


def _counted(left_out: dict[str, int]) -> dict[str, int]:
    return {why: count for why, count in left_out.items() if count}


def _why_none(fit: Field) -> str | None:
    if fit.paths:
        return None
    if fit.outside:
        return "its waves lie outside the unit disc"
    return (
        f"no plane wave {'but the constant ' * bool(fit.leak)}stands out. The field is noise, its "
        "phase is not steady, or it has more paths than these samples can tell apart: try a finer "
        "step"
    )


def _with_traces(
    user: User, samples: Samples, density: Density, sweeps: Sweeps, number: int
) -> User:
    traces, place = np.moveaxis(sweeps.values[..., number], 1, 2), samples.place[sweeps.rows]
    whole = (place >= 0) & np.isfinite(traces).all(axis=2)
    whole[whole] = ~dropouts(np.abs(traces[whole])).any(axis=1)
    if not whole.any():
        return replace(user, no_delays="every trace has a missing value, or an exact zero")
    if gappy := int(((place >= 0) & ~whole).sum()):
        why = "a trace with a missing value or an exact zero (for the delays only)"
        user = replace(user, left_out=user.left_out | {why: gappy})
    traces, place, fit = traces[whole], place[whole], user.fit
    if fit:
        traces /= fit.factor_of(samples.antenna[place])[:, None]
    # The repeats of a place share its weight, whether or not their traces were drawn.
    repeats = np.bincount(samples.place[samples.place >= 0])
    weights = (density.weights / repeats)[place]
    delays = delays_of(sweeps.transform, traces, weights, bool(fit and fit.leak))
    if isinstance(delays, str):
        return replace(user, no_delays=delays)
    if fit:
        points_mm = samples.points_mm[place]
        fit = with_delays(fit, points_mm, traces, sweeps.transform, delays.delay_ns[0])
    return replace(user, delays=delays, fit=fit)
