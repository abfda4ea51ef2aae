"""A sheet's measured values: which component is taken, and what its numbers mean."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from ma_hil.files.sheets.advice import example_unit
from ma_hil.files.sheets.columns import Columns
from ma_hil.files.sheets.contents import Column, listing
from ma_hil.files.sheets.headers import (
    DECIBELS,
    MILLIWATTS,
    TO_DBM,
    VECTOR,
    is_logarithmic,
    spelling,
)
from ma_hil.files.sheets.meanings import (
    Held,
    Key,
    is_complex,
    named_component,
    usual_component,
    vector_components,
)
from ma_hil.files.sheets.prefixes import FIELD_UNITS
from ma_hil.geometry import Complexes, Floats

Parts = dict[Key, list[Held]]  # the columns of one component
Power = tuple[Floats, str]  # linear, and the unit of its decibels
_POWERS = ("power", "magnitude", "loss", "channel")
_MOST_DB = 200  # Larger numbers are not levels in decibels.


class Sheet(Columns):
    """What the one reader returns, whatever the format."""

    def power(self) -> Power | None:
        if self._total:
            unit = (self._power(self._total[0]) or (0, "dB"))[1]
            return sum(map(self._strength, self._total), np.zeros(())), unit
        return self._power(self._parts)

    def complex_values(self) -> Complexes | None:
        """From re and im, from magnitude (or power) and phase, or from one column of 1+2i."""
        return None if self._total else self._complex(self._parts)

    def complex_unit(self) -> str:
        """Of the decibels of complex values that have no power beside them."""
        units = [self.meanings.unit(h, c, h.unit) for (h, c), *_ in self._parts.values()]
        return next((DECIBELS[unit] for unit in units if unit in DECIBELS), "dB")

    def level_column(self) -> Column | None:
        """The column that gave the powers, if a single one did."""
        if self._total or ("re", None) in self._parts:
            return None
        return next((self._parts[q, None][0][1] for q in _POWERS if (q, None) in self._parts), None)

    def drop_power(self) -> Column:
        """The column that `power` read is then one of those that were not used."""
        column = self._parts.pop(next((q, None) for q in _POWERS if (q, None) in self._parts))[0][1]
        self.used.pop(column, None)
        return column

    def refuse_no_values(self) -> NoReturn:
        spelt = self.options.spelt
        self.refuse_layout(
            f"there is no column of measured values; needed: {self.expected}. Say which it is, by "
            f"name or number, as in {spelt('columns', 'power=COLUMN')} "
            "(or power_linear, loss, magnitude, phase, re and im)"
        )

    @cached_property
    def _total(self) -> list[Parts]:
        """The components of a vector field, if their sum is what is wanted."""
        found = self.meanings.components()
        if (self.options.component or "").lower() != "total" or named_component([*found], "total"):
            return []
        return [found[name] for name in vector_components(list(found))]

    @cached_property
    def _parts(self) -> Parts:
        found, wanted = self.meanings.components(), self.options.component
        names, vector = list(found), vector_components(list(found))
        shown = {
            name: name.capitalize() if VECTOR.fullmatch(name) or name[1:].isdecimal() else name
            for name in names
        }
        choices = [shown[name] for name in names if name] + ["total"] * (len(vector) > 1)
        pick = f"{self.options.spelt('component', 'NAME')} picks one of {listing(choices)}"
        if wanted is not None:
            if (name := named_component(names, wanted)) is None:
                self.refuse_header(f"it has no component {wanted!r}" + f"; {pick}" * bool(choices))
            return found[name]
        if not found:
            return {}
        if (name := usual_component(names)) is None and vector:
            used = dict(self.used)
            strengths = [np.nansum(self._strength(found[each])) for each in vector]
            name, self.used = vector[int(np.argmax(strengths))], used
            share = max(strengths) / (sum(strengths) or 1)
            self.notes.append(
                f"{shown[name]} is taken, as the strongest component, with {share:.1%} of the "
                f"power; {pick}"
            )
            for each in vector:  # that note has named them
                for _, column in (held for part in found[each].values() for held in part):
                    column.quiet = True
        elif name is None:
            self.refuse_header(f"several columns hold measured values; {pick}")
        elif name and (len(names) > 1 or name != "s21"):
            taken = listing(repr(held[0][0].text) for held in found[name].values())
            self.notes.append(f"the values are those of {taken}" + f"; {pick}" * (len(names) > 1))
        return found[name]

    def _strength(self, parts: Parts) -> Floats:
        if (values := self._complex(parts)) is not None:
            return np.asarray(np.abs(values) ** 2)
        return (self._power(parts) or self.refuse_no_values())[0]

    def _power(self, parts: Parts) -> Power | None:
        if (quantity := next((q for q in _POWERS if (q, None) in parts), None)) is None:
            return None
        header, column = held = self.only(parts[quantity, None])
        unit = self.meanings.unit(header, column, header.unit)
        if quantity in ("channel", "magnitude") and is_complex(column):
            return None
        if (
            quantity == "channel"
            and not unit
            and (("re", None) in parts or ("phase", None) in parts)
        ):
            return None
        values, unit = self.values(held, silence=True)
        if unit in DECIBELS:
            values = -values if quantity == "loss" else values
            self.require(
                ~(values > 1000), lambda at: f"{values[at]:g} dB is too large to be a power"
            )
            return 10 ** (
                (values + TO_DBM.get(unit, 0)) / 10
            ), "dBm" if unit in TO_DBM else DECIBELS[unit]
        if quantity == "channel" and unit in (None, "linear"):
            self._refuse_unknown_scale(held)
        amplitude = unit in FIELD_UNITS or (quantity == "magnitude" and unit in (None, "linear"))
        if quantity == "loss" or not (amplitude or unit in MILLIWATTS):
            self.refuse_unit(held, unit)
        self.require(values != -np.inf, lambda _: f"{header.text} is not finite")
        if quantity == "channel" and amplitude:
            if (values < 0).any():
                self.notes.append(f"{header.text!r} is real and has a sign, which is dropped")
            return values**2, "dB"
        self.require(~(values < 0), lambda _: self._why_not_negative(held, values, unit))
        if unit is None:
            self._check_linear(held, values)
        if amplitude:
            return values**2, "dB"
        return values * MILLIWATTS[unit or ""], "dB" if unit == "linear" else "dBm"

    def _why_not_negative(self, held: Held, values: Floats, unit: str | None) -> str:
        header, column = held
        spelt = self.options.spelt
        if unit is None or np.nanmedian(values) < 0:
            remedy = spelt("units", f"{header.quantity}=dB")
            return f"the {header.quantity} is negative; for decibels add {remedy}"
        # A few negative readings are what is left where a meter subtracts its noise.
        cause = f"the {header.quantity} is negative, which its unit ({spelling(unit)}) rules out"
        if values.ndim > 1:
            return cause
        return f"{cause}; {spelt('where', f'{column.name}>=0')} leaves such rows out"

    def _refuse_unknown_scale(self, held: Held) -> NoReturn:
        header, column = held
        spelt = self.options.spelt
        example = example_unit("channel", column)
        message = f"what does {header.text!r} hold? Give its unit, as in {spelt('units', example)}"
        if example == "dB":
            self.refuse_header(f"{message}: its values look like decibels")
        self.refuse_header(
            f"{message} (dB, dBuV, mW, V/m and the like), or say that it is a linear one: "
            f"{spelt('columns', f'magnitude={header.text}')} or "
            + spelt("columns", f"power_linear={header.text}")
        )

    def _check_linear(self, held: Held, values: Floats) -> None:
        """Values with no unit are linear amplitudes only if they do not look like decibels."""
        header, column = held
        if header.quantity == "magnitude" and held in self.meanings.given:
            return
        if (values < -1).any() or is_logarithmic(column.means or column.name):
            self._refuse_unknown_scale(held)
        # Decibels that are positive, as of a loss or in dBuV, cannot be told from large
        # amplitudes, nor those near 0 from amplitudes with a sign.
        if (values < 0).any() or 1 < np.nanmax(values, initial=0) < _MOST_DB:
            self.notes.append(
                f"{header.text!r} has no unit that we know, and is read as a linear amplitude. For "
                f"decibels add {self.options.spelt('units', 'dB')}, or for a loss in decibels "
                + self.options.spelt("columns", f"loss_db={header.text}")
            )

    def _complex(self, parts: Parts) -> Complexes | None:
        self.held = {k: v for k, v in self.held.items() if k[0] not in ("re", "im", "phase")} | {
            key: held for key, held in parts.items() if key[0] in ("re", "im", "phase")
        }
        if self.has("re") or self.has("im"):
            re, im = (self.values(self.column(part))[0] for part in ("re", "im"))
            if re.shape != im.shape:
                self.refuse_header("only one of re and im is a sweep")
            return np.asarray(re + 1j * im)
        for quantity in "channel", "magnitude":
            if (quantity, None) in parts and is_complex(
                (held := self.only(parts[quantity, None]))[1]
            ):
                return self.values(held, as_complex=True)[0]
        if not self.has("phase"):
            return None
        amplitude = next(held[0][1] for key, held in parts.items() if key[0] != "phase")
        if self.column("phase")[1].cells.shape != amplitude.cells.shape:
            return None  # such as the angle of a turntable, beside a sweep
        if power := self._power(parts):
            return np.asarray(np.sqrt(power[0]) * np.exp(1j * self.angle_rad("phase")))
        held = self.only(parts["channel", None])
        size = self.values(held, silence=True)[0]
        self._check_linear(held, size)
        return np.asarray(size * np.exp(1j * self.angle_rad("phase")))
