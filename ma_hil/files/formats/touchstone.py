"""Touchstone files, through scikit-rf. One is of use only as part of a folder."""

import io
import re

import numpy as np

from ma_hil.files.sheets.contents import Column, Contents, Source

_MOST_PORTS = 16
_PLACE = re.compile(r"antenna (\d+): x_mm = (\S+), y_mm = (\S+)")


def recognises(source: Source) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", source.path.suffix.lower()))


def read(source: Source) -> Contents:
    from skrf.io.touchstone import Touchstone  # slow to import. Its Network would try to unpickle

    text = source.text()
    stated = re.findall(
        r"\.s(\d+)p$|\[number of ports\]\s*(\d+)", f"{text[:20_000]} {source.path.name}".lower()
    )
    if any(int(a or b) > _MOST_PORTS for a, b in stated):
        source.refuse(f"it has more than the limit of {_MOST_PORTS} ports")
    # No cell of this format holds a comma, unless it is a decimal one.
    file = io.StringIO(
        re.sub(r"(?m)^[ \t]*[-+\d][^!\n]*", lambda row: row[0].replace(",", "."), text)
        if "," in text
        else text
    )
    file.name = source.path.name.lower()
    hertz, matrix = Touchstone(file).get_sparameter_arrays()
    if "ma-hil measurement" in source.opening:
        return _own(text[:4000], hertz, matrix)
    ports = range(min(matrix.shape[1], 9))
    columns = [Column(f"S{i + 1}{j + 1}", matrix[None, :, i, j]) for i in ports for j in ports]
    return Contents(columns, "Touchstone file", band=Column("frequency", hertz.round(3), "hz"))


def _own(comments: str, hertz: np.ndarray, matrix: np.ndarray) -> Contents:
    """As we export them: the comments say which parameter is of which antenna and user."""
    places = np.array(_PLACE.findall(comments), dtype=float)
    listed = comments.partition("measured: ")[2].partition(";")[0]
    pairs = np.array(re.findall(r"S(\d+),?(\d+)", listed), dtype=int) - 1
    users, told = len(pairs) // len(places), dict(re.findall(r"(\w+) = ([\w/.+]+)", comments))
    each = np.repeat(places, users, axis=0)
    number = int(re.findall(r"measurement (\d+)", comments)[0])
    columns = [
        Column("measurement", np.full(len(pairs), number)),
        *(Column(name, each[:, n]) for n, name in enumerate(("antenna", "x_mm", "y_mm"))),
        Column("user", np.tile(np.arange(users) + 1, len(places))),
        Column(
            "channel", matrix[:, pairs[:, 0], pairs[:, 1]].T, told.get("power_unit", "dB").lower()
        ),
        Column("phase_reference", np.full(len(pairs), told.get("phase_reference", ""))),
    ]
    band, carrier = Column("frequency", hertz.round(3), "hz"), float(told.get("carrier_hz", 0))
    return Contents(columns, "Touchstone file", band=band, frequency_hz=carrier or None)
