"""numpy's .npy and .npz. An array of objects is never loaded, since that would unpickle it."""

import math
import zipfile
from typing import IO

import numpy as np

from ma_hil.files.sheets.arrays import Variable, from_arrays
from ma_hil.files.sheets.contents import Contents, Source

_PICKLED = "Python objects, which could run code if they were loaded"


def recognises(source: Source) -> bool:
    return source.start.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def read(source: Source) -> Contents:
    if not source.start.startswith(b"PK"):
        with source.path.open("rb") as file:
            if (size := _size(file)) is None:
                source.refuse_layout(f"it holds {_PICKLED}. Save plain arrays of numbers")
        source.require_bytes(size)
        return from_arrays(source, [Variable("", np.load(source.path))], "numpy array")
    with zipfile.ZipFile(source.path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            source.refuse("this zip archive is no .xlsx or .npz file; unpack it")
        source.require_bytes(sum(member.file_size for member in members))
        sizes = {member: _size(archive.open(member)) for member in members}
        source.require_bytes(sum(size or 0 for size in sizes.values()))
        skipped = [member.filename[:-4] for member, size in sizes.items() if size is None]
        if len(skipped) == len(members):
            source.refuse_layout(f"it holds only {_PICKLED}. Save plain arrays of numbers")
        variables = [
            Variable(member.filename[:-4], np.lib.format.read_array(archive.open(member)))
            for member, size in sizes.items()
            if size is not None
        ]
    contents = from_arrays(source, variables, ".npz file")
    contents.notes += [f"{name!r} is not read: it holds {_PICKLED}" for name in skipped[:5]]
    return contents


def _size(file: IO[bytes]) -> int | None:
    """In bytes, as its header claims; None for objects. Small numbers count as what they become."""
    first = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = header(file)
    return None if kind.hasobject else math.prod(shape) * max(kind.itemsize, 8)
