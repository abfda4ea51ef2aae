"""Find how many plane waves a field holds, and whether a constant is among them.

Waves are added at the peaks of what is left, and all are then refined together. A wave stays only
if it explains more than the best peak of noise would.
"""

import math
from dataclasses import replace

import numpy as np

from ma_hil.analysis.aperture import Aperture, phasors
from ma_hil.analysis.waves import Waves
from ma_hil.geometry import Complexes, Floats

MOST_PATHS = 100
_FAINTEST = 1e-5  # of the field's power: a weaker wave is not looked for
_LEAK_PRICE = 7.0  # noise alone passes this ratio in one map of a thousand
_SPARSE = 6  # a field of no more waves is one of distinct paths
_FEW = 250  # with fewer samples, waves may stand out only together
_FAR_OUTSIDE = 1.05  # a wave beyond this radius is not merely a grazing path in noise
_PATIENCE = 6  # so that many are then tried beyond the last that paid


def find_waves(aperture: Aperture, values: Complexes, start: Floats | None = None) -> Waves:
    """All lie in the unit disc, but for those that the samples clearly put outside it."""
    constant = Waves(aperture, values, np.zeros((1, aperture.dimensions)), leak=True)
    if constant.error < 1e-11 * aperture.count:
        return constant
    first = constant
    if start is not None:
        first = _pruned(constant.having(np.vstack([constant.directions, start])).refined(4))
    found = _thinned(_settle_leak(_tightened(_grown(first))))
    return _into_disc(_unaliased(_calmed(_centred(found))))


def price(waves: Waves) -> float:
    """A description length: lower is better. Each wave costs what noise could gain."""
    count = waves.aperture.count
    left = math.log(waves.error / waves.variation + _FAINTEST / 10)
    fees = waves.count * waves.aperture.threshold + waves.leak * _LEAK_PRICE
    return float((count - 1.5 * waves.count - 1) * left + fees)


def _grown(waves: Waves) -> Waves:
    best, count = waves, waves.aperture.count
    most, patience = min(MOST_PATHS, count // 4), _PATIENCE * (count < _FEW)
    for _ in range(40):
        room = min(most - waves.count, max(4, waves.count))
        masked = count < _FEW / 5 or best.error > 0.25 * best.variation
        hopeful = masked and waves.count < best.count + patience
        if not (added := _candidates(waves, room, hopeful)):
            break
        waves = waves.having(np.vstack([waves.directions, *added])).refined(4)
        if not hopeful:
            waves = _pruned(waves)
        if price(waves) < price(best) - 1:
            best = waves
        elif not hopeful:
            break
    return _pruned(best.refined(12))


def _tightened(waves: Waves) -> Waves:
    """A fit may be poor only because its waves are kept apart. Then let them close up."""
    if not waves.pressed:
        return waves
    tight = replace(waves, tight=True).refined(5)
    if price(tight) > price(waves) - 1 or (_rough(waves) and tight.error > 0.8 * waves.error):
        return waves
    tight = _grown(tight)
    return waves if _rough(tight) else tight


def _rough(waves: Waves) -> bool:
    """Many waves that still leave much: a real room, rather than a few plane waves in noise."""
    return waves.count > _SPARSE and waves.error > 0.03 * waves.variation


def _candidates(waves: Waves, most: int, hopeful: bool) -> list[Floats]:
    """Peaks of the residual. Each is taken off it in turn, so that its sidelobes are not next."""
    aperture, left = waves.aperture, waves.residual
    found: list[Floats] = []
    least = _FAINTEST * waves.variation / aperture.count
    # A wave near another shows only a part of itself until both are refined.
    needed = max(0.6 * aperture.threshold * waves.noise / aperture.count, least)
    for direction in aperture.beamformer.peaks(left, 0.2, 3 * most)[0]:
        wave = phasors(direction[None], aperture.points)[0]
        gain = np.vdot(wave, left) / aperture.count
        if abs(gain) ** 2 > (least if hopeful and not found else needed) and len(found) < most:
            needed = max(needed, 0.2 * abs(gain) ** 2)
            found.append(direction)
            left = left - gain * wave
    return found


def _pruned(waves: Waves) -> Waves:
    """Without the waves whose work the others can do where they stand."""
    gains, inverse = waves.gains, waves.inverse
    dropped: list[int] = []
    faint = _FAINTEST * waves.variation / 10
    needed = max(waves.aperture.threshold * waves.noise, faint)
    for _ in range(waves.count):
        loss = np.abs(gains) ** 2 / (np.abs(inverse.diagonal()) + 1e-300)
        loss[[*dropped, *range(waves.leak + waves.anchored)]] = np.inf
        if loss[weakest := int(loss.argmin())] > needed:
            break
        dropped.append(weakest)
        column = inverse[:, weakest] / inverse[weakest, weakest]
        gains = gains - column * gains[weakest]
        inverse = inverse - np.outer(column, inverse[weakest])
    return waves.without(dropped).refined(4) if dropped else waves


def _thinned(waves: Waves) -> Waves:
    """Without those whose work the others can do by moving, as when two share one path."""
    for _ in range(4):
        if not waves.count:
            break
        doubt = waves.variances()[:2].sum(axis=0) / (np.abs(waves.gains) ** 2 + 1e-300)
        doubt[: int(waves.leak)] = 0
        if doubt.max() < 1 / (10 * waves.aperture.threshold):
            break
        fewer = waves.without(doubt.argmax()).refined(8)
        if price(fewer) > price(waves):
            break
        waves = fewer
    return waves


def _settle_leak(waves: Waves) -> Waves:
    """The constant may be nothing, or a path that is near broadside."""
    aperture, others = waves.aperture, waves.directions[1:]
    cells, choices = aperture.cells(others), [waves]
    unneeded = abs(waves.gains[0]) ** 2 < 3 * _LEAK_PRICE * waves.noise * waves.inverse[0, 0].real
    if unneeded or (cells < 1).any():
        choices.append(waves.having(others, leak=False).refined(8))
    if not unneeded:
        choices.append(waves.having(np.vstack([waves.directions[:1], others[cells > 0.8]]), False))
        choices[-1] = choices[-1].refined(8)
    # Scatter and drift pull a leak off broadside, so only a clean field tells the two so finely.
    clean = waves.error < 0.05 * aperture.count * np.mean(np.abs(waves.values) ** 2)
    nearest = 0.02 if clean and waves.count <= 2 * _SPARSE else 0.4
    return min(
        (c for c in choices if c.leak or aperture.cells(c.directions).min(initial=1) > nearest),
        key=price,
    )


def _centred(waves: Waves) -> Waves:
    """A curved or scattered wavefront takes a cluster of waves, which fits about as well in many
    ways. Prefer the way that has one wave where the cluster's beam peaks."""
    aperture, first = waves.aperture, int(waves.leak)
    if not _rough(waves):
        return waves
    field = waves.values - waves.constant
    peak = aperture.beamformer.peaks(field, 0.5, 1)[0]
    peak = Waves(aperture, field, peak, leak=False).refined(4).directions
    others = np.delete(waves.paths, aperture.cells(waves.paths - peak).argmin(), axis=0)
    directions = np.vstack([waves.directions[:first], peak, others])
    centred = _grown(replace(waves, directions=directions, anchored=True).refined(8))
    return centred if price(centred) < price(waves) + 3 * aperture.threshold else waves


def _calmed(waves: Waves) -> Waves:
    """Close waves can fit a curved wavefront by cancelling each other, with powers that mean
    nothing. A price on power ends that, and takes at most 0.25 dB off a true path."""
    for ridge in 3e-3, 3e-2:
        own = np.sum(np.abs(waves.gains[int(waves.leak) :]) ** 2) * waves.aperture.count
        if waves.count > _SPARSE and own > 1.3 * np.sum(np.abs(waves.values - waves.constant) ** 2):
            waves = _pruned(replace(waves, ridge=ridge).refined(6))
    return waves


def _unaliased(waves: Waves) -> Waves:
    """Of the directions that the samples cannot tell apart, the one nearest to broadside."""
    shifts, likeness = waves.aperture.aliases
    shifts = np.vstack([np.zeros(waves.aperture.dimensions), shifts[likeness > 0.9999]])
    if (np.linalg.norm(waves.directions, axis=1) > _FAR_OUTSIDE).any():
        # A step of 0.33 to 0.5 wavelength gives a grazing path an alias outside the unit disc.
        # No path can lie there, so the match need not be as exact as between two that can.
        far, likeness = waves.aperture.far_aliases
        shifts = np.vstack([shifts, far[(likeness > 0.99) & (np.linalg.norm(far, axis=1) > 2)]])
    directions = waves.directions
    for _ in range(20):
        choices = directions[:, None] + shifts
        nearest = np.linalg.norm(choices, axis=-1).round(9).argmin(axis=1)
        if not nearest.any():
            break
        directions = choices[np.arange(len(choices)), nearest]
    return waves if directions is waves.directions else waves.having(directions).refined(2)


def _into_disc(waves: Waves) -> Waves:
    """Noise carries a grazing path over the rim. It is put back, unless that spoils the fit."""
    allowed = max(2 * waves.error, waves.error + 0.01 * waves.variation)
    for most_cells in 0.5, 0.05:
        held, rim = waves, np.zeros(len(waves.directions), bool)
        for steps in 6, 3, 0:  # holding some may push others over
            radius = np.linalg.norm(held.directions, axis=1).clip(1)
            beyond = held.aperture.cells(held.directions * (1 - 1 / radius)[:, None])
            if (over := (beyond > 0) & (beyond < most_cells) & ~rim).any():
                rim = rim | over
                held = held.refined(steps, rim)
        if held.error <= allowed:
            break
    return held
