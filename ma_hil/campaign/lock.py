"""One writer per campaign.

The lock is SQLite's own, on an empty file beside the campaign. It works on every platform, and
the operating system releases it when a process is killed.
"""

import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

from ma_hil.errors import InputError


def _lock_file(campaign: Path) -> Path:
    real = campaign.resolve()
    return real.with_name(f"{real.name}-lock")


class WriterLock:
    def __init__(self, campaign: Path) -> None:
        self._path, self._released = _lock_file(campaign), False
        try:
            # The wait lets a reader's brief look pass.
            self._held = sqlite3.connect(self._path, timeout=1.0, isolation_level=None)
            self._held.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                self._held.close()
                raise InputError(f"{campaign} is being written by another process") from None
            raise InputError(f"cannot write beside {campaign}: {error}") from None

    def release(self) -> None:
        """Safe to call twice."""
        if self._released:
            return
        self._released = True
        # Removed while still held where the system allows that, so that nobody locks a dead file.
        with suppress(OSError):
            self._path.unlink()
        self._held.close()
        if sys.platform == "win32":  # there it can only go once nobody holds it
            with suppress(OSError):
                self._path.unlink()


def is_locked(campaign: Path) -> bool:
    try:
        uri = f"{_lock_file(campaign).as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as look:
            look.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
