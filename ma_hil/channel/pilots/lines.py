"""Narrow lines in one capture, and the tones that they belong to over many."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ma_hil.geometry import Floats

_PRODUCT = 4.0  # a harmonic or an image has at most 1/4 of its parent's amplitude: -12 dB


@dataclass(frozen=True, eq=False)
class Line:
    at: float  # in bins from the centre frequency
    size: Floats  # (C,), the amplitude at each input
    error: Floats  # (C,), more than noise can have changed it
    snr: float  # its power over its variance
    parent: float = 0.0  # the amplitude of a stronger line whose distortion would fall here

    def is_like(self, size: Floats, within_db: float) -> bool:
        slack = (10 ** (within_db / 20) - 1) * size + 1.5 * self.error
        return bool((np.abs(self.size - size) <= slack).all())


def with_parents(lines: list[Line], nominal: Floats, spacing: float, count: int) -> list[Line]:
    """Mark the lines that lie where harmonics, images or intermodulation of stronger ones do."""
    strong = sorted(lines, key=lambda line: -line.size.max())[:4]
    products = []  # where, within how many bins, and the strongest and weakest line involved
    for line in strong:
        size = line.size.max()
        for order in -5, -4, -3, -2, -1, 2, 3, 4, 5:  # made in the receiver
            products.append((order * line.at, 0.5, size, size))
        # Made in a transmitter, they share its offset. Its tone is rounded to 1/16384 of the rate.
        slot = round((line.at - nominal[0]) / spacing) + 1
        for step in (-4, -3, -2, -1, 1, 2, 3, 4, 5, 6) if 1 <= slot <= len(nominal) else ():
            within = 0.5 + abs(step) * (count / 32768 + 1e-4 * slot * spacing)
            products.append((line.at + step * slot * spacing, within, size, size))
    for one, other in permutations(strong[:3], 2):
        low, high = sorted([one.size.max(), other.size.max()])
        for at in one.at + other.at, one.at - other.at, 2 * one.at - other.at:
            products.append((at, 0.5, high, low))
    ats, withins, highs, lows = np.reshape(products, (-1, 4)).T
    marked = []
    for line in lines:
        hit = np.abs((ats - line.at + count / 2) % count - count / 2) < withins
        parent = highs[hit & (lows > line.size.max())].max(initial=0.0)
        marked.append(replace(line, parent=float(parent)))
    return marked


class Tone:
    """A line that is seen again and again. Its levels are net of noise."""

    def __init__(self, line: Line, early: bool) -> None:
        self.early = early  # it came before the tone followed had shown itself to be the pilot
        self.foreign = False  # it is not the tone followed, having been heard beside it
        self.followed = False
        self.former = False  # it was followed until the pilot seemed to jump
        self.product = bool(line.parent > _PRODUCT * line.size.max())
        self.seen = self.streak = self.missed = 0
        self.top, self._low, self._high = 0.0, line.size + line.error, line.size - line.error
        self._history: tuple[tuple[float, float, float], ...] = ()
        self.see(line)

    def see(self, line: Line) -> None:
        if self.missed and not (self.foreign or self.followed):  # it need not be the same source
            self.top, self._low, self._high = 0.0, line.size + line.error, line.size - line.error
        self.line, self.at, self.top = line, line.at, max(self.top, float(line.size.max()))
        self.seen, self.streak, self.missed = self.seen + 1, self.streak + 1, 0
        self._low = np.minimum(self._low, line.size + line.error)
        self._high = np.maximum(self._high, line.size - line.error)
        if self.product:
            levels = line.parent, (line.size - line.error).max(), (line.size + line.error).max()
            self._history = (*self._history[-200:], levels)
            self.product = not self._independent()

    def miss(self) -> None:
        self.streak, self.missed = 0, self.missed + 1

    @property
    def swing(self) -> float:
        """The ratio of its highest amplitude to its lowest, at the input where that is most."""
        return float((np.maximum(self._high, 0) / (self._low + 1e-300)).max())

    @property
    def varied(self) -> bool:
        """By 2 dB. A pilot does as the antenna moves, and a spur does not."""
        return self.swing > 1.26

    @property
    def flat(self) -> bool:
        """Within 0.5 dB."""
        return self.swing < 1.06

    def _independent(self) -> bool:
        """Users on one clock lie on each other's harmonics, but do not rise and fall with them."""
        parents, at_least, at_most = np.array(self._history).T
        if self.top * _PRODUCT > parents.max() or not parents[-3:].any():
            return True
        strong = parents > parents.max() / 3
        weaker_parent = parents[:, None] <= 1.1 * parents[strong]
        return bool((weaker_parent & (at_least[:, None] > 2 * at_most[strong])).any())
