"""Write a campaign. Each measurement is committed before the call returns."""

import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign.lock import WriterLock
from ma_hil.campaign.reader import read_campaign, shelf_of
from ma_hil.campaign.record import Record
from ma_hil.campaign.schema import SCHEMA, UPGRADE, insert, to_json
from ma_hil.campaign.traces import BAND, store
from ma_hil.errors import DeviceError, InputError
from ma_hil.files.writing import new_file, require_new
from ma_hil.geometry import Floats
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.observation import LateFlag, Observation

# A simulator's rows are copied into the main file at whichever of these comes first.
_CHECKPOINT_PAGES, _CHECKPOINT_S = 250, 0.25


def require_unused(path: Path) -> None:
    require_new(path)
    if Path(f"{path}-wal").exists():
        raise InputError(f"{path}-wal holds measurements of another campaign; choose another name")


def create(path: Path, metadata: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
    """Make a campaign with no measurements, in one write, so that it never exists in part."""
    require_unused(path)
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(SCHEMA)
        with database:
            put(database, metadata, arrays)
        image = database.serialize()
    with deferred(), new_file(path) as file:
        file.write(image)
        file.flush()
        os.fsync(file.fileno())


class CampaignWriter:
    """The listener that logs. It takes over a held lock, and releases it on `close`."""

    def __init__(self, path: Path, lock: WriterLock, measurements: int, durable: bool) -> None:
        self.path, self._lock, self._count = path, lock, measurements
        self._database = sqlite3.connect(path, timeout=30)
        self._copied_s = time.monotonic()
        # With a write-ahead log, readers never hold up the rig. Real measurements are synced and
        # copied into the main file at once; simulated ones need only survive a killed process.
        with self._transaction():
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._database.execute(
                f"PRAGMA wal_autocheckpoint = {1 if durable else _CHECKPOINT_PAGES}"
            )
            self._database.execute("PRAGMA schema_version").fetchall()  # opens the log
            if self._database.execute("PRAGMA user_version").fetchone()[0] == 1:
                self._database.executescript(f"BEGIN IMMEDIATE; {UPGRADE} COMMIT")  # all or nothing
            band = self._database.execute("SELECT data FROM arrays WHERE name = ?", (BAND,))
            self._band = next((np.frombuffer(data, "<f8") for (data,) in band.fetchall()), None)
        self._shelf = shelf_of(path)

    def observed(self, observation: Observation) -> None:
        with self._transaction():
            insert(self._database, [observation])
            stored = store(self._database, self._shelf, observation, self._band)
        if stored:  # so that a history of any length holds no trace
            observation.measurement.trace = stored
        self._count += 1

    def flagged(self, flags: Sequence[LateFlag]) -> None:
        with self._transaction():
            self._database.executemany(
                "INSERT OR IGNORE INTO late_flags VALUES (NULL, ?, ?, ?)", map(astuple, flags)
            )

    def event(self, kind: str, text: str) -> None:
        with self._transaction():
            self._database.execute(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?)",
                (time.time(), self._count, kind, text.encode(errors="replace").decode()),
            )

    def put(self, metadata: Mapping[str, Any], arrays: Mapping[str, Floats] | None = None) -> None:
        with self._transaction():
            put(self._database, metadata, arrays or {})

    def record(self) -> Record:
        return read_campaign(self.path)

    def close(self) -> None:
        with deferred():
            with suppress(sqlite3.Error):  # a reader or a full disk; the log stays, and is valid
                self._database.execute("PRAGMA busy_timeout = 2000")
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._database.execute("PRAGMA journal_mode = DELETE")
            self._database.close()
            self._lock.release()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with deferred(), self._database:
                yield
            if time.monotonic() > self._copied_s + _CHECKPOINT_S:
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._copied_s = time.monotonic()
        except sqlite3.Error as error:
            raise DeviceError(
                f"cannot write to {self.path}: {error}. If the disk is full, free some space; "
                "what was logged is safe"
            ) from None


def put(
    database: sqlite3.Connection, metadata: Mapping[str, Any], arrays: Mapping[str, Floats]
) -> None:
    database.executemany(
        "INSERT OR REPLACE INTO metadata VALUES (?, ?)",
        [(key, to_json(value)) for key, value in metadata.items()],
    )
    database.executemany(
        "INSERT OR REPLACE INTO arrays VALUES (?, ?, ?)",
        [(name, to_json(a.shape), np.asarray(a, "<f8").tobytes()) for name, a in arrays.items()],
    )
