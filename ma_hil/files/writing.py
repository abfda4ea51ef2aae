"""Write new files. Nothing that exists is ever overwritten."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from ma_hil.errors import DeviceError, InputError


def require_new(path: Path) -> None:
    """Refuse, before any work is done, a path that is taken or cannot be made."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists and is never overwritten; choose another name")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot create {path}: {folder} is not a folder that you may write in")


def unused(path: Path) -> Path:
    """The path or, if it is taken, the same with a number."""
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file and its folders. If writing fails, no partial file is left."""
    require_new(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    try:
        with file:
            yield file
    except BaseException as error:
        path.unlink()
        if isinstance(error, OSError):
            raise DeviceError(f"cannot write {path}: {error.strerror}") from None
        raise
