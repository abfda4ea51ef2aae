"""Where a rig or an open platform came from, so that a campaign can tell how to open it again."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakSet

from ma_hil.platform import AntennaPlatform
from ma_hil.safety.interlock import guarded

Open = Callable[..., AntennaPlatform]
_GUARDING: WeakSet[Open] = WeakSet()


class Filed(NamedTuple):
    path: Path
    document: dict[str, Any]  # as the file had it, before any option changed it


class Opened(NamedTuple):
    rig: Any  # a Rig
    seed: int


def opened_from(platform: AntennaPlatform) -> Opened | None:
    return vars(platform).get("_opened")


def guarding(open_platform: Open) -> Open:
    """A backend's `open`, made to return a guarded platform that knows its rig."""

    @wraps(open_platform)
    def open_guarded(rig: Any, *args: Any, **kwargs: Any) -> AntennaPlatform:
        rig.require_confirmed()
        platform = guarded(open_platform(rig, *args, **kwargs))
        vars(platform)["_opened"] = Opened(rig, args[0] if args else kwargs.get("seed", 0))
        rig._review(platform)
        return platform

    _GUARDING.add(open_guarded)
    return open_guarded


def is_guarding(open_platform: Open) -> bool:
    return open_platform in _GUARDING
