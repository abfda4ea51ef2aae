"""Values with no positions beside them: a matrix with or without axes, or a bare list."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ma_hil.files.sheets.angles import doubts_of_grid, is_angle, names_angle, not_positions
from ma_hil.files.sheets.contents import Column, Contents, Source, find, listing
from ma_hil.files.sheets.headers import ANGLES, LENGTHS, LEVELS, plain, unit_of, words_of
from ma_hil.files.sheets.numbers import loosely, split_unit
from ma_hil.files.sheets.rows import TOTAL
from ma_hil.geometry import Floats


def with_positions(source: Source, contents: Contents) -> Contents:
    options = source.options
    if options.grid_shape:
        return _listed(source, contents)
    placed = sum(bool(c.header and c.header.quantity in ("x", "y")) for c in contents.columns) > 1
    placed = placed and not _is_axis([column.name for column in contents.columns[1:3]])
    if placed or options.named("x", "y") or contents.band:
        return contents
    contents = _without_margins(contents)
    columns = [column for column in contents.columns if not column.quiet]
    named = any(column.name != str(n) for n, column in enumerate(columns, 1))
    if named and len(columns) > 2 and _is_axis([c.name for c in columns[1:]]):
        top = np.array([_label(column.name) for column in columns[1:]])
        if not options.grid_step or _is_axis(columns[0].cells.tolist(), least=1):
            return _with_axes(source, contents, columns[0].name, top, columns)
        if options.grid_step:  # an axis above, and none beside
            return _matrix(source, contents, columns)
    if named and re.match(r"(?i)[xyz]\W*[\\/] *[xyz]", columns[0].name):
        names = listing(repr(column.name) for column in columns[1:])
        source.refuse_layout(f"the axis above this matrix must be numbers in order, not {names}")
    if not (named or options.columns) and len(columns) > 3 and len(contents) > 3:
        first, second = ([str(column.cells[row]) for column in columns] for row in (0, 1))
        rest = [Column(column.name, column.cells[1:]) for column in columns]
        below = replace(contents, lines=None if contents.lines is None else contents.lines[1:])
        ramp = options.grid_step and _is_axis(second[1:], even=True)  # then values may be so too
        side = columns[0].cells[1:].tolist()
        if not ramp and _is_axis(first[1:], even=True) and _is_axis(side, even=True):
            contents.notes.append("the first row and the first column are taken as the axes")
            return _with_axes(source, below, "", np.array(first[1:]), rest)
        counts = np.array([loosely(cell) for cell in first]) - np.arange(len(first))
        if options.grid_step and not ramp and set(counts.tolist()) in ({0}, {1}):
            contents.notes.append("the first row only numbers the columns, and is left out")
            return _matrix(source, below, rest)
    if options.grid_step:
        if any(is_angle(column) for column in columns):
            return contents  # It has no positions, and is refused for that.
        if any(column.header for column in columns):
            shape = options.spelt("grid_shape", "NXxNY")
            source.refuse(f"its columns have names, so it is no matrix; add {shape}")
        if named:
            contents.notes.append(f"line {contents.header_line} is no row of the matrix")
        return _matrix(source, contents, columns)
    return contents


def _without_margins(contents: Contents) -> Contents:
    """A pivot table ends in a column and a row of totals."""
    columns = [column for column in contents.columns if not column.quiet]
    if len(columns) < 4 or len(contents) < 3:
        return contents
    last, end = columns[-1], len(contents)
    label = str(last.cells[0]) if last.name.isdecimal() else last.name
    above = [str(c.cells[0]) if last.name.isdecimal() else c.name for c in columns[1:-1]]
    if not (TOTAL.fullmatch(plain(label)) and _is_axis(above)):
        return contents
    end -= bool(TOTAL.fullmatch(plain(str(columns[0].cells[-1]))))
    contents.notes.append(f"the totals under {label!r} are left out")
    kept = [replace(c, cells=c.cells[:end]) for c in contents.columns if c is not last]
    lines = None if contents.lines is None else contents.lines[:end]
    return replace(contents, columns=kept, lines=lines)


def _label(name: str) -> str:
    return re.sub(r"^[xyzXYZ] ?[=_] ?", "", name)


def _is_axis(cells: Sequence[object], even: bool = False, least: int = 2) -> bool:
    if np.isnan(loosely(_label(str(cells[0])))):
        return False
    steps = np.diff([loosely(_label(str(cell))) for cell in cells])
    ordered = len(cells) >= least and ((steps > 0).all() or (steps < 0).all())
    return bool(ordered and (not even or np.allclose(steps, steps[0], rtol=0.02)))


def _with_axes(
    source: Source, contents: Contents, corner: str, top: np.ndarray, columns: list[Column]
) -> Contents:
    """The corner may name the axes, as in "y\\x (mm)", and the unit of the values."""
    words = words_of(corner)
    units = [unit for word in words if (unit := unit_of(word))]
    labels = f"{corner} {top[0]} {columns[0].cells[0]}"
    if names_angle(labels) and "phase" not in words and LENGTHS.keys().isdisjoint(units):
        source.refuse(f"the axis {not_positions([corner or str(top[0])])}")
    if source.options.grid_step:
        contents.notes.append("the step that was given replaces the axes of the matrix")
        return _matrix(source, contents, columns[1:])
    axes = [word for word in words if word in ("x", "y", "z")][:2]
    if source.options.grid_order or not axes or len(set(axes)) < len(axes):
        axes = ["x", "y"] if (source.options.grid_order or "x")[0] == "y" else ["y", "x"]
        _tell_order(source, contents)
    down, across = axes if len(axes) == 2 else (axes[0], "y" if axes[0] == "x" else "x")
    side = np.array([_label(str(cell)) for cell in columns[0].cells.tolist()])
    length = next((unit for unit in units if unit in LENGTHS), None) or split_unit(str(top[0]))[1]
    values = np.stack([column.cells for column in columns[1:]], axis=1)
    found = [
        Column(across, np.tile(top, len(side)), length),
        Column(down, np.repeat(side, len(top)), length),
        Column("value", values.ravel(), next((unit for unit in units if unit in LEVELS), None)),
    ]
    return _as_matrix(contents, found, len(top))


def _matrix(source: Source, contents: Contents, columns: list[Column]) -> Contents:
    values = np.stack([column.cells for column in columns], axis=1)
    down, across = values.shape
    shape = (down, across) if (source.options.grid_order or "x")[0] == "y" else (across, down)
    _tell_order(source, contents)
    found = [*grid(source, shape), Column("value", values.ravel())]
    return _as_matrix(contents, found, across)


def _as_matrix(contents: Contents, columns: list[Column], width: int) -> Contents:
    lines = None if contents.lines is None else np.repeat(contents.lines, width)
    if any(column.name == "section" for column in contents.columns):
        contents.notes.append("remarks divide its rows, which are all taken as one matrix")
    return replace(contents, columns=columns, lines=lines, kind="matrix", header_line=None)


def _tell_order(source: Source, contents: Contents) -> None:
    if not source.options.grid_order:
        other = source.options.spelt("grid_order", "y")
        contents.notes.append(f"x is taken to change first, along each row; {other} swaps the axes")


def _listed(source: Source, contents: Contents) -> Contents:
    options, (nx, ny) = source.options, source.options.grid_shape
    columns = [column for column in contents.columns if not column.quiet]
    if len(contents) != nx * ny == len(contents) * len(columns) and not contents.band:
        values = np.stack([column.cells for column in columns], axis=1).ravel()
        contents = _as_matrix(contents, [Column("value", values)], len(columns))
    elif len(contents) != nx * ny:
        source.refuse(
            f"a grid of {nx} x {ny} has {nx * ny:,} points, but there are {len(contents):,} rows"
        )
    elif not options.columns and not any(column.header for column in columns):
        phased = any(unit in ANGLES for _, unit in options.units)
        for column, name in zip(columns, ("value", "phase"), strict=False):
            column.means = name if len(columns) == 1 + phased else None
    _tell_order(source, contents)
    phases = [find(columns, name) for name in options.named("phase")]
    contents.notes += doubts_of_grid(column for column in columns if column not in phases)
    for column in contents.columns:  # the grid's take their place
        if column.header and column.header.quantity in ("x", "y"):
            column.means = ""
    return replace(contents, columns=[*contents.columns, *grid(source, (nx, ny))])


def grid(source: Source, shape: tuple[int, ...]) -> list[Column]:
    """Positions from (0, 0), in the order of the options."""
    source.require_cells(3 * shape[0] * shape[1])
    counts = grid_counts(shape, source.options.grid_order or "x")
    return [
        Column(axis, stepped(source, axis, n), "mm") for axis, n in zip("xy", counts, strict=True)
    ]


def grid_counts(shape: tuple[int, ...], order: str) -> tuple[np.ndarray, np.ndarray]:
    """The steps along x and along y of each point, in the order in which they are listed."""
    fast = "xy".index(order[0])
    slow, quick = np.divmod(np.arange(shape[0] * shape[1]), shape[fast])
    if order.endswith("snake"):
        quick = np.where(slow % 2, shape[fast] - 1 - quick, quick)
    return (slow, quick) if fast else (quick, slow)


def stepped(source: Source, axis: str, counts: np.ndarray) -> Floats:
    if not source.options.grid_step:
        step = source.options.spelt("grid_step", "10mm")
        source.refuse(f"it gives no positions; add its step, as in {step}")
    return np.asarray((counts * source.options.grid_step["xy".index(axis)]).round(9))
