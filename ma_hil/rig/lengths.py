"""Any length in a rig file may be text with a unit, such as "10wl" or "2 cm"."""

import re
from collections.abc import Callable
from typing import Any

from ma_hil.errors import InputError
from ma_hil.geometry.quantities import WAVELENGTHS, parse_length_mm

_PER_MM = {"_mm": 1.0, "_m": 1e-3}  # by the ending of a key


def in_numbers(given: Any, wavelength_mm: Callable[[], float], key: str = "") -> Any:
    """The document with such text replaced. The wavelength is asked for only if it is needed."""
    if isinstance(given, dict):
        return {k: in_numbers(v, wavelength_mm, f"{key}.{k}".lstrip(".")) for k, v in given.items()}
    if isinstance(given, list | tuple):
        return [in_numbers(each, wavelength_mm, key) for each in given]
    scale = _PER_MM.get(key[key.rfind("_") :])
    if not (scale and isinstance(given, str) and re.fullmatch(r"\s*[-+.\d].*[^\d.\s]\s*", given)):
        return given
    try:
        needed = given.strip().lower().endswith(WAVELENGTHS)
        return scale * parse_length_mm(given, wavelength_mm() if needed else 0.0)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
