"""The errors a user can meet. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class MaHilError(Exception):
    exit_code = 1


class InputError(MaHilError, ValueError):
    """A file, option or argument is wrong."""

    exit_code = 2


class DeviceError(MaHilError):
    """A stage, a radio, a server or the disk failed."""


class MoveRefused(MaHilError):
    """The guard found a pose or the way to it unsafe. Nothing has moved."""


class Stopped(MaHilError):
    """Somebody asked the rig to stop."""

    exit_code = 130


def suggest(word: str, choices: Iterable[str]) -> str:
    """Finish a message about an unknown name with the likeliest meaning and all the choices."""
    names = list(choices)
    close = get_close_matches(word.lower(), names, n=1) or [n for n in names if n.startswith(word)]
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Allowed: {', '.join(names) or 'none'}"
