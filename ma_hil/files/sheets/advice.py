"""The remedies that refusals offer.

Users copy an example as it stands. So an example names a unit only where the numbers make it
likely, and otherwise has a placeholder in capitals, which is refused if it is copied.
"""

import numpy as np

from ma_hil.files.sheets.contents import Column
from ma_hil.files.sheets.headers import AMPLITUDES, AXES, has_unknown_unit
from ma_hil.files.sheets.numbers import loosely

FROM_ARRAYS = (
    "If no option fits this layout, load the data in Python and pass it to import_campaign as a "
    "dict of arrays, a pandas DataFrame or an xarray object"
)
_SAMPLED_CELLS = 2000
# Positions that span less are as likely to be in metres, or to count steps.
_LEAST_SPAN_MM = 20.0
_HIGHEST_GHZ = 300.0
_HIGHEST_MHZ = 1e5


def example_unit(quantity: str, column: Column) -> str:
    """A unit that suits the numbers of the column, or a placeholder."""
    cells = column.cells.ravel()
    cells = cells[:: len(cells) // _SAMPLED_CELLS + 1]
    numbers = np.array([loosely(str(cell)) for cell in cells.tolist()])
    numbers = numbers[np.isfinite(numbers)]
    can_tell = len(numbers) > 0 and not has_unknown_unit(column.name)
    if quantity in AXES:
        return "mm" if can_tell and np.ptp(numbers) >= _LEAST_SPAN_MM else "LENGTH_UNIT"
    if quantity == "loss":
        return "dB"
    if quantity in AMPLITUDES:
        if not can_tell or np.median(numbers) >= -1:
            return "LEVEL_UNIT"
        return "dBm" if quantity == "power" else "dB"
    if quantity == "frequency":
        if not can_tell or numbers.max() > _HIGHEST_MHZ:
            return "FREQUENCY_UNIT"
        return "GHz" if numbers.max() < _HIGHEST_GHZ else "MHz"
    if quantity == "delay":
        return "TIME_UNIT"
    return "deg" if can_tell and np.abs(numbers).max() > 2 * np.pi else "ANGLE_UNIT"


def allowed_units(quantity: str) -> str:
    """The units that a quantity may have, in words."""
    if quantity in AXES:
        return "nm, um, mm, cm, dm, m, km, mil, in, ft or wl"
    if quantity == "loss":
        return "dB"
    if quantity in AMPLITUDES:
        return "dB, dBm, dBuV and the like; W, V, V/m or A/m with any SI prefix; or linear"
    if quantity == "frequency":
        return "Hz, kHz, MHz, GHz or THz"
    if quantity == "delay":
        return "ps, ns, us, ms or s"
    return "deg or rad"
