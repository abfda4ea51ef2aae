from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli.options import RigArgument, Seed

_MARK = "# Written by `ma-hil emulate`: it points at virtual devices, while they run.\n"


def emulate(
    rig_file: RigArgument,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="PATH", help="Replaces only an earlier bench's file."),
    ] = None,
    time_scale: Annotated[
        float, Option(min=0.01, max=1000, metavar="X", help="Run this many times as fast.")
    ] = 1.0,
    socket: Annotated[
        bool, Option("--socket", help="Serve serial ports on loopback, as always on Windows.")
    ] = False,
    seed: Seed = None,
) -> None:
    """Start virtual stages, and radios or an analyser, for a hardware rig.

    Prints the rig file that points at them, or writes it to --out, and serves until Ctrl-C. Only
    a file that an earlier emulate wrote is replaced.

    \b
    Example:
      ma-hil emulate rig.toml --out bench.toml --time-scale 20
    """
    import os
    import sys
    import time
    from contextlib import suppress

    import tomli_w

    from ma_hil.errors import InputError, Stopped
    from ma_hil.files.units import at_option
    from ma_hil.files.writing import new_file, require_new
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.rig import StagedRig
    from ma_hil_sim.virtual.bench import VirtualBench

    rig = load_rig(rig_file)
    if not isinstance(rig, StagedRig):
        raise InputError(f"{rig_file} has no devices to emulate; try: ma-hil init grbl-pluto")
    if out is not None:
        if out.is_file() and not out.samefile(rig_file):
            with out.open("rb") as earlier:
                ours = earlier.readline(200) == _MARK.encode()
            if ours:
                out.unlink()
        require_new(out)
    seed = rig.run.seed if seed is None else seed
    with VirtualBench(rig, time_scale, socket or os.name == "nt", seed) as bench:
        text = _MARK + tomli_w.dumps(bench.document)
        if out is None:
            print(text, flush=True)
        else:
            with new_file(out) as file:
                file.write(text.encode())
        usage = f"In another terminal: ma-hil run {out or 'THE-FILE-ABOVE'}"
        if any(stage.homing != "switches" for stage in rig.stage):
            usage += f" {at_option(bench.stages.positions_mm())}"
        print(f"The virtual bench is running; Ctrl-C ends it. {usage}", file=sys.stderr)
        if time_scale != 1 and any(stage.in_motion for stage in rig.stage):
            print(
                "Its rig file has in_motion = false, since sweeps are timed by the real clock. "
                "To measure in motion, leave out --time-scale.",
                file=sys.stderr,
            )
        with suppress(Stopped):
            while True:
                time.sleep(1)
