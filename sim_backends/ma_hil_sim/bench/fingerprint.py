"""Identify the code that runs a trial, so that stored results of other code are not reused."""

import hashlib
from collections.abc import Iterator
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

from ma_hil_sim.bench.methods import METHODS


def source_digest() -> str:
    """A hash of the Python files of the core, the simulator and any plug-in that a method names.

    It uses only contents and relative names, so a clone and a wheel made from it agree.
    """
    used = {method.optimizer for method in METHODS.values()}
    points = [point for point in entry_points(group="ma_hil.optimizers") if point.name in used]
    packages = {"ma_hil", "ma_hil_sim", *(point.module.partition(".")[0] for point in points)}
    digest = hashlib.sha256()
    for package in sorted(packages):
        for name, file in sorted(_files_of(package)):
            source = file.read_bytes().replace(b"\r\n", b"\n")  # as git may check out on Windows
            digest.update(f"{package}/{name} {len(source)}\n".encode() + source)
    return digest.hexdigest()[:16]


def _files_of(package: str) -> Iterator[tuple[str, Path]]:
    """Each source file with its name in the package, which may be a single module."""
    spec = find_spec(package)
    if spec is None:
        return
    if spec.submodule_search_locations is None and spec.origin:
        yield "", Path(spec.origin)
    for folder in spec.submodule_search_locations or ():
        for file in Path(folder).rglob("*.py"):
            name = file.relative_to(folder).as_posix()
            if "/." not in f"/{name}":  # editors keep locks and checkpoints under hidden names
                yield name, file
