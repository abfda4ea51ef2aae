"""Where a campaign's data came from."""

from typing import Any, get_args

from ma_hil.platform import DataSource

COMPUTED = ("simulator", "replayed map")  # their time is counted, and their rows cost nothing
SIMULATED = (*COMPUTED, "virtual bench")


def source_from(settings: Any, simulated: bool) -> DataSource:
    """For files of version 1 and servers that do not say: our backends' settings tell."""
    settings = settings if isinstance(settings, dict) else {}
    if isinstance(channel := settings.get("channel"), dict) and "pilots" in settings:
        return "replayed map" if "samples" in channel else "simulator"
    if {"stages", "radios"} <= settings.keys():
        return "virtual bench" if "ma-hil virtual" in str(settings) else "hardware"
    return "simulator" if simulated else "own platform"


def source_in_words(source: str, interpolated: bool) -> str:
    return f"{source}, interpolated" if interpolated else source


def source_of(stated: DataSource, settings: Any, simulated: bool = False) -> DataSource:
    """What a platform states, unless its devices tell more."""
    found = source_from(settings, simulated)
    silent = stated == "own platform" or stated not in get_args(DataSource)
    return found if silent or found == "virtual bench" else stated
