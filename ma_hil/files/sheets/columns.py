"""A file's columns as arrays in our units. Where a file is ambiguous, it names line and cause."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.sheets.advice import FROM_ARRAYS, allowed_units, example_unit
from ma_hil.files.sheets.angles import names_angle, not_positions
from ma_hil.files.sheets.contents import (
    Column,
    Contents,
    columns_in_words,
    factorized,
    labels,
    listing,
)
from ma_hil.files.sheets.headers import (
    ANGLES,
    AXES,
    DELAYS,
    LENGTHS,
    Header,
    has_unknown_unit,
    spelling,
)
from ma_hil.files.sheets.meanings import Held, Meanings
from ma_hil.files.sheets.numbers import (
    MISSING,
    decimal_mark,
    is_number,
    quickly,
    split_unit,
    to_complex,
    to_real,
)
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.files.sheets.prefixes import SMALLER_NAMESAKES
from ma_hil.files.text import printable
from ma_hil.geometry import Floats
from ma_hil.geometry.quantities import HERTZ

_TEXT = ("user", "flags", "sweep", "phase_reference")
_SCPI_NAN = 9.91e37  # what an instrument sends for no reading; its overload is 9.9e37
_SURELY_HZ = 1e8  # in any other unit, it would be no radio frequency


class Columns:
    """Missing cells are NaN. It keeps track of the columns that were used, and of what to tell."""

    def __init__(self, path: Path, contents: Contents, options: ReadOptions, expected: str) -> None:
        self.path, self.contents, self.options, self.expected = path, contents, options, expected
        self.columns, self.notes = contents.columns, contents.notes
        self.lines = np.arange(len(contents)) + 1 if contents.lines is None else contents.lines
        self.used: dict[Column, str] = {}  # and as what
        self.meanings = Meanings(self.columns, options, self.notes, self.refuse_header)
        self.held = self.meanings.places()
        for header, column in self.meanings.given + self.meanings.found:
            if header.quantity in (*AXES, "user", "flags") and column.cells.ndim > 1:
                self.refuse_header(f"{column.name!r} changes within a sweep")
        self.merged = {self.meanings.column(n, "average") for n in options.average if n != "*"}
        self.merged.update(self.columns if "*" in options.average else ())
        if band := contents.band:
            given = (h.unit for h, _ in self.meanings.given if h.quantity == "frequency")
            unit = next(given, None) or band.stated_unit
            self.held["frequency", None] = [(Header("frequency", None, unit, band.name), band)]

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, rows: NDArray[np.bool_]) -> None:
        if not rows.all():
            self.lines = np.asarray(self.lines)[rows]
            for column in self.columns:
                column.cells = column.cells[rows]

    def has(self, quantity: str, antenna: int | None = None) -> bool:
        return (quantity, antenna) in self.held

    def numbered_antennas(self) -> list[int]:
        return sorted({n for quantity, n in self.held if n is not None and quantity != "z"})

    def text(self, quantity: str) -> list[str]:
        if not self.has(quantity):
            return [""] * len(self)
        column = self.column(quantity)[1]
        self.used[column] = quantity
        return labels(column)

    def rows_by_user(self) -> dict[str, NDArray[np.intp]]:
        """In the order in which users first appear. With no such column, one user named 1."""
        names, codes = factorized(self.text("user"))
        if self.has("user") and "" in names:
            self.refuse((codes == names.index("")).argmax(), "the user's name is missing")
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return {name or "1": own for name, own in zip(names, rows, strict=True)}

    def length_mm(self, axis: str, wavelength_mm: Any, antenna: int | None = None) -> Floats:
        self._require_no_angle(self.column(axis, antenna))
        units: dict[Any, Any] = LENGTHS | {"wl": wavelength_mm}
        if self.options.grid_step and axis != "z":  # with no unit, they count steps or pixels
            units[None] = self.options.grid_step[axis == "y"]
            self.column(axis, antenna)[1].assumed = None
        return self._scaled(axis, units, antenna)

    def _require_no_angle(self, held: Held) -> None:
        """A name alone may mislead, so a length that is given for this very column overrules it."""
        header, column = held
        stated = column.stated_unit
        if stated not in ANGLES and (stated or not names_angle(column.means or column.name)):
            return
        if stated in ANGLES or not (header.unit or self.meanings.named_unit(header, column)):
            self.refuse_header(not_positions([column.name]))
        self.notes.append(
            f"{column.name!r} is named like an angle, but is read as a length. If it is an angle, "
            "this map is wrong"
        )

    def angle_rad(self, quantity: str) -> Floats:
        return self._scaled(quantity, {"deg": np.pi / 180, "rad": 1.0}, digits=12)

    def frequency_hz(self) -> Floats:
        """Of each row or, if the rows hold sweeps, of each point of these."""
        found, unit = self.values(self.column("frequency"))
        if unit is None and (found >= _SURELY_HZ).any():
            return found
        return self._scaled("frequency", HERTZ, digits=3)

    def delay_s(self) -> Floats:
        return self._scaled("delay", DELAYS) * 1e-9

    def require_filled(self, found: NDArray[Any], what: str) -> None:
        self.require(~np.isnan(found), lambda _: f"the {what} is missing")

    def require(self, right: NDArray[np.bool_], cause: Callable[[Any], str]) -> None:
        """`cause` is given the index of the first cell that is not right."""
        if not right.all():
            cell = np.unravel_index(right.argmin(), right.shape)
            self.refuse(cell[0], cause(cell))

    def place(self, row: int | np.intp) -> str:
        where = self.lines[int(row)]
        word = "row" if self.contents.lines is None or self.contents.in_memory else "line"
        return where if isinstance(where, str) else f"{word} {where}"

    def refuse(self, row: int | np.intp, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, {printable(f'{self.place(row)}: {cause}')}")

    def refuse_header(self, cause: str) -> NoReturn:
        line = f", line {self.contents.header_line}" if self.contents.header_line else ""
        told = "".join(f"\nNote: {printable(note)}" for note in dict.fromkeys(self.notes))
        raise InputError(
            f"{self.path}{line}: {printable(cause)}\n"
            f"Columns of this {self.contents.kind}: {columns_in_words(self.columns)}{told}"
        )

    def refuse_layout(self, cause: str) -> NoReturn:
        """Refuse a source that is to be a map, and name the way out if no option helps."""
        self.refuse_header(cause if self.contents.in_memory else f"{cause}. {FROM_ARRAYS}")

    def refuse_unit(self, held: Held, unit: str | None) -> NoReturn:
        """The remedy covers all columns that lack one, so that one more try is enough."""
        header, column = held
        allowed = allowed_units(header.quantity)
        if unit:
            # To override a unit of another kind would only relabel the wrong numbers.
            remedy = self.options.spelt("columns", f"{header.quantity}=COLUMN")
            self.refuse_header(
                f"the column {header.text!r} has the wrong unit: it is in {spelling(unit)}, and "
                f"{header.quantity} needs {allowed}. Name the right column with {remedy}"
            )
        lacking = [held] + [
            (h, c)
            for each in (*self.held.values(), *self._value_columns())
            for h, c in each
            if h.quantity in ("x", "y", "power", "phase")
            and not (c.assumed or self.meanings.unit(h, c, h.unit))
        ]
        examples = list(dict.fromkeys(example_unit(h.quantity, c) for h, c in lacking))
        if {"mm", "LENGTH_UNIT"} <= set(examples):  # The longer axis tells the unit of both.
            examples.remove("LENGTH_UNIT")
        problem = "a unit that we do not know" if has_unknown_unit(column.name) else "no unit"
        message = (
            f"the column {header.text!r} has {problem}. Give the true units, as in "
            f"{self.options.spelt('units', ','.join(examples))} (for this one: {allowed})"
        )
        if header.quantity in ("x", "y"):
            step = self.options.spelt("grid_step", "STEP")
            message += f". If it counts steps, give their size: {step}"
        self.refuse_header(message)

    def _value_columns(self) -> list[list[Held]]:
        return [held for each in self.meanings.components().values() for held in each.values()]

    def column(self, quantity: str, antenna: int | None = None) -> Held:
        if not self.has(quantity, antenna):
            name = f"{quantity}{antenna or ''}"
            self.refuse_header(
                f"no column for {name}; needed: {self.expected}. Say which it is, by name or "
                f"number, with {self.options.spelt('columns', f'{name}=COLUMN')}"
            )
        return self.only(self.held[quantity, antenna])

    def only(self, held: list[Held]) -> Held:
        """Of columns that give the same quantity, and so must agree."""
        (header, column), *others = held
        for other, twin in others:
            converted = other.words == header.words and other.unit != header.unit
            same = other.unit == header.unit and labels(twin) == labels(column)
            if not (converted or same):
                number = self.columns.index(twin) + 1
                self.refuse_header(
                    f"{header.text!r} and {other.text!r} both give {header.quantity}. Pick one, as "
                    f"in {self.options.spelt('columns', f'{header.quantity}={number}')}"
                )
        return header, column

    def _scaled(
        self, quantity: str, units: Mapping[Any, float], antenna: int | None = None, digits: int = 9
    ) -> Floats:
        held = self.column(quantity, antenna)
        found, unit = self.values(held)
        if unit not in units:
            self.refuse_unit(held, unit)
        # Rounded, so that 26.75 cm is the very number that 267.5 mm is.
        return found if np.all(units[unit] == 1) else np.round(found * units[unit], digits)

    def values(
        self, held: Held, as_complex: bool = False, silence: bool = False
    ) -> tuple[NDArray[Any], str | None]:
        """The numbers and their unit. `silence` allows minus infinity, as decibels may be."""
        header, column = held
        found, unit = column.cells, header.unit
        if column.is_text:
            quick = None if as_complex else quickly(found, self._mark)
            found, unit = (quick, unit) if quick is not None else self._each(held, as_complex)
        elif found.dtype.kind == "c" and not as_complex:
            self.refuse_header(f"{header.text!r} is complex, which {header.quantity} cannot be")
        found = found.astype(complex if as_complex else float, copy=False)
        if (none := abs(abs(found.real) / _SCPI_NAN - 1) < 0.01).any():
            found = np.where(none, np.nan, found)
        fine = ~(np.abs(found) > 1e100) | (silence & (found.real < 0))
        self._require_in(
            column, fine, lambda cell: f"{header.text} is {column.cells[cell]}: that is not finite"
        )
        unit = self.meanings.unit(header, column, unit)
        if unit in SMALLER_NAMESAKES:
            smaller = spelling(SMALLER_NAMESAKES[unit])
            remedy = self.options.spelt("units", f"power={smaller}")
            self.notes.append(
                f"{column.name!r} is read in {spelling(unit)}; if {smaller} is meant, add {remedy}"
            )
        name = "value" if header.quantity == "channel" else header.quantity
        self.used[column] = f"{name}{header.antenna or ''}" + (
            f" ({spelling(unit)})" if unit else ""
        )
        if header.component and header.quantity in (*AXES, "frequency", "azimuth", "elevation"):
            self.notes.append(f"{column.name!r} is taken as {header.quantity}")
        return found, unit

    def _require_in(
        self, column: Column, right: NDArray[np.bool_], cause: Callable[[Any], str]
    ) -> None:
        if column is not self.contents.band:
            self.require(right, cause)
        elif not right.all():
            self.refuse_header(cause(right.argmin()))

    def _each(self, held: Held, as_complex: bool) -> tuple[NDArray[Any], str | None]:
        (header, column), convert = held, to_complex if as_complex else to_real
        found, unit = np.empty(column.cells.size, complex if as_complex else float), header.unit
        for index, cell in enumerate(column.cells.ravel()):
            try:
                text, own_unit = split_unit(cell)
                unit = unit or own_unit
                if own_unit not in (None, unit):
                    raise ValueError(f"the rest of the column is in {unit}")
                found[index] = np.nan if text in MISSING else convert(text, self._mark)
            except ValueError as error:
                cause = f"{header.text} is {cell[:40]!r}: {error}"
                right = (np.arange(found.size) != index).reshape(column.cells.shape)
                self._require_in(column, right, lambda _, cause=cause: cause)  # type: ignore[misc]
        return found.reshape(column.cells.shape), unit

    @cached_property
    def _mark(self) -> str | None:
        held = self.meanings.given + self.meanings.found
        numeric = [c for h, c in held if h.quantity not in _TEXT and c.is_text]
        unnamed = {c for held in self._value_columns() for _, c in held if not c.header}
        numeric += [c for c in self.columns if c.is_text and c in unnamed]
        if not any((np.strings.find(c.cells, ",") >= 0).any() for c in numeric):
            return "."
        rows = zip(*(c.cells.ravel() for c in numeric), strict=False)
        cells = (cell for row in rows for cell in row if is_number(cell))
        return decimal_mark(cells, self.contents.separator)

    def unused(self) -> list[Column]:
        return [column for column in self.columns if column not in self.used]

    def told(self) -> list[str]:
        """All that a user should know of how the file was read."""
        left = [
            repr(c.name)
            for c in self.unused()
            if not c.quiet and not (c.is_text and (c.cells == "").all())
        ]
        notes = self.notes + [f"not used: {listing(left)}"] * bool(left)
        return [printable(note) for note in dict.fromkeys(notes)]
