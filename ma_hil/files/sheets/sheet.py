"""A table's columns as arrays in our units. Where a file is ambiguous, it names line and cause."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.sheets.headers import DECIBELS, DELAYS, Header
from ma_hil.files.sheets.numbers import MISSING, decimal_mark, split_unit, to_complex, to_real
from ma_hil.geometry import Complexes, Floats
from ma_hil.geometry.quantities import HERTZ, MILLIMETRES

Key = tuple[str, int | None]  # a quantity, and the antenna that it is of
_TEXT = ("user", "flags", "sweep", "phase_reference")
_MILLIWATTS = {"linear": 1.0, "mw": 1.0, "w": 1e3}


class Sheet:
    """Missing cells are NaN. Columns that we do not know are ignored."""

    def __init__(
        self,
        path: Path,
        header_line: int,
        headers: list[Header | None],
        rows: list[list[str]],
        lines: list[int],
        separator: str,
        expected: str,
    ) -> None:
        self.path, self.lines = path, lines
        self.has_unknown_columns = any(h is None and rows[0][i] for i, h in enumerate(headers))
        self._header_line, self._separator, self._expected = header_line, separator, expected
        self._columns: dict[Key, list[tuple[Header, list[str]]]] = defaultdict(list)
        for column, header in enumerate(headers):
            if header is not None:
                cells = [row[column] for row in rows]
                self._columns[header.quantity, header.antenna].append((header, cells))

    def has(self, quantity: str, antenna: int | None = None) -> bool:
        return (quantity, antenna) in self._columns

    def numbered_antennas(self) -> list[int]:
        return sorted({antenna for _, antenna in self._columns if antenna is not None})

    def text(self, quantity: str) -> list[str]:
        return self._column(quantity)[1] if self.has(quantity) else [""] * len(self.lines)

    def rows_by_user(self) -> dict[str, NDArray[np.intp]]:
        """In the order in which users first appear. With no such column, one user named 1."""
        rows = defaultdict(list)
        for row, name in enumerate(self.text("user")):
            if not name and self.has("user"):
                self.refuse(row, "the user's name is missing")
            rows[name or "1"].append(row)
        return {name: np.array(own) for name, own in rows.items()}

    def length_mm(self, axis: str, wavelength_mm: float, antenna: int | None = None) -> Floats:
        return self._scaled(axis, MILLIMETRES | {"wl": wavelength_mm}, "mm", antenna)

    def angle_rad(self, quantity: str) -> Floats:
        return self._scaled(quantity, {"deg": np.pi / 180, "rad": 1.0}, "deg")

    def frequency_hz(self) -> Floats:
        return self._scaled("frequency", HERTZ, "hz")

    def delay_s(self) -> Floats:
        return self._scaled("delay", DELAYS, "ns") * 1e-9

    def numbers(self, quantity: str) -> Floats:
        return self._scaled(quantity, {None: 1.0}, "")

    def power(self) -> tuple[Floats, str] | None:
        """Linear power, and the unit of its decibels."""
        quantity = next((q for q in ("power", "magnitude") if self.has(q)), None)
        if quantity is None:
            return None
        values, unit = self._values(quantity, allow_minus_infinity=True)
        if unit in DECIBELS:
            for row in np.flatnonzero(values > 1000):
                self.refuse(row, f"{values[row]:g} dB is too large to be a power")
            name = "dBm" if unit == "dbw" else DECIBELS[unit]
            return 10 ** ((values + 30 * (unit == "dbw")) / 10), name
        if unit not in (_MILLIWATTS if quantity == "power" else (None, "linear", "v")):
            self._refuse_unit(quantity, None, [*DECIBELS, *_MILLIWATTS], "db")
        for row in np.flatnonzero(values < 0):
            self.refuse(row, f"the {quantity} is negative; for decibels write {quantity}_db")
        if quantity == "magnitude":
            return values**2, "dB"
        return values * _MILLIWATTS[unit or ""], "dB" if unit == "linear" else "dBm"

    def complex_values(self) -> Complexes | None:
        """From re and im, from magnitude (or power) and phase, or from one column of 1+2i."""
        if self.has("re") or self.has("im"):
            return self._values("re")[0] + 1j * self._values("im")[0]
        if self.has("phase") and (power := self.power()):
            return np.asarray(np.sqrt(power[0]) * np.exp(1j * self.angle_rad("phase")))
        if not self.has("channel"):
            return None
        header, cells = self._column("channel")
        if any(cell.rstrip(")").endswith(("i", "j")) or "j" in cell for cell in cells):
            return self._each(header, cells, to_complex, allow_minus_infinity=False)[0]
        if self.has("phase"):
            return np.asarray(self._values("channel")[0] * np.exp(1j * self.angle_rad("phase")))
        if self.power() is None:
            self._refuse_header(
                f"what does {header.text!r} hold? Name it power_db, power_linear or magnitude, "
                "or write complex values like 1+2i"
            )
        return None

    def require_filled(self, values: NDArray[Any], what: str) -> None:
        for row in np.flatnonzero(np.isnan(values)):
            self.refuse(row, f"the {what} is missing")

    def refuse(self, row: int | np.intp, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _refuse_header(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self._header_line}: {cause}")

    def _refuse_unit(
        self, quantity: str, antenna: int | None, units: list[Any], usual: str
    ) -> NoReturn:
        header = self._column(quantity, antenna)[0]
        self._refuse_header(
            f"the column {header.text!r} has {'the wrong' if header.unit else 'no'} unit. "
            f"Name it like {quantity}{antenna or ''}_{usual} (units: {', '.join(map(str, units))})"
        )

    def _column(self, quantity: str, antenna: int | None = None) -> tuple[Header, list[str]]:
        if not self.has(quantity, antenna):
            self._refuse_header(
                f"no column for {quantity}{antenna or ''}; needed: {self._expected}"
            )
        (header, cells), *others = self._columns[quantity, antenna]
        for other, twin in others:
            converted = other.words == header.words and other.unit != header.unit
            if not converted and (other.unit, twin) != (header.unit, cells):
                self._refuse_header(f"{header.text!r} and {other.text!r} both give {quantity}")
        return header, cells

    def _scaled(
        self, quantity: str, units: Mapping[Any, float], usual: str, antenna: int | None = None
    ) -> Floats:
        values, unit = self._values(quantity, antenna)
        if unit not in units:
            self._refuse_unit(quantity, antenna, list(units), usual)
        # Rounded, so that 26.75 cm is the very number that 267.5 mm is.
        return (
            values
            if units[unit] == 1
            else np.round(values * units[unit], 12 if usual == "deg" else 9)
        )

    def _values(
        self, quantity: str, antenna: int | None = None, allow_minus_infinity: bool = False
    ) -> tuple[Floats, str | None]:
        header, cells = self._column(quantity, antenna)
        if self._mark == ".":
            with suppress(ValueError):  # the quick way, for a clean column
                values = np.array(cells, dtype=float)
                if not np.isinf(values).any() and "_" not in "".join(cells):
                    return values, header.unit
        return self._each(header, cells, to_real, allow_minus_infinity)

    def _each(
        self, header: Header, cells: list[str], convert: Any, allow_minus_infinity: bool
    ) -> tuple[NDArray[Any], str | None]:
        values, unit = [], header.unit
        for row, cell in enumerate(cells):
            try:
                text, own_unit = split_unit(cell)
                unit = unit or own_unit
                if own_unit not in (None, unit):
                    raise ValueError(f"the rest of the column is in {unit}")
                value = np.nan if text in MISSING else convert(text, self._mark)
                if abs(value) == np.inf and not (allow_minus_infinity and value < 0):
                    raise ValueError("that is not finite")
                values.append(value)
            except ValueError as error:
                self.refuse(row, f"{header.text} is {cell[:40]!r}: {error}")
        return np.array(values), unit

    @cached_property
    def _mark(self) -> str | None:
        numeric = [c for key, same in self._columns.items() if key[0] not in _TEXT for _, c in same]
        if not any("," in "".join(cells) for cells in numeric):
            return "."
        cells = (cell for row in zip(*numeric, strict=True) for cell in row)
        return decimal_mark(cells, self._separator)
