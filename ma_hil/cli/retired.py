"""Helpers that commands no longer use. Released programs had no other way to scan or resume."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ma_hil.api.campaign import open_campaign
from ma_hil.api.job import Job
from ma_hil.campaign.counts import planned_count, time_budget_s
from ma_hil.campaign.session import Session
from ma_hil.cli.choices import usual_path
from ma_hil.cli.output import print_ending, print_summary, summing_up_failure
from ma_hil.files.units import parse_pose
from ma_hil.files.writing import require_new
from ma_hil.loop.controls import Listener
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of, load_rig
from ma_hil.rig.model import Rig


def open_rig(rig: Rig, seed: int = 0, at: str | None = None) -> AntennaPlatform:
    return rig.open(seed, None if at is None else parse_pose(at))


@contextmanager
def campaign_path(out: Path | None, kind: str, dry_run: bool) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dry-run.sqlite") if dry_run else out or usual_path(kind)
        require_new(path)
        yield path


def about_rig(rig: Rig, path: Path | None, dry_run: bool, park: bool) -> dict[str, Any]:
    about = Job(rig, dry_run, False, None, None, None).about(rig.run.seed, park)
    if path:
        about |= {"rig_file": str(path.absolute()), "rig_as_filed": document_of(load_rig(path))}
    return about | {"simulated": rig.simulated or dry_run}


@contextmanager
def conducting(
    session: Session, listeners: list[Listener], as_json: bool, at: str | None
) -> Iterator[None]:
    record, job = session.log.record(), Job(session.loop.platform, False, True, None, None, None)
    job.at_mm = at
    session.loop.listeners += listeners
    counts = int(record.planned.sum()), planned_count(record), time_budget_s(record)
    with summing_up_failure(as_json), job.conducting(session, record.metadata, counts):
        yield
    print_ending(open_campaign(str(record.path)), as_json, at)


def show_summary(path: Path, as_json: bool) -> None:
    print_summary(open_campaign(path).summary(), as_json)
