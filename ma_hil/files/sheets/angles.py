"""Recognise the angles of a turntable or a gimbal, which must never be read as lengths."""

from collections.abc import Iterable

import numpy as np

from ma_hil.files.sheets.contents import Column, listing
from ma_hil.files.sheets.headers import ANGLES, unit_of, words_of

_WORDS = (
    "azimuth azim azi az elevation elev el zenith theta phi psi pan tilt yaw pitch roll heading "
    "bearing rotation rot turn turntable orientation aoa aod angles "
    "\N{GREEK SMALL LETTER THETA} \N{GREEK SMALL LETTER PHI}"
)
_ANGLE_WORDS = frozenset(_WORDS.split())
_PHASE_OR_ANGLE = frozenset(("angle", "ang"))


def names_angle(text: str) -> bool:
    """Whether a word of the text is the name or the unit of an angle."""
    return any(
        word in _ANGLE_WORDS or word in _PHASE_OR_ANGLE or unit_of(word) in ANGLES
        for word in words_of(text)
    )


def is_angle(column: Column) -> bool:
    """Whether the column holds a direction or a rotation. The phase of a signal is neither."""
    if column.cells.dtype.kind == "c" or column.stated_unit not in (None, *ANGLES):
        return False
    name = column.means or column.name
    if not _ANGLE_WORDS.isdisjoint(words_of(name)):
        return True
    header = column.header
    if header and header.quantity == "phase":
        return not _PHASE_OR_ANGLE.isdisjoint(header.words) and _has_even_steps(column)
    return column.stated_unit in ANGLES or names_angle(name)


def _has_even_steps(column: Column) -> bool:
    """A column called `angle` may be a phase, but only a positioner's angle moves in steps."""
    try:
        steps = np.diff(np.unique(column.cells.astype(float)))
    except ValueError:
        return False
    return len(steps) > 1 and bool(np.allclose(steps, np.median(steps), rtol=0.1))


def not_positions(names: Iterable[str]) -> str:
    """The sentence with which a message explains why these columns give no map."""
    shown = [repr(name) for name in names]
    verb = "holds" if len(shown) == 1 else "hold"
    return (
        f"{listing(shown, 6, ' and ')} {verb} angles, but the positions of a map are lengths. "
        "A scan over angles cannot be imported as a map"
    )


def doubts_of_grid(columns: Iterable[Column]) -> list[str]:
    """Notes for rows that the user lays on a grid of lengths, although an angle varies in them."""
    return [
        f"{column.name!r} holds angles. If the scan ran over those, this grid of lengths is wrong"
        for column in columns
        if is_angle(column) and (column.cells != column.cells[0]).any()
    ]
