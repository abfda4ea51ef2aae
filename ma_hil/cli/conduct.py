"""What `run`, `scan` and `resume` have in common: open, log, show progress, sum up."""

import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ma_hil.campaign.reader import open_campaign
from ma_hil.campaign.session import Session
from ma_hil.campaign.summary import planned_count, summarize
from ma_hil.cli.output import ProgressListener, print_summary, progress_bar
from ma_hil.errors import InputError, MaHilError
from ma_hil.files import require_new
from ma_hil.geometry import Pose
from ma_hil.guard import Guard
from ma_hil.interrupts import stopping
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.virtual_array import real_antennas
from ma_hil_sim.rig import simulate


def stand_in(rig: Rig, required: bool) -> AntennaPlatform | None:
    """The rig with no device opened: for dry runs, and to refuse a job before homing."""
    if isinstance(rig, LocalRig):
        return simulate(rig, rig.run.seed)
    if rig.simulated:
        return rig.open(rig.run.seed)
    if required:
        raise InputError("a dry run needs a rig file with the limits in it, as the server's has")
    return None


@contextmanager
def campaign_path(out: Path | None, kind: str, dry_run: bool) -> Iterator[Path]:
    """Where to log. A dry run leaves no file that could pass for measurements."""
    if dry_run:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "dry-run.sqlite")
        return
    if out is None:
        stem = f"campaigns/{kind}-{time.strftime('%Y%m%d-%H%M%S')}"
        names = (Path(f"{stem}{f'-{n}' if n > 1 else ''}.sqlite") for n in count(1))
        out = next(name for name in names if not name.exists())
    require_new(out)
    yield out


def about_rig(rig: Rig, path: Path | None, dry_run: bool, park: bool) -> dict[str, Any]:
    """The campaign's metadata that tells how to open the rig again."""
    if park and not (isinstance(rig, LocalRig) and rig.motion.park_mm):
        raise InputError("--park needs park_mm in the [motion] table of the rig file")
    return {
        "rig": document_of(rig),
        "rig_file": path and str(path.absolute()),
        "simulated": rig.simulated or dry_run,
        "dry_run": dry_run,
        "park": park,
    }


@contextmanager
def conducting(session: Session, as_json: bool, publish: str | None) -> Iterator[None]:
    """Around the work of a session. However it ends, the log is closed and summed up."""
    path, loop = session.log.path, session.loop
    try:
        with ExitStack() as stack:
            stack.enter_context(stopping(loop))
            around = stack.enter_context(ExitStack())  # outlives the session, to hear of its end
            stack.enter_context(session)
            campaign = open_campaign(path)
            about = campaign.metadata
            time_budget_s = about["run"].get("time_budget_s") if about["kind"] == "run" else None
            counts = int(campaign.planned.sum()), planned_count(campaign), time_budget_s
            loop.listeners.append(ProgressListener(*around.enter_context(progress_bar()), *counts))
            yield
            if about.get("park"):
                _park(loop.platform, np.array(about["rig"]["motion"]["park_mm"]))
    except MaHilError as error:
        summary = summarize(open_campaign(path))
        if summary["status"] != "complete" and not open_campaign(path).metadata.get("dry_run"):
            error.add_note(
                f"{summary['measurements']} measurement(s) are safe in {path}. "
                f"To go on: ma-hil resume {shlex.quote(str(path))}"
            )
            if as_json:
                print_summary(summary, as_json)
        raise
    show_summary(path, as_json)


def show_summary(path: Path, as_json: bool) -> None:
    campaign = open_campaign(path)
    summary = summarize(campaign)
    if campaign.metadata.get("dry_run"):
        summary |= {"dry_run": True, "file": None, "expected_duration_s": summary["rig_time_s"]}
    print_summary(summary, as_json)


def _park(platform: AntennaPlatform, park_mm: Pose) -> None:
    print("parking", file=sys.stderr)
    Guard(real_antennas(platform)).move(park_mm)
