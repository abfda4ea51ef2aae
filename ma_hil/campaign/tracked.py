"""What a track achieved, and what it cost the motors."""

from typing import Any

import numpy as np

from ma_hil.campaign.rates import sinr
from ma_hil.campaign.record import Record
from ma_hil.files.units import format_duration
from ma_hil.geometry import Floats
from ma_hil.motion import MotionModel


def rates(campaign: Record) -> Floats:
    """Each row's measured sum rate, in bit/s/Hz. NaN if it is flagged."""
    found = np.full(len(campaign), np.nan)
    if (ratios := sinr(campaign, campaign.good)) is not None:
        found[campaign.good] = np.log2(1 + ratios).sum(axis=1)
    return found


def moving_s(campaign: Record) -> Floats:
    """For each row: for how long the antennas moved, or settled, since the row before."""
    spans_s = np.diff(campaign.rig_time_s, prepend=0.0)
    moved = np.diff(campaign.travel_mm, prepend=0.0) > 0
    motion = MotionModel(**campaign.metadata["motion"])
    way = np.diff(campaign.positions_mm, axis=0, prepend=[campaign.metadata["start_mm"]])
    hops_s = motion.travel_s(np.linalg.norm(way, axis=2).max(axis=1)) + motion.settle_s
    return np.where(campaign.sweep > 0, spans_s, np.minimum(hops_s, spans_s) * moved)


def achieved(campaign: Record) -> dict[str, Any]:
    """The summary's. The means are over time, not over rows."""
    about, values = campaign.metadata, rates(campaign)
    spans_s, known = np.diff(campaign.rig_time_s, prepend=0.0), ~np.isnan(values)
    heard_s, whole_s = spans_s[known].sum(), spans_s.sum()
    return {
        "duration_s": about["track"].get("duration_s"),
        "mean_rate": float(values[known] @ spans_s[known] / heard_s) if heard_s else None,
        "start_rate": float(values[known][0]) if known.any() else None,
        "duty": float(moving_s(campaign).sum() / whole_s) if whole_s else 0.0,
        "drift_time_s": about.get("drift_time_s"),
        "disturbances": [event.text for event in campaign.events if event.kind == "passed"],
    }


def in_words(s: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if s["mean_rate"] is not None:
        rate = f"{s['mean_rate']:.2f} bit/s/Hz, looks included; {s['start_rate']:.2f} at the start"
        lines.append(("Mean rate", rate))
    found = [f"{len(s['changes'])} sudden change(s)"]
    if s["drift_time_s"]:
        rough_s = float(f"{s['drift_time_s']:.1g}")
        found.append(f"drift with a correlation time of about {format_duration(rough_s)}")
    if s["disturbances"]:
        found.append(f"{len(s['disturbances'])} disturbance(s) that passed")
    return [*lines, ("Room", "; ".join(found))]
