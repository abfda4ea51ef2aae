"""A campaign's traces. They stay on disk, and are read when they are asked for."""

import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.channel.band import packed, require_fit, unpacked
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats
from ma_hil.loop.observation import Observation

BAND = "trace_frequencies_hz"  # its name among a campaign's arrays
_PIECE_VALUES = 1 << 20  # read at a time, unless one trace has more


class Shelf(NamedTuple):
    """A database with a `traces` table."""

    name: str
    connect: Callable[[], AbstractContextManager[sqlite3.Connection]]


@dataclass(frozen=True, slots=True)
class Stored:
    """Where one trace lies. Call it to read it."""

    shelf: Shelf
    measurement: int
    checksum: int
    shape: tuple[int, ...]
    size: int  # in bytes

    def __call__(self) -> Complexes:
        (values,) = _read([self])
        return values.astype(complex)


def store(
    database: sqlite3.Connection, shelf: Shelf, seen: Observation, band: Floats | None
) -> Stored | None:
    """Add the trace of a row, if it has one, in the caller's transaction."""
    require_fit(seen.measurement, band)
    if (trace := seen.measurement.trace) is None:
        return None
    data = packed(trace)
    stored = Stored(shelf, seen.index, zlib.crc32(data), trace.shape, len(data))
    database.execute("INSERT INTO traces VALUES (?, ?, ?)", (seen.index, data, stored.checksum))
    return stored


def survey(
    database: sqlite3.Connection, shelf: Shelf, rows: range, shape: tuple[int, ...]
) -> list[Stored | None]:
    """Check the traces of these rows, one at a time."""
    found: list[Stored | None] = [None] * len(rows)
    values = int(np.prod(shape))
    query = "SELECT * FROM traces WHERE measurement >= ?"
    for index, data, checksum in database.execute(query, (rows.start,)):
        if index not in rows or len(data) / values not in (8, 16) or zlib.crc32(data) != checksum:
            raise ValueError(f"the trace of measurement {index + 1} is altered")
        found[index - rows.start] = Stored(shelf, index, checksum, shape, len(data))
    return found


def _read(wanted: Iterable[Stored]) -> Iterator[NDArray[Any]]:
    query = "SELECT data FROM traces WHERE measurement = ?"
    for shelf, group in groupby(wanted, lambda stored: stored.shelf):
        try:
            with shelf.connect() as database:
                for stored in group:
                    index = stored.measurement
                    (data,) = database.execute(query, (index,)).fetchone() or (b"",)
                    if not data or zlib.crc32(data) != stored.checksum:
                        raise ValueError(f"that of measurement {index + 1} is missing or altered")
                    yield unpacked(data, stored.shape)
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise InputError(
                f"cannot read the traces in {shelf.name}: {error}. They are read on use, so if "
                "the file has been moved or replaced, open it again"
            ) from None


class Traces:
    """Like a complex array (measurements, frequencies, antennas, users), of which only what is
    indexed is read. The first index picks rows, and the others apply to each of those.

    A row with no trace is NaN. `numpy.asarray` reads it all.
    """

    ndim, dtype = 4, np.dtype(complex)

    def __init__(self, stored: Sequence[Stored | None], shape: tuple[int, ...]) -> None:
        self.stored, self.shape = stored, (len(stored), *shape)

    @cached_property
    def stored_as(self) -> np.dtype[Any]:
        """The smallest type that holds them all exactly."""
        largest = max((each.size for each in self.stored if each), default=0)
        return np.dtype("<c16" if largest > 8 * np.prod(self.shape[1:]) else "<c8")

    def __len__(self) -> int:
        return len(self.stored)

    def __repr__(self) -> str:
        return f"<Traces {self.shape}: measurements, frequencies, antennas, users>"

    def __getitem__(self, key: Any) -> Complexes:
        first, *within = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis:
            first, *within = [slice(None)] * (self.ndim - len(within)) + within
        single = isinstance(first, int | np.integer)
        rows = np.array(range(len(self))[first]) if single else np.arange(len(self))[first]
        part = tuple(within)
        each = np.broadcast_to(0, self.shape[1:])[part].shape
        found = np.full((rows.size, *each), complex(np.nan, np.nan))
        chosen = (self.stored[row] for row in rows.ravel().tolist())
        present = {place: stored for place, stored in enumerate(chosen) if stored}
        for values, place in zip(_read(present.values()), present, strict=True):
            found[place] = values[part]
        return found.reshape(rows.shape + each)[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def pieces(self, rows: Any = slice(None)) -> Iterator[tuple[NDArray[np.intp], Complexes]]:
        """The numbers of some rows and their traces, a few megabytes at a time."""
        chosen = np.arange(len(self))[rows]
        step = max(_PIECE_VALUES // int(np.prod(self.shape[1:])), 1)
        for start in range(0, len(chosen), step):
            yield chosen[start : start + step], self[chosen[start : start + step]]
