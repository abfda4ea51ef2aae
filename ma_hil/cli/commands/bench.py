from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ma_hil.cli import options as shared

_QUICK_DRAWS = 3


@shared.with_reading
def bench(
    quick: Annotated[
        bool, Option("--quick", help=f"Only {_QUICK_DRAWS} draws, and no tracking.")
    ] = False,
    draws: Annotated[
        int | None,
        Option(min=2, max=10_000, metavar="N", help="Default: 30 per figure, up to 200 per table."),
    ] = None,
    only: Annotated[
        str, Option(metavar="NAMES", help="Studies to run, as shares,power-3. Default: all.")
    ] = "",
    methods: Annotated[
        str, Option(metavar="NAMES", help="Methods to run, as field,zo-adamm. Default: all.")
    ] = "",
    out: Annotated[
        Path, Option("--out", "-o", metavar="PATH", help="A new folder, or one to go on with.")
    ] = Path("bench-results"),
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    seed: shared.Seed = None,
    field: shared.FieldFile = None,
    frequency_hz: shared.Frequency = None,
    antennas: shared.Antennas = None,
    users: shared.Users = None,
    snr_db: shared.Snr = None,
    **reading: Any,
) -> None:
    """Compare the optimizers: the paper's figures, or on a measured map.

    On a map the defaults are four antennas and 10 dB SNR. Finished draws are kept, so the same
    command continues an interrupted sweep.

    \b
    Example:
      ma-hil bench --quick
      ma-hil bench --only shares --methods field,zo-adamm
      ma-hil bench --field map.csv --frequency-hz 920MHz
    """
    from ma_hil.api.progress import progress_bar
    from ma_hil.api.workers import cores
    from ma_hil.cli.choices import choose_rig, names_in
    from ma_hil.errors import DeviceError, InputError, Stopped
    from ma_hil_sim.bench.runner import Bench
    from ma_hil_sim.rig import FieldRig

    if field is None:
        if any(value is not None for value in (frequency_hz, antennas, users, snr_db)):
            raise InputError("--frequency-hz, --antennas, --users and --snr-db go with --field")
        if any(reading.values()):
            raise InputError("the options for reading a file go with --field")
        job = Bench.simulated(names_in(only), quick)
    else:
        if only:
            raise InputError("--only chooses among the simulated studies; a map has just one")
        rig = choose_rig(
            None, field, users, antennas or 4, frequency_hz=frequency_hz, snr_db=snr_db, **reading
        )
        assert isinstance(rig, FieldRig)
        job = Bench.on_map(rig.field, users is not None)
    job.narrow(names_in(methods), draws or (_QUICK_DRAWS if quick else None))
    with progress_bar() as (bar, task):

        def advance(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total, description=f"trials {done}/{total}")

        try:
            tables = job.run(out, seed or 0, workers or cores(), scheduler, advance)
        except (Stopped, DeviceError) as stop:
            stop.add_note(f"Finished draws are kept in {out}; the same command goes on from there.")
            raise
    print(*tables, f"Figures and CSV files are in {out}", sep="\n\n")
