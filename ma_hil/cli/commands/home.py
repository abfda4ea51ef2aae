from typing import Annotated

from typer import Option

from ma_hil.cli.options import Json, RigArgument


def home(
    rig_file: RigArgument,
    at: Annotated[
        str | None,
        Option(metavar="X,Y;X,Y", help="Where the antennas stand now, to check their way home."),
    ] = None,
    json: Json = False,
) -> None:
    """Home the stages, and print where that leaves the antennas. Opens no radio.

    \b
    Example:
      ma-hil home rig.toml
    """
    from ma_hil.cli.by_hand import print_pose
    from ma_hil.errors import InputError
    from ma_hil.files.units import parse_pose
    from ma_hil.rig.loading import load_rig
    from ma_hil.rig.units import warn_of
    from ma_hil_drivers.stages import jobs
    from ma_hil_drivers.stages.rig import StageRig

    rig = load_rig(rig_file)
    if not isinstance(rig, StageRig):
        raise InputError(f"{rig_file} has no stages to home; a server homes its own")
    rig.require_confirmed()
    warn_of(rig.unit_doubts())
    print_pose(jobs.home(rig, None if at is None else parse_pose(at, rig.wavelength_mm)), json)
