"""Open a campaign as arrays. The file is never changed, and may be being written."""

import json
import os
import sqlite3
import struct
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.lock import is_locked
from ma_hil.campaign.schema import APPLICATION_ID, FORMAT_VERSION, NUMBERS, Row, checksum
from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats, Geometry
from ma_hil.loop.observation import Observation
from ma_hil.platform import Measurement

_REQUIRED = {"kind", "status", "geometry", "run", "phase_reference", "power_unit", "start_mm"}


class Event(NamedTuple):
    time_s: float
    measurements: int  # how many had been taken
    kind: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """N measurements of M antennas and K users. Arrays are (N,) unless noted."""

    path: Path
    status: str  # running, complete, interrupted or failed
    metadata: dict[str, Any]
    events: list[Event]
    arrays: dict[str, Floats]  # a scan's plan, an optimizer's predicted map
    index: NDArray[np.int64]
    purpose: NDArray[np.str_]
    commanded_mm: Floats  # (N, M, 2)
    positions_mm: Floats  # (N, M, 2), as the stages reported them
    power: Floats  # (N, M, K), linear
    channel: Complexes  # (N, M, K); NaN where the rig gave no phase
    flags: list[list[str]]
    time_s: Floats
    rig_time_s: Floats
    frequency_hz: Floats
    noise_power: Floats
    estimate_variance: Floats
    moves: Floats
    travel_mm: Floats
    refusals: Floats
    _rows: list[Row] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"<Campaign {self.path}: {self.status}, {len(self)} measurements>"

    @cached_property
    def good(self) -> NDArray[np.bool_]:
        """Which measurements have no flag."""
        return np.array([not flags for flags in self.flags], dtype=bool)

    @cached_property
    def planned(self) -> NDArray[np.bool_]:
        """Which belong to the search or scan itself, and not to the checks around it."""
        return np.isin(self.purpose, ("search", "scan"))

    @cached_property
    def details(self) -> list[dict[str, Any]]:
        return [json.loads(row[15]) for row in self._rows]

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(**self.metadata["geometry"])

    def observation(self, row: int) -> Observation:
        measurement = Measurement(
            None if self._rows[row][13] is None else self.channel[row],
            power=self.power[row],
            noise_power=self.noise_power[row],
            estimate_variance=self.estimate_variance[row],
            flags=self.flags[row],
            details=json.loads(self._rows[row][15]),
        )
        index, purpose, time_s, rig_s, hertz, _, _, moves, travel, refusals = self._rows[row][:10]
        poses = self.commanded_mm[row], self.positions_mm[row]
        return Observation(
            index, purpose, *poses, measurement, hertz, time_s, rig_s, moves, travel, refusals
        )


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
        _connect(path).close()
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def open_campaign(path: Path | str, skip: int = 0) -> Campaign:
    """Read a campaign. To follow a running one, `skip` the measurements already read."""
    path = Path(path)
    if not is_database(path):
        raise InputError(f"{path} is not a campaign file, or its beginning is damaged")
    # Asked before and after, so that a run that starts or ends meanwhile is not called killed.
    locked = is_locked(path)
    try:
        with closing(_connect(path)) as database:
            return _read(database, path, skip, locked)
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, KeyError, struct.error) as error:
        raise InputError(f"{path} is damaged ({error}). It was left untouched") from None


def _connect(path: Path) -> sqlite3.Connection:
    real = path.resolve()
    database = sqlite3.connect(f"{real.as_uri()}?mode=ro", uri=True, timeout=30)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        database.close()
        if not isinstance(error, sqlite3.OperationalError) or Path(f"{real}-wal").exists():
            raise
        # In a read-only folder there is no room for the index of a write-ahead log.
        database = sqlite3.connect(f"{real.as_uri()}?immutable=1", uri=True)
    return database


def _read(database: sqlite3.Connection, path: Path, skip: int, locked: bool) -> Campaign:
    database.execute("BEGIN")  # one consistent view
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is a database, but not a ma-hil campaign")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this ma-hil reads up to {FORMAT_VERSION}. "
            "Install a newer ma-hil; the file was left untouched"
        )
    if not skip and (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(verdict.splitlines()[-1])
    metadata = {key: json.loads(text) for key, text in database.execute("SELECT * FROM metadata")}
    if lost := _REQUIRED - metadata.keys():
        raise ValueError(f"no {min(lost)} in its metadata")
    events = [Event(*row[1:]) for row in database.execute("SELECT * FROM events ORDER BY id")]
    arrays = {
        name: np.frombuffer(data, "<f8").reshape(json.loads(shape))
        for name, shape, data in database.execute("SELECT * FROM arrays WHERE ? = 0", (skip,))
    }
    rows = database.execute(
        "SELECT * FROM measurements WHERE id >= ? ORDER BY id", (skip,)
    ).fetchall()
    for number, row in enumerate(rows, skip):
        if row[0] != number or row[16] != checksum(row):
            raise ValueError(f"measurement {number + 1} is missing or altered")
    status = metadata["status"]
    if status == "running" and not (locked or is_locked(path)):
        status = "interrupted"
    return Campaign(path, status, metadata, events, arrays, **_columns(rows, metadata), _rows=rows)


def _columns(rows: list[Row], metadata: dict[str, Any]) -> dict[str, Any]:
    antennas = len(metadata["geometry"]["regions_mm"])
    users = len(rows[0][12]) // (8 * antennas) if rows else metadata.get("users") or 1
    no_phase = np.full((antennas, users), complex(np.nan, np.nan), "<c16").tobytes()

    def stack(column: int, kind: str, width: int) -> NDArray[Any]:
        data = b"".join(row[column] or no_phase for row in rows)
        return np.frombuffer(data, kind).reshape(len(rows), antennas, width)

    numbers = np.array([row[2:10] for row in rows], dtype=float).reshape(-1, len(NUMBERS))
    return dict(zip(NUMBERS, numbers.T, strict=True)) | {
        "index": np.array([row[0] for row in rows], dtype=np.int64),
        "purpose": np.array([row[1] for row in rows], dtype=str),
        "commanded_mm": stack(10, "<f8", 2),
        "positions_mm": stack(11, "<f8", 2),
        "power": stack(12, "<f8", users),
        "channel": stack(13, "<c16", users),
        "flags": [[] if row[14] == "[]" else json.loads(row[14]) for row in rows],
    }
