"""When the room changed, from a campaign's events."""

from typing import Any

from ma_hil.campaign.record import Event, Record
from ma_hil.channel.change import WITHDRAWN, rows_named
from ma_hil.geometry import Floats


def changes(campaign: Record) -> list[dict[str, Any]]:
    return dated(campaign.events, "change", campaign.rig_time_s)


def dated(events: list[Event], kind: str, rig_time_s: Floats) -> list[dict[str, Any]]:
    """Each has `text`, `rig_time_s`, and the `earliest_s` and `latest_s` that it may have begun.

    An event that names no measurements is dated by the last one before it.
    """
    found: dict[object, dict[str, Any]] = {}
    withdrawn = [rows_named(event.text) for event in events if event.kind == WITHDRAWN]
    for number, event in enumerate(events):
        if event.kind == kind and len(rig_time_s):
            named = rows_named(event.text)
            if named in withdrawn:
                continue
            rows = [
                min(max(row, 0), len(rig_time_s) - 1) for row in named or [event.measurements - 1]
            ]
            earliest_s, latest_s = rig_time_s[[rows[0], rows[-1]]].tolist()
            # A resumed job finds the earlier ones again.
            found[event.text if named else number] = {
                "rig_time_s": (earliest_s + latest_s) / 2,
                "earliest_s": earliest_s,
                "latest_s": latest_s,
                "text": event.text,
            }
    return sorted(found.values(), key=lambda each: each["rig_time_s"])
