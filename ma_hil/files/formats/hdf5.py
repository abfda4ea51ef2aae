"""HDF5 files, and so MATLAB's of version 7.3, through h5py."""

import subprocess
import sys
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.files.sheets.arrays import Variable, from_arrays
from ma_hil.files.sheets.contents import Contents, Source

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_ARRAYS = 10_000
_PROBE_S = 100  # where its limit on CPU time does not end it sooner


def recognises(source: Source) -> bool:
    return SIGNATURE in (source.start[:8], source.start[512:520])


def read(source: Source) -> Contents:
    matlab, variables = source.start.startswith(b"MATLAB"), []
    with opened(source) as file:
        for name, data in datasets(source, file).items():
            if name.startswith("#") or data.dtype.hasobject or data.attrs.get("MATLAB_empty"):
                continue
            if (values := np.asarray(data[()])).dtype.names in (("real", "imag"), ("re", "im")):
                values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
            elif values.dtype.names == ("base", "limit", "increment"):  # as Octave keeps 0:10:30
                first, last, step = values.item()
                source.require_cells(count := (last - first) / step + 1 + 1e-9)
                values = first + step * np.arange(int(count))
            if data.attrs.get("MATLAB_class") == b"char" or "MATLAB_object_decode" in data.attrs:
                continue
            octave = "OCTAVE_NEW_FORMAT" in data.parent.attrs
            if octave and name.endswith("/type"):
                continue
            unit = data.attrs.get("units", data.attrs.get("unit", ""))
            variables.append(
                Variable(
                    (name.replace("/value", "") if octave else name).replace("/", "."),
                    values.T if matlab or octave else values,  # these store columns first
                    unit=unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit),
                )
            )
    return from_arrays(source, variables, "MATLAB file" if matlab else "HDF5 file")


def opened(source: Source) -> Any:
    import h5py  # slow to import

    if not _is_sound(source.path.absolute(), source.path.stat().st_mtime_ns):
        source.refuse("it is damaged: the HDF5 library hangs or crashes on it")
    return h5py.File(source.path, "r")


@lru_cache(1)  # netCDF asks first
def _is_sound(path: Path, modified_ns: int) -> bool:
    command = [sys.executable, "-P", str(Path(__file__).with_name("hdf5_probe.py")), str(path)]
    try:
        return not subprocess.run(command, capture_output=True, timeout=_PROBE_S).returncode
    except subprocess.TimeoutExpired:
        return False


def datasets(source: Source, file: Any) -> dict[str, Any]:
    """All, if they are within the limits and none has its data in another file."""
    import h5py

    links: list[tuple[str, Any]] = []

    def note(name: str, link: Any) -> bool | None:
        links.append((name, link))
        return len(links) > _MOST_ARRAYS or None  # which ends the visit

    if file.visititems_links(note):
        source.refuse(f"it has more than the limit of {_MOST_ARRAYS:,} arrays")
    found = {}
    for name, link in links:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        stored = isinstance(item, h5py.Dataset)
        if isinstance(link, h5py.ExternalLink) or (
            stored and item and (item.external or item.is_virtual)
        ):
            source.refuse(f"{name!r} has its data in another file, which is not followed")
        if stored and item and item.shape is not None:
            found[name] = item
    source.require_bytes(sum(prod(d.shape) * max(d.dtype.itemsize, 8) for d in found.values()))
    return found
