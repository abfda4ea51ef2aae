"""A comparison is a folder of campaigns.

`comparison.sqlite` is the one of kind "compare". Its metadata hold the plan, and the result of
each finished trial. Each trial has a folder, with a scan of the baseline and a run per optimizer.
"""

import re
from contextlib import suppress
from glob import glob
from pathlib import Path
from typing import Any, TypeAlias

from ma_hil.campaign.reader import read_campaign
from ma_hil.campaign.record import Record
from ma_hil.errors import InputError
from ma_hil.files.writing import require_new, unused

HEAD = "comparison.sqlite"
Trial: TypeAlias = dict[str, Any]


def campaign_at(path: Path | str) -> Path:
    """The file that stands for a comparison's folder. Any other path stays as it is."""
    return Path(path, HEAD) if Path(path, HEAD).is_file() else Path(path)


def require_free(folder: Path) -> None:
    if (folder / HEAD).exists():
        raise InputError(
            f"{folder} holds a comparison, which is never overwritten. Choose another name, or go "
            "on with it by `resume`"
        )
    # One that was killed as it began has left at most its lock.
    if not (folder.is_dir() and {each.name for each in folder.iterdir()} <= {f"{HEAD}-lock"}):
        require_new(folder)


def trial_folder(number: int) -> str:
    return f"trial-{number:03}"


def file_name(place: int, label: str) -> str:
    return f"{place}-{re.sub(r'[^A-Za-z0-9_-]', '_', label)[:60]}.sqlite"


def trial_key(number: int) -> str:
    return f"trial_{number}"


def finished(head: Record) -> list[Trial]:
    keys = map(trial_key, range(1, head.metadata["plan"]["trials"] + 1))
    return [head.metadata[key] for key in keys if key in head.metadata]


def last_search(head: Record) -> Record | None:
    """The campaign of the last search of a finished trial, if its file is still there."""
    trials = finished(head)
    name = trials[-1]["searches"][-1]["file"] if trials else None
    if not (head.path and name and (head.path.parent / name).is_file()):
        return None
    return read_campaign(head.path.parent / name)


def set_aside(folder: Path) -> None:
    """Keep what a trial had measured when it was cut off, and make way for its repeat."""
    if folder.exists():
        folder.rename(unused(folder.with_name(f"{folder.name}-cut")))


def unfinished(head: Record) -> tuple[int, int]:
    """How many trials are under way or were cut off, and their searches' measurements."""
    if head.path is None:
        return 0, 0
    done = {trial_folder(trial["trial"]) for trial in finished(head)}
    folders = [f for f in head.path.parent.glob("trial-*") if f.is_dir() and f.name not in done]
    count = 0
    for file in (folder / name for folder in folders for name in glob("*.sqlite", root_dir=folder)):
        with suppress(InputError, OSError):  # it is just being made, or set aside
            count += int((read_campaign(file).purpose == "search").sum())
    return len(folders), count
