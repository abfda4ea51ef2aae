"""A loop that logs to a campaign, from its beginning or from where it was cut off."""

import platform as system
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Self

from ma_hil.campaign.lock import WriterLock
from ma_hil.campaign.memory import MemoryLog
from ma_hil.campaign.sources import COMPUTED, SIMULATED, source_of
from ma_hil.campaign.traces import BAND
from ma_hil.campaign.writer import CampaignWriter, create
from ma_hil.channel.band import band_of
from ma_hil.errors import MaHilError, Stopped
from ma_hil.files.writing import require_new
from ma_hil.geometry import Floats
from ma_hil.loop.interrupts import deferred
from ma_hil.loop.loop import Loop
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.search import Outcome, Search
from ma_hil.rig.model import RunTable

_PACKAGES = ("ma-hil", "numpy", "scipy", "pyserial", "pyadi-iio", "pylibiio", "pyzmq")


class Session:
    """On leaving the `with` block, the campaign says how it ended and the file is closed."""

    def __init__(self, loop: Loop, log: CampaignWriter | MemoryLog) -> None:
        self.loop, self.log = loop, log
        loop.listeners.insert(0, log)

    @classmethod
    def begin(
        cls,
        path: Path | None,
        platform: AntennaPlatform,
        run: RunTable,
        metadata: Mapping[str, Any] | None = None,
        arrays: Mapping[str, Floats] | None = None,
    ) -> Self:
        """With no path, the campaign is kept in memory."""
        loop, settings, metadata = Loop(platform), platform.settings(), metadata or {}
        source = source_of(platform.data_source, settings, metadata.get("simulated", False))
        if (band := band_of(platform)) is not None:
            arrays = {**(arrays or {}), BAND: band}
        about = {
            "kind": "run",
            "status": "running",
            "created_s": time.time(),
            "run": run.model_dump(mode="json", exclude_none=True),
            "geometry": platform.geometry.as_dict(),
            "motion": asdict(platform.motion),
            "users": platform.users,
            "phase_reference": platform.phase_reference,
            "power_unit": platform.power_unit,
            "start_mm": loop.start_mm,
            "settings": settings,
            "versions": versions(),
            **metadata,
            "source": source,
            "simulated": source in SIMULATED,
        }
        if path is None:
            log = MemoryLog()
            log.put(about, arrays)
            return cls(loop, log)
        require_new(path)
        with deferred(), ExitStack() as undo:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = WriterLock(path)  # first, or a reader could take the new file for a killed one
            undo.callback(lock.release)
            create(path, about, arrays or {})
            writer = CampaignWriter(path, lock, 0, source not in COMPUTED)
            undo.pop_all()
            return cls(loop, writer)

    def search(self, search: Search) -> Outcome:
        result = search(self.loop)
        predicted = result.predicted_map()
        arrays = predicted.as_arrays() if predicted else {}
        ending = {"final_mm": result.positions_mm, "better_mm": result.better_mm}
        self.log.put(ending | {"ended_s": result.rig_time_s}, arrays)
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.loop.__exit__(kind, error, traceback)
        status = "complete"
        if error is not None:
            status = (
                "interrupted"
                if isinstance(error, Stopped | KeyboardInterrupt | SystemExit)
                else "failed"
            )
        with deferred():
            try:
                with suppress(*(() if error is None else (MaHilError,))):  # the first error counts
                    self.log.put({"status": status})
                    self.loop.announce(status, str(error or "") or status)
            finally:
                self.log.close()


@cache
def versions() -> dict[str, str]:
    found = {"python": system.python_version(), "system": f"{system.system()} {system.release()}"}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
