"""Backends, stages, radios, optimizers and a dry run's stand-in are found through entry points."""

from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from ma_hil.errors import InputError, suggest

Kind = Literal["backend", "stage", "radio", "optimizer", "stand_in"]


@cache
def load_plugin(kind: Kind, name: str) -> Any:
    found = entry_points(group=f"ma_hil.{kind}s")
    if name not in found.names:
        raise InputError(f"unknown {kind} {name!r}. {suggest(name, sorted(found.names))}")
    try:
        return found[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the {kind} {name!r} is installed but cannot load: {error}") from error
