"""The campaign file, as docs/campaigns.md describes it. A change needs a new format version."""

import json
import sqlite3
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ma_hil.loop.observation import Observation

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"MAHL")

_VERSION_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE metadata (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE arrays (name TEXT PRIMARY KEY, shape TEXT NOT NULL, data BLOB NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, time_s REAL NOT NULL, measurements INTEGER NOT NULL,
    kind TEXT NOT NULL, text TEXT NOT NULL);
CREATE TABLE measurements (id INTEGER PRIMARY KEY, purpose TEXT NOT NULL,
    time_s REAL, rig_time_s REAL, frequency_hz REAL, noise_power REAL, estimate_variance REAL,
    moves INTEGER, travel_mm REAL, refusals INTEGER,
    commanded_mm BLOB NOT NULL, positions_mm BLOB NOT NULL, power BLOB NOT NULL, channel BLOB,
    flags TEXT NOT NULL, details TEXT NOT NULL, checksum INTEGER NOT NULL);
"""
# From version 1 to 2. It only adds, so no measurement is rewritten and each checksum still holds.
UPGRADE = """
ALTER TABLE measurements ADD COLUMN phase_segment INTEGER NOT NULL DEFAULT 0;
ALTER TABLE measurements ADD COLUMN sweep INTEGER;
ALTER TABLE measurements ADD COLUMN position_std_mm BLOB;
ALTER TABLE measurements ADD COLUMN velocity_mm_s BLOB;
CREATE TABLE late_flags (id INTEGER PRIMARY KEY, measurements INTEGER NOT NULL,
    measurement INTEGER NOT NULL, flag TEXT NOT NULL, UNIQUE (measurement, flag));
CREATE TABLE traces (measurement INTEGER PRIMARY KEY, data BLOB NOT NULL,
    checksum INTEGER NOT NULL);
PRAGMA user_version = 2;
"""
SCHEMA = _VERSION_1 + UPGRADE
NUMBERS = (
    "time_s",
    "rig_time_s",
    "frequency_hz",
    "noise_power",
    "estimate_variance",
    "moves",
    "travel_mm",
    "refusals",
)

Row = tuple[Any, ...]


def row_of(seen: Observation) -> Row:
    taken = seen.measurement
    row = (
        seen.index,
        seen.purpose,
        *(getattr(taken if hasattr(taken, name) else seen, name) for name in NUMBERS),
        np.asarray(seen.commanded_mm, "<f8").tobytes(),
        np.asarray(seen.positions_mm, "<f8").tobytes(),
        np.asarray(taken.power, "<f8").tobytes(),
        None if taken.channel is None else np.asarray(taken.channel, "<c16").tobytes(),
        to_json(taken.flags),
        to_json(taken.details),
    )
    motion = taken.position_std_mm, taken.velocity_mm_s
    added = (
        seen.phase_segment,
        seen.sweep or None,
        *(None if each is None else np.asarray(each, "<f8").tobytes() for each in motion),
    )
    return (*row, checksum((*row, None, *added)), *added)


def insert(database: sqlite3.Connection, observations: Sequence[Observation]) -> None:
    rows = list(map(row_of, observations))
    database.executemany(f"INSERT INTO measurements VALUES (?{',?' * (len(rows[0]) - 1)})", rows)


def checksum(row: Row) -> int:
    """Guards a row against damage that leaves the database itself in order."""
    # SQLite stores NaN as NULL, and minus zero as zero.
    numbers = [value if value and value == value else 0.0 for value in row[2:10]]
    texts = (row[1] + row[14] + row[15]).encode()
    parts = [struct.pack("<8d", *numbers), *row[10:13], row[13] or b"", texts]
    if any(added := row[17:]):
        parts += [struct.pack("<q", cell) if type(cell) is int else cell for cell in added if cell]
    return zlib.crc32(b"".join(parts))


def to_json(value: Any) -> str:
    return json.dumps(
        value, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else str(odd)
    )
