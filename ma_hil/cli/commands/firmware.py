from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli.options import RigArgument


def firmware(
    rig_file: RigArgument,
    settings: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your own settings. Default: those in firmware_configs."),
    ] = None,
    stage: Annotated[
        int | None, Option(min=1, metavar="N", help="Only this stage's board.")
    ] = None,
    apply: Annotated[
        bool, Option("--apply", help="Write the differences to the board's EEPROM.")
    ] = False,
) -> None:
    """Show how GRBL or grblHAL boards differ from the advised settings.

    Moves nothing, and writes only with --apply. Values that depend on your mechanics, such as
    steps per mm, are applied only from a file of your own.

    \b
    Example:
      ma-hil firmware rig.toml
      ma-hil firmware rig.toml --settings my-stage.txt --apply
    """
    from ma_hil.errors import InputError
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.stages import jobs
    from ma_hil_drivers.stages.rig import StageRig

    rig = load_rig(rig_file)
    if not isinstance(rig, StageRig):
        raise InputError(f"{rig_file} has no stages; try: ma-hil init grbl-pluto")
    for line in jobs.compare_firmware(rig, settings, stage, apply):
        print(line, flush=True)
