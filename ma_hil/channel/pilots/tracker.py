"""Find each user's tone, follow it from capture to capture, and estimate the channel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.objectives import least_squares
from ma_hil.channel.pilots.plan import PASSBAND, PilotPlan, tones
from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats

_DC_BINS = 6  # left out of every search
_DRIFT_PPM = 0.5  # a tone that moved less since it was last heard is simply followed
# Noise alone exceeds x times its mean in a bin with probability exp(-x).
_FOLLOW, _ACQUIRE, _CLEAR = 13.0, 25.0, 300.0


@dataclass(frozen=True)
class Estimate:
    """What one capture tells, for C receiver inputs and K users."""

    channel: Complexes  # (C, K); each user's phase is arbitrary, but shared by the inputs
    noise_power: Floats  # (C,), per sample
    variance: Floats  # (C,), of one channel entry
    offsets_hz: Floats  # (K,), from the nominal tones; the last known value for a user not heard
    heard: NDArray[np.bool_]  # (K,)
    contested: bool  # a far stronger tone has appeared, and the one followed may be a spur


class Tracker:
    """Serves one receiver. With `anywhere`, a single user's tone may also lie outside its slot."""

    def __init__(
        self,
        plan: PilotPlan,
        center_hz: float,
        rate_hz: float,
        samples: int,
        anywhere: bool = False,
    ) -> None:
        self._bin_hz, self._samples = rate_hz / samples, samples
        self._window = np.sin(np.pi * np.arange(samples) / samples) ** 2
        self._window /= np.linalg.norm(self._window)
        self._bins = np.arange(samples) - samples // 2
        self._nominal = (plan.tones_hz - center_hz) / self._bin_hz
        self._drift = max(_DRIFT_PPM * 1e-6 * plan.frequency_hz / self._bin_hz, 3)
        reach = plan.reach_hz / self._bin_hz
        edge = np.abs(self._nominal).max() + reach
        if reach < 4 * _DC_BINS:
            raise InputError(
                f"{samples} samples at {format_frequency(rate_hz)} cannot tell the pilots apart; "
                "raise capture.samples or lower the sample rate"
            )
        if edge > 0.46 * samples and not anywhere:
            raise InputError(
                f"a receiver at {format_frequency(center_hz)} that samples at "
                f"{format_frequency(rate_hz)} misses pilots; tune it to "
                f"{format_frequency(plan.center_hz)} and sample at "
                f"{format_frequency(plan.rate_hz)} or more"
            )
        away = np.abs(self._bins)
        usable = (away > _DC_BINS) & (away < 0.48 * samples)
        self._quiet = usable & (away < min(max(edge, 512), PASSBAND * samples))
        # Outside its slot, a tone must be 10 dB stronger to count.
        in_slot = np.abs(self._bins - self._nominal[:, None]) <= reach
        self._weights = np.where(in_slot, 1.0, 0.1 * anywhere) * usable
        self._at = np.where(np.abs(self._nominal) > _DC_BINS, self._nominal, _DC_BINS)
        self._strongest, self._weakest = np.zeros(plan.users), np.full(plan.users, np.inf)

    @property
    def locked(self) -> NDArray[np.bool_]:
        """Which users have ever been heard."""
        return self._strongest > 0

    def estimate(self, samples: Complexes) -> Estimate:
        """Process a gapless capture (C, N). All captures must share one scale."""
        spectrum = np.fft.fftshift(np.abs(np.fft.fft(samples * self._window)) ** 2, axes=1)
        noise = np.array([_noise(row[self._quiet]) for row in spectrum])
        level = spectrum.max(axis=0)
        floor = max(noise.max(), 1e-12 * level.max())  # rounding is not a signal
        found = [self._find(user, level, floor) for user in range(len(self._at))]
        heard, contested = np.array(found).T

        # One Gauss-Newton step takes the frequencies from the spectrum's accuracy to the best.
        channel, basis = self._fit(samples)
        time = (np.arange(self._samples) - (self._samples - 1) / 2) / self._samples
        slope = ((samples - channel @ basis) * time) @ basis.conj().T
        pull = (channel.conj() * slope).imag.sum(axis=0)[:-1][heard]
        power = (np.abs(channel) ** 2).sum(axis=0)[:-1][heard]
        self._at[heard] += np.clip(pull / (2 * np.pi * power * self._samples / 12), -0.5, 0.5)
        return Estimate(
            channel=self._fit(samples)[0][:, :-1],
            noise_power=noise,
            variance=noise / self._samples,
            offsets_hz=(self._at - self._nominal) * self._bin_hz,
            heard=heard,
            contested=bool(contested.any()),
        )

    def _fit(self, samples: Complexes) -> tuple[Complexes, Complexes]:
        """Least squares on the users' tones and, last, DC."""
        basis = tones(np.append(self._at / self._samples, 0.0), self._samples)
        return least_squares(samples, basis), basis

    def _find(self, user: int, level: Floats, floor: float) -> tuple[bool, bool]:
        """Move to the user's tone. Returns whether it was heard, and whether it has a rival."""
        weights, strongest = self._weights[user], self._strongest[user]
        near = (np.abs(self._bins - self._at[user]) <= self._drift) & (weights > 0)
        own = _peak(level, near * 1.0, floor, _FOLLOW) if strongest else None
        best = _peak(level, weights, floor, _ACQUIRE)
        rival = 0.0 if best is None or best == own else level[best] * weights[best]
        # In a fade the frequency is held: a faint spur elsewhere must not take the lock. But if
        # the lock was taken in a fade, it may be on such a spur.
        faint = strongest < _CLEAR * floor
        if rival > strongest * (1e-3 if own is None else 10 if faint else np.inf):
            own, strongest, self._weakest[user] = best, 0.0, np.inf
        if own is None:
            return False, False
        below, at, above = np.sqrt(level[own - 1 : own + 2])
        self._at[user] = self._bins[own] + 2 * (above - below) / (below + 2 * at + above)
        self._strongest[user] = strongest = max(strongest, level[own])
        self._weakest[user] = min(self._weakest[user], level[own])
        # A spur does not fade as the antenna moves. A tone that has done so is the user's.
        return True, rival > 10 * strongest and strongest < 4 * self._weakest[user]


def _peak(level: Floats, weights: Floats, floor: float, threshold: float) -> int | None:
    """The bin of the strongest narrow line, if noise cannot have made it."""
    score = level * weights
    top = int(score.argmax())
    around = level[max(top - 32, 0) : top + 33]
    # Against its surroundings too: a burst of Wi-Fi or the skirt of another tone is no pilot.
    floor = max(floor, float(np.median(around)))
    is_line = score[top] > threshold * floor and level[top] == level[top - 1 : top + 2].max()
    return top if is_line else None


def _noise(bins: Floats) -> float:
    """The mean of exponentially distributed bins, leaving out tones, images and spurs."""
    cut = 7.0
    kept = bins[bins <= cut * np.median(bins) / np.log(2)]
    return float(kept.mean() / (1 - cut / np.expm1(cut)))
