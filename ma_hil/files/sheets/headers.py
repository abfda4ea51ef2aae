"""What a column's header means: `X (mm)`, `x_cm` and `pos x [m]` are all x, with a unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from ma_hil.files.caps import MAX_COLUMNS
from ma_hil.files.sheets.prefixes import (
    FIELD_UNITS,
    MILLIWATTS_PER_UNIT,
    PREFIX_PATTERN,
    SYMBOLS,
    spell_out_prefixes,
)
from ma_hil.geometry.quantities import HERTZ, MILLIMETRES

_NAMES = {
    "x": "x",
    "y": "y",
    "z": "z height",
    "user": "user users link ue tx transmitter",
    "re": "re real i",
    "im": "im imag imaginary q",
    "power": "power pwr pow p rssi rss rsrp level strength intensity logmag",
    "loss": "loss pathloss pl il",
    "magnitude": "magnitude mag amplitude amp ampl abs",
    "phase": "phase pha phs arg angle ang",
    "channel": "channel h value values complex gain coefficient field",
    "frequency": "frequency frequencies freq freqs f",
    "elevation": "elevation el elev",
    "zenith": "zenith zoa",
    "theta": "theta \N{GREEK SMALL LETTER THETA}",  # either of those two
    "azimuth": "azimuth az phi \N{GREEK SMALL LETTER PHI}",
    "delay": "delay excess tau toa \N{GREEK SMALL LETTER TAU}",
    "antenna": "antenna",
    "flags": "flags flag",
    "sweep": "sweep",
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
AXES = ("x", "y", "z")
AMPLITUDES = ("re", "im", "power", "loss", "magnitude", "channel")
VALUES = (*AMPLITUDES, "phase")
# Words that may stand beside a name without changing what it means.
_FILLER = {"pos", "position", "coord", "coordinate", "axis", "part", "of", "in", "id", "name"}
_FILLER |= {"rx", "received", "measured", "signal", "path", "aoa", "no", "number", "index"}
_FILLER |= {"positions", "coords", "coordinates", "measure", "mesh", "grid", "vec", "arrival"}
_FILLER |= {"log"}
# With one of these, a column is about something else than what was received.
_FOREIGN = {"noise", "snr", "sinr", "std", "var", "variance", "error", "err", "floor", "step"}
_FOREIGN |= {"transmit", "ref", "reference", "predicted", "velocity", "speed", "attenuation"}
_PARAMETER = re.compile(r"s[1-9]{2}")
VECTOR = re.compile(r"[eh](x|y|z|theta|phi|r|rho)")

_SPELLINGS = {
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "in": "inch inches",
    "um": "micron",
    "wl": "\N{GREEK SMALL LETTER LAMDA} lambda wavelength",
    "deg": "\N{DEGREE SIGN} degree",
    "rad": "radian",
    "linear": "lin",
    "w": "watt",
    "mw": "milliwatt",
    "uw": "microwatt",
    "nw": "nanowatt",
    "pw": "picowatt",
    "kw": "kilowatt",
    "v": "volt",
    "mv": "millivolt",
    "uv": "microvolt",
    "db": "decibel",
    "dbm": "dbmw",
}
_DECIBELS = "dB dBm dBFS dBW dBi dBV dBmV dBuV dBuA dBV/m dBuV/m dBA/m dBuA/m"
_DECIBELS += " dBc dBr dBd dBic dBsm dBmV/m dBkW dBuW dBnW dBpW dBfW"
# What turns the decibels of each power into dBm.
TO_DBM = {"dbkw": 60, "dbw": 30, "dbuw": -30, "dbnw": -60, "dbpw": -90, "dbfw": -120}
DECIBELS = {name.lower(): name for name in _DECIBELS.split()}
MILLIWATTS = {"linear": 1.0} | MILLIWATTS_PER_UNIT
LEVELS = (*DECIBELS, *MILLIWATTS, *FIELD_UNITS)
LENGTHS = MILLIMETRES | {"nm": 1e-6, "dm": 100.0, "km": 1e6, "mil": 0.0254, "ft": 304.8}
ANGLES = ("deg", "rad")
DELAYS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
_UNITS = {unit: unit for unit in (*LENGTHS, *HERTZ, *LEVELS, *_SPELLINGS)}
_UNITS |= {
    w + s: unit for unit, words in _SPELLINGS.items() for w in words.split() for s in ("", "s")
}
_WORD = re.compile(
    rf"(?:db)?(?:{PREFIX_PATTERN})[va]/m(?![a-z])"
    r"|s[1-9]{2}(?!\d)|[^\W\d_]+?(?=s[1-9]{2}(?!\d))|[^\W\d_]+|\d+|°"
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_TIDY = [
    # A prefix must not be lost where a program split `power_uW`, or could not write its micro sign.
    (re.compile(r"((?:power|pwr|level)[ _(\[]+[pnumk])[ _]w(?![a-z])"), r"\1w"),
    (re.compile(r"[?\N{REPLACEMENT CHARACTER}]+(?=[wva](?![a-z]))"), "unknown"),
    (re.compile(r"(?<![a-z])s[_(]{0,2}([1-9])[,_]?([1-9])(?!\d)"), r"s\1\2"),  # S(2,1)
    (re.compile(r"db ?\(?([um]?[vamw](?:/m)?|[knpf]w)(?![a-z])"), r"db\1"),  # dB(uV)
    (re.compile(r"(?:(?<=db[vua])|(?<=dbu[va]))_m$|_per_m$"), "/m"),
    (re.compile(r"(?<![a-z])([eh])[_ ](x|y|z|theta|phi)(?![a-z])"), r"\1\2"),  # E_x
]


@dataclass(frozen=True)
class Header:
    quantity: str
    antenna: int | None  # the 2 of `x2_mm`
    unit: str | None
    text: str
    words: tuple[str, ...] = ()  # the name without its unit
    component: str = ""  # what else the name says: the `s12` of `S12 (dB)`, the `cart` of `cart_x`


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("\N{GREEK SMALL LETTER MU}", "u")


def unit_of(text: str) -> str | None:
    return _UNITS.get(plain(spell_out_prefixes(text)).strip("()[] "))


def spelling(unit: str) -> str:
    """As it is written, where we keep it in lower case."""
    frequencies = {name.lower(): name for name in ("Hz", "kHz", "MHz", "GHz", "THz")}
    return SYMBOLS.get(unit) or DECIBELS.get(unit) or frequencies.get(unit, unit)


def has_unknown_unit(text: str) -> bool:
    """Whether a header ends in brackets that hold neither a unit nor an S-parameter."""
    match = _BRACKETED.search(text)
    if not match or unit_in(text):
        return False
    return not any(_PARAMETER.fullmatch(word) for word in words_of(match[1]))


def is_logarithmic(text: str) -> bool:
    """Whether a header speaks of a logarithmic scale, even in a unit that we do not know."""
    return bool(re.search(r"(?<![a-z])(db|(log|np|nepers?)(?![a-z]))", plain(text)))


@lru_cache(MAX_COLUMNS)
def words_of(text: str) -> tuple[str, ...]:
    """In lower case, and taken apart where words that we know are run together."""
    name = spell_out_prefixes(text[:200])
    name = plain(re.sub(r"(?<=[a-z])(?=[XYZ](?![A-Za-z])|[A-Z][a-z]{3})", " ", name))
    for pattern, tidy in _TIDY:
        name = pattern.sub(tidy, name)
    return tuple(part for word in _WORD.findall(name) for part in _unglued(word) or [word])


def _unglued(word: str, most: int = 3) -> list[str] | None:
    """FreqHz, ExRe, posx."""
    if word in _UNITS and (most == 3 or len(word) > 1):
        return [word]
    if _is_piece(word) or (most == 3 and (word in _QUANTITY or word in _FILLER | _FOREIGN)):
        return [word]
    for cut in range(min(len(word) - 1, 12) if most > 1 else 0, 0, -1):
        if _is_piece(word[:cut]) and (rest := _unglued(word[cut:], most - 1)):
            return [word[:cut], *rest]
    return None


def _is_piece(word: str) -> bool:
    if len(word) < 3:
        return word in (*AXES, "f", "re", "im", "rx", "id") or bool(VECTOR.fullmatch(word))
    return word in _QUANTITY or word in _FILLER or bool(VECTOR.fullmatch(word))


def _without_unit(text: str) -> tuple[list[str], str | None]:
    words = list(words_of(text))
    meanings = {_QUANTITY.get(word) for word in words}
    # Elsewhere, an "s" is no unit.
    units = _UNITS | {unit: unit for unit in DELAYS} if "delay" in meanings else _UNITS
    if words[-1:] == ["hz"] and meanings & set(VALUES) and not words[-2].isdecimal():
        return words, None  # Re(Hz)
    if len(words) > 1 and words[-1] in units:
        unit = units[words[-1]]  # which may be there twice, as in ang_deg(S21) [deg]
        return [word for word in words[:-1] if word != unit or len(word) < 2] or words[:1], unit
    for word in words:  # dB(S21), or a unit alone
        if word in DECIBELS or (units.get(word) in ANGLES and len(words) > 1):
            return [other for other in words if other != word], units[word]
    return words, None


def unit_in(text: str) -> str | None:
    """Also of a column whose meaning we do not know."""
    return _without_unit(text)[1]


@lru_cache(MAX_COLUMNS)
def parse_header(text: str) -> Header | None:
    """None for a column that we have no use for."""
    words, unit = _without_unit(text)
    if words == ["phase", "reference"]:
        return Header("phase_reference", None, None, text)
    if _FOREIGN.intersection(words):
        return None
    counted = "index" in words or "no" in words or "number" in words
    words = [word for word in words if word not in _FILLER]
    meanings = {_QUANTITY[word] for word in words if word in _QUANTITY}
    if len(meanings) > 1:  # "Re(h)", "azimuth angle", "antenna 2 x"
        meanings -= {"channel", "antenna"}
    if meanings & {"elevation", "azimuth", "zenith", "theta"}:
        meanings -= {"phase"}
    if len(meanings) > 1 and meanings & set(AXES):  # "mag_x" is a value, and "ue_x" a position
        valued = any(_QUANTITY.get(word) in VALUES and len(word) > 1 for word in words)
        meanings = meanings - set(AXES) if valued else meanings & set(AXES)
    silent = (*meanings, "channel", "antenna", *["phase"] * (not meanings & set(AXES)))
    rest = [word for word in words if _QUANTITY.get(word) not in silent]
    named = any(_PARAMETER.fullmatch(word) or VECTOR.fullmatch(word) for word in rest)
    if not meanings and (named or unit in DECIBELS or (unit or "").endswith("/m")):
        meanings, rest = {"channel"}, rest or ["level"]
    if len(meanings) != 1:
        return None
    quantity, antenna = meanings.pop(), None
    if quantity in AXES and len(digits := [w for w in rest if w.isdecimal() and len(w) < 5]) == 1:
        antenna, rest = int(digits[0]), [word for word in rest if word not in digits]
    if quantity in VALUES:
        if unit in LENGTHS or unit in HERTZ:  # Ex_20mm
            rest, unit = [*rest, unit], None
        if rest and not named and all(len(w) == 1 for w in words if w in _QUANTITY) and not unit:
            return None  # an `i` or a `p` among other words could be anything
    elif (rest and quantity not in (*AXES, "frequency", "azimuth", "elevation")) or (
        counted and quantity == "frequency"
    ):
        return None
    if quantity == "channel" and unit in DECIBELS:
        quantity = "power"
    elif quantity == "channel" and (unit in ANGLES or "|" in text):
        quantity = "magnitude" if "|" in text else "phase"
    return Header(quantity, antenna, unit, text.strip(), tuple(words), "_".join(rest))
