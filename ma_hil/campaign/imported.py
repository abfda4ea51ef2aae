"""Lay a map out as a campaign's measurements: one for each position and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.schema import Row, checksum, to_json
from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_CELLS, MAX_TABLE_ROWS, MAX_TRACE_POINTS, MAX_TRACE_VALUES
from ma_hil.files.maps import Map
from ma_hil.files.sheets.groups import Codes, codes_of
from ma_hil.geometry import MAX_ANTENNAS, Complexes, Floats

_PIECE = 20_000
_NOTHING = complex(np.nan, np.nan)


@dataclass
class Measurements:
    """N measurements of M antennas and K users. A user with no sample at a position is NaN."""

    samples: Map
    first: Codes  # (N, M): a sample of each measurement and antenna
    frequency_hz: Floats
    power: Floats  # (N, M, K)
    channel: Complexes | None
    band_hz: Floats | None
    traces: Complexes | None  # (N, M, K, F)

    def own(self, name: str, default: Any) -> NDArray[Any]:
        """(N, M) of what only our own exports tell."""
        if (found := self.samples.own.get(name)) is None:
            return np.broadcast_to(default, self.first.shape)
        return found[self.first]

    def rows(self, time_s: float) -> Iterator[Row]:
        def pairs(pattern: str, default: Any) -> Floats:
            parts = (self.own(pattern.format("xy"[n]), default[..., n]) for n in (0, 1))
            return np.stack(list(parts), axis=-1)

        def each(name: str, default: Any) -> NDArray[Any]:
            found = self.own(name, default)[:, 0]
            return np.nan_to_num(found).clip(0, 1e18) if found.dtype.kind == "f" else found

        positions, untold = self.samples.points_mm[self.first], np.full(2, np.nan)
        commanded = pairs("commanded_{}_mm", positions)
        sweep = each("sweep", 0).astype(int)
        motion = [pairs(p, untold) if sweep.any() else None for p in _MOTION]
        columns = [
            *(each("purpose", "scan"), each("rig_time_s", 0.0), self.frequency_hz),
            *(each("noise_power", 0.0), each("estimate_variance", 0.0)),
            *(each("flags", ""), each("phase_segment", 0).astype(int), sweep),
        ]
        arrays = [np.where(np.isnan(commanded), positions, commanded), positions, self.power]
        for start in range(0, len(positions), _PIECE):
            part = slice(start, start + _PIECE)
            count = len(positions[part])
            cells = [column[part].tolist() for column in columns]
            cells += [_blobs(a, part, count) for a in (*arrays, self.channel, *motion)]
            for index, (
                purpose,
                *numbers,
                flags,
                segment,
                swept,
                a,
                b,
                c,
                d,
                std,
                speed,
            ) in enumerate(zip(*cells, strict=True), start):
                flags = to_json(flags.lstrip("'").split()) if flags else "[]"
                row = index, purpose, time_s, *numbers, 0, 0.0, 0, a, b, c, d, flags, "{}"
                added = (
                    (segment, swept, _told(std), _told(speed))
                    if swept
                    else (segment, None, None, None)
                )
                yield (*row, checksum((*row, None, *added)), *added)

    def trace_bytes(self) -> Iterator[bytes]:
        """In single precision only if that loses nothing."""
        for trace in () if self.traces is None else self.traces:
            with np.errstate(over="ignore"):
                single = (trace := np.moveaxis(trace, -1, 0)).astype("<c8")
            exact = np.array_equal(single, trace, equal_nan=True)
            yield (single if exact else trace.astype("<c16")).tobytes()


_MOTION = ("position_std_{}_mm", "velocity_{}_mm_s")


def _told(blob: bytes) -> bytes | None:
    return None if np.isnan(np.frombuffer(blob, "<f8")).any() else blob


def _blobs(array: NDArray[Any] | None, part: slice, count: int) -> list[Any]:
    if array is None:
        return [None] * count
    data = array[part].astype(array.dtype.newbyteorder("<")).tobytes()
    size = len(data) // count
    return [data[at : at + size] for at in range(0, len(data), size)]


def lay_out(samples: Map) -> Measurements:
    """Several frequencies become traces if every sample has them all; else each has its rows."""
    hertz, users = samples.frequency_hz, len(samples.users)
    key, antenna = _as_exported(samples) or _by_position(samples)
    antennas, (band, point) = int(antenna.max()) + 1, np.unique(hertz, return_inverse=True)
    fits = len(band) <= MAX_TRACE_POINTS and len(band) * antennas * users <= MAX_TRACE_VALUES
    swept = len(band) > 1 and fits
    swept = swept and (np.bincount(codes_of(key, antenna, samples.user)) == len(band)).all()
    row = _in_order(key if swept else codes_of(key, point))
    shape, cell = (int(row.max()) + 1, antennas, users), (row, antenna, samples.user)
    traces, band_hz = samples.traces, band if swept else samples.band_hz
    points = 1 if band_hz is None else len(band_hz)
    if shape[0] > MAX_TABLE_ROWS or np.prod(shape, dtype=float) * points > MAX_CELLS:
        raise InputError(
            f"that makes {shape[0]:,} measurements of {users} user(s) at {points:,} frequencies; "
            f"the limits are {MAX_TABLE_ROWS:,} measurements and {MAX_CELLS:,} values. Pick a "
            "part with --frequency-hz or --where"
        )
    first = np.zeros(shape[:2], np.intp)
    first[row, antenna] = np.arange(len(row))
    at = point == (len(band) - 1) // 2 if swept else slice(None)  # the carrier is mid-band

    def spread(values: NDArray[Any], where: tuple[Codes, ...], shape: tuple[int, ...]) -> Any:
        found = np.full(shape, _NOTHING if values.dtype.kind == "c" else np.nan)
        found[where] = values
        return found

    if swept:
        values = np.sqrt(samples.power) + 0j if samples.channel is None else samples.channel
        traces = spread(values, (*cell, point), (*shape, points))
    elif traces is not None:
        traces = spread(traces, cell, (*shape, points))
    cell = cell[0][at], cell[1][at], cell[2][at]
    return Measurements(
        samples,
        first,
        np.full(shape[0], band[(len(band) - 1) // 2]) if swept else hertz[first[:, 0]],
        spread(samples.own.get("power_linear", samples.power)[at], cell, shape),
        None if samples.channel is None else spread(samples.channel[at], cell, shape),
        band_hz,
        traces,
    )


def _by_position(samples: Map) -> tuple[Codes, Codes]:
    order = np.argsort(samples.places, kind="stable")
    counts = np.bincount(samples.places)
    repeat = np.empty(len(order), np.intp)
    repeat[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return codes_of(*samples.points_mm.round(6).T, repeat), np.zeros(len(order), np.intp)


def _as_exported(samples: Map) -> tuple[Codes, Codes] | None:
    """The measurement and antenna of each sample, unless rows were removed or added since."""
    if not {"measurement", "antenna"} <= samples.own.keys():
        return None
    key, antenna = (
        codes_of(np.nan_to_num(samples.own[name])) for name in ("measurement", "antenna")
    )
    pairs = codes_of(key, antenna)
    whole = (
        pairs.max() + 1 == (key.max() + 1) * (antenna.max() + 1) and antenna.max() < MAX_ANTENNAS
    )
    once = codes_of(pairs, samples.user, samples.frequency_hz).max() == len(key) - 1
    still = codes_of(pairs, *samples.points_mm.T).max() == pairs.max()
    return (key, antenna) if whole and once and still else None


def _in_order(codes: Codes) -> Codes:
    """Numbered anew, in the order in which they first appear."""
    return np.argsort(np.argsort(np.unique(codes, return_index=True)[1]))[codes]
