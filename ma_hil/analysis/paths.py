"""A user's paths and angular spectrum, in the map's own coordinates and units."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import maximum_filter

from ma_hil.analysis.aperture import MOST_AREA, Aperture, Beamformer, Frame, phasors
from ma_hil.analysis.density import density_of
from ma_hil.analysis.fitting import FEWEST, Fit, fit_and_score
from ma_hil.analysis.held_out import HeldOut
from ma_hil.analysis.samples import Indices, Mask, Samples
from ma_hil.geometry import Complexes, Floats

_MOST_SAMPLES = 20_000
_SHORTEST = 0.25  # in wavelengths: over less, any field is nearly constant
_SPECTRUM_POINTS = 200
_CHECK = "If that is unexpected, check the frequency and the unit of length"


@dataclass(frozen=True)
class Path:
    """It adds gain * exp(-2 pi j (u x + v y) / wavelength) at the map's own x and y."""

    u: float
    v: float
    gain: complex
    direction_error: float  # a standard error, if the rest is white noise
    aliases: list[list[float]] = field(default_factory=list)  # [u, v] that fit as well
    delay_ns: float | None = None  # at the middle of the map
    delay_at_origin_ns: float | None = None

    @property
    def power_db(self) -> float:
        return float(20 * np.log10(abs(self.gain) + 1e-150))


@dataclass(frozen=True)
class Spectrum:
    """The plain beamformer's power without the leak. A lone path reads its own power."""

    cosines: list[Floats]  # u and v; or one, along a line
    power: Floats  # on those


@dataclass(frozen=True)
class Field:
    """What the phase has told."""

    frame: Frame
    paths: list[Path]  # strongest first
    leak: Path | None
    outside: list[Path]  # waves beyond the unit disc
    held_out: HeldOut | None
    fitted_share: float
    residual_power: float  # the mean over the samples of what the fit leaves
    power: float  # the mean, without the leak
    resolution: list[float]  # a cell along each axis of the frame
    alias_shift: float | None  # the least shift of direction that the sampling does not see
    factors: Complexes  # of the antennas' chains, against the first
    spectrum: Spectrum
    used: Mask  # of the samples
    outliers: Mask
    left_out: dict[str, Mask]  # the others that were not used, by reason

    @property
    def held_out_share(self) -> float | None:
        return self.held_out.share if self.held_out else None

    @property
    def held_out_samples(self) -> int:
        return self.held_out.samples if self.held_out else 0

    def factor_of(self, antenna: Indices) -> Complexes:
        return self.factors[np.where(antenna < len(self.factors), antenna, 0)]

    @property
    def spills(self) -> bool:
        """Whether much lies outside the unit disc, so that the wavelength may be wrong."""
        return sum(abs(wave.gain) ** 2 for wave in self.outside) > 0.1 * self.power

    @property
    def waves(self) -> list[Path]:
        """The paths, and then the leak."""
        return [*self.paths, self.leak] if self.leak else self.paths

    def at(self, points_mm: Floats) -> Complexes:
        """The sum of the paths and the leak."""
        directions = np.array([[wave.u, wave.v] for wave in self.waves]).reshape(-1, 2)
        gains = np.array([wave.gain for wave in self.waves], complex)
        pieces = np.array_split(points_mm / self.frame.wavelength_mm, len(points_mm) // 20_000 + 1)
        return np.concatenate([gains @ phasors(directions, piece) for piece in pieces])


def field_of(samples: Samples, wavelength_mm: float, chains: bool, leak: bool) -> Field | str:
    """Or why there is none. With `chains`, each antenna may have a gain and a phase of its own.

    Without `leak`, a constant is a path from broadside.
    """
    phased = np.isfinite(samples.channel)
    whole = Frame.of(samples.points_mm, wavelength_mm)
    used, left_out = _within_limits(whole(samples.points_mm), phased)
    if used.sum() < FEWEST <= phased.sum():
        return f"the positions are hundreds of wavelengths apart. {_CHECK}"
    points_mm, values = samples.points_mm[used], samples.channel[used]
    if (places := len(np.unique(points_mm, axis=0))) < FEWEST:
        return f"there are only {places} position(s) with a phase, and directions need {FEWEST}"
    if (span := np.hypot(*np.ptp(points_mm, axis=0)) / wavelength_mm) < _SHORTEST:
        return (
            f"the positions span only {span:.2g} wavelengths, and directions need {_SHORTEST}. "
            + _CHECK
        )
    if not values.any():
        return "every value is zero"
    frame, scale = Frame.of(points_mm, wavelength_mm), np.sqrt(np.mean(np.abs(values) ** 2))
    antenna = samples.antenna[used] * chains
    weights = density_of(frame(points_mm)).weights
    fit, held_out = fit_and_score(frame(points_mm), values / scale, weights, antenna, leak)
    weights = weights[fit.kept] / weights[fit.kept].mean()
    odd = np.zeros(len(used), bool)
    odd[used] = ~fit.kept
    waves, found = fit.waves, _as_paths(fit, frame, scale)
    aperture, varying = waves.aperture, waves.values - waves.constant
    energy = weights @ np.abs(varying) ** 2 + 1e-300
    misfit = np.abs(waves.values - fit.predict(aperture.points)) ** 2
    ranked = sorted(range(waves.leak, len(found)), key=lambda n: -abs(found[n].gain))
    nearest = np.linalg.norm(aperture.aliases[0], axis=1).min(initial=np.inf)
    return Field(
        frame=frame,
        paths=[found[n] for n in ranked if fit.inside[n]],
        leak=found[0] if waves.leak else None,
        outside=[found[n] for n in ranked if not fit.inside[n]],
        held_out=held_out,
        fitted_share=float(1 - weights @ misfit / energy) if waves.count else 0.0,
        residual_power=float(scale**2 * misfit.mean()),
        power=float(scale**2 * energy / aperture.count),
        resolution=(1 / np.linalg.norm(aperture.to_cells, axis=1).clip(1e-3)).tolist(),
        alias_shift=float(nearest) if nearest < 1.98 else None,
        factors=fit.factors,
        spectrum=_spectrum(aperture, weights * varying, scale),
        used=used & ~odd,
        outliers=odd,
        left_out=left_out,
    )


def _within_limits(points: Floats, phased: Mask) -> tuple[Mask, dict[str, Mask]]:
    near = phased.copy()
    if phased.any() and np.prod(np.ptp(points[phased], axis=0).clip(4)) > MOST_AREA:
        middle = np.median(points[phased], axis=0)
        middle = points[phased][np.linalg.norm(points[phased] - middle, axis=1).argmin()]
        away = np.abs(points - middle).max(axis=1)
        while np.prod(np.ptp(points[near], axis=0).clip(4)) > MOST_AREA:
            near &= away < 0.95 * away[near].max()
    used = near.copy()
    used[np.random.default_rng(0).permutation(np.flatnonzero(near))[_MOST_SAMPLES:]] = False
    return used, {
        f"beyond the middle {MOST_AREA:,} square wavelengths (for the paths only)": phased & ~near,
        f"beyond {_MOST_SAMPLES:,} drawn at random (for the paths only)": near & ~used,
    }


def _as_paths(fit: Fit, frame: Frame, scale: float) -> list[Path]:
    waves = fit.waves
    if not len(waves.directions):
        return []
    errors = np.sqrt(replace(waves, anchored=False).variances()[2:].sum(axis=0))
    found = []
    for direction, gain, error in zip(waves.directions, waves.gains, errors, strict=True):
        twins = direction + waves.aperture.aliases[0]
        twins = twins[np.linalg.norm(twins, axis=1) <= 1][:8] @ frame.axes
        u, v = (direction @ frame.axes + 0.0).tolist()
        to_origin = np.exp(2j * np.pi * (frame.middle_mm @ [u, v]) / frame.wavelength_mm)
        found.append(Path(u, v, complex(scale * gain * to_origin), float(error), twins.tolist()))
    return found


def _spectrum(aperture: Aperture, values: Complexes, scale: float) -> Spectrum:
    former = Beamformer(aperture.points, 1.0, 0.02 if aperture.dimensions == 2 else 0.004)
    most = _SPECTRUM_POINTS if aperture.dimensions == 2 else 10 * _SPECTRUM_POINTS
    # A large map has more cells than a figure has dots, so keep the highest of each few.
    steps = [len(along) // most + 1 for along in former.cosines]
    power = maximum_filter(former(values), steps)[tuple(slice(None, None, n) for n in steps)]
    cosines = [along[::step] for along, step in zip(former.cosines, steps, strict=True)]
    return Spectrum(cosines, scale**2 * power)
