"""Lengths, frequencies and times as people type them."""

import math
import re

from ma_hil.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
WAVELENGTHS = ("wl", "lambda", "\N{GREEK SMALL LETTER LAMDA}", "wavelength", "wavelengths")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


Quantity = float | str  # a number in the unit of its name, or text with a unit


def _parse(text: Quantity, units: dict[str, float], examples: str) -> float:
    if isinstance(text, float) and math.isfinite(text):
        return float(text)
    match = _QUANTITY.fullmatch(str(text).lower())
    if match and (not match[2] or match[2] in units):
        # Rounded so that "2.4 GHz" and 2.4e9 are the same number.
        value = float(f"{float(match[1]) * units.get(match[2], 1.0):.15g}")
        if math.isfinite(value):
            return value
    raise InputError(f"cannot read {text!r}; write it like {examples}")


def parse_frequency_hz(text: Quantity) -> float:
    return _parse(text, HERTZ, '2.4e9 or "2.4 GHz"')


def parse_length_mm(text: Quantity, wavelength_mm: float) -> float:
    units = MILLIMETRES | dict.fromkeys(WAVELENGTHS, wavelength_mm)
    return _parse(text, units, "5 (mm), 5mm, 0.5cm or 0.25wl (wavelengths)")


def parse_duration_s(text: Quantity) -> float:
    return _parse(text, SECONDS, "90 (seconds), 90s, 15min or 2h")
