"""The options that give what a file lacks. Flags, Python arguments and rig files share them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from ma_hil.errors import InputError, suggest
from ma_hil.files.caps import MAX_CELLS
from ma_hil.files.sheets.headers import DELAYS, Header, parse_header, plain, unit_of
from ma_hil.files.units import several
from ma_hil.geometry.quantities import parse_frequency_hz, parse_length_mm

Pairs = tuple[tuple[str, str], ...]
Given = str | Sequence[str] | Mapping[str, Any] | None
ORDERS = ("x", "y", "x-snake", "y-snake")
_MEANINGS = (
    "x y z power magnitude phase re im value loss frequency user elevation zenith azimuth delay"
)


@dataclass(frozen=True)
class ReadOptions:
    columns: tuple[tuple[Header, str], ...] = ()  # a meaning, and a column's name or number
    units: Pairs = ()  # a quantity or column, or "" for all that the unit fits; and the unit
    where: tuple[tuple[str, str, str], ...] = ()  # a column, a comparison and a value
    average: tuple[str, ...] = ()
    component: str | None = None
    table: str | None = None
    grid_step: tuple[float, ...] = ()  # along x and y, in mm
    grid_shape: tuple[int, ...] = ()
    grid_order: str | None = None
    band: tuple[float, float] | None = None  # the first and last frequency of a sweep, in Hz
    as_keys: bool = False  # whether messages show rig-file keys in place of flags

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From what users write. None is the same as nothing."""
        parsers = {
            "columns": _columns,
            "units": _units,
            "where": _where,
            "average": lambda names: tuple(name for _, name in _pairs(names)),
            "grid_step": _step,
            "grid_shape": _shape,
            "grid_order": _order,
            "band": _band,
        }
        found: dict[str, Any] = {}
        for name, value in given.items():
            if name not in NAMES:
                raise InputError(f"unknown option {name!r}. {suggest(name, NAMES)}")
            try:
                if value is not None:
                    found[name] = parsers.get(name, str)(value)
            except (TypeError, ValueError) as error:
                cause = error if isinstance(error, InputError) else "that is not of the right form"
                raise InputError(f"{name.replace('_', '-')} is {value!r:.100}: {cause}") from None
        return cls(**found)

    def spelt(self, name: str, value: str) -> str:
        """An option as it is to be typed."""
        if self.as_keys:
            return f'{name} = "{value}"'
        return f"--{name.replace('_', '-')} {shlex.quote(value)}"

    def mentioned(self) -> list[str]:
        """The columns that `columns`, `where` or `average` refer to."""
        given = [name for _, name in self.columns]
        return given + [name for name, *_ in self.where] + list(self.average)

    def named(self, *quantities: str) -> list[str]:
        """The columns that are said to hold these."""
        return [column for header, column in self.columns if header.quantity in quantities]


NAMES = [field.name for field in fields(ReadOptions)][:-1]


def _pairs(given: Given) -> Pairs:
    """From "a=1,b=2", a list of such, or a mapping. A comma within brackets is part of a name."""
    if isinstance(given, Mapping):
        return tuple((str(key).strip(), str(value).strip()) for key, value in given.items())
    parts: list[str] = []
    for text in [given] if isinstance(given, str) else given or ():
        for part in re.split(r",(?![^(\[]{0,40}[)\]])", text):
            if (
                parts and re.search(r"[=<>]\s*-?\d+$", parts[-1]) and re.fullmatch(r"\d+", part)
            ):  # a decimal comma
                parts[-1] += f",{part}"
            else:
                parts.append(part)
    split = (part.partition("=") for part in parts)
    return tuple((a.strip(), b.strip()) if equals else ("", a.strip()) for a, equals, b in split)


def _columns(given: Given) -> tuple[tuple[Header, str], ...]:
    """Either meaning=column, or a name for each column in turn, with - for one of no use."""
    found = []
    for number, (meaning, column) in enumerate(_pairs(given), 1):
        if not meaning:
            meaning, column = column, str(number)
        if meaning in ("", "-", "_"):
            continue
        header = parse_header(meaning)
        if header is None or header.component not in ("", "s21", "level"):
            raise InputError(
                f"write it like x=NAME,y=2. {meaning!r} is no meaning that a column can have. "
                + suggest(meaning, _MEANINGS.split())
            )
        found.append((header, column))
    for header, column in found:
        same = [h for h, _ in found if (h.quantity, h.antenna) == (header.quantity, header.antenna)]
        if len(same) > 1 or sum(column == other for _, other in found) > 1:
            raise InputError(f"{header.text}={column}: one of the two is given twice")
    return tuple(found)


def _units(given: Given) -> Pairs:
    found = []
    for name, text in _pairs(given):
        if not (unit := unit_of(text) or (plain(text) in DELAYS and plain(text))):
            raise InputError(
                f"{text!r} is no unit that we know. Some that we do: mm, m, wl, dB, dBm, dBuV, "
                "mW, uW, linear, V/m, deg, rad, Hz, GHz, ns"
            )
        found.append((name, unit))
    return tuple(found)


def _where(given: Given) -> tuple[tuple[str, str, str], ...]:
    found = []
    for name, value in _pairs(given):
        match = re.fullmatch(r"(.+?)\s*([!<>]?=|<|>)\s*(.*)", f"{name}={value}" if name else value)
        if not match:
            raise InputError("write it like z=50, pol=V,rx=1, z>40,z<60 or rssi!=100")
        found.append((match[1], match[2], match[3]))
    return tuple(found)


def _step(given: Any) -> tuple[float, ...]:
    steps = [parse_length_mm(each, float("nan")) for each in several(given)]
    if len(steps) not in (1, 2) or not all(steps):
        raise InputError("write it like 10mm, or 10mm,5mm for x and y")
    return steps[0], steps[-1]


def _shape(given: Any) -> tuple[int, ...]:
    parts = (
        re.split(r"[x,*\N{MULTIPLICATION SIGN}]", given.lower()) if type(given) is str else given
    )
    shape = tuple(int(str(part)) for part in parts)
    if len(shape) != 2 or min(shape) < 1 or shape[0] * shape[1] > MAX_CELLS:
        raise InputError("write it like 4x3, the points along x and along y")
    return shape


def _order(given: Any) -> str:
    if (order := str(given).lower()) not in ORDERS:
        raise InputError(f"it names the axis that changes first. {suggest(order, ORDERS)}")
    return order


def _band(given: Any) -> tuple[float, float]:
    band = tuple(parse_frequency_hz(each) for each in several(given))
    if len(band) != 2 or not 0 < band[0] < band[1]:
        raise InputError("write it like 4.9GHz,5.1GHz, the first and last frequency")
    return band[0], band[1]
