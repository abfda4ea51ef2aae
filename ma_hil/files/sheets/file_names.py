"""What the names of a folder's files say: `x10.5_y-20.csv`, `X_1p5cm_Y_m2cm_V.s2p`, `p_3_4.csv`."""

import re
from pathlib import Path

import numpy as np

from ma_hil.files.sheets.contents import Column

_AXIS = re.compile(
    r"(?:(?<![a-z])|(?<=pos)|(?<=mm)|(?<=cm))([xyz])(?:pos)?[ _=:]?"
    r"(-|\+|m|n|neg|minus)?(\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?)"
    r"(?:_?(mm|cm|um|in|m)(?![a-w]))?"
)
_WHOLE = r"[xyz][_=]?[-+mn]?\d+"
_UNDERSCORED = re.compile(rf"{_WHOLE}_\d+(?:mm|cm)?_?{_WHOLE}")  # x7_5_y2: a decimal mark
_FREQUENCY = re.compile(r"(?<![\d.])(?:f_?)?(\d+(?:[.p]\d+)?)_?([kmg]hz)")
_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")


def in_order(names: list[str]) -> list[str]:
    """With 9 before 10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def columns_from(names: list[str]) -> tuple[list[Column], list[str]]:
    """Columns with a cell for each file that is named like most, and those files."""
    stems = {name: Path(name).stem.lower() for name in names}
    if any(_UNDERSCORED.search(stem) for stem in stems.values()):
        stems = {name: re.sub(rf"({_WHOLE})_(?=\d)", r"\1.", s) for name, s in stems.items()}
    axes = {name: {m[1]: m for m in _AXIS.finditer(stem)} for name, stem in stems.items()}
    if sum(map(bool, axes.values())) > len(names) / 2:
        names = [name for name in names if axes[name]]
    columns = []
    for axis in (axis for axis in "xyz" if all(axis in axes[name] for name in names)):
        found = [axes[name][axis] for name in names]
        unit = next((match[4] for match in found if match[4]), None)
        cells = [
            "-" * (m[2] not in (None, "+"))
            + re.sub("[,p]", ".", m[3])
            + (m[4] or "") * (m[4] != unit)
            for m in found
        ]
        plain = all(cell[-1].isdigit() for cell in cells)
        columns.append(
            Column(axis, np.array(cells, dtype=float if plain else str), unit, assumed="mm")
        )
    rests = [_AXIS.sub("_", stems[name]) if columns else stems[name] for name in names]
    tuned = [_FREQUENCY.search(rest) for rest in rests]
    if all(tuned) and len({match[0] for match in tuned if match}) > 1:
        cells = [f"{match[1].replace('p', '.')} {match[2]}" for match in tuned if match]
        columns.append(Column("frequency", np.array(cells)))
        rests = [_FREQUENCY.sub("_", rest) for rest in rests]
    numbers = [_NUMBER.findall(rest) for rest in rests]
    if len(set(map(len, numbers))) == 1:
        varying = [cells for cells in zip(*numbers, strict=True) if len(set(cells)) > 1]
        columns += [Column(f"name{n}", np.array(c, dtype=float)) for n, c in enumerate(varying, 1)]
        rests = [_NUMBER.sub("", rest) for rest in rests]
    words = [re.sub(r"[\W_]+", "_", rest).strip("_") for rest in rests]
    if len(set(words)) > 1:
        shared = set.intersection(*(set(each.split("_")) for each in words))
        own = ["_".join(w for w in each.split("_") if w not in shared) or "-" for each in words]
        columns.append(Column("name", np.array(own)))
    return columns, names
