"""The entry point for programs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ma_hil.campaign.session import Session
from ma_hil.errors import InputError
from ma_hil.loop.loop import Loop
from ma_hil.optimizers import Optimizer
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.search import Result, Search
from ma_hil.rig.model import RunTable
from ma_hil.rig.table import validate


def optimize(
    platform: AntennaPlatform,
    optimizer: str | type[Optimizer] = "zo-adamm",
    budget: int | None = None,
    seed: int = 0,
    *,
    time_budget_s: float | None = None,
    options: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
) -> Result:
    """Find the best positions, and leave the platform there.

    `budget` counts `measure()` calls and is never exceeded; it is 100 unless there is a time
    budget. `options` are the optimizer's own. `out` names a new campaign file to log to.
    On any error or interrupt the platform is stopped; it is never closed.
    """
    if not isinstance(platform, AntennaPlatform):
        raise InputError(f"optimize needs an instance of AntennaPlatform, not {platform!r}")
    name, kind = (
        (optimizer, None) if isinstance(optimizer, str) else (optimizer.__name__, optimizer)
    )
    given = {"optimizer": name, "budget": budget, "seed": seed, "time_budget_s": time_budget_s}
    run = validate(RunTable, given | {"options": dict(options or {}), "verify": 0}, "optimize")
    search = Search(run, kind)
    search.require(platform)
    if out is None:
        with Loop(platform) as loop:
            return search(loop)
    with Session.begin(Path(out), platform, run) as session:
        return session.search(search)
