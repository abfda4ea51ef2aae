"""The one print style. Draw inside `@styled`, on `Style.panels`, and `record` what is drawn."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ma_hil.campaign.record import Record
from ma_hil.campaign.sources import source_in_words
from ma_hil.campaign.users import Names, user_numbers
from ma_hil.errors import InputError
from ma_hil.files.text import printable
from ma_hil.geometry import Floats
from ma_hil.report.picture import SETTINGS, Picture

WIDTHS_IN = {1: 3.5, 2: 7.16}  # of IEEE journals
TALLEST_IN = 8.8
MOST_USERS = 4
# Each grows lighter from end to end, so that grey print keeps its order. The usual cyclic and
# diverging maps do not: in grey they lose the sign.
LEVEL_MAP, PHASE_MAP, DIFFERENCE_MAP = "viridis", "magma", "cividis"
# From Paul Tol's schemes for colour-blind readers; the first four also differ as greys.
COLOURS = ("#004488", "#BB5566", "#DDAA33", "#000000", "#6699CC", "#117733", "#888888", "#882255")
_MARKERS = "os^DvPX"
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (4, 1, 1, 1, 1, 1)))
_UNITS = {"mm": "mm", "wl": "wl", "wavelength": "wl", "wavelengths": "wl"}


@contextmanager
def _settings() -> Iterator[None]:
    with matplotlib.style.context(SETTINGS):
        yield


# A decorator for a function (not a generator) that draws. The user's settings come back after it.
styled = _settings()


@dataclass(frozen=True)
class Style:
    """What a user chooses: the width in journal columns, the unit of positions, a scale, users."""

    columns: int | None = None  # by default one for a single panel, and two for several
    unit: str = "mm"
    levels_db: tuple[float, float] | None = None  # the ends of the scale of powers
    users: Names | None = None

    def __post_init__(self) -> None:
        if self.columns not in (None, *WIDTHS_IN):
            raise InputError(f"the width is {self.columns!r} journal columns. Allowed: 1, 2")
        if not isinstance(self.unit, str) or self.unit not in _UNITS:
            raise InputError(f"the unit of the axes is {self.unit!r}. Allowed: mm, wl")
        object.__setattr__(self, "unit", _UNITS[self.unit])

    @classmethod
    def of(
        cls,
        width: int | None,
        axes: str,
        levels: str | Sequence[float] | None = None,
        users: Names | None = None,
    ) -> Self:
        """From the arguments of a command or a function."""
        style = cls(width, axes, None, users)
        if levels is None:
            return style
        with suppress(ValueError, TypeError):
            low, high = map(float, levels.split(",") if isinstance(levels, str) else levels)
            if -1000 < low < high < 1000:
                return cls(width, axes, (low, high), users)
        raise InputError(f"levels is {levels!r:.80}; give the lowest and the highest, as -100,-70")

    def users_of(self, campaign: Record) -> list[int]:
        """Those to draw, counted from 0. By default the first four."""
        names = campaign.user_names
        if self.users is None:
            return list(range(min(len(names), MOST_USERS)))
        if len(chosen := user_numbers(names, self.users)) > MOST_USERS:
            raise InputError(f"{len(chosen)} users are asked for, and a figure holds {MOST_USERS}")
        return chosen

    def panels(
        self, count: int = 1, note: str = "", across: int = 2, shape: float = 0.7, **shared: Any
    ) -> tuple[Picture, list[Axes]]:
        """A figure with so many panels, each `shape` times as high as wide.

        Two columns hold `across` side by side, and one column stacks them. `note` names the
        data's source, and `shared` goes to matplotlib's `subplots`.
        """
        columns = self.columns or min(count, 2)
        across = min(across, count) if columns == 2 else 1
        down, width = math.ceil(count / across), WIDTHS_IN[columns]
        height = down * min(shape * width / across, 3.0)
        figure = self.figure(columns, height + 0.2 * bool(note), note)
        panels = list(figure.subplots(down, across, squeeze=False, **shared).flat)
        for spare in panels[count:]:
            spare.remove()
        return figure, panels[:count]

    def stack(self, count: int, note: str, **shared: Any) -> tuple[Picture, list[Axes]]:
        """Panels below each other, with one x axis."""
        shape = 0.65 if count == 1 else 0.36 if self.columns == 1 else 0.19
        return self.panels(count, note, 1, shape, sharex=True, **shared)

    def figure(self, usual_columns: int, height_in: float, note: str = "") -> Picture:
        """An empty figure, for a layout that `panels` does not give."""
        size = WIDTHS_IN[self.columns or usual_columns], min(height_in, TALLEST_IN)
        figure = Picture(figsize=size, layout="constrained")
        if note:
            figure.suptitle(note, x=0.99, ha="right", size=7, color="0.3", wrap=True)
        return figure

    def length(self, mm: ArrayLike, wavelength_mm: float) -> Floats:
        return np.asarray(np.divide(mm, wavelength_mm if self.unit == "wl" else 1.0))

    def label(self, name: str) -> str:
        """For an axis of `length`s. Their column in the data is f"{name}_{style.unit}"."""
        return f"{name} ({'wavelengths' if self.unit == 'wl' else 'mm'})"


USUAL = Style()


def look(number: int, line: bool = True, marks: bool = True) -> dict[str, Any]:
    """For `plot` and `errorbar`: the colour, dashes and marker of a series, counted from 0."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)] if line else "none",
        "marker": _MARKERS[number % len(_MARKERS)] if marks else "",
    }


def legend(figure: Picture) -> None:
    """One for all panels, below them, in as many columns as fit. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    for lines in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / lines)
        box = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        width, height = np.divide(box.get_window_extent().size, figure.dpi)
        if width < figure.get_figwidth() - 0.1 or columns == 1:
            figure.set_figheight(figure.get_figheight() + height)
            return
        box.remove()


def plain(text: str, most: int = 40) -> str:
    """A user's text for a label: cut to fit, and never typeset as mathematics or hidden."""
    if len(text := printable(text)) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def power_column(unit: str) -> str:
    """Its name in a figure's data."""
    return "power_" + re.sub(r"\W+", "_", unit.lower()).strip("_")


def sources(campaigns: Sequence[Record]) -> str:
    """On each figure, so that a simulation cannot pass for a measurement once it is cut out."""
    named = (source_in_words(campaign.source, campaign.interpolated) for campaign in campaigns)
    return "data: " + ", ".join(plain(name) for name in dict.fromkeys(named))
