"""Give a meaning to the free axes of an array: those along which no other array runs."""

import numpy as np

from ma_hil.files.sheets.angles import names_angle
from ma_hil.files.sheets.contents import Column, Source, key_of, listing
from ma_hil.files.sheets.grids import stepped
from ma_hil.files.sheets.headers import parse_header, words_of

_WORDS = (
    "repeat repeats repetition rep trial snapshot time beam pol polarisation polarization port "
    "user users frequency freq tone subcarrier"
)
_NEVER_POSITIONS = frozenset(_WORDS.split())


class FreeAxes:
    """Makes a column for each free axis: a frequency, a position, or a count from 1.

    An axis is called by its name in the file, or else `axis1`, `axis2` and so on. The options may
    use that name as they use a column's.
    """

    def __init__(
        self, source: Source, shape: tuple[int, ...], names: tuple[str, ...] | None, free: list[int]
    ) -> None:
        self._source = source
        self._options = source.options
        self._shape = shape
        self._names = names or tuple(f"axis{axis + 1}" for axis in range(len(shape)))
        self._free = free
        self._made: dict[int, Column] = {}
        self.notes: list[str] = []

    def add_band(self) -> None:
        """The axis that is said to hold frequencies, or else the last one, gets those of `band`."""
        said = [axis for axis in self._free if self._meaning(axis) == "frequency"]
        if not self._options.band:
            if said and not self._is_set_aside(said[0]):
                self._source.refuse(
                    f"{self._described(said[0])} has no frequencies; add its first and last with "
                    + self._options.spelt("band", "FIRST,LAST")
                )
            return
        candidates = said or self._open_axes()
        if not candidates:
            return
        axis = candidates[-1]
        if len(candidates) > 1:
            other = self._options.spelt("columns", "frequency=AXIS")
            self.notes.append(
                f"{self._described(axis)} is taken as the frequency; {other} names another axis"
            )
        hertz = np.linspace(*self._options.band, self._shape[axis])
        self._make(axis, "frequency", hertz, "hz")

    def add_positions(self) -> None:
        """One free axis is a line, and two are a plane. Of more, the options must pick."""
        said = {self._meaning(axis): axis for axis in self._free if axis not in self._made}
        placed = {name: said[name] for name in "xy" if name in said}
        guessed = [axis for axis in self._open_axes() if self._may_be_position(axis)]
        if len(placed) == 2:
            guessed = []
        if len(placed) + len(guessed) > 2:
            guessed = self._without_surplus(guessed, 2 - len(placed))
        order = "xy" if (self._options.grid_order or "x")[0] == "y" else "yx"
        if len(placed) + len(guessed) == 1:
            order = "xy"
        unplaced = [name for name in order if name not in placed]
        placed |= dict(zip(unplaced, guessed, strict=False))
        for name, axis in placed.items():
            self._make(axis, name, stepped(self._source, name, np.arange(self._shape[axis])), "mm")
        if guessed and len(placed) == 2 and not self._options.grid_order:
            self.notes.append(self._how_placed(placed, can_swap=len(guessed) == 2))

    def columns(self) -> dict[int, Column]:
        """By axis. An axis that is still without a meaning only counts its elements."""
        columns = dict(self._made)
        for axis in self._free:
            if axis not in columns:
                counts = np.arange(self._shape[axis]) + 1
                columns[axis] = Column(self._names[axis], counts, quiet=True, counts_axis=True)
        return columns

    def _make(self, axis: int, quantity: str, cells: np.ndarray, unit: str) -> None:
        # The column keeps the name by which an option calls it.
        name = self._names[axis] if self._given_meaning(axis) else quantity
        self._made[axis] = Column(name, cells, unit, means=quantity)

    def _given_meaning(self, axis: int) -> str | None:
        for header, name in self._options.columns:
            if key_of(name) == key_of(self._names[axis]):
                return header.quantity
        return None

    def _meaning(self, axis: int) -> str | None:
        header = parse_header(self._names[axis])
        by_name = header.quantity if header and header.quantity in ("x", "y", "frequency") else None
        return self._given_meaning(axis) or by_name

    def _is_set_aside(self, axis: int) -> bool:
        """Whether an option picks one element of the axis, or averages along it."""
        named = [*self._options.average, *(name for name, *_ in self._options.where)]
        return key_of(self._names[axis]) in map(key_of, named)

    def _open_axes(self) -> list[int]:
        return [
            axis
            for axis in self._free
            if axis not in self._made and not self._meaning(axis) and not self._is_set_aside(axis)
        ]

    def _may_be_position(self, axis: int) -> bool:
        name = self._names[axis]
        return _NEVER_POSITIONS.isdisjoint(words_of(name)) and not names_angle(name)

    def _without_surplus(self, axes: list[int], wanted: int) -> list[int]:
        if "*" in self._options.average:  # Repeats are usually fewer than positions.
            longest = sorted(axes, key=lambda axis: -self._shape[axis])[:wanted]
            return sorted(longest)
        spelt = self._options.spelt
        remedies = []
        if not self._options.band:
            remedies.append(
                f"For frequencies, add {spelt('band', 'FIRST,LAST')}, and also "
                f"{spelt('columns', 'frequency=AXIS')} unless it is the last axis"
            )
        remedies.append(
            f"For users or beams, add {spelt('columns', 'user=AXIS')}; for repeats, "
            f"{spelt('average', 'AXIS')}; to take one slice, {spelt('where', 'AXIS=1')}"
        )
        if not self._options.grid_step:
            remedies.append(f"The positions need their step, as in {spelt('grid_step', '10mm')}")
        self._source.refuse(
            f"its values run along {listing(map(self._described, axes), last=' and ')}, and at "
            f"most {wanted} of these can be positions. Say what the rest is. " + ". ".join(remedies)
        )

    def _described(self, axis: int) -> str:
        return f"{self._names[axis]} ({self._shape[axis]} long)"

    def _how_placed(self, placed: dict[str, int], can_swap: bool) -> str:
        spelt = self._options.spelt
        note = " and ".join(
            f"{self._described(axis)} is taken as {name}" for name, axis in placed.items()
        )
        if can_swap:
            note += f"; {spelt('grid_order', 'y')} swaps the axes"
        last = self._names[max(placed.values())]
        note += f". If {last} counts beams or users, add {spelt('columns', f'user={last}')}"
        if not self._options.band:
            note += f". If {last} holds frequencies, add {spelt('band', 'FIRST,LAST')}"
        return note
