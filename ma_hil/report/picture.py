"""A figure that keeps the print style and its data, and the one way to save both."""

import csv
import io
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ma_hil.errors import InputError
from ma_hil.files.text import as_text
from ma_hil.files.writing import new_file, require_new

FORMATS = ("pdf", "svg", "png")
_PRINT = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # like Times; both come with matplotlib
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    **{
        f"{axis}tick.major.{key}": value
        for axis in "xy"
        for key, value in {"size": 2.5, "width": 0.6, "pad": 2}.items()
    },
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "patch.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "errorbar.capsize": 2.5,
    "legend.frameon": False,
    "legend.borderaxespad": 0.2,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "figure.dpi": 150,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # journals refuse Type 3, which is matplotlib's default
    "ps.fonttype": 42,
    "svg.fonttype": "path",  # the glyphs are in the file
}
SETTINGS: list[Any] = ["default", _PRINT]


class Picture(Figure):
    """Whoever draws or saves it, and with whatever settings, it keeps its size and its type."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.data: list[dict[str, ArrayLike]] = []

    def record(self, series: str, **columns: ArrayLike) -> None:
        """Add lines to the CSV. Columns have their unit in the name, and are broadcast."""
        self.data.append({"series": series, **columns})

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.style.context(SETTINGS):  # ticks are made only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.style.context(SETTINGS):
            super().savefig(*arguments, **options)

    def save(self, path: Path | str, formats: str | Sequence[str] | None = None) -> list[Path]:
        """As the name ends, or in each of `formats`; and the data as CSV. Returns the new files."""
        path = Path(path)
        kinds = formats_of(formats or path.suffix[1:] or "pdf")
        stem = path.stem if path.suffix[1:].lower() in FORMATS else path.name
        paths = [path.with_name(f"{stem}.{kind}") for kind in (*kinds, "csv")]
        for each in paths:
            require_new(each)
        for kind, each in zip(kinds, paths, strict=False):
            with new_file(each) as file:
                self.savefig(file, format=kind)
        with new_file(paths[-1]) as file:
            file.write(self._csv().encode(errors="replace"))
        return paths

    def png(self, dpi: float = 200) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=dpi)
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it without pyplot."""
        return self.png(150)

    def _csv(self) -> str:
        header = list(dict.fromkeys(name for part in self.data for name in part)) or ["series"]
        writer = csv.writer(text := io.StringIO())
        writer.writerow(map(as_text, header))
        for part in self.data:
            cells = np.broadcast_arrays(*(_cells(part.get(name, "")) for name in header))
            writer.writerows(zip(*(column.ravel().tolist() for column in cells), strict=True))
        return text.getvalue()


def adopted(figure: Picture) -> Picture:
    """If the user has imported pyplot, its `show` shows this too."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        with suppress(ValueError):  # an older matplotlib adopts no figure
            pyplot.figure(figure)
    return figure


def _cells(column: ArrayLike) -> Any:
    values = np.asarray(column)
    cells = [
        as_text(value)
        if isinstance(value, str)
        else ""
        if value is None or value != value
        else f"{value + 0:.10g}"
        for value in values.ravel().tolist()
    ]
    return np.array(cells, dtype=object).reshape(values.shape)


def formats_of(given: str | Sequence[str] | None) -> list[str]:
    """From "pdf", "pdf,svg" or a list."""
    words = given.split(",") if isinstance(given, str) else given or ()
    kinds = [str(word).strip().lower() for word in words] if isinstance(words, Sequence) else [""]
    if not set(kinds) <= set(FORMATS):
        raise InputError(f"figures is {given!r}. Allowed: png, pdf, svg")
    return list(dict.fromkeys(kinds))
