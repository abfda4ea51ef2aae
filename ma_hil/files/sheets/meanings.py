"""Which column holds what: by the options, else by its name, and with which unit."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

from ma_hil.files.sheets.contents import Column, find, key_of
from ma_hil.files.sheets.headers import (
    AMPLITUDES,
    ANGLES,
    AXES,
    DELAYS,
    LENGTHS,
    LEVELS,
    VALUES,
    VECTOR,
    Header,
    parse_header,
    spelling,
)
from ma_hil.files.sheets.options import ReadOptions
from ma_hil.geometry.quantities import HERTZ

Key = tuple[str, int | None]  # a quantity, and the antenna that it is of
Held = tuple[Header, Column]
_BRACKETS = re.compile(r" [(\[]([^()\[\]]+)[)\]]$")  # a unit that we do not know
UNITS = {
    **dict.fromkeys(AXES, (*LENGTHS, "wl")),
    **dict.fromkeys(AMPLITUDES, LEVELS),
    **dict.fromkeys(("phase", "elevation", "zenith", "theta", "azimuth"), ANGLES),
    "frequency": tuple(HERTZ),
    "delay": tuple(DELAYS),
}


@dataclass
class Meanings:
    columns: list[Column]
    options: ReadOptions
    notes: list[str]
    refuse: Callable[[str], NoReturn]

    def __post_init__(self) -> None:
        self.given = [self._given(header, name) for header, name in self.options.columns]
        taken = {(h.quantity, h.antenna) for h, _ in self.given}
        if any(quantity in ("elevation", "zenith") for quantity, _ in taken):
            taken |= {("elevation", None), ("zenith", None), ("theta", None)}
        self.found = [
            (header, column)
            for column in self.columns
            if (header := column.header)
            and (header.quantity, header.antenna) not in taken
            and all(column is not other for _, other in self.given)
        ]
        # What makes no difference has no meaning either, and an angle that picks rows is no phase.
        idle = [find(self.columns, name) for name in self.options.average]
        picking = [find(self.columns, name) for name, *_ in self.options.where]
        self.found = [
            (h, c)
            for h, c in self.found
            if (h.quantity in AXES or c not in idle) and (h.words != ("angle",) or c not in picking)
        ]
        for name, _ in self.options.units:
            if name and not parse_header(name):
                self.column(name, "units")

    def column(self, name: str, option: str) -> Column:
        if (column := find(self.columns, name)) is None:
            self.refuse(f"{option} names {name!r}, but no single column is called so")
        return column

    def _given(self, meaning: Header, name: str) -> Held:
        column = self.column(name, "columns")
        unit = meaning.unit or column.stated_unit
        return replace(meaning, unit=unit, text=column.name, component=""), column

    def places(self) -> dict[Key, list[Held]]:
        """All but the measured values. `cart_x` passes for x if no other column could."""
        sure: dict[Key, list[Held]] = defaultdict(list)
        likely: dict[Key, list[Held]] = defaultdict(list)
        for header, column in self.given + self.found:
            if header.quantity not in VALUES:
                key = header.quantity, header.antenna
                (likely if header.component else sure)[key].append((header, column))
        for key, held in likely.items():
            # Beside a plain x or y, it is more likely the place of something else.
            rival = key[0] in AXES and any(
                h.quantity in ("x", "y") and not h.component for h, _ in self.found
            )
            if key not in sure and len(held) == 1 and not rival and key[1] is None:
                sure[key] = held
        for key, held in sure.items():  # `grid_x` beside `x_mm` only counts the steps
            sure[key] = [each for each in held if each[0].unit or each[1].unit] or held
        return dict(sure)

    def components(self) -> dict[str, dict[Key, list[Held]]]:
        """Each set of columns that makes up a measured value, by its name."""
        given = [(h, c) for h, c in self.given if h.quantity in VALUES]
        found = [(h, c) for h, c in self.found if h.quantity in VALUES]
        if amplitudes := [c for h, c in given if h.quantity != "phase"]:
            own = {(c.header and c.header.component) or "" for c in amplitudes}
            mates = {"re", "im"} if any(h.quantity in ("re", "im") for h, _ in given) else {"phase"}
            has_mate = any(h.quantity in mates and h.component in own for h, _ in found)
            bare = all(c.header and c.header.quantity == "channel" for c in amplitudes)
            if bare and not has_mate:  # To say what a bare `S21` holds must not lose its phase.
                own.add("")
            given += [(h, c) for h, c in found if h.quantity in mates and h.component in own]
            return {"": _by_key(given)}
        names = list(dict.fromkeys(h.component for h, _ in found if h.quantity != "phase"))
        has_plain = "" in names
        sets, places = {}, defaultdict(list)
        for place, (header, _) in enumerate(found):
            places[header.component].append(place)
        for name in names:
            alike = {name} | ({"", "s21"} if name in ("", "s21") else set())
            if len(names) == 1:  # `S21 mean (dB)` has `S21 phase`, or a plain one
                alike |= {"", *name.split("_")}
            alike -= {""} if name == "s21" and has_plain else set()
            sets[name] = _by_key(
                given + [found[n] for n in sorted(n for a in alike for n in places[a])]
            )
        return sets or dict(self._unnamed(given + found))

    def _unnamed(self, phases: list[Held]) -> Iterator[tuple[str, dict[Key, list[Held]]]]:
        """Columns of complex numbers or, given a unit for it, the only one that is left."""
        busy = [column for held in self.places().values() for _, column in held]
        busy += [column for _, column in phases]
        busy += [
            self.column(name, "where")
            for name, *_ in self.options.where
            if find(self.columns, name)
        ]
        left = [c for c in self.columns if not c.quiet and all(c is not other for other in busy)]
        chosen = [column for column in left if is_complex(column)]
        if not chosen and len(left) == 1 and any(u in LEVELS for _, u in self.options.units):
            chosen = left
        for column in chosen:
            unit = column.stated_unit if column.stated_unit in LEVELS else None
            header = Header("channel", None, unit, column.name)
            yield column.name, _by_key([(header, column), *phases])

    def named_unit(self, header: Header, column: Column) -> str | None:
        """The unit that an option gives for this very column or quantity, as in x=m."""
        for name, unit in self.options.units:
            meant = parse_header(name) if name else None
            alike = meant and (
                meant.quantity == header.quantity
                or {meant.quantity, header.quantity} <= set(AMPLITUDES)
            )
            if name and (alike or find(self.columns, name) is column):
                return unit
        return None

    def unit(self, header: Header, column: Column, stated: str | None) -> str | None:
        """An option that names the column overrides the file. A bare one only fills a gap."""
        if named := self.named_unit(header, column):
            return named
        fitting = UNITS.get(header.quantity, ())
        bare = next(
            (unit for name, unit in self.options.units if not name and unit in fitting), None
        )
        if stated and bare and bare != stated and stated in fitting:
            remedy = self.options.spelt("units", f"{header.quantity}={spelling(bare)}")
            self.notes.append(
                f"{column.name!r} is in {spelling(stated)}, as the file says; {remedy} overrides"
            )
        elif not stated and bare and (own := _BRACKETS.search(column.name)):
            self.notes.append(f"{column.name!r} is taken to be in {spelling(bare)}, not {own[1]}")
        elif not stated and not bare and column.assumed:
            remedy = self.options.spelt("units", "UNIT")
            self.notes.append(
                f"positions have no unit, and are taken as {column.assumed} ({remedy})"
            )
        return stated or bare or column.assumed


def _by_key(held: list[Held]) -> dict[Key, list[Held]]:
    found: dict[Key, list[Held]] = {}
    for header, column in held:
        found.setdefault((header.quantity, None), []).append((header, column))
    return found


def is_complex(column: Column) -> bool:
    if not column.is_text:
        return column.cells.dtype.kind == "c"
    return any(
        re.search(r"\d\*?[ij]\)?$|j[\d.]", cell.lower())
        for cell in column.cells[:2000].ravel()[:2000].tolist()
    )


def usual_component(names: list[str]) -> str | None:
    """The plain value, the only one, or the transmission that an analyser measured."""
    if "" in names or len(names) == 1:
        return "" if "" in names else names[0]
    through = [name for name in names if re.fullmatch(r"s(\d)(?!\1)\d", name)]
    return "s21" if "s21" in names else through[0] if len(through) == 1 else None


def vector_components(names: list[str]) -> list[str]:
    """Those of the electric field if there are any, since V/m and A/m do not compare."""
    vector = [name for name in names if VECTOR.fullmatch(name) or name in AXES]
    return [name for name in vector if name[0] == "e"] or vector


def named_component(names: list[str], wanted: str) -> str | None:
    keys = key_of(wanted), f"e{key_of(wanted)}", f"h{key_of(wanted)}"
    return next((name for key in keys for name in names if key_of(name) == key), None)
