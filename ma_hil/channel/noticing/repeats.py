"""Steps in the measurements of one pose, which may lie any time apart."""

from collections.abc import Sequence

import numpy as np

from ma_hil.channel.change import change
from ma_hil.channel.objectives import channel_of
from ma_hil.geometry import Complexes
from ma_hil.platform import Measurement


def steps(taken: Sequence[Measurement], coherent: bool) -> list[int]:
    """Which of them are the first after a change."""
    values = np.array([channel_of(each) for each in taken])
    values = values if coherent else abs(values) + 0j
    variance = float(np.median([each.estimate_variance or each.noise_power for each in taken]))
    if len(values) > 3:  # what is stated may be too low, and most repeats come after no change
        variance = max(variance, 2 * float(np.median(np.diff(abs(values), axis=0) ** 2)))
    found, parts = [], [(0, len(values))]
    while parts:
        first, end = parts.pop()
        if end - first < 2:
            continue
        at = first + _best_cut(values[first:end])
        before, after = (_pooled(part, variance) for part in (values[first:at], values[at:end]))
        if change(before, after, coherent).moved:
            found.append(at)
            parts += [(first, at), (at, end)]
    return sorted(found)


def _best_cut(values: Complexes) -> int:
    sums = (values - values.mean(axis=0)).cumsum(axis=0)[:-1]
    counts = np.arange(1, len(values))
    return 1 + int(((abs(sums) ** 2).sum(axis=(1, 2)) / (counts * counts[::-1])).argmax())


def _pooled(values: Complexes, variance: float) -> Measurement:
    """By the median, which an outlier leaves alone."""
    middle = np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)
    variance *= min(np.pi / 2 / len(values), 1.0)
    return Measurement(middle, noise_power=0.0, estimate_variance=variance)
