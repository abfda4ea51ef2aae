"""What `run`, `scan` and `resume` have in common: open, log, show progress, sum up."""

import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ma_hil.campaign.reader import open_campaign
from ma_hil.campaign.session import Session
from ma_hil.campaign.summary import planned_count, summarize, time_budget_s
from ma_hil.cli.output import ProgressListener, print_summary, progress_bar
from ma_hil.errors import InputError, MaHilError
from ma_hil.files.units import at_option
from ma_hil.files.writing import require_new, unused
from ma_hil.loop.interrupts import stopping
from ma_hil.loop.loop import Listener
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of, load_rig
from ma_hil.rig.model import LocalRig, Rig
from ma_hil.safety.guard import Guard
from ma_hil.safety.virtual_array import with_antennas
from ma_hil.watch.control import obeying
from ma_hil_sim.rig import simulate


def stand_in(rig: Rig, required: bool) -> AntennaPlatform | None:
    """The rig with no device opened: for dry runs, and to refuse a job before homing."""
    if rig.simulated:
        return rig.open(rig.run.seed)
    if isinstance(rig, LocalRig):
        return simulate(rig, rig.run.seed)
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
    out = out or unused(Path(f"campaigns/{kind}-{time.strftime('%Y%m%d-%H%M%S')}.sqlite"))
    require_new(out)
    yield out


def about_rig(rig: Rig, path: Path | None, dry_run: bool, park: bool) -> dict[str, Any]:
    """The campaign's metadata that tells how to open the rig again."""
    if park and not (isinstance(rig, LocalRig) and rig.motion.park_mm):
        raise InputError("--park needs park_mm in the [motion] table of the rig file")
    return {
        "rig": document_of(rig),
        "rig_file": path and str(path.absolute()),
        "rig_as_filed": path and document_of(load_rig(path)),
        "simulated": rig.simulated or dry_run,
        "dry_run": dry_run,
        "park": park,
    }


@contextmanager
def publishing(rig: Rig, address: str | None) -> Iterator[list[Listener]]:
    """The listeners for telemetry. Made before the rig is opened, as the port may be taken."""
    if not (address := address or rig.publish.address):
        yield []
        return
    from ma_hil.remote.publisher import Publisher

    with closing(Publisher(address, rig.publish.key, rig.publish.allow)) as publisher:
        yield [publisher]


@contextmanager
def conducting(
    session: Session, listeners: list[Listener], as_json: bool, at: str | None
) -> Iterator[None]:
    """Around the work of a session. However it ends, the log is closed and summed up."""
    path, loop = session.log.path, session.loop
    real = with_antennas(loop.platform, 1)
    try:
        with stopping(loop), progress_bar() as bar, session, obeying(path, loop):
            campaign = open_campaign(path)
            about = campaign.metadata
            seconds = time_budget_s(campaign)
            done, total = int(campaign.planned.sum()), planned_count(campaign)
            loop.listeners += [*listeners, ProgressListener(*bar, done, total, seconds)]
            yield
            if about.get("park"):
                Guard(real).move(about["rig"]["motion"]["park_mm"])
    except MaHilError as error:
        with suppress(InputError):  # a full disk can keep even readers out
            _tell_what_is_left(error, path, as_json)
        raise
    show_summary(path, as_json)
    if at is not None:
        print(
            f"If nothing is moved, go on next time {at_option(real.positions())}", file=sys.stderr
        )


def show_summary(path: Path, as_json: bool) -> None:
    campaign = open_campaign(path)
    summary = summarize(campaign)
    if campaign.metadata.get("dry_run"):
        summary |= {"dry_run": True, "file": None, "expected_duration_s": summary["rig_time_s"]}
    print_summary(summary, as_json)


def _tell_what_is_left(error: MaHilError, path: Path, as_json: bool) -> None:
    campaign = open_campaign(path)
    if campaign.status != "complete" and not campaign.metadata.get("dry_run"):
        error.add_note(
            f"{campaign.planned.sum()} measurement(s) are safe in {path}. "
            f"To go on: ma-hil resume {shlex.quote(str(path))}"
        )
        if as_json:
            show_summary(path, as_json)
