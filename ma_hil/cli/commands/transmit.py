from typing import Annotated

from typer import Option

from ma_hil.cli.options import RigArgument
from ma_hil.errors import InputError


def transmit(
    rig: RigArgument,
    user: Annotated[
        list[int] | None,
        Option(metavar="N", help="Whose pilot to send; may be repeated. Default: every one's."),
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="Such as 90s or 15min. Default: until Ctrl-C.")
    ] = None,
) -> None:
    """Send pilots from the rig's transmitters, and mute them at the end.

    Transmit only where you may: in a licence-free band, under a licence, or in a shielded room.

    \b
    Example:
      ma-hil transmit rig.toml --user 2 --duration 15min
    """
    import math

    from ma_hil.geometry.quantities import parse_duration_s
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.radios.rig import RadioRig
    from ma_hil_drivers.radios.transmitting import send_pilots

    tables = load_rig(rig)
    if not isinstance(tables, RadioRig) or not tables.transmitter:
        raise InputError(f"{rig} has no [[transmitter]]; add one with the uri of a Pluto")
    duration_s = math.inf if duration is None else parse_duration_s(duration)
    send_pilots(tables, user or (), duration_s, lambda line: print(line, flush=True))
