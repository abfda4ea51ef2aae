"""Take in a job's rows, screen them in batches, and have a suspicion examined."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ma_hil.channel.noticing.examination import Examination, Users, is_dim, row_of_return
from ma_hil.channel.noticing.foretelling import NEIGHBOURS, Fit, Foretelling, Samples, first_fit
from ma_hil.channel.objectives import channel_of
from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.platform import Measurement

_SUSPECT, _MORE = 5.0, 3.0  # evidence that is examined; and again, once it has grown by so much
_WINDOW = 1600  # samples that are remembered
_FIRST_ROWS = 6  # after a change tell whether it is a shadow, which may have passed since
_MOST_USERS = 3  # the strongest are watched
_SPAN, _MOST_MERGED = 0.1, 8  # wavelengths and rows of a sweep that are taken as one


@dataclass(frozen=True)
class Found:
    """A change after the row `last_before` and by `first_after`, most likely by `likeliest`."""

    last_before: int
    likeliest: int
    first_after: int
    slight: bool = False  # the field is still much like what it was
    dim: bool = False  # the signal is far weaker, as in a shadow
    back: tuple[int, int] | None = None  # the rows between which the room became as it was


class _Row(NamedTuple):
    first: int
    last: int  # later than the first, if several of a sweep were merged
    points: Complexes  # (M,)
    values: Complexes  # (M, K)
    variance: float


class Detector:
    """Is told the good rows of one frequency, in order. Its findings depend on nothing else.

    `wrong` holds the rows that are flagged later on.
    """

    def __init__(self, wavelength_mm: float, coherent: bool, wrong: Container[int] = ()) -> None:
        self._to_wavelengths = np.array([1, 1j]) / wavelength_mm
        self._coherent, self._wrong = coherent, wrong
        self._rows: list[_Row] = []  # since the last change
        self._before: list[_Row] = []  # those before it, while it may still pass
        self._last = Found(0, 0, 0)
        self._merging: list[_Row] = []
        self._fits: dict[int, Fit] = {}  # by user
        self._evidence: Floats = np.zeros((2, 0))  # for each row that was screened
        self._bar, self._finished = _SUSPECT, False
        self._taken = self._fitted_at = self._sweep = 0

    def lose_phase(self) -> None:
        if self._coherent:
            self._coherent, self._fits = False, {}

    def add(self, index: int, pose: Pose, taken: Measurement, sweep: int = 0) -> Found | None:
        """Close rows with the same `sweep`, other than 0, are taken as one: they would count the
        same error over and over. A negative one is for a scan at rest, whose repeats stay apart.

        A change that has passed is returned a second time, with `back`.
        """
        if taken.channel is None:
            self.lose_phase()
        points = np.asarray(pose @ self._to_wavelengths, complex)
        values = np.asarray(
            channel_of(taken) if self._coherent else abs(channel_of(taken)), complex
        )
        if (merging := self._merging) and (
            sweep != self._sweep
            or len(merging) == _MOST_MERGED
            or (sweep < 0 and np.array_equal(points, merging[-1].points))
            or abs(points - merging[0].points).max() > _SPAN
        ):
            self._merge()
        self._sweep, self._finished = sweep, False
        rows = self._merging if sweep else self._rows
        rows.append(_Row(index, index, points, values, taken.estimate_variance))
        batch = min(max(len(self._rows) // 8, 6), 256 // len(points) + 1)
        return self._check() if len(self._rows) >= self._evidence.shape[1] + batch else None

    def finish(self) -> Found | None:
        """Judge the rows that are still waiting."""
        self._merge()
        new, self._finished = not self._finished, True
        return self._check(last=True) if new and self._rows else None

    def _merge(self) -> None:
        if rows := self._merging:
            first, last, points, values, variances = zip(*rows, strict=True)
            means = np.mean(points, axis=0), np.mean(values, axis=0)
            self._rows.append(_Row(first[0], last[-1], *means, sum(variances) / len(rows) ** 2))
            self._merging = []

    def _check(self, last: bool = False) -> Found | None:
        antennas, screened = len(self._rows[0].points), self._evidence.shape[1]
        self._taken += (len(self._rows) - screened) * antennas
        kept = np.array([row.last not in self._wrong for row in self._rows])
        kept[: -max(_WINDOW // antennas, 40)] = False
        self._rows = [row for row, keep in zip(self._rows, kept.tolist(), strict=True) if keep]
        count, earlier = len(self._rows), self._evidence[:, kept[:screened]]
        self._evidence = np.hstack([earlier, np.zeros((2, count - earlier.shape[1]))])
        if self._before and count and (back := self._passed()):
            return back
        if count * antennas < 2 * NEIGHBOURS or count < 6:
            return None
        users, fits = self._users(self._rows)
        # Now and then the fit is made anew, suspicion or not.
        if self._taken < np.clip(5 * self._fitted_at, 96, self._fitted_at + 10 * _WINDOW):
            for user, samples in users.items():
                self._evidence += Foretelling(samples, earlier.shape[1]).evidence(fits[user], count)
            self._bar = min(self._bar, max(self._evidence.max() + _MORE, _SUSPECT))
            if self._evidence.max() < (self._bar - _MORE if last else self._bar):
                return None
        return self._examine(users, fits)

    def _examine(self, users: Users, fits: dict[int, Fit]) -> Found | None:
        rows, examination = self._rows, Examination(users, fits, len(self._rows))
        verdict = examination.verdict(self._taken // len(rows[0].points))
        self._fits, self._fitted_at = self._fits | examination.fits, self._taken
        self._evidence = examination.evidence
        self._bar = max(self._evidence.max() + _MORE, _SUSPECT)
        if verdict is None:
            return None
        likely, (slight, row) = verdict
        self._last = Found(
            rows[max(likely[0] - 1, 0)].first,
            rows[row].first,
            rows[likely[-1]].last,
            slight,
            is_dim(self._users(rows[: row + _FIRST_ROWS])[0], row),
        )
        self._before = rows[:row]
        self._begin(rows[row:])
        return self._passed() or self._last

    def _passed(self) -> Found | None:
        """If the latest rows agree with those before the last change, they are joined again."""
        before, rows = self._before, self._before + self._rows
        if len(self._rows) * len(rows[0].points) > _WINDOW // 2:
            self._before = []
        back = row_of_return(*self._users(rows), len(before), len(rows), self._last.dim)
        if back is None:
            return None
        self._before = []
        self._begin(before + rows[back:])
        return replace(self._last, back=(rows[back - 1].first, rows[back].last))

    def _begin(self, rows: list[_Row]) -> None:
        self._rows, self._evidence, self._bar = rows, np.zeros((2, len(rows))), _SUSPECT

    def _users(self, rows: list[_Row]) -> tuple[Users, dict[int, Fit]]:
        points = np.concatenate([row.points for row in rows])
        values = np.concatenate([row.values for row in rows])
        values = values if self._coherent else abs(values)
        row, antenna = np.divmod(np.arange(len(points)), count := len(rows[0].points))
        strongest = np.argsort(-abs(values).mean(axis=0), kind="stable")[:_MOST_USERS].tolist()
        users = {u: Samples(points, values[:, u], antenna, row, count) for u in strongest}
        stated = rows[-1].variance
        return users, {u: self._fits.get(u) or first_fit(own, stated) for u, own in users.items()}
