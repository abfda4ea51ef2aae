from typing import Annotated

from typer import Option

from ma_hil.cli import options as shared


def track(
    rig_file: shared.OptionalRig = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="Rig time, as 600s or 2h. Default: until stopped.")
    ] = None,
    max_duty: Annotated[
        float | None,
        Option(metavar="SHARE", help="Of the time in which any antenna may move, as 0.2."),
    ] = None,
    max_travel_mm: Annotated[
        float | None, Option(metavar="MM", help="How far all antennas together may travel.")
    ] = None,
    antennas: shared.Antennas = None,
    users: shared.Users = None,
    seed: shared.Seed = None,
    out: shared.Out = None,
    dry_run: shared.DryRun = False,
    json: shared.Json = False,
    at: shared.At = None,
    park: shared.Park = False,
    publish: shared.Publish = None,
) -> None:
    """Keep the antennas near the best positions while the room changes.

    \b
    Example:
      ma-hil track --duration 10min
      ma-hil track rig.toml --duration 8h --max-duty 0.2 --out night.sqlite
    """
    import ma_hil
    from ma_hil.cli.choices import choose_rig, usual_path
    from ma_hil.cli.output import print_ending, summing_up_failure

    rig = choose_rig(rig_file, None, users, antennas)
    with summing_up_failure(json):
        tracked = ma_hil.track(
            rig,
            duration,
            seed,
            max_duty=max_duty,
            max_travel_mm=max_travel_mm,
            out=out or usual_path("track"),
            dry_run=dry_run,
            progress=True,
            park=park,
            publish=publish,
            at_mm=at,
        )
    print_ending(tracked.campaign, json, at)
