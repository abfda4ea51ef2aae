"""What a track achieved, and what it cost the motors."""

from typing import Any

import numpy as np

from ma_hil.campaign.gain import interval_as_json
from ma_hil.campaign.gain_text import rate_text
from ma_hil.campaign.record import Event
from ma_hil.campaign.timeline import Timeline
from ma_hil.files.units import format_duration, plus_minus

_NEARLY_ALL = 0.99  # of the time; above this, the rest is not worth a remark


def achieved(about: dict[str, Any], events: list[Event], timeline: Timeline) -> dict[str, Any]:
    """The keys that a track adds to the summary. The means are over time, not over rows."""
    start = timeline.start_rate()
    whole_s = timeline.end_s
    return {
        "duration_s": about["track"].get("duration_s"),
        "mean_rate": timeline.mean_rate(),
        "mean_rate_error": timeline.mean_rate_error(),
        "mean_rate_upper_limit": timeline.mean_rate_upper_limit(),
        "good_share": timeline.good_share,
        "start_rate": start and start.value,
        "start_rate_interval": start and interval_as_json(start),
        "duty": float(np.sum(timeline.moving_s) / whole_s) if whole_s else 0.0,
        "drift_time_s": about.get("drift_time_s"),
        "disturbances": [event.text for event in events if event.kind == "passed"],
    }


def in_words(s: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if s["mean_rate"] is not None:
        lines.append(("Mean rate", _mean_rate(s)))
        lines.append(("Start rate", _start_rate(s)))
    found = [f"{len(s['changes'])} sudden change(s)"]
    if s["drift_time_s"]:
        rough_s = float(f"{s['drift_time_s']:.1g}")
        found.append(f"drift with a correlation time of about {format_duration(rough_s)}")
    if s["disturbances"]:
        found.append(f"{len(s['disturbances'])} disturbance(s) that passed")
    return [*lines, ("Room", "; ".join(found))]


def _mean_rate(summary: dict[str, Any]) -> str:
    limit = summary["mean_rate_upper_limit"]
    text = f"{summary['mean_rate']:.2f} bit/s/Hz, including the time spent exploring"
    if plus_minus(summary["mean_rate_error"]):
        text += f"; standard error {max(summary['mean_rate_error'], 0.01):.2f}"
    if limit is not None:
        text = f"below {limit:.2f} bit/s/Hz; the signal cannot be told from noise"
    if summary["good_share"] < _NEARLY_ALL:
        left_out = 1 - summary["good_share"]
        text += f"; this leaves out {left_out:.0%} of the time, which has only flagged measurements"
    return text


def _start_rate(summary: dict[str, Any]) -> str:
    interval = summary["start_rate_interval"]
    text = f"{rate_text(summary['start_rate'], interval)} bit/s/Hz"
    if interval is None:
        return text
    low, high = interval
    if low == 0:
        return f"{text}; the signal could not be told from noise"
    return f"{text}; 95% interval {low:.2f} to {high:.2f}"


def with_time(change: dict[str, Any]) -> str:
    return f"at {format_duration(change['rig_time_s'])}: {change['text']}"
