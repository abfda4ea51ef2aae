"""Find the best positions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import Campaign
from ma_hil.api.job import Callback, Job
from ma_hil.campaign.record import Record
from ma_hil.campaign.session import Session
from ma_hil.geometry.quantities import Quantity
from ma_hil.optimizers import Optimizer
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.search import Outcome, Search
from ma_hil.rig.model import Rig, RunTable


@dataclass(frozen=True)
class Result(Outcome):
    """`positions_mm`, `measurements`, `rig_time_s`, `history`, `better_mm`, and what was logged."""

    _record: Record | Callable[[], Record] = field(repr=False)

    @cached_property
    def campaign(self) -> Campaign:
        return Campaign.of(self._record() if callable(self._record) else self._record)

    @property
    def gain(self) -> dict[str, Any] | None:
        """The verified gain over the start, as docs/gain.md lists it. None if `verify` was 0."""
        return self.campaign.gain


def optimize(
    platform: AntennaPlatform | Rig,
    optimizer: str | type[Optimizer] | None = None,
    budget: int | None = None,
    seed: int | None = None,
    *,
    objective: str | None = None,
    time_budget_s: Quantity | None = None,
    options: Mapping[str, Any] | None = None,
    verify: int | None = None,
    drift_every: int | None = None,
    check_steps_every: int | None = None,
    out: Path | str | None = None,
    dry_run: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    park: bool = False,
    publish: str | None = None,
    at_mm: Any = None,
) -> Result:
    """Find the best positions, and leave the platform there.

    `budget` counts `measure()` calls and is never exceeded; only `verify` and `drift_every` ask
    for more. `options` are the optimizer's own. `out` names a new campaign file to log to.
    `objective="band"` optimizes the mean rate over the traces' band, in place of the carrier.

    On a platform the defaults are zo-adamm, a budget of 100 unless there is a time budget, seed 0
    and no verification; on an error it is stopped, and it is never closed. A rig from `load_rig`
    is opened and closed here, and its [run] table gives the defaults.
    """
    job = Job(platform, dry_run, progress, callback, publish, at_mm)
    kind = optimizer if isinstance(optimizer, type) else None
    run = (platform.run if isinstance(platform, Rig) else RunTable(verify=0)).changed(
        "optimize",
        options,
        optimizer=kind.__name__ if kind else optimizer,
        objective=objective,
        budget=budget,
        seed=seed,
        time_budget_s=time_budget_s,
        verify=verify,
        drift_every=drift_every,
        check_steps_every=check_steps_every,
    )
    search, path, about = Search(run, kind), job.destination(out), job.about(run.seed, park)
    with job.opening(run.seed, search.require) as opened:
        search.require(opened)
        job.require_switches(opened, run)
        session = Session.begin(path, opened, run, about)
        with job.conducting(session, about, (0, run.planned, run.time_budget_s)):
            outcome = session.search(search)
    # A file is read now, as it may be moved; rows in memory cost nothing until they are wanted.
    return Result(**vars(outcome), _record=session.log.record() if path else session.log.record)
