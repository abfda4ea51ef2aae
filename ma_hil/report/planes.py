"""Panels that show the plane, to one scale, with colour bars that they share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from ma_hil.geometry import Floats
from ma_hil.report.picture import Picture
from ma_hil.report.samples import Samples
from ma_hil.report.style import LEVEL_MAP, TALLEST_IN, Style, legend, plain

MOST_VECTORS = 2000  # cells or dots; more are embedded as an image
_RANGE_DB = 30
_SHAPES = 1 / 14, 5.0  # height over width; a narrower strip is stretched
_MARKS = {"start": ("o", "white", 5.0), "final": ("*", "#EE3311", 10.0)}
_MARKS["last"] = _MARKS["final"]


class Scale(NamedTuple):
    label: str
    colours: str
    low: float
    high: float
    extend: str = "neither"
    ticks: Sequence[float] | None = None

    @property
    def look(self) -> dict[str, Any]:
        return {"cmap": self.colours, "norm": Normalize(self.low, self.high)}


def level_scale(levels: Iterable[Floats], unit: str, style: Style) -> Scale:
    """One for all these maps: down to 30 dB below each peak, less the deepest 2% of fades."""
    ranges = [np.quantile(each, [0, 0.02, 1]) for each in levels if len(each)] or [np.zeros(3)]
    (least, faded, weakest), most = np.min(ranges, axis=0), np.max(ranges)
    usual = min(max(faded, weakest - _RANGE_DB), most - 0.1), most
    low, high = style.levels_db or usual
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    return Scale(f"power ({plain(unit)})", LEVEL_MAP, low, high, extend)


class Planes:
    """`count` panels over the box round some points. Draw on them, and then `finish`."""

    def __init__(
        self, samples: Samples, style: Style, note: str, box_mm: Floats, count: int, across: int = 0
    ) -> None:
        self._samples, self._style = samples, style
        self._scales: dict[Scale, list[Axes]] = {}
        low, high = box_mm.min(axis=0), box_mm.max(axis=0)
        pad = 0.01 * (high - low).min() or 0.05 * (high - low).max() or 1.0
        self._limits = self.scaled(np.array([low - pad, high + pad])).T
        wide, high = np.ptp(self._limits, axis=1)
        self._shape = float(np.clip(high / wide, *_SHAPES))
        self._to_scale = self._shape == high / wide
        columns = style.columns or (1 if count == 1 and self._shape > 0.4 else 2)
        if self._shape < 0.4 and count <= 6:
            across = 1
        across = across or (min(count, 2) if columns == 1 else count if count <= 4 else 3)
        self._down, self._across = math.ceil(count / across), across
        note += "" if self._to_scale else "; axes not to one scale"
        self.figure = style.figure(columns, TALLEST_IN, note)
        self._width_in = (self.figure.get_figwidth() - 1.0) / across  # of a panel, roughly
        grid = self.figure.subplots(self._down, across, squeeze=False).ravel()
        self.panels: list[Axes] = list(grid[:count])
        for spare in grid[count:]:
            spare.remove()

    def scaled(self, mm: Floats) -> Floats:
        return self._style.length(mm, self._samples.wavelength_mm)

    def dots(self, axes: Axes, points_mm: Floats, values: Floats, scale: Scale) -> None:
        # The strongest on top, unless there are so many that this would hide every fade.
        count = len(values)
        order = np.argsort(values) if count <= 500 else np.arange(0, count, count // 100_000 + 1)
        area = min(self._width_in, 3) ** 2 * np.clip(2500 / max(len(order), 1), 0.3, 3.5)
        # An edge, so that the lightest show on white paper.
        look = {"linewidths": 0.2 * (count <= 1000), "edgecolors": "0.3", **self._use(axes, scale)}
        look["rasterized"] = count > MOST_VECTORS
        x, y = self.scaled(points_mm[order]).T
        axes.scatter(x, y, area, values[order], **look)

    def grid(
        self, axes: Axes, points_mm: Floats, values: Floats, scale: Scale, smooth: bool = False
    ) -> None:
        """Points are (y, x, 2), and evenly spaced."""
        x, y = np.moveaxis(self.scaled(points_mm), -1, 0)
        look = self._use(axes, scale)
        if smooth and min(x.shape) > 1:
            extent = (x[0, 0], x[0, -1], y[0, 0], y[-1, 0]) + np.repeat(
                [x[0, 1] - x[0, 0], y[1, 0] - y[0, 0]], 2
            ) * [-0.5, 0.5, -0.5, 0.5]
            how: dict[str, Any] = {"interpolation": "spline16", "interpolation_stage": "data"}
            axes.imshow(values, extent=tuple(extent), origin="lower", **how, **look)
        else:
            # Edges in each cell's colour, or a PDF viewer shows seams.
            dense = values.size > MOST_VECTORS
            look |= {"rasterized": True} if dense else {"edgecolors": "face", "linewidths": 0.2}
            axes.pcolormesh(x[0], y[:, 0], values, shading="nearest", **look)

    def cells(self, axes: Axes, points_mm: Floats, values: Floats, scale: Scale) -> None:
        """Each place shows the nearest of these distinct points, or is blank far from any."""
        if len(values) < 3:
            return self.dots(axes, points_mm, values, scale)
        tree, lattice = KDTree(points_mm), [_lattice(along) for along in points_mm.T]
        if 0 < math.prod(map(len, lattice)) <= 4 * tree.n:
            steps = np.array([along[1] - along[0] for along in lattice])
            reach = steps.min() / 2
        else:
            reach = 2 * (pad := half_pitch_mm(points_mm))
            low, high = tree.mins - pad, tree.maxes + pad
            counts = np.maximum(500 * (high - low) / np.sqrt((high - low).prod()), 50).clip(0, 2000)
            lattice = [
                np.linspace(*each) for each in zip(low, high, counts.astype(int), strict=True)
            ]
        grid = np.stack(np.meshgrid(*lattice), axis=-1)
        nearest = tree.query(grid, distance_upper_bound=reach)[1]
        self.grid(axes, grid, np.append(values, np.nan)[nearest], scale)

    def _use(self, axes: Axes, scale: Scale) -> dict[str, Any]:
        self._scales.setdefault(scale, []).append(axes)
        return scale.look

    def mark(self, axes: Axes, name: str, points_mm: Floats, label: str = "") -> None:
        marker, colour, size = _MARKS[name]
        x, y = self.scaled(points_mm).T
        size *= float(np.clip(self._width_in / 2, 0.7, 1.1))
        look: dict[str, Any] = {"mfc": colour, "mec": "black", "mew": 0.6, "clip_on": False}
        axes.plot(x, y, marker, markersize=size, zorder=5, label=label or name, **look)

    def outline(self, axes: Axes) -> None:
        """The keep-outs, and the regions if they differ."""
        geometry = self._samples.campaign.geometry
        regions = set(map(tuple, geometry.regions_mm))
        boxes = [(box, "") for box in regions if len(regions) > 1]
        for box, hatch in boxes + [(box, "////") for box in geometry.keep_out_mm]:
            x_min, x_max, y_min, y_max = self.scaled(np.array(box))
            look: dict[str, Any] = {"fill": False, "color": "0.45", "hatch": hatch}
            label = "keep-out" if hatch else None
            axes.add_patch(
                Rectangle((x_min, y_min), x_max - x_min, y_max - y_min, label=label, **look)
            )

    def finish(self) -> Picture:
        names = [self._style.label(axis) for axis in self._samples.campaign.plane]
        for number, axes in enumerate(self.panels):
            left, lowest = number % self._across == 0, number + self._across >= len(self.panels)
            axes.set(xlim=self._limits[0], ylim=self._limits[1], aspect="auto")
            axes.set(xlabel=names[0] * lowest, ylabel=names[1] * left)
            axes.tick_params(labelleft=left, labelbottom=lowest)
            axes.grid(False)
        tall_in = min(self._width_in * self._shape, 4.0) * self._down
        below = tall_in < 1.3 or self._width_in < 1.1
        for scale, panels in self._scales.items():
            self._bar(scale, list(dict.fromkeys(panels)), below, tall_in)
        legend(self.figure)
        self._fit(tall_in)
        return self.figure

    def _bar(self, scale: Scale, panels: list[Axes], below: bool, tall_in: float) -> None:
        share = len(panels) / len(self.panels)
        long_in = self._width_in * self._across * share if below else tall_in
        if self._across == 1 and len(self._scales) > 1:  # stacked strips: beside each of them
            groups, below, long_in = [[each] for each in panels], False, tall_in / self._down
        else:
            groups = [panels]
        for group in groups:
            bar = self.figure.colorbar(
                ScalarMappable(**scale.look),
                ax=group,
                location="bottom" if below else "right",
                aspect=long_in / 0.1,
                pad=0.06 / (tall_in if below else self._width_in * self._across * share),
                fraction=0.4 if below else 0.15,
                extend=scale.extend,
                extendfrac=0.08 / long_in,
                ticks=scale.ticks or _ticks(long_in, 0.5 if below else 0.35),
                label=scale.label,
            )
            assert bar.solids
            bar.solids.set(rasterized=False, edgecolor="face")

    def _fit(self, tall_in: float) -> None:
        """Make the figure just as high as its panels need."""
        figure, first = self.figure, self.panels[0]
        longest = max(
            len(f"{limit:.3g}" if abs(limit) < 100 else f"{limit:.0f}") for limit in self._limits[0]
        )
        figure.set_figheight(min(tall_in + 0.3 * self._down + 1.6, TALLEST_IN))
        width = min(self._width_in, tall_in / self._down / self._shape)
        for axes in self.panels:
            axes.xaxis.set_major_locator(_ticks(width, 0.16 + 0.06 * longest))
            axes.yaxis.set_major_locator(_ticks(width * self._shape, 0.3))
        engine: Any = figure.get_layout_engine()
        for _ in range(2):
            engine.execute(figure)
            width, height = first.get_position().size * figure.get_size_inches()
            lacking = self._down * (min(width * self._shape, 4.0) - height)
            figure.set_figheight(min(figure.get_figheight() + lacking, TALLEST_IN))
        for axes in self.panels:
            axes.set_box_aspect(self._shape)
        if width * self._shape > height + 0.1:  # the height is what limits them
            figure.set_layout_engine("compressed")


def half_pitch_mm(points_mm: Floats) -> float:
    """Half the usual distance between distinct points."""
    if len(points_mm) < 3:
        return 0.0
    nearby = KDTree(points_mm).query(points_mm[:: len(points_mm) // 1000 + 1], k=3)[0][:, 2]
    even = np.sqrt(np.ptp(points_mm, axis=0).prod() / len(points_mm))
    return float(max(np.median(nearby), even)) * 0.6


def _lattice(along: Floats) -> Floats:
    """Even steps that hold all these places; empty if there are none such."""
    places = np.unique(along)
    if len(places) > 1:
        steps = (places - places[0]) / np.diff(places).min()
        if steps[-1] < 4 * len(along) and abs(steps - steps.round()).max() < 0.2:
            return np.linspace(places[0], places[-1], round(steps[-1]) + 1)
    return np.empty(0)


def _ticks(length_in: float, each_in: float) -> MaxNLocator:
    return MaxNLocator(int(np.clip(length_in / each_in, 2, 9)), steps=[1, 2, 5, 10])
