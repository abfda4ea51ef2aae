from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ma_hil.cli import options as shared


@shared.with_reading
def compare(
    rig_file: shared.OptionalRig = None,
    optimizers: Annotated[
        str, Option(metavar="A,B", help="Two or more of zo-adamm, field, random, csi and fixed.")
    ] = "zo-adamm,field",
    trials: Annotated[int, Option(metavar="N", help="Each runs every optimizer once.")] = 10,
    budget: Annotated[
        int | None, Option(metavar="N", help="Measurements for each search. Default: 100.")
    ] = None,
    time_budget: Annotated[
        str | None, Option(metavar="TIME", help="Rig time for each search, as 90s or 15min.")
    ] = None,
    objective: shared.Objective = None,
    option: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A setting of one optimizer, as field.in_motion=false."),
    ] = None,
    verify: Annotated[
        int | None, Option(metavar="N", help="Fresh measurements of each level. Default: 10.")
    ] = None,
    seed: shared.Seed = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="PATH", help="A new folder to log to.")
    ] = None,
    report: Annotated[bool, Option("--report", help="Also write the report.")] = False,
    dry_run: shared.DryRun = False,
    json: shared.Json = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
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
    """Compare optimizers fairly, over several trials.

    In each trial all have the same start and the same budget. On the simulator each trial is a
    new room, and the trials use all cores.

    \b
    Example:
      ma-hil compare --optimizers zo-adamm,field,random --trials 10 --report
      ma-hil compare rig.toml --trials 20 --time-budget 90s --out night
      ma-hil compare --optimizers field,field --option field-2.in_motion=false
    """
    import sys

    import ma_hil
    from ma_hil.cli.choices import choose_rig, options_in, usual_path
    from ma_hil.cli.output import print_ending, summing_up_failure

    settings: dict[str, dict[str, Any]] = {}
    for key, value in options_in(option).items():
        label, dot, name = key.rpartition(".")
        if not dot:
            raise ma_hil.InputError(f"say whose option {key!r} is, as --option field.{key}=...")
        settings.setdefault(label, {})[name] = value
    of_map = {"frequency_hz": frequency_hz, "snr_db": snr_db, "min_spacing_mm": min_spacing_mm}
    with summing_up_failure(json):
        found = ma_hil.compare(
            choose_rig(rig_file, field, users, antennas, **of_map, **reading),
            optimizers,
            trials,
            budget=budget,
            time_budget_s=time_budget or None,
            seed=seed,
            objective=objective,
            options=settings,
            verify=verify,
            check_steps_every=check_steps,
            out=out or usual_path("compare", ""),
            dry_run=dry_run,
            progress=True,
            workers=workers,
            scheduler=scheduler,
            park=park,
            publish=publish,
            at_mm=at,
        )
    print_ending(found, json, at)
    if report and not dry_run:
        print(f"{'Report':<14}{found.report()[0]}", file=sys.stderr if json else sys.stdout)
