"""One line of a text table: its cells, and whether it is a row at all."""

import csv
import re
from collections.abc import Iterable, Iterator

from ma_hil.files.sheets.headers import DELAYS, plain, unit_of
from ma_hil.files.sheets.numbers import is_number

_COMMENT = re.compile(r"(#+|%+|!|//|\*\*)( |$)|[#%][^\W\d]\w*[ =:]")
RULE = re.compile(r"[#%\s|+:;,]*([-=_*]{3}[-=_*\s|+:;,]*|```\w*)")


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator != " ":
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return (_at_blanks(line) for line in lines)


def _at_blanks(line: str) -> list[str]:
    """Any run of blanks, but a unit in brackets stays with its name, and so does quoted text."""
    if "(" not in line and "[" not in line and '"' not in line:
        return line.split()
    cells: list[str] = []
    for cell in re.findall(r'"[^"]{0,200}"(?!\S)|\S+', line):
        if cells and cell[0] in "([" and not re.match(r".[-+]?[\d.]", cell):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell.strip('"'))
    return cells


def cells_of(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end."""
    try:
        cells = [cell.strip() for cell in next(split([line], separator), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str, separator: str) -> bool:
    """Or a rule. Not a row that merely starts with a name like #1, or a spreadsheet's #REF!."""
    if line.startswith(("#", "%", "!")) and separator not in line:
        return True
    return bool(_COMMENT.match(line) or (len(line) < 2000 and RULE.fullmatch(line)))


def is_remark(cells: list[str], separator: str) -> bool:
    """Such as END, or Frequency 5 GHz. Not a row that was cut short, nor one with no value."""
    if not re.match(r"[^\W\d]{3}|[\[<]|[fzFZ] ?=", cells[0]) or is_number(cells[0]):
        return False
    return sum(map(is_number, cells)) < 2 if separator == " " else not any(cells[1:])


def is_units(cells: list[str]) -> bool:
    known = [bool(unit_of(cell)) or plain(cell).strip("()[]") in DELAYS for cell in cells]
    others = [cell for cell, unit in zip(cells, known, strict=True) if not unit]
    return (
        any(known)
        and not any(map(is_number, others))
        and (sum(known) > 1 or all(cell in ("", "-") for cell in others))
    )
