"""MATLAB's .mat files up to version 7, through scipy. Those of version 7.3 are HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ma_hil.files.caps import MAX_UNPACKED_BYTES
from ma_hil.files.formats import hdf5
from ma_hil.files.sheets.arrays import Variable, from_arrays
from ma_hil.files.sheets.contents import Contents, Source

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and of text
_CONTAINERS = (1, 2, 3, 16, 17)  # the classes of cells, structs and objects


def recognises(source: Source) -> bool:
    if source.start.startswith(b"MATLAB "):
        return not hdf5.recognises(source) and b"\0" in source.start
    return source.path.suffix.lower() == ".mat" and source.start[:20].count(0) > 11  # version 4


def read(source: Source) -> Contents:
    from scipy.io import loadmat  # slow to import

    source.require_bytes(source.path.stat().st_size)
    if source.start.startswith(b"MATLAB "):
        order = "<" if source.start[126:128] == b"IM" else ">"
        _Survey(source, order).check(memoryview(source.path.read_bytes())[128:])
    found = loadmat(source.path, appendmat=False)
    variables = [
        variable
        for name, value in found.items()
        if not name.startswith("__") and name != "None"
        for variable in _variables(name, value)
    ]
    if not variables and "None" in found:
        source.refuse_layout(
            "it holds only objects, such as a table, which only MATLAB reads; save arrays"
        )
    return from_arrays(source, variables, "MATLAB file")


def _variables(name: str, value: Any) -> Iterator[Variable]:
    """A struct's fields are named as in MATLAB. Cells and struct arrays are stacked."""
    if type(value) is not np.ndarray:  # sparse, or an object
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value[field])
    elif value.dtype.kind != "O":
        yield Variable(name, value)
    elif value.size and all(type(cell) is np.ndarray for cell in value.flat):
        cells = list(value.flat)
        if all(cell.dtype.kind == "U" or not cell.size for cell in cells):
            yield Variable(name, np.array(["".join(c.flat) for c in cells]).reshape(value.shape))
        elif value.size == 1:
            yield from _variables(name, cells[0])
        elif len({(cell.shape, cell.dtype.names) for cell in cells}) == 1:
            yield from _variables(name, np.stack(cells).reshape(value.shape + cells[0].shape))


class _Survey:
    """scipy trusts the sizes and types in a file, and may crash on false ones."""

    def __init__(self, source: Source, order: str) -> None:
        self._source, self._order, self._bytes, self._parts = source, order, 0, 0

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # a small one, within its tag
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)
            if start + size > min(len(data), at) or kind not in (*_PLAIN, _MATRIX, _COMPRESSED):
                self._source.refuse("this MATLAB file is damaged or cut short")
            yield kind, data[start : start + size]

    def check(self, data: memoryview) -> None:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(body[:1000], 8)
                size = struct.unpack(f"{self._order}II", head)[1]
                self._source.require_bytes(self._bytes + size)
                inner = zlib.decompressobj().decompress(body, min(size + 8, MAX_UNPACKED_BYTES))
                for inner_kind, matrix in self._elements(memoryview(inner)):
                    self._matrix(inner_kind, matrix)
            else:
                self._matrix(kind, body)

    def _matrix(self, kind: int, body: memoryview) -> None:
        self._parts += 1
        self._source.require_cells(self._parts, 2_100_000)
        parts = list(self._elements(body)) if kind == _MATRIX else [(0, body)]
        if not parts:
            return
        flags = struct.unpack_from(f"{self._order}I", parts[0][1])[0]
        sort, inner = flags & 0xFF, [part for each, part in parts if each == _MATRIX]
        count = (
            1 if sort == 17 else math.prod(np.frombuffer(parts[1][1], f"{self._order}i4").tolist())
        )
        if sort in _CONTAINERS:
            sound = count <= max(len(inner), 1)
        else:
            needed = (6 if sort == 5 else 4) + bool(flags & 0x800)
            sound = len(parts) == needed and all(each in _PLAIN for each, _ in parts)
        if kind != _MATRIX or not sound or count < 0:
            self._source.refuse("this MATLAB file is damaged or cut short")
        self._bytes += max(8 * count * (sort != 5), 0 if inner else len(body))
        self._source.require_bytes(self._bytes)
        for part in inner:
            self._matrix(_MATRIX, part)
