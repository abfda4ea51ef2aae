"""What a track achieved, and what it cost the motors."""

from typing import Any

import numpy as np

from ma_hil.campaign.record import Event
from ma_hil.campaign.timeline import Timeline
from ma_hil.files.units import format_duration


def achieved(about: dict[str, Any], events: list[Event], timeline: Timeline) -> dict[str, Any]:
    """The summary's. The means are over time, not over rows."""
    values = timeline.rate
    spans_s, known = np.diff(timeline.rig_time_s, prepend=0.0), ~np.isnan(values)
    heard_s, whole_s = spans_s[known].sum(), spans_s.sum()
    return {
        "duration_s": about["track"].get("duration_s"),
        "mean_rate": float((values * spans_s)[known].sum() / heard_s) if heard_s else None,
        "start_rate": float(values[known][0]) if known.any() else None,
        "duty": float(timeline.moving_s.sum() / whole_s) if whole_s else 0.0,
        "drift_time_s": about.get("drift_time_s"),
        "disturbances": [event.text for event in events if event.kind == "passed"],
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


def with_time(change: dict[str, Any]) -> str:
    return f"at {format_duration(change['rig_time_s'])}: {change['text']}"
