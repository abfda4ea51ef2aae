"""Begin a comparison, or take one up again."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.api.campaign import Comparison
from ma_hil.api.comparing.series import Series
from ma_hil.api.comparing.trial import Trials, opened_again
from ma_hil.api.job import Callback, Job
from ma_hil.api.workers import cores
from ma_hil.campaign.comparison.folder import HEAD, finished, last_search, require_free
from ma_hil.campaign.record import Record
from ma_hil.campaign.resuming import (
    claimed,
    limited_to_logged_band,
    recall_last_rows,
    rejoin,
    reopen,
    require_same,
    rig_of,
)
from ma_hil.campaign.session import Session
from ma_hil.errors import InputError, suggest
from ma_hil.files.caps import MAX_COMPARED, MAX_TRIALS
from ma_hil.geometry.quantities import Quantity
from ma_hil.optimizers import Optimizer
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.trials.plan import Entry, TrialPlan, baseline_pose, labels_for, measurable
from ma_hil.rig.model import Rig, RunTable
from ma_hil.safety.guard import Guard

Named = str | type[Optimizer]
_VERIFY = 10  # more than for a run, since the noise of four levels is in each difference
_OF_THE_RIG = ("rig", "rig_file", "rig_as_filed", "rig_seed", "simulated", "needs_program")


def compare(
    platform: AntennaPlatform | Rig,
    optimizers: str | Sequence[Named] = ("zo-adamm", "field"),
    trials: int = 10,
    *,
    budget: int | None = None,
    time_budget_s: Quantity | None = None,
    seed: int | None = None,
    objective: str | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    verify: int | None = None,
    check_steps_every: int | None = None,
    out: Path | str | None = None,
    dry_run: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    park: bool = False,
    publish: str | None = None,
    at_mm: Any = None,
) -> Comparison:
    """Run each optimizer once in each trial, from the same start and with the same budget.

    `optimizers` are names or classes; one that comes again is called "field-2". `options` holds
    their own settings, by those names. The budgets are those of one search, as in `optimize`.
    `out` names a new folder; without it only the results are kept, in memory.

    A simulator or a map from `load_rig` is opened anew for each trial, on all cores or on a Dask
    `scheduler`. Any other rig, and any open platform, is one room, and does one trial at a time.
    """
    job = Job(platform, dry_run, progress, callback, publish, at_mm)
    usual = platform.run if isinstance(platform, Rig) else RunTable()
    run = usual.changed(
        "compare",
        objective=objective,
        budget=budget,
        seed=seed,
        time_budget_s=time_budget_s,
        verify=max(usual.verify, _VERIFY) if verify is None else verify,
        drift_every=0,
        check_steps_every=check_steps_every,
    )
    if not run.verify:
        raise InputError(
            "verify is 0, but a comparison rests on fresh measurements; take 1 or more"
        )
    plan = TrialPlan(
        _entries(optimizers, run, options), _count("trials", trials, MAX_TRIALS), run.seed
    )
    workers = _workers(job, workers, scheduler)
    folder = None if out is None or dry_run else Path(out)
    if folder:
        require_free(folder)
    about = job.about(run.seed, park)

    def require(candidate: AntennaPlatform) -> None:
        for entry in plan.entries:
            entry.search().require(candidate)

    with job.opening(run.seed, require) as opened:
        require(opened)
        job.require_switches(opened, run)
        guard, rooms = Guard(opened), _rooms(job)
        centred = baseline = baseline_pose(guard.limits, guard.positions())
        if rooms:
            with opened_again(rooms, plan.room_seed(1)) as other:
                # Another seed may give another room, or only other noise.
                kind = "copies" if other.settings() == opened.settings() else "new"
                baseline = measurable(other, centred)
        if guard.limits.geometry.kept_out(baseline).any():  # no shift takes it out of the gaps
            baseline = baseline_pose(guard.limits, guard.positions(), avoid_gaps=True)
        about |= {
            "kind": "compare",
            "plan": plan.as_dict(),
            "baseline_mm": baseline,
            "baseline_shift_mm": float(np.linalg.norm(baseline - centred, axis=1).max()),
            "rooms": kind if rooms else "one",
        }
        head = Session.begin(folder and folder / HEAD, opened, RunTable(seed=run.seed), about)
        with job.conducting(head, about, (0, None, None)):
            _go_on(job, head, plan, about, workers, scheduler)
    return Comparison.of(head.log.record())


def resume_comparison(
    campaign: Record,
    platform: AntennaPlatform | Rig | None,
    classes: type[Optimizer] | Sequence[type[Optimizer]] | None,
    workers: int | None,
    scheduler: str | None,
    **how: Any,
) -> Comparison:
    """`how` are the fields of a `Job`."""
    assert campaign.path
    claim = nullcontext((campaign, None)) if how["dry_run"] else claimed(campaign.path)
    with claim as (campaign, lock):
        about = campaign.metadata
        plan = TrialPlan.from_dict(about["plan"], _classes(campaign, classes))
        for entry in plan.entries:
            entry.search()  # it may no longer be installed
        target = rig_of(campaign, None) if platform is None else platform
        job = Job(limited_to_logged_band(campaign, target), **how)
        if about["rooms"] != "one" and _rooms(job) is None:
            raise InputError(
                f"each trial of {campaign.label} opens its simulator anew, so it cannot go on on "
                "an open platform. Give the rig from load_rig, or none"
            )
        workers = _workers(job, workers, scheduler, about["rooms"] == "one")

        def same(candidate: AntennaPlatform, whole: bool = False) -> None:
            require_same(campaign, candidate, whole)

        with job.opening(about.get("rig_seed", plan.seed), same) as opened:
            same(opened, whole=not job.dry_run)
            job.require_switches(opened, plan.entries[0].run)
            head = reopen(campaign, lock, opened)
            with job.conducting(head, about, (0, None, None)):
                if about["rooms"] == "one" and not job.dry_run:
                    rejoin(head, campaign, job.rig, f"{len(finished(campaign))} trial(s)")
                    if search := last_search(campaign):  # the head has no rows of its own
                        recall_last_rows(opened, search)
                _go_on(job, head, plan, about, workers, scheduler)
    return Comparison.of(head.log.record())


def _go_on(
    job: Job,
    head: Session,
    plan: TrialPlan,
    about: Mapping[str, Any],
    workers: int,
    scheduler: str | None,
) -> None:
    shared = {key: about[key] for key in _OF_THE_RIG if key in about}
    trials = Trials(plan, np.array(about["baseline_mm"]), shared)
    series = Series(head, trials, None if about["rooms"] == "one" else _rooms(job))
    if job.dry_run:
        series.rehearse()
    else:
        series.conduct(workers, scheduler)


def _entries(
    given: str | Sequence[Named], run: RunTable, options: Mapping[str, Mapping[str, Any]] | None
) -> tuple[Entry, ...]:
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    chosen = list(given) if isinstance(given, Iterable) else [given]
    if not 2 <= len(chosen) <= MAX_COMPARED:
        raise InputError(
            f"a comparison takes 2 to {MAX_COMPARED} optimizers, not {len(chosen)}; "
            "name them as zo-adamm,field"
        )
    for each in chosen:
        if not (isinstance(each, str) or (isinstance(each, type) and issubclass(each, Optimizer))):
            raise InputError(f"an optimizer is a name or a subclass of Optimizer, not {each!r:.80}")
    names = [each if isinstance(each, str) else each.__name__ for each in chosen]
    labels, options = labels_for(names), options or {}
    for label, own in options.items():
        if label not in labels or not isinstance(own, Mapping):
            raise InputError(
                f"options go by optimizer, and {label!r} names no such settings. "
                + suggest(str(label), labels)
            )
    entries = tuple(
        Entry(
            label,
            run.changed("compare", options.get(label), optimizer=name),
            None if isinstance(each, str) else each,
        )
        for label, name, each in zip(labels, names, chosen, strict=True)
    )
    for entry in entries:
        entry.search()  # refuses an unknown name or option
    return entries


def _classes(campaign: Record, given: Any) -> list[type[Optimizer] | None]:
    """For each entry its class, if it was given as one. Namesakes are taken in their order."""
    left = [kind for kind in np.atleast_1d(np.array(given, object)) if isinstance(kind, type)]
    found: list[type[Optimizer] | None] = []
    for entry in campaign.metadata["plan"]["entries"]:
        name = entry["run"]["optimizer"]
        fitting = [kind for kind in left if entry["is_class"] and kind.__name__ == name]
        if entry["is_class"] and not fitting:
            raise InputError(
                f"cannot resume {campaign.label}: {name} was a class given to compare(). Give it "
                f"to resume() too, as optimizer=[{name}]"
            )
        if len(fitting) > 1:
            left.remove(fitting[0])
        found.append(fitting[0] if fitting else None)
    return found


def _count(name: str, given: Any, most: int) -> int:
    if isinstance(given, bool) or not (isinstance(given, Integral) and 1 <= int(given) <= most):
        raise InputError(f"{name} is {given!r:.80}; it must be a whole number from 1 to {most:,}")
    return int(given)


def _rooms(job: Job) -> Rig | None:
    return job.target if isinstance(job.target, Rig) and job.target.simulated else None


def _workers(job: Job, workers: int | None, scheduler: str | None, one_room: bool = False) -> int:
    asked = None if workers is None else _count("workers", workers, 256)
    why = None
    if one_room or _rooms(job) is None:
        why = "only a simulator or a map that is not yet open can do several trials at once"
    elif job.callback or job.publish or (job.rig and job.rig.publish.address):
        why = "a callback or telemetry hears only trials that run in this process"
    if why and (scheduler or (asked or 1) > 1):
        raise InputError(f"{why}; leave out {'the scheduler' if scheduler else 'workers'}")
    return 1 if why else asked or cores()
