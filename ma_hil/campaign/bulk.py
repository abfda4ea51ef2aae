"""Write a whole campaign at once. It appears under its name only when it is complete."""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from ma_hil.campaign.schema import SCHEMA, Row
from ma_hil.campaign.writer import put, require_unused
from ma_hil.errors import DeviceError
from ma_hil.geometry import Floats
from ma_hil.loop.interrupts import deferred


def write_whole(
    path: Path,
    metadata: Mapping[str, Any],
    arrays: Mapping[str, Floats],
    rows: Iterable[Row],
    traces: Iterable[bytes],
) -> None:
    require_unused(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with closing(sqlite3.connect(draft)) as database:
            database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {SCHEMA}")
            with database:
                put(database, metadata, arrays)
                database.executemany(f"INSERT INTO measurements VALUES (?{',?' * 20})", rows)
                database.executemany(
                    "INSERT INTO traces VALUES (?, ?, ?)",
                    ((index, data, zlib.crc32(data)) for index, data in enumerate(traces)),
                )
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with deferred():
            try:
                os.link(draft, path)  # which, unlike a rename, never overwrites
            except OSError:  # the name has been taken meanwhile, or the disk has no links
                require_unused(path)
                draft.rename(path)
    except sqlite3.Error as error:
        raise DeviceError(f"cannot write {path}: {error}. Nothing was imported") from None
    finally:
        draft.unlink(missing_ok=True)
