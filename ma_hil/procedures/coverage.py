"""Which stretches of a scan's rows have their samples, from the log alone.

A sample covers half the widest allowed gap to each side of it. A place is done once as many sweeps
cover it as there are repeats; a measurement at rest counts as a sweep of its own.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import LIGHT_MM_S, Floats
from ma_hil.loop.doubts import RETAKEN
from ma_hil.procedures.rows import Rows

_NONE_MM = 1e-6

Counts: TypeAlias = Callable[[int, Sequence[str], bool], bool]  # by index, flags, and if at rest


def good(late: Container[int]) -> Counts:
    return lambda index, flags, at_rest: not flags and index not in late


def settled(late: Container[int], tried_from: float = math.inf) -> Counts:
    """Good samples count. So does one at rest whose fault will last, or that is a second try."""

    def counts(index: int, flags: Sequence[str], at_rest: bool) -> bool:
        sound = RETAKEN.isdisjoint(flags) if at_rest else not flags
        return (sound and index not in late) or (at_rest and index >= tried_from)

    return counts


class _Take(NamedTuple):
    indices: list[int]
    flags: Sequence[Sequence[str]]
    along_mm: Floats  # (N, M)
    at_rest: bool


class Coverage:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._takes: dict[tuple[int, float], list[_Take]] = defaultdict(list)

    def add(
        self,
        indices: NDArray[Any],
        commanded_mm: Floats,
        frequencies_hz: Floats,
        sweeps: NDArray[Any],
        flags: Sequence[Sequence[str]],
    ) -> None:
        """Take in columns of the log."""
        firsts = np.flatnonzero((np.diff(sweeps, prepend=-1) != 0) | (sweeps == 0)).tolist()
        for a, b in pairwise([*firsts, len(sweeps)]):
            row, along = self._rows.locate(commanded_mm[a:b])
            take = _Take(indices[a:b].tolist(), flags[a:b], along, not sweeps[a])
            self._takes[row, float(frequencies_hz[a])].append(take)

    def gaps(
        self, row: int, hertz: float, span: Floats, depth: int, counts: Counts
    ) -> list[Floats]:
        """For each antenna, the stretches (N, 2) of a span that lie less deep under samples."""
        widest = self._rows.widest_mm(hertz)
        # An end has a neighbour on one side only, and a map cannot be continued far past that.
        spare = min(widest, LIGHT_MM_S / hertz / 8) - widest / 2
        low, high = min(span[0] + spare, span.mean()), max(span[1] - spare, span.mean())
        taken = [
            take.along_mm[[counts(i, f, take.at_rest) for i, f in zip(*take[:2], strict=True)]]
            for take in self._takes[row, hertz]
        ]
        return [
            _open([along[:, antenna] for along in taken if len(along)], widest, low, high, depth)
            for antenna in range(self._rows.origins_mm.shape[1])
        ]

    def mostly_silent(self, row: int, hertz: float, gap: Floats) -> bool:
        """Whether another sweep would only meet the same silence."""
        there = [
            "unconfirmed" in take.flags[sample]
            for take in self._takes[row, hertz]
            for sample in np.flatnonzero(
                ((take.along_mm >= gap[0]) & (take.along_mm <= gap[1])).any(axis=1)
            ).tolist()
        ]
        return 2 * sum(there) > len(there)


def joined(gaps: Sequence[Floats], within_mm: float = 0.0) -> list[Floats]:
    """The gaps of all antennas, those that are near each other as one."""
    found: list[Floats] = []
    for low, high in sorted(np.vstack(gaps).tolist()):
        if found and low <= found[-1][1] + within_mm:
            found[-1][1] = max(found[-1][1], high)
        else:
            found.append(np.array([low, high]))
    return found


def _open(taken: list[Floats], widest: float, low: float, high: float, depth: int) -> Floats:
    reach = widest / 2 + _NONE_MM
    starts, ends = [np.empty(0)], [np.empty(0)]
    for places in map(np.sort, taken):
        breaks = np.diff(places) > 2 * reach
        starts.append(places[np.append(True, breaks)] - reach)
        ends.append(places[np.append(breaks, True)] + reach)
    # The cover is too thin from an end to the start that comes `depth` places later in its order.
    froms = np.concatenate([np.full(depth, -np.inf), np.sort(np.concatenate(ends))])
    tos = np.concatenate([np.sort(np.concatenate(starts)), np.full(depth, np.inf)])
    thin = (froms < tos) & (froms <= high) & (tos >= low)
    stretches = np.column_stack([froms, tos])[thin].clip(low, high)
    return np.reshape(joined([stretches]), (-1, 2))
