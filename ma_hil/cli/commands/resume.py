from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli import options as shared


def resume(
    file: shared.FileArgument,
    rig_file: Annotated[
        Path | None, Option("--rig", metavar="RIG", help="Default: the one that it began with.")
    ] = None,
    at: shared.At = None,
    json: shared.Json = False,
    publish: shared.Publish = None,
) -> None:
    """Continue a run or a scan that was cut off.

    \b
    Example:
      ma-hil resume room.sqlite
    """
    import sys

    from ma_hil.campaign import resuming
    from ma_hil.campaign.reader import open_campaign
    from ma_hil.cli import conduct
    from ma_hil.cli.devices import open_rig
    from ma_hil.procedures.scan import Plan
    from ma_hil.procedures.search import Search
    from ma_hil.rig.model import RunTable
    from ma_hil.rig.table import validate
    from ma_hil.safety.virtual_array import with_antennas

    if open_campaign(file).status == "complete":
        print(f"{file} is complete already.", file=sys.stderr)
        conduct.show_summary(file, json)
        return
    with resuming.claimed(file) as (campaign, lock):
        rig, antennas = resuming.rig_of(campaign, rig_file), campaign.geometry.antennas
        run = validate(RunTable, campaign.metadata["run"], str(file))
        search = Search(run) if campaign.metadata["kind"] == "run" else None
        if stand_in := conduct.stand_in(rig, required=False):
            resuming.require_same(campaign, with_antennas(stand_in, antennas), whole=False)
        with conduct.publishing(rig, publish) as listeners, open_rig(rig, run.seed, at) as opened:
            platform = with_antennas(opened, antennas)
            resuming.require_same(campaign, platform, whole=True)
            session = resuming.reopen(campaign, lock, platform)
            with conduct.conducting(session, listeners, json, at):
                resuming.rejoin(session, campaign, rig)
                if search is None:
                    Plan.from_arrays(campaign.arrays)(session.loop, run.drift_every)
                else:
                    session.search(search)
