"""Send pilots with no receiver open, as from another computer."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.loop.interrupts import deferred
from ma_hil_drivers.radios.config import RadioSetup


def send_pilots(
    rig: RadioSetup, chosen: Sequence[int], duration_s: float, tell: Callable[[str], None]
) -> None:
    """Those of the chosen users, or of all. However this ends, the transmitters are muted."""
    users = sorted(set(chosen or rig.transmitters))
    if unknown := [number for number in users if number not in rig.transmitters]:
        known = ", ".join(map(str, rig.transmitters))
        raise InputError(f"the rig has no transmitter for user {unknown[0]}. Allowed: {known}")
    if duration_s <= 0:
        raise InputError(f"the duration is {duration_s:g} s; it must be above 0")

    plutos = {number: rig.transmitters[number].open() for number in users}
    on_air = ExitStack()
    try:
        for number, pluto in plutos.items():
            on_air.callback(pluto.close)
            rig.send(pluto, number, rig.plan)
            tone, table = rig.plan.tones_hz[number - 1], rig.transmitters[number]
            tell(
                f"user {number}: {format_frequency(tone)} from {table.uri} "
                f"at a gain of {table.gain_db:g} dB",
            )
        end = time.monotonic() + duration_s
        while (left_s := end - time.monotonic()) > 0:
            time.sleep(min(left_s, 1.0))
            for pluto in plutos.values():
                pluto.verify()
    finally:
        with deferred():  # a second Ctrl-C must not leave one of them on
            on_air.close()
