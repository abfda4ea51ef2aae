"""Walk through an HDF5 file's structure. Run as a process of its own, since the HDF5 library can
loop for ever or crash on a damaged file. Errors that it does raise are left for the real reading.
"""

import sys
from contextlib import suppress
from typing import Any

import h5py

CPU_S = 5
_BUDGET = iter(range(10_000))  # a file with more objects is refused for that


def touch(name: str, item: Any) -> bool | None:
    for key in item.attrs:
        with suppress(Exception):
            item.attrs[key]
    with suppress(Exception):
        if (
            item.dtype.hasobject
            and item.size <= 2_000_000
            and not (item.external or item.is_virtual)
        ):
            item[()]
    return next(_BUDGET, None) is None or None  # True ends the visit


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))
    with suppress(Exception), h5py.File(sys.argv[1], "r") as file:
        touch("/", file)
        file.visititems(touch)
