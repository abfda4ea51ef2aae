"""How much a campaign was to measure, and how much of that is still open."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.loop.doubts import RETAKEN
from ma_hil.procedures.coverage import Counts, Coverage, good, settled
from ma_hil.procedures.swept_plan import SweptPlan
from ma_hil.rig.model import DEFAULT_BUDGET


def counts(campaign: Record) -> dict[str, Any]:
    """The summary's. A scan in motion has no points to count off, but rows to cover."""
    about, rows = campaign.metadata, campaign.planned
    taken, planned = int(rows.sum()), planned_count(campaign)
    by_points = about["kind"] == "scan" and not about.get("in_motion")
    retaken = max(taken - (planned or taken), 0) * by_points
    found = {
        "measurements": taken - retaken,
        "planned": planned,
        "good": int((campaign.good & rows).sum()),
        "retaken": retaken,
        "in_motion": int(np.count_nonzero(campaign.sweep[rows])),
        "sweeps": _sweeps(campaign, rows & (campaign.sweep > 0)),
    }
    if about.get("in_motion") and "plan_spans_mm" in campaign.arrays:
        gaps, share = _left_open(campaign, good(()))
        return found | {"gaps": gaps, "covered": max(1 - share, 0.0)}
    return found


def _sweeps(campaign: Record, rows: NDArray[np.bool_]) -> int:
    """A virtual array's real antenna sweeps once for each antenna that moves."""
    numbers = campaign.sweep[rows]
    if not (len(numbers) and campaign.metadata["motion"].get("in_turn")):
        return len(np.unique(numbers))
    moving = (campaign.velocity_mm_s[rows] != 0).any(axis=2)
    return sum(len(np.unique(numbers[antenna])) for antenna in moving.T)


def _left_open(campaign: Record, which: Counts) -> tuple[int, float]:
    plan, rows = SweptPlan.from_arrays(campaign.arrays), np.flatnonzero(campaign.planned)
    coverage = Coverage(plan.rows)
    coverage.add(
        campaign.index[rows],
        campaign.commanded_mm[rows],
        campaign.frequency_hz[rows],
        campaign.sweep[rows],
        [campaign.flags[row] for row in rows.tolist()],
    )
    return plan.left_open(coverage, which)


def planned_count(campaign: Record) -> int | None:
    """How many measurements the plan or the budget holds; None if only time limits them."""
    run = campaign.metadata["run"]
    if campaign.metadata["kind"] == "scan":
        return int(campaign.metadata["planned"])
    if campaign.metadata["kind"] == "track":
        return None
    budget: int | None = run.get("budget", None if "time_budget_s" in run else DEFAULT_BUDGET)
    return budget


def retakes_due(campaign: Record) -> int:
    """How many of a scan's points have no row yet but one with a fault that may have passed.

    In motion, how many such gaps there are.
    """
    if campaign.metadata["kind"] != "scan" or campaign.source == "import":
        return 0
    rows = np.flatnonzero(campaign.planned).tolist()
    late = {raised.index for raised in campaign.late_flags}
    if campaign.metadata.get("in_motion"):
        return _left_open(campaign, settled(late))[0]
    return int(
        campaign.metadata["planned"]
        - sum(row not in late and RETAKEN.isdisjoint(campaign.flags[row]) for row in rows)
    )


def time_budget_s(campaign: Record) -> float | None:
    """A scan has none, whatever its rig file says."""
    about = campaign.metadata
    seconds: float | None = about["run"].get("time_budget_s") if about["kind"] == "run" else None
    return about.get("track", {}).get("duration_s") or seconds
