"""Tell what a blocker or the radio does from a change of the room. No other place escapes those."""

import numpy as np

from ma_hil.geometry import Complexes, Floats
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.tracking.samples import Samples

SHADOW_S = 30.0  # a shadow that lasts longer is taken to stay
_SILENCE_S = 120.0  # for a single antenna, which may be in a fade
_DARK = 0.25  # of the room's mean power; a change seldom leaves several antennas with so little
_SAME = 0.06  # of the amplitude
_FAINT = 0.03  # of the amplitude: less than this is silence
# The share of the expected power by which a sample may differ from a common factor. A blocker dims
# the antennas only roughly alike. The close limit is for few values, which often agree by chance.
_ROUGHLY = 0.02
_CLOSELY = 0.001


def shadow(
    heard: Samples, mean: Complexes, variance: Floats, usual: Floats, floor: float
) -> tuple[float | None, Complexes | None]:
    """How long to wait, if it looks like a shadow; and each user's factor, if that is all it is.

    `mean` and `variance` are what was expected of the samples, and `usual` each user's mean power.
    `floor` is the power that noise alone leaves in them, however long they were averaged.
    """
    values, several = heard.values, len(heard) > 1
    power = (squared(values) - heard.noise).mean(axis=0)
    if (power < 8 * heard.noise.mean(axis=0) / len(heard) + 2 * floor + _FAINT**2 * usual).all():
        return np.inf if several else _SILENCE_S, None

    phased = bool(abs(mean.imag).max() > 1e-6 * abs(mean).max())
    usual_tolerance = _ROUGHLY if phased else _CLOSELY

    def fits(factors: Complexes | Floats, tolerance: float = usual_tolerance) -> Floats:
        unsure = 2 * variance + tolerance * squared(mean)
        room = 3 * heard.noise + abs(factors) ** 2 * unsure
        return np.asarray(squared(values - factors * mean) / room)

    # With one antenna any change is a factor. If it is weaker, only a shadow keeps the phase.
    if not several and (abs(values) < (1 - _SAME) * abs(mean)).any():
        dimmed = (fits(abs(values) / (abs(mean) + 1e-300)) < 1).all()
        return SHADOW_S if dimmed else None, None
    factors = (mean.conj() * values).sum(axis=0) / (squared(mean).sum(axis=0) + 1e-300)
    alike = fits(factors).mean(axis=0) < 1
    if alike.all():
        only_phase = phased and (abs(abs(factors) - 1) < _SAME).all()  # changes no rate
        # At two positions, a new field is often about a multiple of the old one. If that were taken
        # for a lower level, the antennas would stay in poor places for good. Two complex values
        # must therefore fit closely, and two magnitudes are never enough.
        if len(heard) == 2 and (abs(factors) < 1 - _SAME).any():
            fits_closely = (fits(factors, _CLOSELY).mean(axis=0) < 1).all()
            if not (phased and fits_closely):
                return SHADOW_S, None
        return 0.0 if only_phase else SHADOW_S, np.where(abs(factors) > _FAINT, factors, _FAINT)
    same = fits(np.ones(1)) < 1.5
    over_some = (same.mean(axis=0) >= 0.5) & (same | (abs(values) < abs(mean))).all(axis=0)
    return SHADOW_S if (alike | over_some | (power < _DARK * usual)).all() else None, None
