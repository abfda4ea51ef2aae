"""What traces tell: the power delay profile, its spread, and each path's delay."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar
from scipy.special import gammaincinv

from ma_hil.analysis.aperture import phasors
from ma_hil.analysis.correlation import first_fall
from ma_hil.analysis.density import effective_count
from ma_hil.analysis.paths import Field, Path
from ma_hil.analysis.waves import gram
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats

Traces = NDArray[np.complexfloating]
_FEWEST_POINTS = 8
_MOST_UNEVEN = 20_000_000  # frequencies times delays, where no FFT can be used
_FINER = 4  # bins in a resolution cell
_RANGE = 1e-4  # of the peak: what is weaker does not count, whatever the noise
_FREQUENCIES, _PLACES = 128, 1200  # at most, for the paths' delays


@dataclass(frozen=True)
class Dispersion:
    """What a delay profile comes to."""

    mean_ns: float  # cables included
    spread_ns: float
    correlation: Floats  # its magnitude, between frequencies `offset_hz` apart
    coherence_hz: float | None  # to a correlation of 0.5; None if that is over half the band
    coherence_90_hz: float | None


@dataclass(frozen=True)
class Delays(Dispersion):
    delay_ns: Floats
    profile: Floats  # the mean over the places; a lone path reads its own power
    threshold: float  # what counts lies above this
    without_leak: Dispersion | None
    resolution_ns: float
    range_ns: float  # delays that differ by this look the same
    crowded: bool  # no long quiet stretch shows where the profile ends
    offset_hz: Floats
    traces: int


class Transform:
    """From a band to delays, through a Hann window."""

    def __init__(self, band_hz: Floats) -> None:
        self.band_hz, offsets, steps = band_hz, band_hz - band_hz[0], np.diff(band_hz)
        self.step_hz, self.width_hz = float(steps.max()), float(offsets[-1])
        self._even = np.abs(offsets - np.linspace(0, offsets[-1], len(offsets))).max() < (
            0.002 * self.step_hz
        )
        if self._even:
            self.step_hz = float(steps.mean())
        self.size = fft.next_fast_len(round(_FINER * (self.width_hz / self.step_hz + 1)))
        self.delay_s = np.arange(self.size) / (self.size * self.step_hz)
        window = np.sin(np.pi * (offsets + steps[0]) / (self.width_hz + steps[0] + steps[-1])) ** 2
        window *= np.gradient(band_hz)
        self._window = window / window.sum()

    @classmethod
    def of(cls, band_hz: Floats) -> "Transform | str":
        """Or why there can be none."""
        if len(band_hz) < _FEWEST_POINTS:
            return f"a trace has only {len(band_hz)} points, and delays need {_FEWEST_POINTS}"
        made = cls(band_hz)
        if not made._even and made.size * len(band_hz) > _MOST_UNEVEN:
            return "the frequencies are unevenly spaced, and too many for that"
        if made.width_hz < (_FEWEST_POINTS - 1.5) * made.step_hz:
            return "the band has a gap so wide that delays cannot be told apart"
        return made

    def __call__(self, traces: Traces) -> Complexes:
        if self._even:
            return np.asarray(fft.ifft(traces * self._window, self.size, norm="forward"))
        turns = phasors(self.band_hz[:, None] - self.band_hz[0], -self.delay_s[:, None])
        return np.asarray((traces * self._window).astype(np.complex64) @ turns, complex)


def delays_of(transform: Transform, traces: Traces, weights: Floats, leak: bool) -> Delays | str:
    """`traces` are (places, frequencies), and each has a weight."""
    shares = weights / weights.sum()
    pieces = np.array_split(np.arange(len(traces)), len(traces) * transform.size // 2_000_000 + 1)
    sums = [shares[piece] @ np.abs(transform(traces[piece])) ** 2 for piece in pieces]
    profile: Floats = np.sum(sums, axis=0)
    # The quietest fifth is taken to be noise, whose mean over n traces has a gamma distribution.
    count = effective_count(weights)
    size = transform.size
    quiet, top = gammaincinv(count, [0.1, 1 - 1e-3 / size]) / count
    noise = float(np.quantile(profile, 0.1) / quiet)
    threshold = max(max(top, 1.5) * noise, _RANGE * profile.max())
    if not (above := profile > threshold).any():
        return "no delay stands out of the noise; the frequency step may be too wide for the room"
    first, gap = _first_bin(profile, above)
    order, bin_ns = (first + np.arange(size)) % size, 1e9 / (size * transform.step_hz)
    delay_ns = (first + np.arange(size)) * bin_ns
    peak = (delay_ns[profile[order].argmax()] / bin_ns + 0.05 * size) // size
    delay_ns -= peak * size * bin_ns
    lone = np.abs(transform(np.ones(len(transform.band_hz), complex))) ** 2
    lags = _FINER * int(transform.width_hz / transform.step_hz / 2) + 1
    offset_hz = np.arange(lags, dtype=float) * (transform.step_hz / _FINER)

    def dispersion(power: Floats) -> Dispersion:
        """The window's own spread is taken off, as it would show at the same threshold."""
        mean, variance = _moments(delay_ns, np.where(power > threshold, power - noise, 0)[order])
        own = np.where(lone * power.max() > threshold, lone, 0)
        spread = max(variance - _moments(delay_ns, fft.fftshift(own))[1], 0) ** 0.5
        # Back over frequency, the profile is the channel's correlation times the window's.
        both = fft.fft([power[order] - noise, fft.fftshift(lone)], _FINER * size)[:, :lags]
        alike = np.abs(both[0] / both[1] * both[1, 0] / both[0, 0])
        return Dispersion(
            mean, spread, alike, *(first_fall(offset_hz, alike, x) for x in (0.5, 0.9))
        )

    varying = profile - np.abs(transform(shares @ traces)) ** 2
    return Delays(
        **vars(dispersion(profile)),
        delay_ns=delay_ns,
        profile=profile[order],
        threshold=threshold,
        without_leak=dispersion(varying) if leak and (varying > threshold).any() else None,
        resolution_ns=1e9 / transform.width_hz,
        range_ns=size * bin_ns,
        crowded=gap < 0.35 * size,
        offset_hz=offset_hz,
        traces=len(traces),
    )


def _first_bin(profile: Floats, above: NDArray[np.bool_]) -> tuple[int, int]:
    """Delays lie on a circle. Cut it late in the longest quiet stretch, and tell its length."""
    loud, size = np.flatnonzero(above), len(profile)
    gaps = np.diff(loud, append=loud[0] + size)
    if (gap := int(gaps.max())) < 3:
        return int(uniform_filter1d(profile, _FINER, mode="wrap").argmin()), gap
    return int(loud[gaps.argmax()] + 0.8 * gap + 0.5) % size, gap


def _moments(delay: Floats, power: Floats) -> tuple[float, float]:
    mean = power @ delay / power.sum()
    return float(mean), float(power @ (delay - mean) ** 2 / power.sum())


def with_delays(
    field: Field,
    points_mm: Floats,
    traces: Traces,
    transform: Transform,
    first_ns: float,
) -> Field:
    """Fit the paths' gains at each frequency, and find the delay that turns each gain so."""
    waves = [*field.waves, *field.outside]
    if not waves or len(traces) < 2 * len(waves):
        return field
    rng, band = np.random.default_rng(0), transform.band_hz
    # Drawn at random, since every so-manieth frequency would shorten the range of delays.
    chosen = np.sort(rng.permutation(len(band))[:_FREQUENCIES])
    places = rng.permutation(len(traces))[:_PLACES]
    directions = np.array([[wave.u, wave.v] for wave in waves])
    points, gains = points_mm[places] - field.frame.middle_mm, []
    for point in chosen:
        rows = phasors(directions, points * band[point] / LIGHT_MM_S)
        steady = gram(rows) + 1e-3 * len(places) * np.eye(len(waves))
        gains.append(np.linalg.solve(steady, rows.conj() @ traces[places, point]))
    offsets_ghz = (band[chosen] - band[chosen].mean()) / 1e9
    grid_ns = first_ns + transform.delay_s * 1e9
    turns = phasors(offsets_ghz[:, None], -grid_ns[:, None])

    def timed(wave: Path, over_band: Complexes) -> Path:
        near = grid_ns[np.abs(over_band.astype(np.complex64) @ turns).argmax()]
        reach = grid_ns[1] - grid_ns[0]
        delay_ns = (
            near
            + minimize_scalar(
                lambda more: -abs(over_band @ np.exp(2j * np.pi * offsets_ghz * (near + more))),
                bounds=(-reach, reach),
                method="bounded",
            ).x
        )
        way_ns = 1e9 * (field.frame.middle_mm @ [wave.u, wave.v]) / LIGHT_MM_S
        return replace(wave, delay_ns=float(delay_ns), delay_at_origin_ns=float(delay_ns - way_ns))

    found, count = list(map(timed, waves, np.transpose(gains))), len(field.paths)
    return replace(field, paths=found[:count], leak=field.leak and found[count])
