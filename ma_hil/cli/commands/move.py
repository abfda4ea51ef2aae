from typing import Annotated

from typer import Option

from ma_hil.cli.options import At, Json, Park, RigArgument


def move(
    rig_file: RigArgument,
    to: Annotated[
        str | None, Option(metavar="X,Y;X,Y", help="Go to these positions, in mm.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="X,Y;X,Y", help="Go this far from the positions in --at.")
    ] = None,
    park: Park = False,
    at: At = None,
    json: Json = False,
) -> None:
    """Move the antennas by hand, within the limits. Opens no radio.

    Like every command, it first homes, unless --at says where the antennas stand. With no
    target it stays connected and reads targets, one on a line: "50,60", "by 1,0" or "park".
    Homing ends outside the region, so begin with a position, not with "by".

    \b
    Example:
      ma-hil move rig.toml --to 50,60
      ma-hil move rig.toml
      ma-hil move no-switches.toml --at 50,60 --by -2.5,0
      ma-hil move rig.toml --park
    """
    from contextlib import closing

    from ma_hil.cli.by_hand import converse, goal_of, print_pose
    from ma_hil.errors import InputError
    from ma_hil.files.units import parse_pose
    from ma_hil.loop.interrupts import stopping
    from ma_hil.rig.loading import load_rig
    from ma_hil.rig.units import warn_of
    from ma_hil.safety.guard import Guard
    from ma_hil.safety.margins import Limits
    from ma_hil_drivers.stages.rig import StageRig

    if (to is not None) + (by is not None) + park > 1:
        raise InputError("give only one of --to, --by and --park")
    order = "park" if park else to if by is None else f"by {by}"
    rig = load_rig(rig_file)
    rig.require_confirmed()
    warn_of(rig.unit_doubts())
    at_mm = None if at is None else parse_pose(at, rig.wavelength_mm)
    if isinstance(rig, StageRig):
        if by is not None and at_mm is None:
            raise InputError(
                "--by needs --at, as a board forgets its position between commands. "
                f"Or stay connected and type each step: ma-hil move {rig_file}"
            )
        if order is not None:  # a wrong target should not cost a homing
            limits = Limits(rig.real_geometry, rig.motion_model())
            limits.check(goal_of(order, rig, limits.hard.legal_pose if at_mm is None else at_mm))
    movable = rig.open_stages(at_mm) if isinstance(rig, StageRig) else rig.open(at_mm=at_mm)
    with closing(movable), stopping(movable):
        guard = Guard(movable)
        if order is None:
            converse(guard, rig, json)
        else:
            here = guard.positions() if at_mm is None else at_mm
            guard.move(goal_of(order, rig, here, guard.geometry.wavelength_mm))
            print_pose(guard.positions(), json)
