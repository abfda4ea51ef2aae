"""Open a campaign as arrays. The file is never changed, and may be being written."""

import json
import os
import sqlite3
import struct
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from ma_hil.campaign.lock import is_locked
from ma_hil.campaign.record import Event, Record, columns
from ma_hil.campaign.schema import APPLICATION_ID, FORMAT_VERSION, Row, checksum
from ma_hil.campaign.traces import BAND, Shelf, Traces, survey
from ma_hil.errors import InputError
from ma_hil.loop.observation import LateFlag

_REQUIRED = {"kind", "status", "geometry", "run", "phase_reference", "power_unit", "start_mm"}


def is_database(path: Path) -> bool:
    """Asks SQLite. Were we to open and close the file, this process would lose its locks on it."""
    if not os.access(path, os.R_OK) or path.is_dir():
        cause = (
            "it is a folder"
            if path.is_dir()
            else "no permission"
            if path.exists()
            else "no such file"
        )
        raise InputError(f"cannot read {path}: {cause}")
    if path.stat().st_size < 100:  # SQLite takes an empty file for a database
        return False
    try:
        with _reading(path) as database:
            database.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def read_campaign(path: Path | str, skip: int = 0, most: int | None = None) -> Record:
    """To follow a running campaign, `skip` the measurements already read, and take `most`."""
    path = Path(path)
    if not is_database(path):
        raise InputError(f"{path} is not a campaign file, or its beginning is damaged")
    for last_try in False, False, True:
        # Asked before and after, so that a run that starts or ends meanwhile is not called killed.
        locked, alone, stamp = is_locked(path), _is_alone(path), path.stat().st_mtime_ns
        try:
            with closing(_connect(path, alone and not locked)) as database:
                found: Record | Exception = _read(database, path, skip, most, locked, alone)
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError, KeyError, struct.error) as error:
            found = error
        if last_try or locked or not alone or path.stat().st_mtime_ns == stamp:
            break  # else a writer began while it was read without locks
    if isinstance(found, Exception):
        hint = f"; if it was copied from a run that had not ended, bring {path.name}-wal along"
        raise InputError(f"{path} is damaged ({found}). It was left untouched{hint * alone}")
    return found


def count_rows(path: Path) -> int:
    """Without reading them."""
    try:
        with _reading(path) as database:
            last = database.execute("SELECT max(id) FROM measurements").fetchone()[0]
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return 0 if last is None else int(last) + 1


def _is_alone(path: Path) -> bool:
    """Whether no write-ahead log lies beside it."""
    try:
        return not os.path.getsize(f"{path.resolve()}-wal")
    except OSError:
        return True


def _connect(path: Path, still: bool) -> sqlite3.Connection:
    """A file that is `still` is read without locks, for which SQLite would make files beside it."""
    how = "immutable=1" if still else "mode=ro"
    return sqlite3.connect(f"{path.resolve().as_uri()}?{how}", uri=True, timeout=30)


def _reading(path: Path) -> closing[sqlite3.Connection]:
    return closing(_connect(path, _is_alone(path) and not is_locked(path)))


def shelf_of(path: Path) -> Shelf:
    return Shelf(str(path), partial(_reading, path.resolve()))


def _read(
    database: sqlite3.Connection, path: Path, skip: int, most: int | None, locked: bool, alone: bool
) -> Record:
    database.execute("BEGIN")  # one consistent view
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is a database, but not a ma-hil campaign")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this ma-hil reads up to {FORMAT_VERSION}. "
            "Install a newer ma-hil; the file was left untouched"
        )
    whole = not skip and most is None
    if whole and (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(verdict.splitlines()[-1])
    metadata = {key: json.loads(text) for key, text in database.execute("SELECT * FROM metadata")}
    if lost := _REQUIRED - metadata.keys():
        raise ValueError(f"no {min(lost)} in its metadata")
    events = [Event(*row[1:]) for row in database.execute("SELECT * FROM events ORDER BY id")]
    arrays = {
        name: np.frombuffer(data, "<f8").reshape(json.loads(shape))
        for name, shape, data in database.execute(
            "SELECT * FROM arrays WHERE ? = 0 OR name = ?", (skip, BAND)
        )
    }
    rows: list[Row] = []
    last: Row = ()
    query = "SELECT * FROM measurements WHERE id >= ? ORDER BY id LIMIT ?"
    for number, row in enumerate(database.execute(query, (skip, most or -1)), skip):
        if row[0] != number or row[16] != checksum(row):
            raise ValueError(f"measurement {number + 1} is missing or altered")
        # An import's rows are mostly alike, and take a third less memory if they share that part.
        if last and row[2] == last[2] and (row[1:10], row[14:16]) == (last[1:10], last[14:16]):
            row = row[:1] + last[1:10] + row[10:14] + last[14:16] + row[16:]
        rows.append(last := row)
    late = []
    if version > 1:
        late = [
            LateFlag(*row[1:]) for row in database.execute("SELECT * FROM late_flags ORDER BY id")
        ]
    status, caution = metadata["status"], None
    if status == "running" and not (locked or is_locked(path)):
        status = "interrupted"
        if alone:
            caution = (
                f"{path} was never closed and has no {path.name}-wal beside it, so its last "
                "measurements may be missing. If it is a copy, copy that file too"
            )
    found = columns(rows, late, metadata, status)
    if BAND in arrays:
        shape = len(arrays[BAND]), *found["power"].shape[1:]
        stored = survey(database, shelf_of(path), range(skip, skip + len(rows)), shape)
        found["traces"] = Traces(stored, shape)
        if bare := sum(
            not (has or flags) for has, flags in zip(stored, found["flags"], strict=True)
        ):
            caution = caution or f"{path} lacks the trace of {bare} good measurement(s)"
    return Record(
        path, status, metadata, events, arrays, **found, format_version=version, caution=caution
    )
