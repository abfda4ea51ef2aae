"""The frequency range of each model, which a band must lie in before it is swept.

The NanoVNAs do not check the band of a sweep that comes over USB. Outside their range they
transmit at some other frequency.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Floats
from ma_hil.rig.findings import Finding

_HIGHEST_FUNDAMENTAL_HZ = 300e6  # of a NanoVNA's square wave, with the default `threshold`


class Model(NamedTuple):
    name: str
    lowest_hz: float
    highest_hz: float
    identified: bool = True  # if not, the range is what all models with its protocol cover
    uses_harmonics: bool = False  # whether it measures with harmonics of a square wave


_OPEN_BOARD = r"^(Board: )?NanoVNA(-H( 4)?)?\s*$.*"
# By a pattern in the reply to `info`. The first match counts, since forks name their origins.
# The ranges of the first three are those in their sources; the others are NanoVNA-Saver's.
_SHELL_MODELS = {
    _OPEN_BOARD + r"NanoVNA\.com": Model("NanoVNA-H", 1600, 2e9, uses_harmonics=True),
    _OPEN_BOARD + "@DiSlord": Model("NanoVNA-D", 600, 2.7e9, uses_harmonics=True),
    _OPEN_BOARD + "@edy555": Model("NanoVNA", 50e3, 2.7e9, uses_harmonics=True),
    r"NanoVNA-F_V2\b": Model("NanoVNA-F V2", 10e3, 3e9),
    r"NanoVNA-F_V3\b": Model("NanoVNA-F V3", 10e3, 6.3e9),
    r"NanoVNA-F\s*$": Model("NanoVNA-F", 10e3, 1.5e9),
    r"JNCRadio_VNA_3G\b": Model("JNCRadio VNA 3G", 10e3, 3e9),
    r"SV4401A\b": Model("SV4401A", 10e3, 4.4e9),
    r"SV6301A\b": Model("SV6301A", 10e3, 6.3e9),
}
_UNKNOWN_SHELL = Model("NanoVNA of an unknown model", 10e3, 1.5e9, identified=False)
_V2 = Model("NanoVNA V2", 10e3, 4.4e9)
_LITEVNA = Model("LiteVNA", 10e3, 6.3e9)


def shell_model(info: str) -> Model:
    """The model of an analyser with the text shell, from its reply to `info`."""
    for pattern, model in _SHELL_MODELS.items():
        if re.search(pattern, info, re.IGNORECASE | re.MULTILINE | re.DOTALL):
            return model
    return _UNKNOWN_SHELL


def binary_model(driver: str, board: int, version: tuple[int, int]) -> Model:
    """The model of an analyser with the binary protocol.

    It has no register for that. NanoVNA-Saver knows a LiteVNA by board 2 and firmware 2.2, and
    the V2's open firmware is 1.x. Anything else counts as unknown.
    """
    if driver == "litevna":
        if (board, version) == (2, (2, 2)):
            return _LITEVNA
    elif version[0] == 1 and board <= 4:
        return _V2
    name = "LiteVNA or NanoVNA V2 of an unknown model"
    return _V2._replace(name=name, identified=False)


def require_in_range(
    start_hz: float, stop_hz: float, model: Model, stated_hz: float | None = None
) -> None:
    """`stated_hz` is the rig file's `max_frequency_hz`. It widens no identified model's range."""
    highest_hz = model.highest_hz
    if stated_hz and not model.identified:
        highest_hz = stated_hz
    if model.lowest_hz <= start_hz and stop_hz <= highest_hz:
        return
    band = format_band(start_hz, stop_hz)
    allowed = format_band(model.lowest_hz, highest_hz)
    if model.identified or stated_hz:
        raise InputError(
            f"it is a {model.name}, and {band} is outside its range, {allowed}. Choose a band in "
            "that range"
        )
    raise InputError(
        f"it is a {model.name}, and {band} is outside the range that all such models have, "
        f"{allowed}. If its data sheet gives a higher limit, set max_frequency_hz in [analyser]"
    )


def harmonics_warning(frequencies_hz: Floats) -> Iterator[Finding]:
    """A NanoVNA measures with the lowest odd harmonic that its oscillator can reach."""
    above_hz = frequencies_hz[frequencies_hz > _HIGHEST_FUNDAMENTAL_HZ]
    if len(above_hz):
        orders = 2 * np.ceil((above_hz / _HIGHEST_FUNDAMENTAL_HZ - 1) / 2) + 1
        fundamentals_mhz = above_hz / orders / 1e6
        text = (
            f"it also radiates from {fundamentals_mhz.min():.0f} MHz to "
            f"{fundamentals_mhz.max():.0f} MHz, more strongly than in the band, and at multiples "
            "of that"
        )
        remedy = "put a band-pass filter on port 1, or work in a shielded room"
        yield Finding("warning", "analyser: harmonics", text, remedy)


def format_band(start_hz: float, stop_hz: float) -> str:
    return f"{format_frequency(start_hz)} to {format_frequency(stop_hz)}"
