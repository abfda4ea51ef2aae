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
    import time
    from contextlib import ExitStack

    from ma_hil.files.units import format_frequency, parse_duration_s
    from ma_hil.loop.interrupts import deferred
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.radios.rig import RadioRig

    tables = load_rig(rig)
    if not isinstance(tables, RadioRig) or not tables.transmitter:
        raise InputError(f"{rig} has no [[transmitter]]; add one with the uri of a Pluto")
    users = sorted(set(user or tables.transmitters))
    if unknown := [number for number in users if number not in tables.transmitters]:
        known = ", ".join(map(str, tables.transmitters))
        raise InputError(f"{rig} has no transmitter for user {unknown[0]}. Allowed: {known}")
    duration_s = math.inf if duration is None else parse_duration_s(duration)
    if duration_s <= 0:
        raise InputError(f"--duration {duration}: it must be above 0")

    plutos = {number: tables.transmitters[number].open() for number in users}
    on_air = ExitStack()
    try:
        for number, pluto in plutos.items():
            on_air.callback(pluto.close)
            tables.send(pluto, number, tables.plan)
            tone, table = tables.plan.tones_hz[number - 1], tables.transmitters[number]
            print(
                f"user {number}: {format_frequency(tone)} from {table.uri} "
                f"at a gain of {table.gain_db:g} dB",
                flush=True,
            )
        end = time.monotonic() + duration_s
        while (left_s := end - time.monotonic()) > 0:
            time.sleep(min(left_s, 1.0))
            for pluto in plutos.values():
                pluto.verify()
    finally:
        with deferred():  # a second Ctrl-C must not leave one of them on
            on_air.close()
