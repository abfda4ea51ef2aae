"""Find each user's tone, follow it from capture to capture, and estimate the channel."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.pilots.combine import agreement
from ma_hil.channel.pilots.estimate import Estimate
from ma_hil.channel.pilots.lines import Line, with_parents
from ma_hil.channel.pilots.lock import Lock
from ma_hil.channel.pilots.pieces import Pieces, layout
from ma_hil.channel.pilots.plan import PASSBAND, PilotPlan
from ma_hil.channel.pilots.steadiness import has_zeros
from ma_hil.channel.pilots.survey import ACQUIRE, FOLLOW, limit
from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats

_DC_BINS = 6  # left out of every search

Remembered = list[list[float]]  # for one user, the pilot and then foreign tones: offset, amplitude


class Tracker:
    """Serves one receiver. With `anywhere`, a single user's tone may also lie outside its slot."""

    def __init__(
        self,
        plan: PilotPlan,
        center_hz: float,
        rate_hz: float,
        samples: int,
        anywhere: bool = False,
    ) -> None:
        self._layout = layout(samples, rate_hz)
        self._count = count = self._layout[1] * self._layout[2]
        self._bin_hz, self._anywhere = rate_hz / count, anywhere
        self._nominal = (plan.tones_hz - center_hz) / self._bin_hz
        self._reach, self._spacing = plan.reach_hz / self._bin_hz, plan.spacing_hz / self._bin_hz
        edge = np.abs(self._nominal).max() + self._reach
        if self._reach < 4 * _DC_BINS:
            raise InputError(
                f"{samples} samples at {format_frequency(rate_hz)} cannot tell the pilots apart; "
                "raise capture.samples or lower the sample rate"
            )
        if edge > 0.46 * count and not anywhere:
            raise InputError(
                f"a receiver at {format_frequency(center_hz)} that samples at "
                f"{format_frequency(rate_hz)} misses pilots; tune it to "
                f"{format_frequency(plan.center_hz)} and sample at "
                f"{format_frequency(plan.rate_hz)} or more"
            )
        away = np.abs(np.arange(count) - count // 2)
        widest = min(max(edge, 512), PASSBAND * count)
        self._quiet = np.flatnonzero((away > _DC_BINS) & (away < widest))
        bins_per_ppm = 1e-6 * plan.frequency_hz / self._bin_hz
        self._locks = [Lock(partial(self._weight, at), bins_per_ppm) for at in self._nominal]
        self._neighbours: list[tuple[float, float]] = []  # where, and how far from a pilot

    @property
    def locked(self) -> NDArray[np.bool_]:
        """Which users have ever been heard."""
        return np.array([lock.heard_once for lock in self._locks])

    def estimate(
        self,
        samples: Complexes,
        place: Hashable = None,
        number: int = 0,
        sway: Floats | None = None,
    ) -> Estimate:
        """Process a capture (C, N). All captures must share one scale.

        `place` is equal for captures at one pose. `number` comes back in a later `wrong_since`.
        `sway` (C, K) is how far the amplitudes may change during it, as the antennas move.
        """
        pieces = Pieces(samples, self._layout, self._quiet, len(self._locks))
        lines = with_parents(pieces.lines(), self._nominal, self._spacing, self._count)
        locks = [lock.after(lines, place, number) for lock in self._locks]
        found = [lock.own.line if lock.own and not lock.own.missed else None for lock in locks]
        held = np.where(np.abs(self._nominal) > _DC_BINS, self._nominal, _DC_BINS)
        starts = [lock.own.at if lock.own else at for lock, at in zip(locks, held, strict=True)]
        paths = np.array([pieces.follow(*each) for each in zip(starts, found, strict=True)]).T
        sway = np.zeros((len(samples), len(locks))) if sway is None else sway
        parts = pieces.measure(paths, [at for lock in locks for at in lock.hidden()], sway)

        # A long capture can spare a few bad pieces.
        sound = [part for part in parts if not part.broken]
        enough = len(sound) >= 0.75 * len(parts)
        channel, variance, agree = agreement(parts := sound if enough else parts, sway)
        snrs = np.mean([np.abs(part.channel) ** 2 / part.variance[:, None] for part in parts], 0)
        audible = snrs.max(axis=0) > limit(len(parts), FOLLOW) / len(parts)
        heard = np.array([line is not None for line in found])
        lineless = ~heard & np.array([lock.heard_once for lock in locks])
        heard = (heard & (np.abs(channel) ** 2 > 2 * variance[:, None]).any(axis=0)) | (
            lineless & audible
        )
        for lock, at in zip(np.array(locks)[~heard], paths[0, ~heard], strict=True):
            # It may have moved. Three deviations cover any line nearby that could be it.
            variance = np.maximum(variance, pieces.unseen(at, lock.jump)).clip(lock.unsure**2 / 9)

        broken = not (enough and agree) or has_zeros(samples)
        # A line that was there at the start of a long capture must last.
        most = 1.5 * np.sqrt(np.abs(channel) ** 2 + 16 * variance[:, None]) + sway / 2
        most = most.max(axis=0)
        broken |= any(line and line.size.max() > top for line, top in zip(found, most, strict=True))
        # Nor can a steady tone be strong and show no line.
        broken |= bool((snrs.max(axis=0)[lineless] > 3 * FOLLOW).any())
        broken |= self._has_new_neighbour(lines, found)
        if not broken:
            self._locks = locks
            for lock, at in zip(locks, paths[-1], strict=True):
                lock.keep(place)
                if lock.own:
                    lock.own.at = at
        wrong = [lock.wrong_since for lock in locks if lock.wrong_since is not None and not broken]
        return Estimate(
            channel=channel,
            noise_power=np.median([part.noise_power for part in parts], axis=0),
            variance=variance,
            offsets_hz=(paths[-1] - self._nominal) * self._bin_hz,
            heard=heard,
            contested=any(lock.contested for lock in locks),
            confused=any(lock.confused for lock in locks),
            broken=broken,
            wrong_since=min(wrong, default=None),
            mirrored=self._mirrored(lines, found),
        )

    def exclude(self, samples: Complexes, users: Sequence[int]) -> None:
        """Take a capture in which these users, counted from 1, were switched off."""
        lines = Pieces(samples, self._layout, self._quiet, len(self._locks)).lines()
        for user in users:
            self._locks[user - 1].exclude([line for line in lines if line.snr > ACQUIRE])

    def rivals_hz(self) -> list[list[float]]:
        """For each user, the offsets of other tones that could be taken for the pilot."""
        return [
            [(at - nominal) * self._bin_hz for at in lock.rivals()]
            for lock, nominal in zip(self._locks, self._nominal, strict=True)
        ]

    def remembered(self) -> list[Remembered]:
        """What `recall` needs, in JSON values."""
        return [
            [
                [round((line.at - nominal) * self._bin_hz, 1), float(f"{line.size.max():.3g}")]
                for line in ([lock.own.line, *lock.foreign()[:4]] if lock.own else [])
            ]
            for lock, nominal in zip(self._locks, self._nominal.tolist(), strict=True)
        ]

    def recall(self, remembered: Sequence[Remembered]) -> None:
        """Go on from an earlier session."""
        for lock, nominal, tones in zip(self._locks, self._nominal, remembered, strict=True):
            # The antenna stood elsewhere, so a level is only a rough guide.
            lines = [
                Line(nominal + hz / self._bin_hz, np.array([size]), np.array([np.inf]), ACQUIRE)
                for hz, size in tones
            ]
            if lines:
                lock.recall(lines[0])
                lock.exclude(lines[1:])

    def _weight(self, nominal: float, at: float) -> float:
        if not _DC_BINS < abs(at) < 0.48 * self._count:
            return 0.0
        # Outside its slot, a tone must be 10 dB stronger to count.
        return 1.0 if abs(at - nominal) <= self._reach else 0.316 * self._anywhere

    def _has_new_neighbour(self, lines: list[Line], found: list[Line | None]) -> bool:
        """A tone that is not steady can pass for several. True ones are there the next time too."""
        before = self._neighbours
        self._neighbours = [
            (line.at, line.at - own.at)
            for own in filter(None, found)
            for line in lines
            if 0 < abs(line.at - own.at) < 16 and line.size.max() > 0.1 * own.size.max()
        ]
        return any(
            all(min(abs(at - old), abs(away - was)) > 1 for old, was in before)
            for at, away in self._neighbours
        )

    def _mirrored(self, lines: list[Line], found: list[Line | None]) -> tuple[int, ...]:
        users = []
        for user, (nominal, own) in enumerate(zip(self._nominal, found, strict=True), 1):
            seen = [own] if own else [line for line in lines if line.snr > ACQUIRE]
            inside = [line for line in seen if abs(abs(line.at) - abs(nominal)) <= self._reach]
            top = max(inside, key=lambda line: line.size.max(), default=None)
            if top and abs(top.at - nominal) > self._reach and top.parent < 2 * top.size.max():
                users.append(user)
        return tuple(users)
