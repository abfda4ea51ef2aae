from typing import Annotated, Any

from typer import Option

from ma_hil.cli import options as shared


@shared.with_reading
def run(
    rig_file: shared.OptionalRig = None,
    optimizer: Annotated[
        str | None, Option(metavar="NAME", help="zo-adamm (default), field, random, csi or fixed.")
    ] = None,
    budget: Annotated[
        int | None, Option(metavar="N", help="Measurements for the optimizer. Default: 100.")
    ] = None,
    time_budget: Annotated[
        str | None, Option(metavar="TIME", help="Rig time for the optimizer, as 90s or 15min.")
    ] = None,
    objective: shared.Objective = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A setting of the optimizer.")
    ] = None,
    verify: Annotated[
        int | None, Option(metavar="N", help="Fresh measurements of start and end. Default: 5.")
    ] = None,
    seed: shared.Seed = None,
    out: shared.Out = None,
    dry_run: shared.DryRun = False,
    json: shared.Json = False,
    at: shared.At = None,
    park: shared.Park = False,
    publish: shared.Publish = None,
    field: shared.FieldFile = None,
    frequency_hz: shared.Frequency = None,
    antennas: shared.Antennas = None,
    users: shared.Users = None,
    snr_db: shared.Snr = None,
    min_spacing_mm: shared.MinSpacing = None,
    check_steps: shared.CheckSteps = None,
    **reading: Any,
) -> None:
    """Find the best antenna positions, and log a campaign.

    \b
    Example:
      ma-hil run --budget 100
      ma-hil run rig.toml --optimizer field --time-budget 90s --out room.sqlite
      ma-hil run --field map.csv --frequency-hz 920MHz
    """
    from ma_hil import optimize
    from ma_hil.cli.choices import choose_rig, usual_path, with_run
    from ma_hil.cli.output import print_ending, summing_up_failure

    of_map = {"frequency_hz": frequency_hz, "snr_db": snr_db, "min_spacing_mm": min_spacing_mm}
    rig = with_run(
        choose_rig(rig_file, field, users, antennas, **of_map, **reading),
        option,
        optimizer=optimizer,
        objective=objective,
        budget=budget,
        time_budget_s=time_budget or None,
        verify=verify,
        seed=seed,
        check_steps_every=check_steps,
    )
    with summing_up_failure(json):
        result = optimize(
            rig,
            out=out or usual_path("run"),
            dry_run=dry_run,
            progress=True,
            park=park,
            publish=publish,
            at_mm=at,
        )
    print_ending(result.campaign, json, at)
