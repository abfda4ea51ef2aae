"""Units of power and of field strength with SI prefixes, such as nW and kV/m.

The reader compares units in lower case. That would confuse mW with MW, and would find units in
abbreviations such as CW, HV and av. So only the common prefixes count in any case. A rare one
counts only as the SI writes it, and is spelt out before the case is lost: MW becomes `megaw`.
"""

import re

# By symbol: the prefix in lower-case text, and its power of ten.
_COMMON = {"p": ("p", -12), "n": ("n", -9), "u": ("u", -6), "m": ("m", -3), "k": ("k", 3)}
_RARE = {
    "q": ("quecto", -30),
    "r": ("ronto", -27),
    "y": ("yocto", -24),
    "z": ("zepto", -21),
    "a": ("atto", -18),
    "f": ("femto", -15),
    "c": ("centi", -2),
    "d": ("deci", -1),
    "da": ("deca", 1),
    "h": ("hecto", 2),
    "M": ("mega", 6),
    "G": ("giga", 9),
    "T": ("tera", 12),
    "P": ("peta", 15),
    "E": ("exa", 18),
    "Z": ("zetta", 21),
    "Y": ("yotta", 24),
    "R": ("ronna", 27),
    "Q": ("quetta", 30),
}
_PREFIXES = {"": ("", 0)} | _COMMON | _RARE
_FIELDS = ("V", "V/m", "A/m")
# Volts end at mega, because TV and EV are far more often abbreviations.
_RARE_UNIT = re.compile(
    rf"(?<![^\W\d_])({'|'.join(_RARE)})(W|(?<![GTPEZYRQ])(?:V|A(?=/m)))(?![^\W\d_])"
)

PREFIX_PATTERN = "|".join(name for name, _ in _PREFIXES.values())
MILLIWATTS_PER_UNIT = {f"{name}w": 10.0 ** (power + 3) for name, power in _PREFIXES.values()}
FIELD_UNITS = tuple(name + unit.lower() for name, _ in _PREFIXES.values() for unit in _FIELDS)
SYMBOLS = {
    name + unit.lower(): symbol + unit
    for symbol, (name, _) in _PREFIXES.items()
    for unit in ("W", *_FIELDS)
}
# For each unit that may be a smaller one written in capitals, that smaller one.
SMALLER_NAMESAKES = {"megaw": "mw", "petaw": "pw", "megav": "mv", "megav/m": "mv/m"}


def spell_out_prefixes(text: str) -> str:
    """Replace each rare prefix by its name. In a header all in capitals, MW stays a milliwatt."""
    if text.isupper() and not _RARE_UNIT.fullmatch(text.strip("()[] ")):
        return text
    return _RARE_UNIT.sub(lambda match: _RARE[match[1]][0] + match[2].lower(), text)
