"""Write paths as the table that the simulator reads, so that a measured room can be simulated."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path as FilePath

from ma_hil.analysis.paths import Path
from ma_hil.analysis.users import User
from ma_hil.errors import InputError
from ma_hil.files.text import as_text
from ma_hil.files.writing import new_file

_SILENCE = Path(0.0, 0.0, 0j, 0.0)


def write_paths(users: Sequence[User], out: FilePath, transmit_dbm: float, leak: bool) -> None:
    if not abs(transmit_dbm) <= 200:
        raise InputError(f"transmit_power_dbm is {transmit_dbm}; allowed: -200 to 200")
    waves = [user.fit.waves if leak and user.fit else user.paths for user in users]
    if not any(waves):
        raise InputError(f"there are no paths to save: {users[0].no_paths}")
    timed = any(wave.delay_ns is not None for own in waves for wave in own)
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["user", "elevation_deg", "azimuth_deg", "re", "im", *["delay_ns"] * timed])
    for user, own in zip(users, waves, strict=True):
        for wave in own or [_SILENCE]:  # which keeps the later users in their places
            # Of the plane's two sides, the one with azimuths within 90 degrees.
            ahead = math.sqrt(max(1 - wave.u**2 - wave.v**2, 0))
            angles = math.atan2(wave.v, math.hypot(wave.u, ahead)), math.atan2(wave.u, ahead)
            gain = wave.gain / 10 ** (transmit_dbm / 20)
            late = [wave.delay_at_origin_ns or 0.0] * timed
            writer.writerow(
                [as_text(user.name), *map(math.degrees, angles), gain.real, gain.imag, *late]
            )
    with new_file(out) as file:
        file.write(text.getvalue().encode(errors="replace"))
