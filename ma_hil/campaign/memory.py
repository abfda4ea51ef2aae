"""The log of a job that writes no file: a dry run, or a call without `out`."""

import json
import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, Self

from ma_hil.campaign.record import Event, Record, columns
from ma_hil.campaign.schema import SCHEMA, insert, row_of, to_json
from ma_hil.campaign.traces import BAND, Shelf, Stored, Traces, store
from ma_hil.channel.band import require_fit
from ma_hil.errors import DeviceError
from ma_hil.geometry import Floats
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.observation import LateFlag, Observation

_KEPT = 2000  # observations; older ones go to the temporary database


class _Spill:
    """A temporary database. SQLite gives it a nameless file once it outgrows a cache."""

    def __init__(self, image: bytes | None = None) -> None:
        self.database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self.database.close)
        if image:
            self.database.deserialize(image)
        else:
            self.database.executescript(SCHEMA)

    def __call__(self) -> nullcontext[sqlite3.Connection]:
        return nullcontext(self.database)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.database.serialize(),)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # what it holds never changes


class MemoryLog:
    """Takes the place of a `CampaignWriter`. Rows are made only if somebody asks for them."""

    path = None

    def __init__(
        self,
        past: Sequence[Observation] = (),
        late: Sequence[LateFlag] = (),
        traces: Traces | None = None,
    ) -> None:
        self._seen, self._late = list(past), list(late)
        self._stored: list[Stored | None] = list(traces.stored) if traces else []
        self._spill: _Spill | None = None
        self._spilled = 0
        self._events: list[Event] = []
        self._metadata: dict[str, Any] = {}
        self._arrays: dict[str, Floats] = {}

    def observed(self, observation: Observation) -> None:
        if (band := self._arrays.get(BAND)) is None:
            require_fit(observation.measurement, None)
        else:
            self._shelve(observation, band)
        self._seen.append(observation)
        if len(self._seen) >= _KEPT:
            with deferred(), self._spilling() as spill:
                insert(spill.database, self._seen)
                self._spilled, self._seen = self._spilled + len(self._seen), []

    @contextmanager
    def _spilling(self) -> Iterator[_Spill]:
        self._spill = self._spill or _Spill()
        try:
            with self._spill.database:
                yield self._spill
        except sqlite3.Error as error:
            raise DeviceError(f"cannot keep measurements in a temporary file: {error}") from None

    def _shelve(self, seen: Observation, band: Floats) -> None:
        with self._spilling() as spill:
            stored = store(spill.database, Shelf("a temporary file", spill), seen, band)
        self._stored.append(stored)
        if stored:
            seen.measurement.trace = stored

    def flagged(self, flags: Sequence[LateFlag]) -> None:
        self._late += flags

    def event(self, kind: str, text: str) -> None:
        self._events.append(Event(time.time(), self._spilled + len(self._seen), kind, text))

    def put(self, metadata: Mapping[str, Any], arrays: Mapping[str, Floats] | None = None) -> None:
        self._metadata |= json.loads(to_json(metadata))
        self._arrays |= arrays or {}

    def record(self) -> Record:
        about, query = self._metadata, "SELECT * FROM measurements ORDER BY id"
        rows = self._spill.database.execute(query).fetchall() if self._spill else []
        rows += map(row_of, self._seen)
        found = columns(rows, self._late, about, about["status"])
        if BAND in self._arrays:
            shape = len(self._arrays[BAND]), *found["power"].shape[1:]
            found["traces"] = Traces(self._stored[: len(rows)], shape)
        return Record(None, about["status"], about, self._events, self._arrays, **found)

    def close(self) -> None:
        pass
