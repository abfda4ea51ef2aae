"""What the names of a folder's files say: `x10.5_y-20.csv`, `X_1p5cm_Y_m2cm_V.s2p`, `p_3_4.csv`."""

import re
from itertools import pairwise

import numpy as np

from ma_hil.files.sheets.angles import names_angle
from ma_hil.files.sheets.contents import Column
from ma_hil.files.sheets.headers import ANGLES, unit_of, words_of

_AXIS = re.compile(
    r"(?:(?<![a-z])|(?<=pos)|(?<=mm)|(?<=cm))([xyz])(?:pos)?[ _=:]?"
    r"(-|\+|m|n|neg|minus)?(\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?)"
    r"(?:_?(mm|cm|um|in|m)(?![a-w]))?"
)
_WHOLE = r"[xyz][_=]?[-+mn]?\d+"
_UNDERSCORED = re.compile(rf"{_WHOLE}_\d+(?:mm|cm)?_?{_WHOLE}")  # x7_5_y2: a decimal mark
_FREQUENCY = re.compile(r"(?<![\d.])(?:f_?)?(\d+(?:[.p]\d+)?)_?([kmgt]hz)")
_ENDING = re.compile(r"\.(?![xyz]\d)[a-z][a-z\d]*$")
_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")


def in_order(names: list[str]) -> list[str]:
    """With 9 before 10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def split_ending(name: str) -> tuple[str, str]:
    """The stem, and the ending in lower case. The last part of `x0.5_y1.5` is no ending."""
    match = _ENDING.search(name.lower())
    return (name[: match.start()], match[0]) if match else (name, "")


def columns_from(names: list[str]) -> tuple[list[Column], list[str]]:
    """Columns with a cell for each file that is named like most, and those files."""
    stems = {name: split_ending(name)[0].lower() for name in names}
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
        each_number = zip(zip(*numbers, strict=True), _angles_in(rests[0]), strict=True)
        varying = [(texts, angle) for texts, angle in each_number if len(set(texts)) > 1]
        for n, (texts, angle) in enumerate(varying, 1):
            columns.append(Column(f"name{n}", np.array(texts, dtype=float), means=angle))
        rests = [_NUMBER.sub("", rest) for rest in rests]
    words = [re.sub(r"[\W_]+", "_", rest).strip("_") for rest in rests]
    if len(set(words)) > 1:
        shared = set.intersection(*(set(each.split("_")) for each in words))
        own = ["_".join(w for w in each.split("_") if w not in shared) or "-" for each in words]
        columns.append(Column("name", np.array(own)))
    return columns, names


def _angles_in(stem: str) -> list[str | None]:
    """For each number of a name, a header to go by if it is an angle, as in `az30` or `30deg`."""
    headers: list[str | None] = []
    for before, after in pairwise(_NUMBER.split(stem)):
        label = "".join(words_of(before)[-1:])
        unit = unit_of("".join(words_of(after)[:1]))
        if unit in ANGLES:
            headers.append(f"rotation ({unit})")
        elif unit is None and names_angle(label) and not unit_of(label):
            headers.append("rotation")
        else:
            headers.append(None)
    return headers
