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
    from contextlib import closing

    from ma_hil.cli.by_hand import print_pose
    from ma_hil.errors import InputError
    from ma_hil.files.units import parse_pose
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.stages.rig import StageRig

    rig = load_rig(rig_file)
    if not isinstance(rig, StageRig):
        raise InputError(f"{rig_file} has no stages to home; a server homes its own")
    if all(stage.homing == "manual" for stage in rig.stage):
        raise InputError(
            f'{rig_file} has homing = "manual", so there is nothing to home. '
            'Tell `move`, `run` or `scan` where the antennas stand, with --at "x,y"'
        )
    if at is not None:
        stages = [
            stage if stage.homing == "manual" else stage.model_copy(update={"homing": "guided"})
            for stage in rig.stage
        ]
        rig = rig.model_copy(update={"stage": tuple(stages)})
    with closing(
        rig.open_stages(None if at is None else parse_pose(at, rig.wavelength_mm))
    ) as positioner:
        print_pose(positioner.positions(), json)
