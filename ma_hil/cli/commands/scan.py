from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ma_hil.cli import options as shared


@shared.with_reading
def scan(
    rig_file: shared.OptionalRig = None,
    step: Annotated[
        str | None, Option(metavar="LENGTH", help="As 5mm or 0.25wl (wavelengths).")
    ] = None,
    region: Annotated[
        str | None, Option(metavar="X0,X1,Y0,Y1", help="Raster only this rectangle, in mm.")
    ] = None,
    line: Annotated[
        str | None, Option(metavar="X,Y;X,Y", help="Scan from one point to another, in mm.")
    ] = None,
    positions: Annotated[
        Path | None, Option(metavar="FILE", help="Scan the positions in this table, in order.")
    ] = None,
    repeats: Annotated[int, Option(min=1, metavar="N", help="Measurements per point.")] = 1,
    frequencies: Annotated[
        str, Option(metavar="F,F", help="As 2.40GHz,2.45GHz. Default: the rig's.")
    ] = "",
    in_motion: Annotated[
        bool, Option("--in-motion", help="Sweep rows that are --step apart, without stopping.")
    ] = False,
    seed: shared.Seed = None,
    out: shared.Out = None,
    dry_run: shared.DryRun = False,
    json: shared.Json = False,
    at: shared.At = None,
    park: shared.Park = False,
    publish: shared.Publish = None,
    check_steps: shared.CheckSteps = None,
    **reading: Any,
) -> None:
    """Measure a raster, a line or a list of positions, and log a campaign.

    \b
    Example:
      ma-hil scan rig.toml --step 0.25wl --out room.sqlite
      ma-hil scan rig.toml --step 0.25wl --in-motion
      ma-hil scan rig.toml --line "0,0;100,0" --step 2mm --repeats 3
      ma-hil scan rig.toml --positions points.csv --dry-run
    """
    from ma_hil import run_scan
    from ma_hil.cli.choices import choose_rig, usual_path
    from ma_hil.cli.output import print_ending, summing_up_failure

    with summing_up_failure(json):
        campaign = run_scan(
            choose_rig(rig_file),
            step,
            region=region,
            line=line,
            positions=positions,
            repeats=repeats,
            frequencies=frequencies,
            in_motion=in_motion,
            seed=seed,
            check_steps_every=check_steps,
            out=out or usual_path("scan"),
            dry_run=dry_run,
            progress=True,
            park=park,
            publish=publish,
            at_mm=at,
            **reading,
        )
    print_ending(campaign, json, at)
