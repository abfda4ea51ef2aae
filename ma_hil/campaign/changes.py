"""When the room changed, from a campaign's events."""

from typing import Any

from ma_hil.campaign.record import Record
from ma_hil.channel.change import rows_named


def changes(campaign: Record) -> list[dict[str, Any]]:
    """Each has `text`, `rig_time_s`, and the `earliest_s` and `latest_s` that it may have begun.

    An event that names no measurements is dated by the last one before it.
    """
    found: dict[object, dict[str, Any]] = {}
    for number, event in enumerate(campaign.events):
        if event.kind == "change" and len(campaign):
            named = rows_named(event.text)
            rows = [
                min(max(row, 0), len(campaign) - 1) for row in named or [event.measurements - 1]
            ]
            earliest_s, latest_s = campaign.rig_time_s[[rows[0], rows[-1]]].tolist()
            # A resumed job finds the earlier ones again.
            found[event.text if named else number] = {
                "rig_time_s": (earliest_s + latest_s) / 2,
                "earliest_s": earliest_s,
                "latest_s": latest_s,
                "text": event.text,
            }
    return sorted(found.values(), key=lambda each: each["rig_time_s"])
