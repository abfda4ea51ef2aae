"""Weigh a suspicion that the room has changed, and whether a change has passed again.

Evidence is a log-likelihood ratio. The bars are set by the false alarms in still rooms, which
tests/benchmarks/changes.py counts.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ma_hil.channel.noticing.foretelling import Fit, Foretelling, Indices, Samples, Split
from ma_hil.geometry import Floats

Users: TypeAlias = Mapping[int, Samples]
_WORTH_A_LOOK = 3.0
_FOUND = 9.0, 16.0  # for a large change and for a slight one, which a poor fit can mimic
_MANY = 300  # rows
_MULTIPATH = 0.5, 2.5  # of a fit's length
_EDGE = 12.0  # more for any other field, as it may have an edge that looks like a change
_KINKS, _CLEAN = 4.0, 0.1  # more where the noise is so low a share that kinks still show
_BORNE_OUT = 0.8  # of the bar, without the two rows that it rests on most
_AS_LIKELY = 4.0  # a time with so much less evidence may be the right one too
_BACK = 8.0, 2.0  # that a change has passed; a shadow is expected to
_DIM = 0.35  # of the mean power before


class Verdict(NamedTuple):
    likely: Indices  # the rows that may be the first after the change
    split: Split


class Examination:
    """`fits` and `evidence` (2, rows) are those that assume a still room."""

    def __init__(self, users: Users, fits: Mapping[int, Fit], rows: int) -> None:
        self._rows = rows
        self._foretell(users)
        self.fits = {user: each.fitted(fits[user]) for user, each in self._told.items()}
        self.evidence = self._evidence(self.fits)

    def verdict(self, taken: int) -> Verdict | None:
        """The more rows a job has taken, the more chances it had for a false alarm."""
        if self.evidence.max() < _WORTH_A_LOOK:
            return None
        split, told = _likeliest(self.evidence), self._told
        self._foretell({u: each.without_outliers(self.fits[u], split) for u, each in told.items()})
        # A change passes for noise or roughness in part, so each side of the question gets its fit.
        fits, handicap = {}, 0.0
        for user, each in self._told.items():
            still = each.fitted(self.fits[user])
            fits[user] = each.fitted(still, split)
            handicap += max(each.density(still).sum() - each.density(fits[user]).sum(), 0.0)
        evidence = self._evidence(fits) - handicap
        split = _likeliest(evidence)
        bar = _FOUND[split.slight] + 1.5 * np.log1p(taken / _MANY)
        if not all(_MULTIPATH[0] < fit.length < _MULTIPATH[1] for fit in fits.values()):
            bar += _EDGE
        if any(self._told[u].samples.kinked and fit.noise < _CLEAN for u, fit in fits.items()):
            bar += _KINKS
        if evidence.max() < bar:
            return None
        for before in True, False:
            row = self._most_telling(fits, split, before)
            self._foretell({u: t.samples[t.samples.row != row] for u, t in self._told.items()})
            if self._evidence(fits).max() - handicap < _BORNE_OUT * bar:
                return None
        self.fits = fits
        return Verdict(np.flatnonzero(evidence.max(axis=0) > evidence.max() - _AS_LIKELY), split)

    def _foretell(self, users: Users) -> None:
        self._told = {user: Foretelling(samples) for user, samples in users.items()}

    def _evidence(self, fits: Mapping[int, Fit]) -> Floats:
        parts = [each.evidence(fits[user], self._rows) for user, each in self._told.items()]
        return np.asarray(np.sum(parts, axis=0))

    def _most_telling(self, fits: Mapping[int, Fit], split: Split, before: bool) -> int:
        """The row before the change, or after it, that would explain most if it were an outlier."""
        blame = np.zeros(self._rows)
        for user, each in self._told.items():
            rows, points = each.samples.row[each.groups], each.samples.points[each.groups]
            apart = abs(points - points[:, -1:]) + 1e9 * (rows >= split.row)
            blamed = rows[np.arange(len(rows)), apart.argmin(axis=1) if before else -1]
            np.add.at(blame, blamed, each.density(fits[user], split) - each.density(fits[user]))
        return int(blame.argmax())


def is_dim(users: Users, row: int) -> bool:
    """Whether what came from that row on is far weaker than new gains of the paths would be."""
    for samples in users.values():
        before, after = samples[samples.row < row], samples[samples.row >= row]
        if not (len(before) and len(after)):
            continue
        # Each half wavelength counts once, since a search lingers where the signal is strong.
        spread = np.unique((2 * before.points).round(), return_index=True)[1]
        if np.median(abs(after.values) ** 2) < _DIM * np.mean(abs(before.values[spread]) ** 2):
            return True
    return False


def row_of_return(
    users: Users, fits: Mapping[int, Fit], row: int, rows: int, shadow: bool
) -> int | None:
    """From which of the `rows` on the room is as it was before the change at `row`, if it is."""
    odds, bar = np.zeros(rows), _BACK[shadow]
    for user, samples in users.items():
        told = Foretelling(samples, row, only_before=True)
        same = told.density(fits[user]) - told.density(fits[user], Split(False, row))
        np.add.at(odds, samples.row[told.tested], same)
    since = odds[::-1].cumsum()[::-1][row + 1 :]  # from each row to the latest
    if not len(since) or since.max() < bar:
        return None
    back, seam = row + 1 + int(since.argmax()), np.zeros(2)
    joined = {user: own[(own.row < row) | (own.row >= back)] for user, own in users.items()}
    # Some places are as they were after any change, and a search seeks them out.
    if rows - back < (3 if shadow else back - row) or (shadow and is_dim(joined, back)):
        return None
    # The odds count a place as often as it was measured. With the gap cut out, it counts once.
    for user, samples in joined.items():
        seam += Foretelling(samples, back).evidence(fits[user], rows)[:, back]
    return back if seam[0] < -bar and (shadow or seam[1] < 0) else None


def _likeliest(evidence: Floats) -> Split:
    """A change is called slight only if that explains clearly more."""
    slight = evidence[1].max() > max(evidence[0].max(), _FOUND[1] * (evidence[0].max() > _FOUND[0]))
    return Split(bool(slight), int(evidence[int(slight)].argmax()))
