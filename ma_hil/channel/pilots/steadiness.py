"""A pilot keeps its amplitude and phase while the antenna stands. Did this one?"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.pilots.fit import Fit
from ma_hil.channel.pilots.survey import limit
from ma_hil.geometry import Complexes, Floats

# Of a tone's power. A gap or a step that costs 0.5 dB makes it stray by 0.05 or more.
TOLERANCE = 0.025
_RADIAL = 0.003  # the same with the phase taken out. A tone on the pilot that costs 0.5 dB nears it
_NOTICED, _SURE = 7.0, 10.0  # noise alone strays so far with probability exp(-x)
_STEP_RAD = 0.5


def has_zeros(samples: Complexes) -> bool:
    """Whether a driver filled a gap with zeros. A quiet converter gives them too, but scattered."""
    zero = samples[:, : samples.shape[1] // 8 * 8].reshape(len(samples), -1, 8) == 0
    if not zero.any():
        return False
    runs, share = zero.all(axis=2).mean(axis=1), zero.mean(axis=(1, 2))
    gaps = (runs > 0.005) & (runs > 0.8 * share) & (share < 0.98)
    return bool(gaps.any() or share.min() > 0.98)


def examine(
    fit: Fit, tone: int, weights: Floats, variance: Floats, sway: Floats | float = 0.0
) -> tuple[Complexes, Floats, bool]:
    """One tone's amplitudes (C,), their variance, and whether the capture is broken."""
    amplitude, strays = fit.amplitudes[:, tone], levelled(fit.strays[..., tone], sway)
    shares, powers = weights / weights.sum(), np.abs(fit.amplitudes[:, :-1]) ** 2
    away = fit.bins - fit.bins[tone]
    # The phase noise of a neighbour is no fault of this tone.
    near = np.where(away == 0, 0, 1 / np.maximum(np.abs(away) / 16, 1) ** 2)
    excused = TOLERANCE * powers @ near
    power, real = powers[:, tone], False
    broken = _has_sidebands(away, powers.max(axis=0) / (power.max() + 1e-300))

    envelope = amplitude[:, None] + strays
    even = np.sqrt(weights / weights.mean())  # makes every segment's noise alike
    noise = len(weights) * _local(strays * even, variance, 1.0).max()  # in one segment
    totals = np.abs(envelope) ** 2 @ shares
    if totals.max() > 20 * noise + 10 * excused.max():
        # Strong enough to follow its phase from segment to segment, so wander costs nothing.
        common = envelope[totals.argmax()]
        turn = np.exp(1j * np.angle(common * (common @ shares).conj())) ** (weights == 1)
        broken |= _has_step(turn[weights == 1])
        if abs(turn @ shares) < 1 - noise / (power.max() + 1e-300):
            amplitude = envelope * turn.conj() @ shares
        along = envelope * turn.conj() * np.exp(-1j * np.angle(amplitude))[:, None]
        strays, real = along.real - (along.real @ shares)[:, None], True
        power = np.abs(amplitude) ** 2
    allowed = (_RADIAL if real else TOLERANCE) * power + excused
    raised, faulty = scatter(strays * even, variance, allowed, real)
    return amplitude, raised * fit.crowding[tone], broken or faulty


def levelled(strays: NDArray[Any], sway: Floats | float) -> NDArray[Any]:
    """Series (C, n) less the even change that motion can explain: `sway` from end to end."""
    if not np.any(sway) or strays.shape[1] < 2:
        return strays
    ramp = np.linspace(-0.5, 0.5, strays.shape[1])
    change = strays @ ramp / (ramp @ ramp)
    return np.asarray(
        strays - np.outer(change * np.minimum(sway / (abs(change) + 1e-300), 1), ramp)
    )


def scatter(
    strays: Complexes | Floats, variance: Floats, allowed: Floats, real: bool
) -> tuple[Floats, bool]:
    """Judge series (C, n) that should be zero but for noise, which gives their mean `variance`.

    Returns the variance that they show, and whether a slow change has more than `allowed` power.
    """
    count, each = strays.shape[1], 0.5 if real else 1.0
    energy = np.cumsum(np.abs(strays @ _cosines(count)) ** 2, axis=1)  # from the slowest change up
    modes = np.minimum([2, 8, 24, 63], count - 1)[:, None]
    terms, found, local = each * modes, energy.T[modes[:, 0] - 1], _local(strays, variance, each)
    # Doubled, since a few terms tell it only roughly.
    raised = np.where(found > limit(terms, _NOTICED) * variance, 2 * found / terms, variance)
    sure = (found > limit(terms, _SURE) * local) & (found - terms * local > allowed)
    return raised.max(axis=0), bool(sure.any())


def _local(strays: Complexes | Floats, variance: Floats, each: float) -> Floats:
    """Narrowband interference, unlike a fault, is as strong in the fast changes as in the slow."""
    if (count := strays.shape[1]) < 16:
        return variance
    fast = (np.abs(strays @ _cosines(count)[:, count // 2 :]) ** 2).mean(axis=1) / each
    return np.asarray(np.where(fast > 2 * variance, fast, variance))


def _has_step(turn: Complexes) -> bool:
    """Dropped samples turn the phase at once. They harm weak users too, where it does not show."""
    if len(turn) < 8:
        return False
    steps = np.sort(np.abs(np.angle(turn[2:] * turn[:-2].conj())))
    return bool(steps[-1] > max(_STEP_RAD, 9 * steps[len(steps) // 2]))


def _has_sidebands(away: Floats, powers: Floats) -> bool:
    """Gaps at regular times make lines at equal distances either side, unlike foreign tones."""
    close = (np.abs(away) < 128) & (powers > 0.002) & (powers < 1)
    paired = (np.abs(away[close, None] + away[close]) < 0.2).any(axis=1)
    return bool(powers[close][paired].sum() > TOLERANCE)


@lru_cache(8)
def _cosines(count: int) -> Floats:
    """Orthogonal changes (count, count - 1), scaled so that their powers add up."""
    angles = np.pi * np.outer(np.arange(count) + 0.5, np.arange(1, count)) / count
    return np.asarray(np.sqrt(2) / count * np.cos(angles))
