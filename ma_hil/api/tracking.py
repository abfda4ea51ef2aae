"""Keep the antennas near the best positions while the room changes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import Campaign
from ma_hil.api.job import Callback, Job
from ma_hil.campaign.record import Record
from ma_hil.campaign.session import Session
from ma_hil.errors import MaHilError
from ma_hil.files.units import format_duration
from ma_hil.geometry import Pose
from ma_hil.geometry.quantities import Quantity
from ma_hil.platform import AntennaPlatform
from ma_hil.procedures.track import Track, require_trackable
from ma_hil.rig.model import Rig, RunTable, TrackTable
from ma_hil.rig.table import validate

_REHEARSED_S = 600.0


@dataclass(frozen=True)
class Tracked:
    """The `campaign` is read on first use, as a day's takes gigabytes of memory."""

    positions_mm: Pose  # (M, 2); the platform is left there
    measurements: int  # rows in the log
    rig_time_s: float
    _record: Callable[[], Record] = field(repr=False)

    @cached_property
    def campaign(self) -> Campaign:
        return Campaign.of(self._record())

    @property
    def changes(self) -> list[dict[str, Any]]:
        """Each has `rig_time_s` and `text`."""
        found: list[dict[str, Any]] = self.campaign.summary()["changes"]
        return found


def track(
    platform: AntennaPlatform | Rig,
    duration_s: Quantity | None = None,
    seed: int | None = None,
    *,
    max_duty: float | None = None,
    max_travel_mm: float | None = None,
    out: Path | str | None = None,
    dry_run: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    park: bool = False,
    publish: str | None = None,
    at_mm: Any = None,
) -> Tracked:
    """Follow the best positions for so many rig seconds or, with no duration, until stopped.

    `max_duty` is the share of the time in which any antenna may move, and `max_travel_mm` how far
    all together may go. A rig file's [track] table gives the defaults, also for an open rig. The
    other arguments are as for `optimize`.
    """
    job = Job(platform, dry_run, progress, callback, publish, at_mm)
    given = {"duration_s": duration_s, "max_duty": max_duty, "max_travel_mm": max_travel_mm}
    keys = dict(job.rig.track) if job.rig else {}
    table = validate(TrackTable, keys | {k: v for k, v in given.items() if v is not None}, "track")
    usual = platform.run.seed if isinstance(platform, Rig) else 0
    run = RunTable(verify=0, seed=usual).changed("track", seed=seed)
    path, about = job.destination(out), job.about(run.seed, park)
    about |= {"kind": "track", "track": table.model_dump(mode="json", exclude_none=True)}
    with job.opening(run.seed, require_trackable) as opened:
        require_trackable(opened)
        session = Session.begin(path, opened, run, about)
        with job.conducting(session, about, (0, None, table.duration_s)):
            follow(session, table, run.seed, dry_run)
            ending = session.loop.guard.positions(), session.loop.count, session.loop.rig_time_s
    return Tracked(*ending, session.log.record)


def follow(
    session: Session, table: TrackTable, seed: int, dry_run: bool, moving_s: float = 0.0
) -> None:
    """The track's work, from its beginning or from where it was cut off."""
    loop, whole_s = session.loop, table.duration_s
    until_s = loop.rig_time_s + _REHEARSED_S if dry_run else float("inf")
    if cut := dry_run and not (whole_s and whole_s <= until_s):
        ending = f"for {format_duration(whole_s)}" if whole_s else "until it is stopped"
        rehearsed = f"these figures are of {format_duration(_REHEARSED_S)} of it"
        loop.announce("warning", f"the track would go on {ending}; {rehearsed}")
    left_s = whole_s and whole_s - loop.rig_time_s
    procedure = Track(loop, table, seed, moving_s)
    try:
        procedure(until_s)
    finally:
        with suppress(MaHilError):  # the first error is the one to report
            session.log.put(*procedure.found())
    session.log.put({"final_mm": loop.guard.positions(), "ended_s": loop.rig_time_s})
    if cut and left_s:
        session.log.put({"expected": {"rig_time_s": left_s}})
