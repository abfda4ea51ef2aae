"""Where a user's figures could mislead."""

from collections.abc import Iterator

import numpy as np

from ma_hil.analysis.paths import Field
from ma_hil.analysis.search import MOST_PATHS
from ma_hil.analysis.users import User

_FEW_SAMPLES = 30
_DENSE_WL = 0.12  # at this spacing the best sample is nearly the peak


def cautions(user: User) -> list[str]:
    found = []
    if user.levels and (user.effective_samples or user.samples) < _FEW_SAMPLES:
        found.append("there are so few samples that the statistics say little")
    if user.levels and user.levels.peaked:
        found.append(
            "the power is gathered in a small part of the map, as in a beam, a focus or a near "
            "field. That is not fading, so the Rician fit and the theory do not apply"
            + ", and the paths are the plane waves that make it up, not rays"
            * bool(user.paths)
        )
    if user.levels and user.outliers and user.outliers[0][2] > user.levels.max_db:
        x, y, level = user.outliers[0]
        found.append(
            f"the strongest sample, {level - user.levels.max_db:.1f} dB above the rest at ({x:g}, "
            f"{y:g}) mm, is left out as an outlier. If it is real, scan finer around it"
        )
    if user.gains and user.gains.of == "samples" and user.gains.spacing_wl > _DENSE_WL:
        found.append(
            "the field between the samples cannot be filled in, so the gain by moving misses "
            "peaks, and may be 2 dB or more too low. On average the samples are about "
            f"{user.gains.spacing_wl:.2g} wavelengths apart. Filling in needs a step under 0.5 "
            "wavelengths with phase or 0.25 without, also between scan lines; a signal well above "
            "the noise; and a map of at most about 50 by 50 wavelengths"
        )
    if user.fit:
        found += [*_of_sampling(user.fit), *_of_waves(user.fit)]
    if user.delays and user.delays.crowded:
        found.append(
            "the delay profile fills most of its range, so late paths may have wrapped round and "
            "the spread may be too low. Use a finer step in frequency"
        )
    return found


def _of_sampling(fit: Field) -> Iterator[str]:
    if fit.frame.is_line:
        x, y = fit.frame.axes[0].round(3) + 0.0
        yield (
            f"the positions lie on a line along ({x:g}, {y:g}), which tells only the direction "
            "cosine along it. The one across it is unknown, and is given as 0"
        )
    if fit.alias_shift:
        yield (
            f"the sampling aliases: a gap or step of {1 / fit.alias_shift:.2f} wavelengths is "
            f"above half of one, so directions {fit.alias_shift:.2f} apart look the same. Of "
            "those that fit equally, each path is the one nearest to broadside; its `aliases` "
            "list others"
        )
    if fit.paths and max(fit.resolution) > 1:
        yield "the map is less than a wavelength across, so it can hardly tell paths apart"
    if np.abs(fit.factors - 1).max() > 0:
        each = (
            f"{20 * np.log10(abs(factor)):+.1f} dB and {np.angle(factor, deg=True):+.0f} degrees"
            for factor in fit.factors[1:]
        )
        yield (
            f"the antennas' chains differ from the first by {'; '.join(each)}. That is taken off "
            "for the paths and the correlation, but not for the levels"
        )


def _of_waves(fit: Field) -> Iterator[str]:
    if fit.leak and abs(fit.leak.gain) ** 2 > 0.05 * fit.power:
        yield (
            "a strong constant is taken as a leak, and is not listed as a path. A path from "
            "broadside, as from a transmitter that faces the plane, looks just the same; "
            "--no-leak lists it. The levels, the Rician K and the gain include it"
        )
    if fit.spills:
        wave = fit.outside[0]
        yield (
            f"a wave at (u, v) = ({wave.u:.2f}, {wave.v:.2f}) lies outside the unit disc, where no "
            "path can, and is left out. Check the frequency and the unit of length; a near field, "
            "or both ends moving, also gives this"
        )
    if len(fit.paths) + len(fit.outside) >= MOST_PATHS:
        yield f"only the first {MOST_PATHS} waves are fitted"
    if fit.paths and fit.held_out and not fit.held_out.is_significant:
        yield (
            "the paths do not predict held-out samples significantly better than no paths do, so "
            "they may be fitted to noise. Measure at more positions, spread over the region"
        )
    elif fit.paths and fit.held_out and fit.held_out.share < 0.5:
        yield (
            "the paths explain less than half of the held-out samples: trust only the strongest. "
            "The rest is noise, or paths too weak to stand out; more power or more samples help"
        )
    elif _crowded(fit):
        yield (
            "many paths are about a resolution cell apart or less. Together they describe the "
            "field, but each may stand for several rays, or for a part of a curved wavefront"
        )


def _crowded(fit: Field) -> bool:
    if len(fit.paths) <= 6:  # then it shows as waves that cancel each other
        return sum(abs(path.gain) ** 2 for path in fit.paths) > 2 * fit.power
    cells = np.array([[path.u, path.v] for path in fit.paths]) @ fit.frame.axes.T / fit.resolution
    apart = np.sort(np.linalg.norm(cells[:, None] - cells, axis=-1), axis=1)[:, 1]
    return bool(np.mean(apart < 1.2) > 0.3)
