"""What a column's header means: `X (mm)`, `x_cm` and `pos x [m]` are all x, with a unit."""

import re
import unicodedata
from dataclasses import dataclass

from ma_hil.geometry.quantities import HERTZ, MILLIMETRES

_NAMES = {
    "x": "x",
    "y": "y",
    "user": "user users link ue tx transmitter",
    "re": "re real i",
    "im": "im imag imaginary q",
    "power": "power pwr p rssi rss rsrp level strength",
    "magnitude": "magnitude mag amplitude amp abs",
    "phase": "phase arg angle",
    "channel": "channel h s21 value complex gain coefficient",
    "frequency": "frequency freq f",
    "elevation": "elevation el elev theta \N{GREEK SMALL LETTER THETA}",
    "azimuth": "azimuth az phi \N{GREEK SMALL LETTER PHI}",
    "delay": "delay excess tau toa \N{GREEK SMALL LETTER TAU}",
    "antenna": "antenna",
    "flags": "flags flag",
    "sweep": "sweep",
    "phase_reference": "phase_reference",
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
# Words that may stand beside a name without changing what it means.
_FILLER = {"pos", "position", "coord", "coordinate", "axis", "part", "of", "in", "id", "name"}
_FILLER |= {"rx", "received", "measured", "signal", "path", "aoa", "no", "number", "index"}

_SPELLINGS = {
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "in": "inch inches",
    "um": "\N{GREEK SMALL LETTER MU}m micron",
    "wl": "\N{GREEK SMALL LETTER LAMDA} lambda wavelength",
    "deg": "\N{DEGREE SIGN} degree",
    "rad": "radian",
    "linear": "lin",
    "w": "watt",
}
DECIBELS = {"db": "dB", "dbm": "dBm", "dbfs": "dBFS", "dbw": "dBW"}
_UNITS = {unit: unit for unit in (*MILLIMETRES, *HERTZ, *DECIBELS, *_SPELLINGS, "mw", "v")}
DELAYS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "\N{GREEK SMALL LETTER MU}s": 1e3, "ms": 1e6, "s": 1e9}
_UNITS |= {
    w + s: unit for unit, words in _SPELLINGS.items() for w in words.split() for s in ("", "s")
}


@dataclass(frozen=True)
class Header:
    quantity: str
    antenna: int | None  # the 2 of `x2_mm`
    unit: str | None
    text: str
    words: tuple[str, ...] = ()  # the name without its unit


def unit_of(text: str) -> str | None:
    return _UNITS.get(unicodedata.normalize("NFKC", text).lower().strip("()[] "))


def parse_header(text: str) -> Header | None:
    """None for a column that we have no use for."""
    spaced = re.sub(r"(?<=[a-z])(?=[XY](?![A-Za-z])|[A-Z][a-z]{3})", " ", text)  # PosX, RxPower
    plain = unicodedata.normalize("NFKC", spaced).lower()
    words = re.findall(r"s21|[^\W\d_]+|\d+|\N{DEGREE SIGN}", plain)
    if words == ["phase", "reference"]:
        return Header("phase_reference", None, None, text)
    units = _UNITS
    if any(_QUANTITY.get(word) == "delay" for word in words):  # elsewhere, an "s" is no unit
        units = units | {unit: unit for unit in DELAYS}
    unit = units[words.pop()] if len(words) > 1 and words[-1] in units else None
    numbers = [int(word) for word in words if word.isdecimal() and len(word) < 5]
    words = [word for word in words if word not in _FILLER and not word.isdecimal()]
    if words[:1] in (["xpos"], ["ypos"]):
        words[0] = words[0][0]
    meanings = {_QUANTITY.get(word) for word in words}
    if len(meanings) > 1:  # "Re(h)", "S21 phase", "azimuth angle", "antenna 2 x"
        meanings -= {"channel", "antenna"}
    if meanings & {"elevation", "azimuth"}:
        meanings -= {"phase"}
    quantity = meanings.pop() if len(meanings) == 1 else None
    if quantity is None or len(numbers) > (quantity in ("x", "y")):
        return None
    if quantity == "channel" and unit in DECIBELS:
        quantity = "power"
    elif quantity == "channel" and (unit in ("deg", "rad") or "|" in text):
        quantity = "magnitude" if "|" in text else "phase"
    return Header(quantity, numbers[0] if numbers else None, unit, text.strip(), tuple(words))
