"""Continue a job that was cut off."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import Campaign
from ma_hil.api.job import Callback, Job
from ma_hil.api.scanning import conduct
from ma_hil.api.tracking import follow
from ma_hil.campaign.comparison.folder import campaign_at
from ma_hil.campaign.counts import planned_count, retakes_due, time_budget_s
from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.record import Record
from ma_hil.campaign.resuming import (
    claimed,
    limited_to_logged_band,
    rejoin,
    reopen,
    require_same,
    rig_of,
)
from ma_hil.campaign.timeline import moving_s
from ma_hil.errors import InputError
from ma_hil.optimizers import Optimizer
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.scan import Plan
from ma_hil.procedures.search import Search
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.rig.model import Rig, RunTable, TrackTable
from ma_hil.rig.table import validate
from ma_hil.safety.virtual_array import with_antennas


def resume(
    path: Path | str,
    platform: AntennaPlatform | Rig | None = None,
    *,
    optimizer: type[Optimizer] | Sequence[type[Optimizer]] | None = None,
    dry_run: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    publish: str | None = None,
    at_mm: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Campaign:
    """Go on in the same file, on the rig that it names or on the platform or rig given.

    `optimizer` is needed only for a class that was passed to `optimize`. A dry run tells, as
    `duration_s`, the time still to go. A complete campaign is returned as it is, unless it is a
    scan with flagged rows that may be good another time. A comparison is named by its folder;
    `optimizer` then lists its classes, and `workers` and `scheduler` are as for `compare`.
    """
    path = campaign_at(path)
    if (campaign := read_campaign(path)).status == "complete" and not retakes_due(campaign):
        logging.getLogger(__name__).warning("%s is complete already", path)
        return Campaign.of(campaign)
    if campaign.metadata["kind"] == "compare":
        from ma_hil.api.comparing.jobs import resume_comparison  # Rich is slow to import

        how = {"dry_run": dry_run, "progress": progress, "callback": callback, "publish": publish}
        return resume_comparison(
            campaign, platform, optimizer, workers, scheduler, **how, at_mm=at_mm
        )
    if "trial" in campaign.metadata:
        raise InputError(f"{path} is part of a comparison; resume the folder of that")
    if workers or scheduler:
        raise InputError("workers and a scheduler are only for a comparison")
    with nullcontext((campaign, None)) if dry_run else claimed(path) as (campaign, lock):
        about, antennas = campaign.metadata, campaign.geometry.antennas
        target = rig_of(campaign, None) if platform is None else platform
        target = limited_to_logged_band(campaign, target)
        job = Job(target, dry_run, progress, callback, publish, at_mm)
        run = validate(RunTable, about["run"], str(path))
        search = _search(campaign, run, optimizer)

        def same(candidate: AntennaPlatform, whole: bool = False) -> AntennaPlatform:
            require_same(campaign, used := with_antennas(candidate, antennas), whole)
            return used

        with job.opening(about.get("rig_seed", run.seed), same) as opened:
            used = same(opened, whole=not dry_run)
            job.require_switches(used, run)
            session = reopen(campaign, lock, used)
            counts = int(campaign.planned.sum()), planned_count(campaign), time_budget_s(campaign)
            with job.conducting(session, about, counts):
                rejoin(session, campaign, job.rig)
                if search:
                    session.search(search)
                elif about["kind"] == "track":
                    table = validate(TrackTable, about["track"], str(path))
                    follow(session, table, run.seed, dry_run, float(moving_s(campaign).sum()))
                else:
                    kind = SweptPlan if about.get("in_motion") else Plan
                    conduct(kind.from_arrays(campaign.arrays), session.loop, run)
    return Campaign.of(session.log.record())


def _search(campaign: Record, run: RunTable, kind: Any) -> Search | None:
    if campaign.metadata["kind"] != "run":
        return None
    if kind and not (isinstance(kind, type) and kind.__name__ == run.optimizer):
        raise InputError(f"{campaign.path} was begun with {run.optimizer}, not with {kind!r}")
    try:
        return Search(run, kind)
    except InputError as error:
        raise InputError(
            f"cannot resume {campaign.path}: {error}. If it was a class given to optimize(), "
            "give it to resume() too"
        ) from None
