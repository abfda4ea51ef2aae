from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli import options as shared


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
        Path | None, Option(metavar="CSV", help="Scan the positions in this table, in order.")
    ] = None,
    repeats: Annotated[int, Option(min=1, metavar="N", help="Measurements per point.")] = 1,
    frequencies: Annotated[
        str, Option(metavar="F,F", help="As 2.40GHz,2.45GHz. Default: the rig's.")
    ] = "",
    seed: shared.Seed = None,
    out: shared.Out = None,
    dry_run: shared.DryRun = False,
    json: shared.Json = False,
    at: shared.At = None,
    park: shared.Park = False,
    publish: shared.Publish = None,
) -> None:
    """Measure a raster, a line or a list of positions, and log a campaign.

    \b
    Example:
      ma-hil scan rig.toml --step 0.25wl --out room.sqlite
      ma-hil scan rig.toml --line "0,0;100,0" --step 2mm --repeats 3
      ma-hil scan rig.toml --positions points.csv --dry-run
    """
    from ma_hil.campaign.session import Session
    from ma_hil.cli import conduct
    from ma_hil.cli.choices import choose_rig, with_run
    from ma_hil.cli.devices import open_rig
    from ma_hil.cli.scanning import ScanRequest

    request = ScanRequest(step, region, line, positions, repeats, frequencies)
    rig = with_run(choose_rig(rig_file), seed=seed)
    rig.require_frequencies(request.frequencies_hz())
    about = conduct.about_rig(rig, rig_file, dry_run, park)
    with conduct.campaign_path(out, "scan", dry_run) as path:
        opened = conduct.stand_in(rig, required=dry_run)
        if opened is not None and not about["simulated"]:
            request.plan(opened)  # so that a bad plan is refused before homing
            opened = None
        with (
            conduct.publishing(rig, publish) as listeners,
            opened or open_rig(rig, rig.run.seed, at) as platform,
        ):
            platform, plan = request.plan(platform)
            about |= {"kind": "scan", "planned": len(plan.poses_mm)}
            session = Session.begin(path, platform, rig.run, about, plan.as_arrays())
            with conduct.conducting(session, listeners, json, at):
                plan(session.loop, rig.run.drift_every)
