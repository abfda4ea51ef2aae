"""Numbers as spreadsheets and MATLAB write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ma_hil.files.sheets.headers import unit_of

MISSING = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "nan", "na", "n/a", "#n/a", "null", "none"}
MISSING |= {"-nan", "nan(ind)", "-nan(ind)"}  # as C writes them

_MINUS = dict.fromkeys(map(ord, "\N{MINUS SIGN}\N{EN DASH}"), "-")
_GROUPS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or about one?
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|[-+]?inf")
_REAL = r"(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?"
_LIKE_NUMBER = re.compile(rf"\(?[-+]?{_REAL}(( ?[-+]{{1,2}} ?{_REAL})?\*?[ij])?\)?|[-+]?(inf|nan)")
_WITH_UNIT = re.compile(r"(.*[\d.,])\s*([^\d\s.,+-]+)")


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that the file's numbers prove, else the one that its separator suggests."""
    comma = False
    for cell in cells:
        text = split_unit(cell)[0]
        if _EITHER.fullmatch(text):
            comma = comma or "," in text
        elif found := re.search(r"([.,])\d[^.,]*$", text[-100:]):
            mark = found[1]
            repeated = text.count(mark) > 1 and not text.endswith(("i", "j"))
            return {".": ",", ",": "."}[mark] if repeated else mark
    if not comma:
        return "."
    return "," if separator == ";" else None


def split_unit(cell: str) -> tuple[str, str | None]:
    """The number of "12 mm", tidied, and its unit."""
    text = _GROUPS.sub("", cell.translate(_MINUS).lstrip("'"))
    found = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    unit = unit_of(found[2]) if found else None
    return (found[1].lower(), unit) if found and unit else (text.lower(), None)


def to_real(text: str, mark: str | None) -> float:
    """Raises `ValueError` with the cause."""
    if mark is None and "," in text:
        raise ValueError("is the comma a decimal mark or for thousands? Save it with a point")
    mark = mark or "."
    other = "," if mark == "." else "."
    if other in text:
        # A lone 2.675 among decimal commas could as well be a decimal typed the other way.
        if not _GROUPED[mark].fullmatch(text) or (mark == "," and _EITHER.fullmatch(text)):
            raise ValueError(f"other numbers in this file use {mark!r} as their decimal mark")
        text = text.replace(other, "")
    if not _NUMBER.fullmatch(text.replace(",", ".")):
        raise ValueError("that is not a number")
    return float(text.replace(",", "."))


def to_complex(text: str, mark: str | None) -> complex:
    """Reads 1+2i, 1 - 2j, (1+2j), 1+j2 and 1+2*i."""
    plain = re.sub(r"[\s*]", "", text).replace("+-", "-").replace("i", "j").strip("()")
    plain = re.sub(r"j([\d.,].*)$", r"\1j", plain)
    try:
        return complex(plain.replace(",", ".") if mark == "," else plain)
    except ValueError:
        raise ValueError("that is not a number like 1.5-2i") from None


def is_number(cell: str) -> bool:
    """In any of the spellings, real or complex."""
    return len(cell) < 100 and bool(_LIKE_NUMBER.fullmatch(split_unit(cell.strip())[0]))


def quickly(cells: NDArray[Any], mark: str | None) -> NDArray[np.float64] | None:
    """A column of plain finite numbers and empty cells. None if a cell needs a closer look."""
    if mark is None or any(
        (np.strings.find(cells, c) >= 0).any() for c in "_" + "." * (mark == ",")
    ):
        return None
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    with suppress(ValueError), np.errstate(over="ignore"):
        values = np.full(cells.shape, np.nan)
        values[cells != ""] = cells[cells != ""].astype(float)
        return None if np.isinf(values).any() else values
    return None


def loosely(cell: str) -> float:
    """For a header or a label, which has no thousands. NaN if it is no real number."""
    text = split_unit(cell.strip())[0].replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else np.nan
