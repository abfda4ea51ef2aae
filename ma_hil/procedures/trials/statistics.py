"""Means with their intervals, and whether a paired difference is more than chance."""

import math

import numpy as np

from ma_hil.geometry import Floats

LEVEL = 0.05  # the chance of an interval that misses, or of a winner among equals
FEWEST_TRIALS = 3  # of two differences, nothing tells whether they are anything like normal
TIE = 1e-9  # less than this is rounding


def interval(values: Floats, among: int = 1) -> float:
    """Half the width of Student's 95% interval of the mean. NaN for fewer than two values.

    So widened that it holds for all `among` such intervals at once (Bonferroni).
    """
    from scipy.special import stdtrit  # slow to import

    if (count := len(values)) < 2:
        return math.nan
    factor = stdtrit(count - 1, 1 - LEVEL / 2 / among)
    return float(factor * values.std(ddof=1) / math.sqrt(count))


def p_value(differences: Floats, among: int = 1) -> float:
    """Of the two-sided paired t test, as one `among` several. NaN with too few trials."""
    from scipy.special import stdtr

    if (count := len(differences)) < FEWEST_TRIALS:
        return math.nan
    mean, spread = abs(float(differences.mean())), float(differences.std(ddof=1))
    if mean < TIE:
        return 1.0
    if spread < TIE:  # a map with no noise; t would be infinite, so only the signs count
        return min(among * 2.0 ** (1 - count), 1.0)
    return min(among * 2 * float(stdtr(count - 1, -mean * math.sqrt(count) / spread)), 1.0)


def ahead(differences: Floats, among: int = 1) -> int:
    """The sign of the mean if it is significant, and else 0."""
    return int(np.sign(differences.mean())) if p_value(differences, among) < LEVEL else 0
