"""Read a text file in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from ma_hil.errors import InputError

_MARKS = [  # UTF-32 first: its mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format 3": "a campaign",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
}


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with plain newlines. Text that is not Unicode is taken as Windows-1252."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > most_bytes else file.read(most_bytes + 1)
            if max(len(data), path.stat().st_size) > most_bytes:
                raise InputError(f"{path} is larger than the limit of {most_bytes >> 20} MB")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}, but plain text is needed here")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is damaged: not {encoding} at byte {error.start}") from None
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
