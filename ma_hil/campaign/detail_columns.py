"""The numbers in the `details` of a campaign's measurements, as named columns for the exports."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ma_hil.campaign.record import Record
from ma_hil.geometry import Floats

# The prefix keeps a user's key apart from our own columns, and from a spreadsheet's formulas.
PREFIX = "details"
MOST_COLUMNS = 256
MOST_LIST_ITEMS = 64  # one for each antenna; a longer list is a waveform or a spectrum
_LONGEST_NAME = 63  # of a variable in MATLAB

KeyPath = tuple[str | int, ...]  # the keys and list indices that lead to a number


@dataclass(frozen=True)
class DetailColumn:
    name: str
    origin: str  # as Python finds it in a measurement, such as details['evm'][0]
    numbers: dict[int, int | float]  # by row. Integers stay exact, for the text formats.
    rows: int

    def as_array(self) -> Floats:
        """(N,), with NaN where a measurement lacks the number."""
        values = np.full(self.rows, np.nan)
        values[list(self.numbers)] = list(self.numbers.values())
        return values

    def cell(self, row: int) -> int | float | str:
        """For a CSV file, where a number that is missing or not finite is an empty cell."""
        number = self.numbers.get(row, math.nan)
        return number if math.isfinite(number) else ""


def detail_columns(campaign: Record) -> list[DetailColumn]:
    """One column for each number, plain keys first. A warning names what passes the limits."""
    by_path: dict[KeyPath, dict[int, int | float]] = {}
    left_out: list[KeyPath] = []
    for row, details in enumerate(campaign.details):
        for path, value in _leaves(details, ()):
            if isinstance(value, list):
                left_out.append(path)
            else:
                by_path.setdefault(path, {})[row] = value
    # Keys that are valid names come first, so that they keep those names.
    paths = sorted(by_path, key=lambda path: (len(path), not _is_plain(path)))
    left_out += paths[MOST_COLUMNS:]
    if left_out:
        _warn_of(list(dict.fromkeys(left_out)))
    columns = []
    taken: set[str] = set()
    for path in paths[:MOST_COLUMNS]:
        name = _unused_name(path, taken)
        taken.add(name.lower())
        columns.append(DetailColumn(name, _origin(path), by_path[path], len(campaign)))
    return columns


def _leaves(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    """The numbers in a JSON value, and the lists that are too long to become columns."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key))
    elif isinstance(value, list) and len(value) > MOST_LIST_ITEMS:
        yield path, value
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from _leaves(inner, (*path, index))
    elif isinstance(value, float):
        yield path, value
    elif isinstance(value, int) and value.bit_length() < np.finfo(float).maxexp:
        yield path, int(value)  # true and false become 1 and 0


def _is_plain(path: KeyPath) -> bool:
    return all(_word(step) == step for step in path)


def _word(step: str | int) -> str:
    """A part of a name. List items count from 1, as antennas and users do in the exports."""
    if isinstance(step, int):
        return str(step + 1)
    letters = unicodedata.normalize("NFKD", step)
    without_accents = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[^A-Za-z0-9]+", "_", without_accents).strip("_") or "key"


def _unused_name(path: KeyPath, taken: set[str]) -> str:
    """A name that every format accepts. Some programs ignore case, so case tells no two apart."""
    wanted = "_".join([PREFIX, *map(_word, path)])
    name = wanted[:_LONGEST_NAME]
    number = 1
    while name.lower() in taken:
        number += 1
        ending = f"__{number}"  # two underscores, so that it does not read as a list's item
        name = wanted[: _LONGEST_NAME - len(ending)] + ending
    return name


def _origin(path: KeyPath) -> str:
    return PREFIX + "".join(f"[{step!r}]" for step in path)


def _warn_of(left_out: list[KeyPath]) -> None:
    listed = ", ".join(_origin(path)[:80] for path in left_out[:3])
    if len(left_out) > 3:
        listed += f" and {len(left_out) - 3:,} more"
    logging.getLogger(__name__).warning(
        "%s cannot be exported: the limits are %d columns of details, and %d items in a list. "
        "In Python, campaign.details has everything",
        listed,
        MOST_COLUMNS,
        MOST_LIST_ITEMS,
    )
