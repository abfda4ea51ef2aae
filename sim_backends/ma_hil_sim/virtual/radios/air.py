"""From the users' transmitters, through the channel, to a receiver's baseband."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ma_hil.channel.objectives import complex_normal
from ma_hil.channel.pilots.plan import tones
from ma_hil.geometry import Complexes, Floats
from ma_hil_sim.virtual.delays import Delays
from ma_hil_sim.virtual.radios.dirt import Dirt

Lines = list[tuple[float, complex]]  # nominal frequency on the air, and amplitude
_KNOT_S = 0.004
_PHASE_STEP = 32  # samples; phase noise is narrower than the sample rate


@dataclass
class Oscillator:
    """A radio's one crystal, which sets both its carrier and its sample clock."""

    ppm: float = 0.0
    drift_ppm_s: float = 0.0
    jitter_deg: float = 0.0  # rms
    walk_deg: float = 0.0  # rms after one second

    def ratio(self, at_s: float) -> float:
        return 1 + 1e-6 * (self.ppm + self.drift_ppm_s * at_s)

    def phase_rad(self, rng: np.random.Generator, samples: int, rate_hz: float) -> Floats:
        jitter, walk = rng.standard_normal((2, -(-samples // _PHASE_STEP)))
        walk_deg = self.walk_deg * np.sqrt(_PHASE_STEP / rate_hz) * walk.cumsum()
        return np.asarray(np.radians(self.jitter_deg * jitter + walk_deg))


class Source(Protocol):
    oscillator: Oscillator

    def lines(self) -> Lines:
        """What it sends now. An amplitude of 1 is the power that the channel includes."""


@dataclass
class Generator:
    """A CW signal generator."""

    frequency_hz: float
    amplitude: float = 1.0
    oscillator: Oscillator = field(default_factory=Oscillator)

    def lines(self) -> Lines:
        return [(self.frequency_hz, self.amplitude)]


@dataclass
class Air:
    """What one receiver's antennas hear, in sqrt(mW)."""

    sources: Sequence[Source]
    channel: Callable[[float, float], Complexes]  # bench time and frequency to (inputs, users)
    noise_power: float
    rng: np.random.Generator
    dirt: Dirt = field(default_factory=Dirt)
    delays: Delays = field(default_factory=Delays)

    def receive(
        self,
        own: Oscillator,
        center_hz: float,
        rate_hz: float,
        start_s: float,
        samples: int,
        stream_s: float | None = None,
    ) -> Complexes:
        """(inputs, samples) from bench time `start_s`. A gapless stream gives its own time too."""
        if stream_s is None:  # a stream takes its samples on time, and delivers them late
            start_s -= self.delays.buffer_s
        lost = self.dirt.drops.pop(0) if self.dirt.drops else range(0)
        samples += len(lost)
        phase_s, drift_s = (start_s, start_s) if stream_s is None else (stream_s, 0.0)
        path = self._path(start_s, samples / rate_hz, center_hz)
        first = path[0]
        total = np.sqrt(self.noise_power) * complex_normal(self.rng, (len(first), samples))
        own_rad = own.phase_rad(self.rng, samples, rate_hz)
        for user, source in enumerate(self.sources):
            ratio = source.oscillator.ratio(drift_s) / own.ratio(drift_s)
            lines = np.array(source.lines(), dtype=complex).reshape(-1, 2)
            baseband_hz = lines[:, 0].real * ratio - center_hz
            passed = np.abs(baseband_hz) < rate_hz / 2
            # A capture begins at no particular point of the pilot, hence the time in the phase.
            amplitudes = lines[:, 1] * np.exp(2j * np.pi * baseband_hz * phase_s)
            wave = amplitudes[passed] @ tones(baseband_hz[passed] / rate_hz, samples)
            noise_rad = source.oscillator.phase_rad(self.rng, samples, rate_hz) - own_rad
            if stream_s is None:
                drift_hz_s = 1e-6 * center_hz * (source.oscillator.drift_ppm_s - own.drift_ppm_s)
                time_s = np.arange(len(noise_rad)) * _PHASE_STEP / rate_hz
                noise_rad += np.pi * drift_hz_s * time_s**2
            wave *= np.exp(1j * noise_rad).repeat(_PHASE_STEP)[:samples]
            if len(path) == 1:
                total += first[:, user, None] * wave
                continue
            knots = np.linspace(0, samples - 1, len(path))
            for heard, values in zip(total, path[..., user].T, strict=True):
                heard += np.interp(np.arange(samples), knots, values) * wave
        total = self.dirt.soil(total, self.rng, center_hz, rate_hz, phase_s)
        return np.ascontiguousarray(np.delete(total, lost, axis=1))

    def _path(self, start_s: float, lasting_s: float, center_hz: float) -> Complexes:
        """The channel at even times along the carriages' true way, or just once if they stand."""
        first, last = (self.channel(start_s + s, center_hz) for s in (0, lasting_s))
        if np.array_equal(first, last):
            return first[None]
        times_s = start_s + np.linspace(0, lasting_s, min(int(lasting_s / _KNOT_S), 62) + 2)[1:-1]
        return np.array([first, *(self.channel(at_s, center_hz) for at_s in times_s), last])
