"""Measure a raster, a line or a list of positions."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import Campaign
from ma_hil.api.job import Callback, Job
from ma_hil.api.scan_request import ScanRequest
from ma_hil.campaign.session import Session
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.geometry.quantities import Quantity
from ma_hil.loop.loop import Loop
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.costs import Cost
from ma_hil.procedures.lag import calibrate
from ma_hil.procedures.scan import Plan
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.procedures.swept_scan import SweptScan
from ma_hil.rig.model import Rig, RunTable

_MOST_REHEARSED = 3000  # the dry run of a longer scan is summed up, with no rows


def run_scan(
    platform: AntennaPlatform | Rig,
    step: Quantity | None = None,
    *,
    region: str | Sequence[Quantity] | None = None,
    line: str | Sequence[Sequence[Quantity]] | None = None,
    positions: Any = None,
    repeats: int = 1,
    frequencies: Quantity | Sequence[Quantity] = (),
    in_motion: bool = False,
    seed: int | None = None,
    drift_every: int | None = None,
    check_steps_every: int | None = None,
    out: Path | str | None = None,
    dry_run: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    park: bool = False,
    publish: str | None = None,
    at_mm: Any = None,
    **reading: Any,
) -> Campaign:
    """Measure a raster of the `region` (default: all), a `line`, or listed `positions`.

    Lengths are in mm, or text such as "0.25wl". `region` is (x_min, x_max, y_min, y_max), `line`
    two points, and `positions` a file or an array. The whole plan is checked before the first
    move. `out` names a new campaign file; without it the measurements are only in memory.
    `in_motion` sweeps rows that are `step` apart, if the platform can, and else says why not.
    `reading` are the options of `import_campaign`, for a file of positions.
    """
    job = Job(platform, dry_run, progress, callback, publish, at_mm)
    options = ReadOptions.of(**reading)
    request = ScanRequest(step, region, line, positions, repeats, frequencies, in_motion, options)
    run = (job.rig.run if job.rig else RunTable()).changed(
        "scan", seed=seed, drift_every=drift_every, check_steps_every=check_steps_every
    )
    if job.rig:
        job.rig.require_frequencies(request.frequencies_hz())
    path, about = job.destination(out), job.about(run.seed, park)
    told: dict[str, bool] = {}  # by what is scanned and how: whether there was a doubt

    def tell(plan: str, doubt: str) -> None:
        """A real rig's plan is made before it is opened, and after. Only a change is told again."""
        what = plan.partition(":")[0]
        if doubt and not any(told.values()):
            logging.getLogger(__name__).warning("this is %s; %s", plan, doubt)
        elif progress and what not in told:
            print(f"Scanning {plan}", file=sys.stderr)
        told[what] = bool(doubt)

    with job.opening(run.seed, lambda stand_in: request.plan(stand_in, tell)) as opened:
        scanned, plan, count, why_at_rest = request.plan(opened, tell)
        job.require_switches(scanned, run)
        about |= {"kind": "scan", "planned": count}
        about |= {"in_motion": True} if isinstance(plan, SweptPlan) else {}
        session = Session.begin(path, scanned, run, about, plan.as_arrays())
        with job.conducting(session, about, (0, count, None)):
            loop = session.loop
            if why_at_rest:
                loop.announce("warning", f"stopping to measure, because {why_at_rest}")
            if dry_run and count > _MOST_REHEARSED:
                session.log.put({"expected": _expected(plan, loop, run) | {"measurements": count}})
            else:
                conduct(plan, loop, run)
    return Campaign.of(session.log.record())


def conduct(plan: Plan | SweptPlan, loop: Loop, run: RunTable) -> None:
    if isinstance(plan, Plan):
        plan(loop, run.drift_every, run.check_steps_every)
    else:
        SweptScan(plan, loop, run.drift_every, run.check_steps_every).run()


def _expected(plan: Plan | SweptPlan, loop: Loop, run: RunTable) -> dict[str, Any]:
    if isinstance(plan, Plan):
        return plan.cost(loop.limits, loop.start_mm, run.drift_every)._asdict()
    calibrate(loop, frequency_hz=plan.frequencies_hz[0])  # short enough to rehearse
    rows, count = plan.cost(loop.platform, loop.limits, loop.guard.positions(), run.drift_every)
    cost = Cost(
        rows.moves + loop.guard.moves,
        rows.travel_mm + loop.guard.travel_mm,
        rows.rig_time_s + loop.rig_time_s,
    )
    return cost._asdict() | {"in_motion": count, "gaps": 0, "covered": 1.0}
