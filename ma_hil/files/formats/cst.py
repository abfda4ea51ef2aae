"""CST Studio's ASCII export of a field: a header with units, a rule, and rows."""

import re

from ma_hil.files.formats import table
from ma_hil.files.sheets.contents import Contents, Source


def recognises(source: Source) -> bool:
    return bool(
        re.match(r"\W*x ?\[\w*\]\W+y ?\[\w*\]\W+z ?\[\w*\].*[\r\n]+\W*-{10}", source.opening)
    )


def read(source: Source) -> Contents:
    contents = table.read(source)
    contents.kind = "CST export"
    for column in contents.columns:  # some versions leave the field's letter out: xRe, yIm
        if match := re.fullmatch(r"([xyz])(re|im)( .*)?", column.name.lower()):
            letter = "H" if "a/m" in column.name.lower() else "E"
            column.means = f"{letter}{match[1]} {match[2]}{match[3] or ''}"
    return contents
