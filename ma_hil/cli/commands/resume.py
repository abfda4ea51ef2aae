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
    dry_run: shared.DryRun = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Continue a run, a scan, a comparison or a track that was cut off.

    \b
    Example:
      ma-hil resume room.sqlite
    """
    import ma_hil
    from ma_hil.cli.output import print_ending, summing_up_failure

    rig = ma_hil.load_rig(rig_file) if rig_file else None
    with summing_up_failure(json):
        campaign = ma_hil.resume(
            file,
            rig,
            dry_run=dry_run,
            progress=True,
            publish=publish,
            at_mm=at,
            workers=workers,
            scheduler=scheduler,
        )
    print_ending(campaign, json, at)
