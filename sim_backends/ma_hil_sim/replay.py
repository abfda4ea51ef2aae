"""Replay a measured map: read the nearest sample, or between those taken in motion."""

import logging
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ma_hil.campaign.wideband import same_frequency
from ma_hil.channel.interpolation import GroupedInterpolator
from ma_hil.errors import InputError, suggest
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats, Geometry
from ma_hil.geometry.sampled import SampledGeometry
from ma_hil_sim.field_table import FieldTable
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.samples import Samples, read_samples

_ASSUMED_SNR = 100.0  # rates need a noise power, and a table gives none
_PROBES = 200
_GAP_PROBES = 100  # along each axis; a gap that they miss is under a hundredth of the map wide
_MOST_CANDIDATES = 5000  # samples to draw random poses from, in a map with gaps


class MeasuredField:
    """A channel made of samples. It is NaN where no sample is near."""

    def __init__(self, users: list[tuple[Floats, Complexes]], frequency_hz: float) -> None:
        self._frequency_hz = frequency_hz
        self._users = [(KDTree(points), np.append(values, np.nan)) for points, values in users]
        self.points_mm: Floats = np.unique(np.vstack([points for points, _ in users]), axis=0)
        # With unequal steps in x and y, the third neighbour tells the larger.
        tree, _ = max(self._users, key=lambda user: user[0].n)
        gaps = np.nan_to_num(tree.query(tree.data[:: tree.n // 2000 + 1], k=4)[0], posinf=0)
        self.pitch_mm = float(np.median(gaps[:, 1]))
        # A map of two or three samples has no third neighbour, so take the farthest that it has.
        larger_step_mm = float(np.median(gaps.max(axis=1)))
        self._reach_mm = max(LIGHT_MM_S / frequency_hz / 2, 2 * larger_step_mm)

    def __call__(self, points_mm: Floats, frequency_hz: float) -> Complexes:
        if not same_frequency(frequency_hz, self._frequency_hz):
            raise InputError(f"the map holds only {format_frequency(self._frequency_hz)}")
        return self._read(points_mm)

    def has_value(self, points_mm: Floats) -> NDArray[np.bool_]:
        """At which of the (N, 2) points every user has a value."""
        return np.asarray(~np.isnan(self._read(points_mm)).any(axis=1))

    def has_gaps(self) -> bool:
        """Whether a part of the samples' bounding box has no value."""
        x, y = np.linspace(self.points_mm.min(axis=0), self.points_mm.max(axis=0), _GAP_PROBES).T
        return not self.has_value(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).all()

    def _read(self, points_mm: Floats) -> Complexes:
        columns = [
            values[tree.query(points_mm, distance_upper_bound=self._reach_mm)[1]]
            for tree, values in self._users
        ]
        return np.stack(columns, axis=-1)


class InterpolatedField(MeasuredField):
    """The band-limited field that fits the samples. It is NaN where they are too far apart."""

    def __init__(
        self, users: list[tuple[Floats, Complexes]], frequency_hz: float, coherent: bool
    ) -> None:
        super().__init__(users, frequency_hz)
        self._coherent = coherent
        columns = [(points, own if coherent else abs(own) ** 2) for points, own in users]
        self._fit = GroupedInterpolator(columns, LIGHT_MM_S / frequency_hz, not coherent)

    def _read(self, points_mm: Floats) -> Complexes:
        values = self._fit(points_mm.reshape(-1, 2)).values
        values = values if self._coherent else np.sqrt(values.clip(0)).astype(complex)
        return values.reshape(*points_mm.shape[:-1], len(self._users))

    def has_gaps(self) -> bool:
        """By fewer probes than a map that is not interpolated, as each one may need a fit."""
        return self.quality()["covered"] != 1

    def quality(self) -> dict[str, float | None]:
        """At some points all over: the share that is known, and its error in dB of the mean."""
        low, high = self.points_mm.min(axis=0), self.points_mm.max(axis=0)
        probes = np.random.default_rng(0).uniform(low, high, (_PROBES, 2))
        values, std, _ = self._fit(probes)
        known = ~np.isnan(std).any(axis=1)
        if not known.any():
            return {"covered": 0.0, "error_db": None}
        level = (
            (abs(values[known]) ** 2).mean(axis=0)
            if self._coherent
            else values[known].mean(axis=0) ** 2
        )
        error = np.mean(std[known] ** 2 / level)
        return {"covered": float(known.mean()), "error_db": round(10 * math.log10(error))}


def replay(table: FieldTable, seed: int, samples: Samples | None = None) -> SimulatedPlatform:
    own = samples is None
    samples = samples or read_samples(table.file, table.frequency_hz, table.reading())
    names = chosen_users(table, list(samples.users))
    users = [samples.users[name] for name in names]
    if own and table.users == 1 and len(samples.users) > 1:
        logging.getLogger(__name__).warning(
            "user %r is taken, the first of %d, with %d sample(s); --users picks others",
            *(names[0], len(samples.users), len(users[0][1])),
        )
    powers = np.array([np.mean(np.abs(values) ** 2) for _, values in users])
    for name in np.array(names)[powers == 0]:
        raise InputError(f"{table.file}: every sample of user {name} is zero")
    noise_power = samples.noise_power or powers.mean() / _ASSUMED_SNR
    if table.snr_db is not None:
        scales = np.sqrt(powers.mean() / powers)
        users = [(points, values * s) for (points, values), s in zip(users, scales, strict=True)]
        noise_power = powers.mean() / 10 ** (table.snr_db / 10)
    field, told = _field(table, samples, users)
    spacing = table.min_spacing_mm
    if spacing is None:
        spacing = max(LIGHT_MM_S / samples.frequency_hz / 4, 1.42 * field.pitch_mm)
    checksum = zlib.crc32(b"".join(p.tobytes() + v.astype("c8").tobytes() for p, v in users))
    return SimulatedPlatform(
        field,
        _geometry(table, field, samples.frequency_hz, spacing),
        float(noise_power),
        seed,
        phase_reference="absolute" if samples.coherent else "none",
        noisy=table.snr_db is not None,
        power_unit=samples.power_unit,
        source={"users": names, "samples": len(field.points_mm), "checksum": checksum} | told,
        data_source="replayed map",
    )


def _geometry(
    table: FieldTable, field: MeasuredField, frequency_hz: float, spacing_mm: float
) -> Geometry:
    """All antennas share the samples' bounding box, less any gaps in it."""
    x_min, y_min = field.points_mm.min(axis=0)
    x_max, y_max = field.points_mm.max(axis=0)
    regions = [(x_min, x_max, y_min, y_max)] * table.antennas
    if not field.has_gaps():
        return Geometry(frequency_hz, spacing_mm, regions)
    points = field.points_mm[field.has_value(field.points_mm)]
    if not len(points):
        raise InputError(
            f"{table.file} has no position where every chosen user has a value. Choose other "
            "--users; or, if the map is interpolated, set `interpolate = false` in [field]"
        )
    candidates = np.random.default_rng(0).permutation(points)[:_MOST_CANDIDATES]
    return SampledGeometry(
        frequency_hz, spacing_mm, regions, sample_points_mm=candidates, has_value=field.has_value
    )


def _field(
    table: FieldTable, samples: Samples, users: list[tuple[Floats, Complexes]]
) -> tuple[MeasuredField, dict[str, Any]]:
    """And what a campaign is to say of it."""
    if not (samples.in_motion if table.interpolate is None else table.interpolate):
        return MeasuredField(users, samples.frequency_hz), {}
    field = InterpolatedField(users, samples.frequency_hz, samples.coherent)
    quality = field.quality()
    if (share := quality["covered"] or 0.0) < 0.9:
        logging.getLogger(__name__).warning(
            "only about %d%% of %s lies between samples that are close enough to interpolate; the "
            "rest is off the map. `interpolate = false` in [field] reads the nearest sample",
            100 * share,
            table.file,
        )
    return field, {"interpolated": quality}


def chosen_users(table: FieldTable, present: list[str]) -> list[str]:
    if isinstance(table.users, int):
        if not 1 <= table.users <= len(present):
            raise InputError(f"users is {table.users}, but {table.file} has {len(present)}")
        return present[: table.users]
    for name in table.users:
        if name not in present:
            raise InputError(f"{table.file} has no user {name!r}. {suggest(name, present[:50])}")
    if not 0 < len(table.users) == len(set(table.users)):
        raise InputError(f"users is {list(table.users)}; name at least one, and each only once")
    return list(table.users)
