"""Two scans at the same places, also when their grids differ."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from ma_hil.campaign.rates import decibels
from ma_hil.channel.interpolation import Interpolator
from ma_hil.geometry import Floats
from ma_hil.procedures.thinking import thinking
from ma_hil.report.samples import Samples, averaged

SAME, BAND_LIMITED, LINEAR = (
    "the same positions",
    "band-limited interpolation",
    "linear interpolation",
)


class Pair(NamedTuple):
    """Levels in dB, where both scans have one."""

    sites: Samples  # the scan whose positions these are
    points_mm: Floats
    first: Floats
    second: Floats
    method: str

    @property
    def difference(self) -> Floats:
        return self.second - self.first


def matched_users(first: Samples, second: Samples) -> dict[int, int]:
    """By name, or in order if they share none."""
    own, other = first.campaign.user_names, second.campaign.user_names
    named = {user: other.index(name) for user, name in enumerate(own) if name in other}
    return named or {user: user for user in range(min(len(own), len(other)))}


def paired(first: Samples, second: Samples, users: tuple[int, int]) -> Pair:
    """At the positions of the coarser scan, or of a line. The other one is interpolated."""
    scans = first, second
    own = [averaged(*scan.levels(user)) for scan, user in zip(scans, users, strict=True)]
    if not all(len(levels) for _, levels in own):
        return Pair(first, np.empty((0, 2)), np.empty(0), np.empty(0), SAME)
    pad = first.wavelength_mm / 100
    inside = [
        ((own[n][0] >= own[1 - n][0].min(0) - pad) & (own[n][0] <= own[1 - n][0].max(0) + pad))
        .all(axis=1)
        .sum()
        for n in (0, 1)
    ]
    at = min((0, 1), key=lambda n: (scans[n].line is None, inside[n] or np.inf))
    points, levels = own[at]
    others, method = levels_at(points, scans[1 - at], users[1 - at], *own[1 - at])
    both = ~np.isnan(others)
    ordered = (levels[both], others[both])[:: 1 if at == 0 else -1]
    return Pair(scans[at], points[both], ordered[0], ordered[1], method)


def levels_at(
    points_mm: Floats, scan: Samples, user: int, places_mm: Floats, levels: Floats
) -> tuple[Floats, str]:
    """The best method that reaches most of the points that any does."""
    nearest = KDTree(places_mm).query(points_mm, distance_upper_bound=scan.wavelength_mm / 200)[1]
    same = np.append(levels, np.nan)[nearest]
    if not np.isnan(same).any():
        return same, SAME
    coherent = scan.phase_rows is not None and (scan.phase_rows == scan.rows).all()
    power = 10 ** (levels / 10)
    places, values = averaged(*scan.phases(user)) if coherent else (places_mm, power)
    with thinking:
        fit = Interpolator(places, values[:, None], scan.wavelength_mm, not coherent)(points_mm)
    fitted = abs(fit.values) ** 2 if coherent else np.maximum(fit.values, fit.std / 4)
    found = {
        SAME: same,
        BAND_LIMITED: decibels(fitted[:, 0]),
        LINEAR: decibels(_linear(points_mm, scan, places_mm, power)),
    }
    reached = {name: np.count_nonzero(~np.isnan(each)) for name, each in found.items()}
    method = next(name for name in found if reached[name] >= 0.6 * max(reached.values()))
    return found[method], method


def _linear(points_mm: Floats, scan: Samples, places_mm: Floats, power: Floats) -> Floats:
    """NaN outside the scan, and in its holes."""
    found = np.full(len(points_mm), np.nan)
    if len(places_mm) < 3:
        return found
    tree = KDTree(places_mm)
    near = tree.query(points_mm)[0] <= np.median(tree.query(places_mm, k=3)[0][:, 2])
    if line := scan.line:
        normal, wobble_mm = line.direction[::-1] * [-1, 1], scan.wavelength_mm / 20
        for side in scan.campaign.positions_mm[scan.rows].mean(axis=0) @ normal:
            on, own = (abs(each @ normal - side) < wobble_mm for each in (points_mm, places_mm))
            if own.any():
                along = line.along(places_mm[own])
                known = np.sort(along), power[own][np.argsort(along)]
                found[on] = np.interp(line.along(points_mm[on]), *known, np.nan, np.nan)
    else:
        try:
            found = LinearNDInterpolator(places_mm, power)(points_mm)
        except QhullError:  # this user's points are all in a row
            return found
    return np.where(near, found, np.nan)
