"""Follow a track's log piece by piece, and keep only a few numbers of each row."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign import tracked
from ma_hil.campaign.changes import dated
from ma_hil.campaign.reader import count_rows, read_campaign
from ma_hil.campaign.timeline import Timeline
from ma_hil.files.units import format_duration
from ma_hil.geometry import Floats

_PIECE = 20_000  # rows for one answer, so that a long log keeps no button waiting
_INTERVALS = 300
_MOST_LINES = 3


class Following:
    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._timeline: Timeline | None = None
        self._created_s = 0.0

    def news(self, last_s: float) -> dict[str, Any]:
        """What the page draws of the last so many seconds, as far as the log has been read."""
        with self._lock:
            had = 0 if self._timeline is None else len(self._timeline)
            again = min(had, 1)  # a row's move is known from the row before
            piece = read_campaign(self._path, had - again, _PIECE)
            if had and piece.metadata["created_s"] != self._created_s:  # another took its name
                had, piece = 0, read_campaign(self._path, 0, _PIECE)
            timeline = Timeline.of(piece)
            if had and self._timeline is not None:
                timeline = self._timeline.followed_by(timeline, overlap=1)
            count = len(timeline)
            timeline.sinr[[late.index for late in piece.late_flags if late.index < count]] = np.nan
            self._timeline, self._created_s = timeline, piece.metadata["created_s"]
        found = timeline.intervals(_INTERVALS, max(timeline.end_s - last_s, 0.0))
        events = [event for event in piece.events if event.measurements <= count]
        changes, passed = (dated(events, k, timeline.rig_time_s) for k in ("change", "passed"))
        told = tracked.achieved(piece.metadata, events, timeline) | {"changes": changes}
        lines = [
            ("Rig time", format_duration(timeline.end_s)),
            ("Motion", f"in {told['duty']:.0%} of the time"),
            *tracked.in_words(told),
            *(("Change", tracked.with_time(each)) for each in changes[::-1][:_MOST_LINES]),
        ]
        return {name: _listed(values) for name, values in found._asdict().items()} | {
            "changes_s": [each["rig_time_s"] for each in changes],
            "passed_s": [each["rig_time_s"] for each in passed],
            "changed_s": max((each["latest_s"] for each in changes), default=0.0),
            "flagged": int(np.count_nonzero(~timeline.good)),
            "read": count / count_rows(self._path) if len(piece) == _PIECE else 1.0,
            "lines": lines,
        }


def _listed(values: Floats) -> Any:
    """JSON has no NaN."""
    return np.where(np.isnan(values), np.array(None), values.round(5)).tolist()
